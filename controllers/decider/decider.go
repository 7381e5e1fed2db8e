package decider

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/events"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/controllers/linkstatus"
	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// decider is the leader's decision loop. Only that loop's goroutine touches its state.
//
// It keeps two ledgers. The engine's is the plan. The record is what the API server holds,
// or may hold if a write of unknown outcome took effect. A grant is written only once it
// fits in the record, so the promise not to overbook does not rest on the plan being right.
type decider struct {
	log          logr.Logger
	clock        clock.Clock
	config       engine.Config
	api          statuses.Client
	fence        *fence
	linkFeed     *feed[*v1alpha1.Link]
	feed         *feed[*v1alpha1.PathReservation]
	board        *linkstatus.Board
	events       *events.Queue
	activity     *pace.Activity
	measurements *measurements

	engine   *engine.Engine
	record   *record
	links    map[ledger.LinkName]*v1alpha1.Link
	entries  map[types.UID]*entry
	arrivals uint64
	backlog  backlog
	// malformed holds the reservations whose stored grant cannot be honoured.
	malformed map[*entry]struct{}
	// waiting holds the Pending reservations that lack a link or a route.
	waiting map[*entry]struct{}
	// alarms says when a booked window opens, or a waiting reservation's window closes.
	alarms agenda.Agenda[*entry, ledger.Instant]
	// outbox holds the entries that are owed a write, in the order decided.
	outbox []*entry
}

// Start runs one term of leadership. The manager calls it on the elected leader only.
func (d *decider) Start(ctx context.Context) error {
	err := d.takeOver(ctx)
	for err == nil {
		d.absorb()
		err = d.step(ctx, true)
	}
	if ctx.Err() != nil && !errors.Is(err, errDeposed) {
		return nil
	}
	return err
}

func (d *decider) now() ledger.Instant { return max(ledger.InstantOf(d.clock.Now()), d.engine.Now()) }

// step writes one wave. If none is ready it may plan a cycle, and failing that it waits
// until there may be more to do.
func (d *decider) step(ctx context.Context, mayDecide bool) error {
	now := d.clock.Now()
	wave := d.nextWave(now)
	if len(wave) == 0 && mayDecide {
		d.plan()
		wave = d.nextWave(now)
	}
	d.measurements.backlog.Set(float64(d.backlog.size + len(d.outbox)))
	if len(wave) > 0 {
		return d.write(ctx, wave)
	}
	d.publishUsage()
	if mayDecide && d.backlog.size > 0 && d.mayPlan() {
		return ctx.Err()
	}
	return d.wait(ctx, now, mayDecide)
}

func (d *decider) wait(ctx context.Context, now time.Time, mayDecide bool) error {
	// The first bounds the harm of a wall clock that jumps.
	wakes := []time.Time{now.Add(time.Minute)}
	for _, e := range d.outbox {
		if e.attempt.retryAt.After(now) {
			wakes = append(wakes, e.attempt.retryAt)
		}
	}
	if len(d.outbox) > 0 && len(wakes) == 1 {
		// Changes that were netted into one write can each be waiting for the other's room.
		d.log.Info("Planning again, since no owed write fits", "owed", len(d.outbox))
		d.takeBack()
		wakes = append(wakes, now.Add(firstRetry))
	}
	if at, ok := d.engine.NextDeadline(); ok && mayDecide {
		wakes = append(wakes, at.Time())
	}
	if at, ok := d.alarms.Next(); ok && mayDecide {
		wakes = append(wakes, at.Time())
	}

	timer := d.clock.NewTimer(slices.MinFunc(wakes, time.Time.Compare).Sub(now))
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C():
	case <-d.linkFeed.wake:
	case <-d.feed.wake:
	}
	return ctx.Err()
}
