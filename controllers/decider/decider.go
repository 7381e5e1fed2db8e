// Package decider is the leader's state machine. Events and replies go in, and writes and a time to wake
// come out. It does no I/O and starts no goroutine, so any schedule of faults can be replayed in a test.
//
// It takes reservations from package queue, has the engine decide them, and passes each decision to
// package transaction. That has package commit store it, within the rules of package fence.
//
// docs/internals/architecture.md describes the whole loop. These packages are not a stable API.
package decider

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-logr/logr"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/clock"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/controllers/decider/transaction"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// maxSleep bounds the harm of a wall clock that jumps.
const maxSleep = time.Minute

// Config sets up a Decider.
type Config struct {
	Engine engine.Config
	Clock  clock.PassiveClock
	Log    logr.Logger
	// Secret is the same for every leader, and unknown to tenants.
	Secret []byte
	// Shaping adds the condition Enforced to the statuses that are written. It causes no write.
	Shaping bool
}

// Decider is the state of one term of leadership. It is not safe for concurrent use.
type Decider struct {
	log   logr.Logger
	clock clock.PassiveClock
	began time.Time

	entries map[types.UID]*entry
	queue   queue.Queue[*entry]
	// edited holds the entries whose edit the engine has yet to be told of.
	edited []*entry
	// unroutable holds the Pending reservations that lack a link or a route.
	unroutable sets.Set[*entry]
	// parked holds the entries that cannot be decided until some rolled-back writes are known to have landed or not.
	parked []*entry
	alarms alarms

	// engine holds the plan, which runs ahead of what committer has stored.
	engine       *engine.Engine
	transactions transaction.Log
	committer    *commit.Committer
	charges      charges

	reporter reporter
	decided  []Decision
	warnings []Warning
	// waitingSince is zero while there is no work.
	waitingSince time.Time
}

// Output is what a step asks of the caller, and tells it.
type Output struct {
	// Declare, unless it is nil, is to replace the fence's intents. Report the result to Declared.
	Declare fence.Intents
	// Writes may be sent at once and in any order. Report each result to Written.
	Writes []commit.Write
	// WakeAt is when to step again if nothing else happens first.
	WakeAt time.Time

	// Decided holds the decisions that have been stored since the last step.
	Decided []Decision
	// Warnings holds those that have been stored since the last step.
	Warnings []Warning
	// Usage and Quotas hold the links and the quotas whose figures have changed. Quotas are reported after a short delay.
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

// Warning is a condition that tells a reservation's owner of trouble which no decision has caused.
type Warning struct {
	Reservation *v1alpha1.PathReservation
	Condition   metav1.Condition
}

// Health reports the decider's progress.
type Health struct {
	// TookOver is set once the predecessor's writes are out of the way, and decisions are made.
	TookOver bool
	// Backlog counts the decisions that are still to be made or written.
	Backlog int
	// Unwritable counts the reservations that have been given up on.
	Unwritable int
	// WaitingSince is when the present work began, or when a write was last stored if that is later. It is zero if there is no work.
	WaitingSince time.Time
}

// New starts a term of leadership. The caller has seized the fence, which held some intents, and has then
// read every object: those are the events.
func New(config Config, inherited fence.Intents, events Events) *Decider {
	now := config.Clock.Now()
	d := &Decider{
		log: config.Log, clock: config.Clock, began: now, entries: make(map[types.UID]*entry, len(events.Reservations)), unroutable: sets.New[*entry](),
		engine:    engine.New(config.Engine, ledger.InstantOf(now)),
		committer: commit.New(commit.Config{Clock: config.Clock, Log: config.Log, RequireQuota: config.Engine.RequireQuota}, inherited),
	}
	record := d.committer.Record()
	d.transactions.Config = transaction.Config{Engine: d.engine, Committer: d.committer, CountOpen: d.queue.CountOpen, Undone: d.requeue}
	if config.Shaping {
		d.transactions.Links = record.Link
	}
	d.alarms.network = record.Ledger
	d.charges = newCharges(d.engine, record, config.Secret)
	d.reporter = newReporter(d.engine, record, now, config.Engine.RequireQuota)

	slices.SortFunc(events.Reservations, func(a, b Event[*v1alpha1.PathReservation]) int { return byCreation(a.Object, b.Object) })
	d.Observe(events)
	d.inherit(inherited, events.Reservations)
	return d
}

// byCreation recovers the order of arrival. Timestamps have whole seconds only, and an
// object that nobody has written to still has the version that it was created with.
func byCreation(a, b *v1alpha1.PathReservation) int {
	return cmp.Or(
		a.CreationTimestamp.Compare(b.CreationTimestamp.Time),
		cmp.Compare(len(a.ResourceVersion), len(b.ResourceVersion)),
		cmp.Compare(a.ResourceVersion, b.ResourceVersion),
	)
}

// Step does a bounded amount of work. Call it after every batch of events and replies.
func (d *Decider) Step() (out Output) {
	d.tick()
	result, tookOver := d.committer.TakeOver()
	d.handle(result, time.Time{})
	d.transactions.Rebalance()

	unfinished := false
	if tookOver {
		d.settle()
		d.resume()
		d.relocate()
		unfinished = d.plan()
	}
	revision := d.transactions.Revision()
	out.Writes, out.Declare = d.write()

	now := d.clock.Now()
	out.Usage, out.Quotas, out.Health = d.reporter.links(), d.reporter.quotas(now), d.health(now, tookOver)
	out.Decided, out.Warnings, d.decided, d.warnings = d.decided, d.warnings, nil, nil
	if out.WakeAt = now; !unfinished && revision == d.transactions.Revision() {
		out.WakeAt = d.nextWake(now, tookOver)
	}
	return out
}

func (d *Decider) nextWake(now time.Time, tookOver bool) time.Time {
	if tookOver && d.queue.Ready() {
		return now
	}
	wakes := []time.Time{d.committer.NextWake(now.Add(maxSleep))}
	if at, ok := d.reporter.next(); ok {
		wakes = append(wakes, at)
	}
	if after, ok := d.queue.NextResume(); ok {
		wakes = append(wakes, d.began.Add(after))
	}
	for _, next := range []func() (ledger.Instant, bool){d.engine.NextWork, d.alarms.Next} {
		if at, ok := next(); ok && tookOver {
			wakes = append(wakes, at.Time())
		}
	}
	return slices.MinFunc(wakes, time.Time.Compare)
}

func (d *Decider) health(now time.Time, tookOver bool) Health {
	switch stored := d.committer.LastStored(); {
	case tookOver && d.queue.Len() == 0 && !d.transactions.AwaitsWrites():
		d.waitingSince = time.Time{}
	case d.waitingSince.IsZero():
		d.waitingSince = now
	case stored.After(d.waitingSince):
		d.waitingSince = stored
	}
	return Health{TookOver: tookOver, Backlog: d.queue.Len() + d.transactions.Len(), Unwritable: d.committer.Unwritable(), WaitingSince: d.waitingSince}
}

// tick brings the engine's clock up to date.
func (d *Decider) tick() { d.engine.SetClock(ledger.InstantOf(d.clock.Now())) }
