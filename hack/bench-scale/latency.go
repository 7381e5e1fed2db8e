package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

const (
	latencyCreates = 1500
	// latencyTurn is how many one cluster gets before the other has its turn.
	latencyTurn = 250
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
		var ours, theirs latencies
		for turn := range slices.Chunk(reservations, latencyTurn) {
			times, err := controller.latencyWithout(ctx, bare, renamed(turn, ""), nil)
			if err != nil {
				return err
			}
			baseline, err := bare.latencyWithout(ctx, controller, turn, func(ctx context.Context, created *v1alpha1.PathReservation) error {
				created.Status = status
				return bare.Client.Status().Update(ctx, created)
			})
			if err != nil {
				return err
			}
			ours, theirs = append(ours, times...), append(theirs, baseline...)
		}
		for _, percent := range []int{50, 90, 99} {
			took, baseline := ours.percentile(percent), theirs.percentile(percent)
			fmt.Printf("create to decision on %s, p%d: %s against a bare client's %s: ratio %.2f\n", []string{"a link with room", "full links"}[i],
				percent, took.Round(100*time.Microsecond), baseline.Round(100*time.Microsecond), took.Seconds()/baseline.Seconds())
		}
	}
	return nil
}

// latencyWithout is one turn, during which another rig is frozen. It returns once this one is idle.
func (r rig) latencyWithout(ctx context.Context, other rig, reservations []*v1alpha1.PathReservation, decide decideFunc) (times latencies, err error) {
	err = other.processes.frozenDuring(func() (err error) {
		times, err = r.latency(ctx, reservations, *latencyRate, decide)
		return err
	})
	return times, errors.Join(err, r.untilIdle(ctx))
}

type latencies []time.Duration

func (l latencies) percentile(percent int) time.Duration {
	slices.Sort(l)
	return l[len(l)*percent/100]
}

// latency creates reservations at a steady rate, and returns the time until a watch shows each decided.
func (r rig) latency(ctx context.Context, reservations []*v1alpha1.PathReservation, perSecond int, decide decideFunc) (latencies, error) {
	var mutex sync.Mutex
	sent := map[string]time.Time{}
	var times latencies
	stop, err := r.watchDecisions(ctx, reservations[0].Namespace, func(name string) {
		mutex.Lock()
		defer mutex.Unlock()
		if began, waiting := sent[name]; waiting {
			times = append(times, time.Since(began))
			delete(sent, name)
		}
	})
	if err != nil {
		return nil, err
	}
	defer stop()

	runtime.GC() // so that this process's own collection does not fall among the measurements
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
		return nil, err
	}
	if err := until(ctx, 10*time.Millisecond, func() (bool, error) {
		mutex.Lock()
		defer mutex.Unlock()
		return len(sent) == 0, nil
	}); err != nil {
		return nil, err
	}
	return times, nil
}
