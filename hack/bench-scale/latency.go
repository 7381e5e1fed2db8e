package main

import (
	"context"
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

// latencies holds the figure for a link with room, and that for the traffic's own links,
// which are full by then.
type latencies [2]time.Duration

// decideFunc stands in for the controller, unless it is nil.
type decideFunc func(context.Context, *v1alpha1.PathReservation) error

func (r rig) latencies(ctx context.Context, t traffic, decide decideFunc) (p99 latencies, err error) {
	if err := r.Client.Create(ctx, cluster.Link("roomy", "1P")); err != nil {
		return p99, err
	}
	easy := renamed(t.reservations[:latencyCreates], "easy-")
	for _, reservation := range easy {
		reservation.Spec.Path = []v1alpha1.LinkName{"roomy"}
	}
	if p99[0], err = r.latency(ctx, easy, latencyRate, decide); err == nil {
		p99[1], err = r.latency(ctx, renamed(t.reservations[:latencyCreates], "contested-"), latencyRate, decide)
	}
	return p99, err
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
