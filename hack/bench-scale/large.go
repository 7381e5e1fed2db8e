package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const largeCluster, largeNodes = 100_000, 3340

// benchLarge has one leader decide 100,000 reservations, and then another take over from it.
func benchLarge(ctx context.Context) error {
	t, err := newTraffic(largeNodes, largeCluster)
	if err != nil {
		return err
	}
	return withRig(ctx, func(ctx context.Context, r rig) error {
		firstTerm, endTerm := context.WithCancel(ctx)
		defer endTerm()
		first, err := r.startPod(firstTerm)
		if err != nil {
			return err
		}
		if _, err := r.load(ctx, t); err != nil {
			return err
		}
		if err := r.untilDecided(ctx, t.reservations[largeCluster-1]); err != nil {
			return err
		}
		if err := r.untilIdle(ctx); err != nil {
			return err
		}
		err = r.reportMemory(ctx, fmt.Sprintf("the leader that decided %d reservations on %d links", largeCluster, len(t.links)), first.PID())
		endTerm()
		first.Kill()
		return errors.Join(err, r.takeOver(ctx, t))
	})
}

func (r rig) takeOver(ctx context.Context, t traffic) error {
	release, err := r.HoldLease(ctx)
	if err != nil {
		return err
	}
	pod, err := r.startPod(ctx)
	if err != nil {
		return err
	}
	waiting, err := create(ctx, r.Client, renamed(t.reservations[:1], "waiting-"))
	if err != nil {
		return err
	}

	began := time.Now()
	for page := (v1alpha1.PathReservationList{}); ; {
		next := page.Continue
		page = v1alpha1.PathReservationList{}
		if err := r.Client.List(ctx, &page, client.Limit(2000), client.Continue(next)); err != nil {
			return err
		}
		if page.Continue == "" {
			break
		}
	}
	list := time.Since(began)

	if began, err = gainLease(ctx, pod, release); err != nil {
		return err
	}
	if err := r.untilDecided(ctx, waiting[0]); err != nil {
		return err
	}
	took := time.Since(began)
	fmt.Printf("lease to first decision: %.1f s against a bare paged list's %.1f s: ratio %.2f\n", took.Seconds(), list.Seconds(), took.Seconds()/list.Seconds())
	if err := r.untilIdle(ctx); err != nil {
		return err
	}
	return r.reportMemory(ctx, "the leader that took over", pod.PID())
}
