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

// decisions holds each reservation's status by its name.
type decisions map[string]v1alpha1.PathReservationStatus

// benchDrain loads a cluster for the controller and one for the bare client.
// The two take turns in every measurement, since a machine's speed drifts.
func benchDrain(ctx context.Context) error {
	t, err := newTraffic(330, backlog)
	if err != nil {
		return err
	}
	// That check lists every object every five minutes or so. It would set the p99 of whichever side had the turn.
	const unchecked = "feature-gates=DetectCacheInconsistency=false"
	return withRig(ctx, func(ctx context.Context, controller rig) error {
		return withRig(ctx, func(ctx context.Context, bare rig) error { return compare(ctx, t, controller, bare) }, unchecked)
	}, unchecked)
}

func compare(ctx context.Context, t traffic, controller, bare rig) error {
	// If it finishes first, the controller stays frozen until the bare client has too.
	args := []string{"--leader-elect-lease-duration=10m"}
	if *profile != "" {
		args = append(args, "--pprof-bind-address="+pprofAddress)
	}
	pod, takeOver, err := controller.loadStandby(ctx, t, args...)
	if err != nil {
		return err
	}
	if err := bare.RemoveWebhook(ctx); err != nil {
		return err
	}
	stored, err := bare.load(ctx, t)
	if err != nil {
		return err
	}
	rested := time.After(watchHistory)
	statuses, err := rehearse(ctx, t)
	if err != nil {
		return err
	}
	for _, reservation := range stored {
		reservation.Status = statuses[reservation.Name]
	}
	select {
	case <-rested:
	case <-ctx.Done():
		return ctx.Err()
	}

	if controller.processes, err = processesIn(controller.Dir); err != nil {
		return err
	}
	if bare.processes, err = processesIn(bare.Dir); err != nil {
		return err
	}
	ours := controller.contender(func(ctx context.Context) error {
		return errors.Join(controller.profileCPU(ctx), controller.untilDrained(ctx, t))
	})
	writes, err := controller.writesDuring(ctx, func() error { return bare.drainAgainst(ctx, stored, ours, takeOver) })
	if err != nil {
		return err
	}
	decided, err := controller.decisions(ctx)
	if err = errors.Join(err, controller.untilIdle(ctx)); err != nil {
		return err
	}
	fmt.Printf("backlog on %d links: %v\nwrites for each decision: %.2f, from %v\n", len(t.links), decided.phases(), sum(writes)/backlog, writes)
	if err := compareLatency(ctx, t, controller, bare, stored[0].Status); err != nil {
		return err
	}

	if _, err := create(ctx, controller.Client, renamed(t.reservations[:smallCluster-backlog-2*latencyCreates], "more-")); err != nil {
		return err
	}
	if err := controller.untilIdle(ctx); err != nil {
		return err
	}
	idle, err := controller.writesOver(ctx, 10*time.Second)
	bareIdle, bareErr := bare.writesOver(ctx, 10*time.Second)
	fmt.Printf("writes in 10 s of idleness: %v against %v with no controller\n", idle, bareIdle)
	return errors.Join(err, bareErr, controller.reportMemory(ctx, fmt.Sprintf("a leader with %d reservations", smallCluster), pod.PID()), profileHeap(ctx))
}

// loadStandby stores the traffic past a pod that decides nothing until takeOver is called.
func (r rig) loadStandby(ctx context.Context, t traffic, args ...string) (pod *cluster.Pod, takeOver func() error, err error) {
	release, err := r.HoldLease(ctx)
	if err != nil {
		return nil, nil, err
	}
	if pod, err = r.startPod(ctx, args...); err != nil {
		return nil, nil, err
	}
	if err := r.RouteStraightTo(ctx, pod); err != nil {
		return nil, nil, err
	}
	_, err = r.load(ctx, t)
	return pod, func() error { return errors.Join(release(), pod.WaitForLog(ctx, cluster.TookOver)) }, err
}

// rehearse has the backlog decided in a third cluster, so that the bare client has statuses to write.
func rehearse(ctx context.Context, t traffic) (decided decisions, err error) {
	err = withRig(ctx, func(ctx context.Context, r rig) error {
		_, takeOver, err := r.loadStandby(ctx, t)
		if err != nil {
			return err
		}
		if err := takeOver(); err != nil {
			return err
		}
		if err := r.untilDrained(ctx, t); err != nil {
			return err
		}
		decided, err = r.decisions(ctx)
		return err
	})
	return decided, err
}

// untilDrained looks at only the last few, which costs the API server next to nothing, unlike a second watch.
func (r rig) untilDrained(ctx context.Context, t traffic) error {
	for _, reservation := range slices.Backward(t.reservations[backlog-2*writers:]) {
		if err := r.untilDecided(ctx, reservation); err != nil {
			return err
		}
	}
	return nil
}

func (r rig) decisions(ctx context.Context) (decisions, error) {
	var list v1alpha1.PathReservationList
	if err := r.Client.List(ctx, &list); err != nil {
		return nil, err
	}
	decided := decisions{}
	for i := range list.Items {
		decided[list.Items[i].Name] = list.Items[i].Status
	}
	if phases := decided.phases(); phases[v1alpha1.PhasePending] > 0 {
		return nil, fmt.Errorf("the drain had not ended: %v", phases)
	}
	return decided, nil
}

func (d decisions) phases() map[v1alpha1.Phase]int {
	phases := map[v1alpha1.Phase]int{}
	for name := range d {
		phases[d[name].Phase]++
	}
	return phases
}

// contender returns work that gets on only while the rig's processes do.
func (r rig) contender(work func(context.Context) error) *contender {
	return &contender{work: work, pause: r.processes.freeze, resume: r.processes.thaw}
}

// drainAgainst writes each status as a bare client, in turns with the controller, and prints both rates.
func (r rig) drainAgainst(ctx context.Context, stored []*v1alpha1.PathReservation, controller *contender, takeOver func() error) error {
	var seen atomic.Int64
	stop, err := r.watchDecisions(ctx, "default", func(string) { seen.Add(1) })
	if err != nil {
		return err
	}
	defer stop()
	bare := r.contender(func(ctx context.Context) error {
		return inParallel(ctx, backlog, func(ctx context.Context, i int) error { return r.Client.Status().Update(ctx, stored[i]) })
	})
	if err := takeOver(); err != nil {
		return err
	}
	if err := takeTurns(ctx, controller, bare); err != nil {
		return err
	}
	fmt.Printf("drain: %.0f/s against a bare client's %.0f/s: ratio %.2f\n",
		backlog/controller.took.Seconds(), backlog/bare.took.Seconds(), bare.took.Seconds()/controller.took.Seconds())
	// A watch that had stopped would flatter the bare client.
	return cluster.Eventually(ctx, func() error {
		if seen.Load() < backlog {
			return fmt.Errorf("the bare client's watch saw only %d writes", seen.Load())
		}
		return nil
	})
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
