package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/plugin/generate"
	"wayleave.dev/wayleave/test/cluster"
)

// writers is the bare client's parallelism, and equals the controller's.
const writers = 32

// traffic is generated fill traffic at 1.3 times its bandwidth, of which the
// default policy rejects about a tenth.
type traffic struct {
	links        []*v1alpha1.Link
	reservations []*v1alpha1.PathReservation
}

func newTraffic(nodes, reservations int) (t traffic, err error) {
	scenario, err := generate.Scenario(generate.Options{Kind: generate.Fill, Costs: generate.Spread, Seed: 1, Nodes: nodes, Reservations: reservations})
	if err != nil {
		return t, err
	}
	for _, link := range scenario.Links {
		t.links = append(t.links, convert.Link(link))
	}
	for i, event := range scenario.Events {
		event.Request.Bandwidth += event.Request.Bandwidth * 3 / 10
		t.reservations = append(t.reservations, convert.Reservation("default", fmt.Sprint("r", i), event.Request.Ask))
	}
	return t, nil
}

// rig is a cluster with Wayleave's manifests applied.
type rig struct {
	*cluster.Installation
	// abort ends the context that withRig gave out.
	abort context.CancelCauseFunc
	// processes is set while it takes turns with another rig.
	processes processes
}

func withRig(ctx context.Context, use func(context.Context, rig) error, apiServerFlags ...string) (err error) {
	c, err := cluster.Start(ctx, apiServerFlags...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Stop()) }()
	installation, err := c.Install(ctx)
	if err != nil {
		return err
	}
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	err = use(ctx, rig{Installation: installation, abort: abort})
	if cause := context.Cause(ctx); !errors.Is(err, cause) {
		return errors.Join(cause, err)
	}
	return err
}

func inParallel(ctx context.Context, count int, do func(context.Context, int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(writers)
	for i := range count {
		group.Go(func() error { return do(ctx, i) })
	}
	return group.Wait()
}

// create leaves its arguments as they are, and returns the stored objects.
func create[T client.Object](ctx context.Context, c client.Client, objects []T) ([]T, error) {
	stored := make([]T, len(objects))
	return stored, inParallel(ctx, len(objects), func(ctx context.Context, i int) error {
		stored[i] = objects[i].DeepCopyObject().(T)
		return c.Create(ctx, stored[i])
	})
}

// until waits, for as long as the largest run may take, for a check to pass.
func until(ctx context.Context, every time.Duration, check func() (bool, error)) error {
	return wait.PollUntilContextTimeout(ctx, every, 30*time.Minute, true, func(context.Context) (bool, error) { return check() })
}

func (r rig) untilDecided(ctx context.Context, reservation *v1alpha1.PathReservation) error {
	return until(ctx, 100*time.Millisecond, func() (bool, error) {
		var fresh v1alpha1.PathReservation
		err := r.Client.Get(ctx, client.ObjectKeyFromObject(reservation), &fresh)
		return fresh.Status.Phase != v1alpha1.PhasePending, err
	})
}

// launchPod starts a controller. If that exits before ctx ends, the benchmark fails at once.
func (r rig) launchPod(ctx context.Context, args ...string) (*cluster.Pod, error) {
	pod, err := r.StartPod(ctx, cluster.PodOptions{Args: append(args, "--seed=1")})
	if err != nil {
		return nil, err
	}
	go func() {
		if <-pod.Done(); ctx.Err() == nil {
			r.abort(errors.New("the controller has exited\n" + cluster.EndOfLog(pod.LogFile)))
		}
	}()
	return pod, nil
}

// startPod is launchPod, and waits for the webhook to answer.
func (r rig) startPod(ctx context.Context, args ...string) (*cluster.Pod, error) {
	pod, err := r.launchPod(ctx, args...)
	if err != nil {
		return nil, err
	}
	return pod, until(ctx, 100*time.Millisecond, func() (bool, error) { return pod.Ready(ctx) == nil && r.WaitForWebhook(ctx) == nil, nil })
}

// gainLease releases the lease, and returns the moment at which the pod has it.
func gainLease(ctx context.Context, pod *cluster.Pod, release func() error) (time.Time, error) {
	err := errors.Join(release(), pod.WaitForLog(ctx, "Successfully acquired lease"))
	return time.Now(), err
}

var writeCount = regexp.MustCompile(`(?m)^apiserver_request_total\{.*,resource="(\w+)".*verb="(?:POST|PUT|PATCH|APPLY|DELETE)".*\} (\S+)$`)

// writes returns how many writes the API server has served, by resource.
func (r rig) writes(ctx context.Context) (map[string]float64, error) {
	metrics, err := r.Kubectl(ctx, "", "get", "--raw", "/metrics")
	counts := map[string]float64{}
	for _, match := range writeCount.FindAllStringSubmatch(metrics, -1) {
		count, parseErr := strconv.ParseFloat(match[2], 64)
		counts[match[1]], err = counts[match[1]]+count, errors.Join(err, parseErr)
	}
	return counts, err
}

// writesDuring returns the writes that the API server serves while f runs.
func (r rig) writesDuring(ctx context.Context, f func() error) (map[string]float64, error) {
	before, err := r.writes(ctx)
	if err = errors.Join(err, f()); err != nil {
		return nil, err
	}
	counts, err := r.writes(ctx)
	for resource := range counts {
		if counts[resource] -= before[resource]; counts[resource] == 0 {
			delete(counts, resource)
		}
	}
	return counts, err
}

// writesOver returns the writes that the API server serves in the next stretch of time.
func (r rig) writesOver(ctx context.Context, stretch time.Duration) (map[string]float64, error) {
	return r.writesDuring(ctx, func() error {
		time.Sleep(stretch)
		return nil
	})
}

// untilIdle waits until the other statuses and the events have caught up too.
func (r rig) untilIdle(ctx context.Context) error {
	return until(ctx, time.Millisecond, func() (bool, error) {
		writes, err := r.writesOver(ctx, 2*time.Second)
		return writes["links"]+writes["reservationquotas"]+writes["pathreservations"]+writes["events"] == 0, err
	})
}
