package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

const (
	latencyCreates = 1500
	latencyRate    = 50
)

// decideFunc stands in for the controller, unless it is nil.
type decideFunc func(context.Context, *v1alpha1.PathReservation) error

// compareLatency measures on a link with room, and on the traffic's own links, which are full
// by now. The bare client writes one status to whatever it creates.
func compareLatency(ctx context.Context, t traffic, controller, bare rig, status v1alpha1.PathReservationStatus) error {
	if err := errors.Join(controller.Client.Create(ctx, cluster.Link("roomy", "1P")), bare.Client.Create(ctx, cluster.Link("roomy", "1P"))); err != nil {
		return err
	}
	easy := renamed(t.reservations[:latencyCreates], "easy-")
	for _, reservation := range easy {
		reservation.Spec.Path = []v1alpha1.LinkName{"roomy"}
	}
	for i, reservations := range [][]*v1alpha1.PathReservation{easy, renamed(t.reservations[:latencyCreates], "contested-")} {
		p99, err := controller.latency(ctx, renamed(reservations, ""), latencyRate, nil)
		if err = errors.Join(err, controller.untilIdle(ctx)); err != nil {
			return err
		}
		baseline, err := bare.latency(ctx, reservations, latencyRate, func(ctx context.Context, created *v1alpha1.PathReservation) error {
			created.Status = status
			return bare.Client.Status().Update(ctx, created)
		})
		if err != nil {
			return err
		}
		fmt.Printf("create to decision on %s, p99: %s against a bare client's %s: ratio %.2f\n", []string{"a link with room", "full links"}[i],
			p99.Round(100*time.Microsecond), baseline.Round(100*time.Microsecond), p99.Seconds()/baseline.Seconds())
	}
	return nil
}

// latency creates reservations at a steady rate, and returns the 99th percentile of the
// time until a watch shows each decided.
func (r rig) latency(ctx context.Context, reservations []*v1alpha1.PathReservation, perSecond int, decide decideFunc) (time.Duration, error) {
	var mutex sync.Mutex
	sent := map[string]time.Time{}
	var times []time.Duration
	stop, err := r.watchDecisions(ctx, reservations[0].Namespace, func(name string) {
		mutex.Lock()
		defer mutex.Unlock()
		if began, waiting := sent[name]; waiting {
			times = append(times, time.Since(began))
			delete(sent, name)
		}
	})
	if err != nil {
		return 0, err
	}
	defer stop()

	var group errgroup.Group
	pace := time.NewTicker(time.Second / time.Duration(perSecond))
	defer pace.Stop()
	for _, reservation := range reservations {
		<-pace.C
		mutex.Lock()
		sent[reservation.Name] = time.Now()
		mutex.Unlock()
		group.Go(func() error {
			if err := r.Client.Create(ctx, reservation); err != nil || decide == nil {
				return err
			}
			return decide(ctx, reservation)
		})
	}
	if err := group.Wait(); err != nil {
		return 0, err
	}
	if err := until(ctx, 10*time.Millisecond, func() (bool, error) {
		mutex.Lock()
		defer mutex.Unlock()
		return len(sent) == 0, nil
	}); err != nil {
		return 0, err
	}
	slices.Sort(times)
	return times[len(times)*99/100], nil
}
