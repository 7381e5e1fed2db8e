package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	apiwatch "k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/tools/cache"
	watchtools "k8s.io/client-go/tools/watch"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

const (
	backlog      = 10_000
	smallCluster = 15_000
	// watchHistory is how far back an API server keeps every version. One that is loaded and drained
	// within that time keeps twice as many from then on, and takes longer to collect its garbage.
	watchHistory = 75 * time.Second
)

// drainResult is what one client makes of the backlog, in a cluster of its own.
type drainResult struct {
	rig
	took     time.Duration
	statuses map[string]v1alpha1.PathReservationStatus
}

// benchDrain loads a cluster for the controller and one for the bare client. Each measurement
// of the one is followed at once by the other's, since a machine's speed drifts.
func benchDrain(ctx context.Context) error {
	t, err := newTraffic(330, backlog)
	if err != nil {
		return err
	}
	// That check lists every object every five minutes or so. It would set the p99 of whichever side had the turn.
	const unchecked = "feature-gates=DetectCacheInconsistency=false"
	return withRig(ctx, func(first rig) error {
		return withRig(ctx, func(second rig) error {
			return compare(ctx, t, &drainResult{rig: first}, &drainResult{rig: second})
		}, unchecked)
	}, unchecked)
}

func compare(ctx context.Context, t traffic, controller, bare *drainResult) error {
	release, err := controller.holdLease(ctx)
	if err != nil {
		return err
	}
	var args []string
	if *profile != "" {
		args = append(args, "--pprof-bind-address="+pprofAddress)
	}
	pod, err := controller.startPod(ctx, args...)
	if err != nil {
		return err
	}
	if err := errors.Join(controller.RouteStraightTo(ctx, pod), bare.RemoveWebhook(ctx)); err != nil {
		return err
	}
	if _, err := controller.load(ctx, t); err != nil {
		return err
	}
	rested := time.After(watchHistory)
	stored, err := bare.load(ctx, t)
	if err != nil {
		return err
	}
	select {
	case <-rested:
	case <-ctx.Done():
		return ctx.Err()
	}

	if err := errors.Join(controller.drain(ctx, pod, release, t), controller.untilIdle(ctx)); err != nil {
		return err
	}
	bare.statuses = controller.statuses
	if err := bare.writeAll(ctx, stored); err != nil {
		return err
	}
	fmt.Printf("drain: %.0f/s against a bare client's %.0f/s: ratio %.2f\n",
		backlog/controller.took.Seconds(), backlog/bare.took.Seconds(), bare.took.Seconds()/controller.took.Seconds())
	if err := compareLatency(ctx, t, controller.rig, bare.rig, bare.statuses[t.reservations[0].Name]); err != nil {
		return err
	}

	if _, err := create(ctx, controller.Client, renamed(t.reservations[:smallCluster-backlog-2*latencyCreates], "more-")); err != nil {
		return err
	}
	if err := controller.untilIdle(ctx); err != nil {
		return err
	}
	idle, err := controller.writesOver(ctx, 10*time.Second)
	peak, peakErr := peakMiB(pod)
	fmt.Printf("peak memory with %d reservations: %.0f MiB\nwrites in 10 s of idleness: %v\n", smallCluster, peak, idle)
	return errors.Join(err, peakErr, profileHeap(ctx))
}

func (d *drainResult) drain(ctx context.Context, pod *cluster.Pod, release func() error, t traffic) error {
	r := d.rig
	writes, err := r.writesDuring(ctx, func() error {
		if err := errors.Join(release(), pod.WaitForLog(ctx, cluster.TookOver)); err != nil {
			return err
		}
		began := time.Now()
		if err := r.profileCPU(ctx); err != nil {
			return err
		}
		// Looking at the last few costs the API server next to nothing, unlike a second watch.
		for _, reservation := range slices.Backward(t.reservations[backlog-2*writers:]) {
			if err := r.untilDecided(ctx, reservation); err != nil {
				return err
			}
		}
		d.took = time.Since(began)
		return nil
	})
	var list v1alpha1.PathReservationList
	if err = errors.Join(err, r.Client.List(ctx, &list)); err != nil {
		return err
	}
	phases := map[v1alpha1.Phase]int{}
	d.statuses = map[string]v1alpha1.PathReservationStatus{}
	for i := range list.Items {
		d.statuses[list.Items[i].Name] = list.Items[i].Status
		phases[list.Items[i].Status.Phase]++
	}
	if phases[v1alpha1.PhasePending] > 0 {
		return fmt.Errorf("the drain was timed before its end: %v", phases)
	}
	fmt.Printf("backlog on %d links: %v\nwrites for each decision: %.2f, from %v\n", len(t.links), phases, sum(writes)/backlog, writes)
	return nil
}

// writeAll is the bare client's drain.
func (d *drainResult) writeAll(ctx context.Context, stored []*v1alpha1.PathReservation) error {
	var seen atomic.Int64
	stop, err := d.watchDecisions(ctx, "default", func(string) { seen.Add(1) })
	if err != nil {
		return err
	}
	defer stop()
	began := time.Now()
	err = inParallel(ctx, backlog, func(ctx context.Context, i int) error {
		stored[i].Status = d.statuses[stored[i].Name]
		return d.Client.Status().Update(ctx, stored[i])
	})
	d.took = time.Since(began)
	// A watch that had stopped would flatter the bare client.
	return errors.Join(err, cluster.Eventually(ctx, func() error {
		if seen.Load() < backlog {
			return fmt.Errorf("the bare client's watch saw only %d writes", seen.Load())
		}
		return nil
	}))
}

func (r rig) load(ctx context.Context, t traffic) ([]*v1alpha1.PathReservation, error) {
	if _, err := create(ctx, r.Client, t.links); err != nil {
		return nil, err
	}
	return create(ctx, r.Client, t.reservations)
}

func renamed(reservations []*v1alpha1.PathReservation, prefix string) (copies []*v1alpha1.PathReservation) {
	for _, reservation := range reservations {
		renamed := reservation.DeepCopy()
		renamed.Name = prefix + renamed.Name
		copies = append(copies, renamed)
	}
	return copies
}

// watchDecisions reports the name of each reservation in a namespace that is decided from now on.
func (r rig) watchDecisions(ctx context.Context, namespace string, decided func(name string)) (stop func(), err error) {
	var list v1alpha1.PathReservationList
	if err := r.Client.List(ctx, &list, client.Limit(1)); err != nil {
		return nil, err
	}
	// Like an informer's, this watch is resumed if the API server ends it for falling behind.
	watch, err := watchtools.NewRetryWatcherWithContext(ctx, list.ResourceVersion, &cache.ListWatch{
		WatchFuncWithContext: func(ctx context.Context, options metav1.ListOptions) (apiwatch.Interface, error) {
			options.FieldSelector = "status.phase!=" + string(v1alpha1.PhasePending)
			return r.Client.Watch(ctx, &v1alpha1.PathReservationList{}, &client.ListOptions{Namespace: namespace, Raw: &options})
		},
	})
	if err != nil {
		return nil, err
	}
	go func() {
		for event := range watch.ResultChan() {
			if reservation, ok := event.Object.(*v1alpha1.PathReservation); ok && reservation.Status.Phase != v1alpha1.PhasePending {
				decided(reservation.Name)
			}
		}
	}()
	return watch.Stop, nil
}
