package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

const (
	backlog      = 10_000
	smallCluster = 15_000
)

type drainResult struct {
	took     time.Duration
	p99      latencies
	statuses map[string]v1alpha1.PathReservationStatus
}

// benchDrain gives the controller and the bare client a fresh cluster each.
func benchDrain(ctx context.Context) error {
	t, err := newTraffic(330, backlog)
	if err != nil {
		return err
	}
	var controller, bare drainResult
	if err := withRig(ctx, func(r rig) error { return controller.runController(ctx, r, t) }); err != nil {
		return err
	}
	bare.statuses = controller.statuses
	if err := withRig(ctx, func(r rig) error { return bare.runBare(ctx, r, t) }); err != nil {
		return err
	}
	fmt.Printf("drain: %.0f/s against a bare client's %.0f/s: ratio %.2f\n",
		backlog/controller.took.Seconds(), backlog/bare.took.Seconds(), bare.took.Seconds()/controller.took.Seconds())
	for i, where := range []string{"a link with room", "full links"} {
		fmt.Printf("create to decision on %s, p99: %s against a bare client's %s: ratio %.2f\n", where,
			controller.p99[i].Round(100*time.Microsecond), bare.p99[i].Round(100*time.Microsecond), controller.p99[i].Seconds()/bare.p99[i].Seconds())
	}
	return nil
}

func (d *drainResult) runController(ctx context.Context, r rig, t traffic) error {
	release, err := r.holdLease(ctx)
	if err != nil {
		return err
	}
	var args []string
	if *profile != "" {
		args = append(args, "--pprof-bind-address="+pprofAddress)
	}
	pod, err := r.startPod(ctx, args...)
	if err != nil {
		return err
	}
	if _, err := r.load(ctx, t); err != nil {
		return err
	}
	if err := d.drain(ctx, r, pod, release, t); err != nil {
		return err
	}

	if err := r.untilIdle(ctx); err != nil {
		return err
	}
	if d.p99, err = r.latencies(ctx, t, nil); err != nil {
		return err
	}
	if _, err := create(ctx, r.Client, renamed(t.reservations[:smallCluster-backlog-2*latencyCreates], "more-")); err != nil {
		return err
	}
	if err := r.untilIdle(ctx); err != nil {
		return err
	}
	idle, err := r.writesOver(ctx, 20*time.Second)
	peak, peakErr := peakMiB(pod)
	fmt.Printf("peak memory with %d reservations: %.0f MiB\nwrites in 20 s of idleness: %v\n", smallCluster, peak, idle)
	return errors.Join(err, peakErr, profileHeap(ctx))
}

func (d *drainResult) drain(ctx context.Context, r rig, pod *cluster.Pod, release func() error, t traffic) error {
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
	total := 0.0
	for _, count := range writes {
		total += count
	}
	fmt.Printf("backlog on %d links: %v\nwrites for each decision: %.2f, from %v\n", len(t.links), phases, total/backlog, writes)
	return nil
}

func (d *drainResult) runBare(ctx context.Context, r rig, t traffic) error {
	if err := r.RemoveWebhook(ctx); err != nil {
		return err
	}
	stored, err := r.load(ctx, t)
	if err != nil {
		return err
	}
	stop, err := r.watchDecisions(ctx, "default", func(string) {})
	if err != nil {
		return err
	}
	began := time.Now()
	err = inParallel(ctx, backlog, func(ctx context.Context, i int) error {
		stored[i].Status = d.statuses[stored[i].Name]
		return r.Client.Status().Update(ctx, stored[i])
	})
	d.took = time.Since(began)
	if stop(); err != nil {
		return err
	}
	d.p99, err = r.latencies(ctx, t, func(ctx context.Context, created *v1alpha1.PathReservation) error {
		created.Status = d.statuses[t.reservations[0].Name]
		return r.Client.Status().Update(ctx, created)
	})
	return err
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
	watch, err := r.Client.Watch(ctx, &list, &client.ListOptions{Namespace: namespace, Raw: &metav1.ListOptions{ResourceVersion: list.ResourceVersion}})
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
