// Package decider is the leader's state machine. News of objects and replies to writes go
// in; writes, declarations for the fence and a time to wake come out. It does no I/O and
// starts no goroutine, so any schedule of faults can be replayed in a test.
//
// It keeps two ledgers. The engine's is the plan, which runs ahead of the writes. The record
// is what the API server holds, or may hold if a write of unknown outcome took effect. A grant
// is sent only once it fits in the record, so not overbooking does not rest on the plan.
//
// docs/architecture.md describes the whole loop. The package is not a stable API.
package decider

import (
	"container/list"
	"slices"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// longestSleep bounds the harm of a wall clock that jumps.
const longestSleep = time.Minute

// Config sets up a Decider.
type Config struct {
	Engine engine.Config
	Clock  clock.PassiveClock
	Log    logr.Logger
	// Secret is the same for every leader, and unknown to tenants.
	Secret []byte
}

// Decider is the state of one term of leadership. It is not safe for concurrent use.
type Decider struct {
	log    logr.Logger
	clock  clock.PassiveClock
	began  time.Time
	policy engine.Policy

	engine  *engine.Engine
	record  *record
	links   map[ledger.LinkName]*v1alpha1.Link
	quotas  quotas
	entries map[types.UID]*entry
	tickets ticket

	// What is still to be decided.
	backlog backlog
	// untrimmed holds the entries whose edit may give something up.
	untrimmed []*entry
	// waiting holds the Pending reservations that lack a link or a route.
	waiting map[*entry]struct{}
	// alarms says when a booked window opens, an outage begins or ends, or a waiting reservation's time is up.
	alarms agenda.Agenda[*entry, ledger.Instant]

	// What is decided and still to be written. Units holds each open *unit, oldest first.
	units  list.List
	outbox outbox
	fence  fence
	// retries says when, since the term began, an entry's next write may be tried.
	retries agenda.Agenda[*entry, time.Duration]
	// epoch counts the occasions on which the plan gained room that it had not counted on.
	epoch uint64
	// regained is room and cost that rollbacks have given back, and that others may have been promised.
	regained []quota.Holding

	breakers  map[string]*breaker
	takeover  takeover
	health    health
	witnesses witnesses
	decided   []Decision
}

// Output is what a step asks of the caller, and tells it.
type Output struct {
	// Declare, unless it is nil, is to replace the fence's intents. Report the result to Declared.
	Declare Intents
	// Writes may be sent at once and in any order. Report each result to Written.
	Writes []Write
	// WakeAt is when to step again if nothing else happens first.
	WakeAt time.Time

	// Decided holds the decisions that have been stored since the last step.
	Decided []Decision
	// Usage holds the links whose figures have changed since the last step, and Quotas the same a moment later.
	Usage  []Usage
	Quotas []QuotaUsage
	Health Health
}

// Decision is a verdict that has been stored.
type Decision struct {
	Reservation *v1alpha1.PathReservation
	// Cost is the cost with which it was decided.
	Cost ledger.Cost
	// Took is the time since the spec was first seen, or zero if the verdict answers no spec.
	Took time.Duration
	// Exceeded is set if a quota has refused the reservation, or its edit.
	Exceeded quota.Limit
}

// Step does a bounded amount of work. Call it after every batch of news and replies.
func (d *Decider) Step() Output {
	for e := range d.retries.Due(d.elapsed()) {
		e.delivery.resting = false
		d.schedule(e, ahead)
	}
	unfinished := d.tookOver() && d.plan()
	epoch := d.epoch
	out := Output{Writes: d.dispatch()}
	out.Declare = d.declare()
	out.Usage, out.Quotas, out.Health = d.takeUsage(), d.takeQuotaUsage(), d.checkHealth()
	out.Decided, d.decided = d.decided, nil
	if out.WakeAt = d.clock.Now(); !unfinished && epoch == d.epoch {
		out.WakeAt = d.nextWake(out.WakeAt)
	}
	return out
}

func (d *Decider) nextWake(now time.Time) time.Time {
	wakes := []time.Time{now.Add(longestSleep)}
	if after, ok := d.retries.Next(); ok {
		wakes = append(wakes, d.began.Add(after))
	}
	if after, ok := d.quotas.reports.Next(); ok {
		wakes = append(wakes, d.began.Add(after))
	}
	if d.fence.retryAt.After(d.fence.triedAt) {
		wakes = append(wakes, d.fence.retryAt)
	}
	if !d.takeover.done {
		return slices.MinFunc(append(wakes, d.takeover.deadline), time.Time.Compare)
	}
	if at, ok := d.engine.NextDeadline(); ok {
		wakes = append(wakes, at.Time())
	}
	if at, ok := d.engine.NextEvasion(); ok {
		wakes = append(wakes, at.Time())
	}
	if at, ok := d.alarms.Next(); ok {
		wakes = append(wakes, at.Time())
	}
	if d.backlog.ready() {
		return now
	}
	return slices.MinFunc(wakes, time.Time.Compare)
}

// now is the present second. It never goes back.
func (d *Decider) now() ledger.Instant {
	d.engine.SetClock(ledger.InstantOf(d.clock.Now()))
	return d.engine.Now()
}

func (d *Decider) elapsed() time.Duration { return d.clock.Since(d.began) }
