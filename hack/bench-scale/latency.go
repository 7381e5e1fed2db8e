package main

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const (
	latencyCreates = 2000
	latencyRate    = 50
)

// latency creates reservations at a steady rate, and returns the 99th percentile of the
// time until a watch shows each decided. The links are full by now, so many are contested.
// Decide stands in for the controller, unless it is nil.
func (r rig) latency(ctx context.Context, t traffic, decide func(context.Context, *v1alpha1.PathReservation) error) (time.Duration, error) {
	var mutex sync.Mutex
	sent := map[string]time.Time{}
	var times []time.Duration
	stop, err := r.watchDecisions(ctx, func(name string) {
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
	pace := time.NewTicker(time.Second / latencyRate)
	defer pace.Stop()
	for _, reservation := range renamed(t.reservations[:latencyCreates], "timed-") {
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
