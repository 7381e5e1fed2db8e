package decider

import (
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// planBudget is how long a step plans before it turns to writes and news again.
	planBudget = 5 * time.Millisecond
	// mostChanges is how many unwritten changes an entry may have before its edits wait.
	mostChanges = 4
	// longestBid is how long a reservation goes on to other victims when it finds that its
	// own cannot be written. Finding that out takes up to 11 s, so it has an answer in 30.
	longestBid = 15 * time.Second
)

// plan makes decisions until its budget is spent, and reports whether there are more to make.
func (d *Decider) plan() (unfinished bool) {
	now := d.now()
	// Whatever is given up is given up before anyone competes for it.
	for _, apply := range []func(engine.Request) (engine.Verdict, bool){d.engine.Trim, d.engine.Raise} {
		for _, e := range d.untrimmed {
			d.trim(e, apply)
		}
	}
	d.untrimmed = nil
	for _, repair := range d.engine.Repair() {
		subject := d.impose(repair.Verdict)
		d.open(deciding, append(d.makeWay(repair.Victims, subject), subject)...)
	}

	d.evade()

	began := d.clock.Now()
	for d.ring(now) || d.backlog.ready() {
		d.backlog.serve(func(e *entry) time.Duration {
			began := d.clock.Now()
			d.attend(e)
			return d.clock.Since(began)
		})
		if d.clock.Since(began) >= planBudget || len(d.untrimmed) > 0 {
			return true
		}
	}
	return false
}

// evade moves holders out of the way of outages, on a budget of its own. That is upkeep, so the
// writes of thousands of moves hold up no decision.
func (d *Decider) evade() {
	if at, ok := d.engine.NextEvasion(); !ok || at > d.engine.Now() {
		return
	}
	for began := d.clock.Now(); d.clock.Since(began) < planBudget; {
		moved, ok := d.engine.Evade()
		if !ok {
			return
		}
		if moved != nil {
			d.epoch++
			d.open(upkeep, d.impose(*moved))
		}
	}
}

// enqueue gives an entry a turn, if there is anything that one could do for it.
func (d *Decider) enqueue(e *entry) {
	phase, _ := e.planned()
	_, waits := d.waiting[e]
	if e.edited() && !e.unwritable() {
		d.untrimmed = append(d.untrimmed, e)
	}
	switch {
	case phase.Final() || e.unwritable():
	case e.grant.malformed:
		d.backlog.add(e, deciding)
	case e.undecided() && !waits:
		if e.committed() {
			d.backlog.add(e, finishing)
		} else {
			d.backlog.add(e, deciding)
		}
	case d.due(e):
		d.backlog.add(e, upkeep)
	}
}

// mayChange reports whether an entry can be given one more change. If not, it is enqueued
// again when that ends.
func (d *Decider) mayChange(e *entry) bool {
	return d.entries[e.stored.UID] == e && !e.unwritable() && len(e.changes) < mostChanges
}

func (d *Decider) trim(e *entry, apply func(engine.Request) (engine.Verdict, bool)) {
	if !d.mayChange(e) || !e.edited() {
		return
	}
	request := convert.Request(e.stored)
	if e.stored.DeletionTimestamp != nil {
		request.Cost = min(request.Cost, e.plannedCost())
	}
	if verdict, ok := apply(request); ok {
		d.epoch++
		c := d.impose(verdict)
		if !c.final() {
			c.kind = trimming
		}
		d.open(deciding, c)
	}
}

// attend is an entry's turn.
func (d *Decider) attend(e *entry) {
	switch phase, generation := e.planned(); {
	case !d.mayChange(e) || phase.Final():
	case e.grant.malformed:
		d.open(deciding, d.impose(engine.Verdict{
			ID: e.id(), Phase: engine.Rejected, Reason: ledger.Reason(v1alpha1.ReasonInvalidGrant),
			Message: engine.ErrMalformedGrant.Error(), Cost: ledger.Cost(e.stored.Spec.Cost),
		}))
	case e.undecided():
		// This comes before expiry, so that an extension is not lost because its turn came late.
		d.decide(e)
	default:
		if verdict, ended := d.engine.Expire(e.id()); ended {
			d.open(upkeep, d.impose(verdict))
		} else if held := e.held(); len(e.changes) == 0 && held.Path != nil && d.due(e) {
			verdict := engine.Verdict{Phase: engine.Admitted, Grant: &held, Cost: e.heldCost(), Guaranteed: convert.Guaranteed(e.stored)}
			d.open(upkeep, &change{entry: e, kind: refreshing, verdict: verdict, generation: generation})
		} else {
			d.arm(e)
		}
	}
}

func (d *Decider) decide(e *entry) {
	// Until recalled writes have ended, it may have a grant already, or have preempted someone.
	if e.delivery.hasUnwanted() {
		return
	}
	request := convert.Request(e.stored)
	if b := e.presentBid(); b != nil {
		if b.recalled = slices.DeleteFunc(b.recalled, (*attempt).over); len(b.recalled) > 0 {
			return
		}
		request.Committed, request.Victims, request.Displaced = b.committed(), b.victims.Has, b.displaced
		request.Thwarted = b.exhausted(d.elapsed())
	}
	decision, isEdit := d.engine.Edit(request)
	if !isEdit {
		decision = d.engine.Arrive(request)
	}

	if len(decision.Victims) > 0 {
		d.openBid(e).victims.Clear()
	}
	for _, victim := range decision.Victims {
		if victim.Phase == engine.Rejected {
			e.bid.victims.Insert(victim.ID)
		}
	}
	subject := &change{entry: e, verdict: decision.Verdict, generation: e.stored.Generation}
	if decision.Reason == ledger.WindowPassed && request.Deadline() <= ledger.InstantOf(e.stored.CreationTimestamp.Time) {
		subject.verdict.Phase = engine.Expired // it was denied nothing, as when a finished one is applied again
	}
	if decision.Phase != engine.Pending {
		delete(d.waiting, e)
	} else if d.waiting[e] = struct{}{}; len(e.changes) == 0 && sameStatus(d.statusAfter(subject), &e.stored.Status) {
		return
	}
	d.open(deciding, append(d.makeWay(decision.Victims, subject), subject)...)
}

// makeWay returns the changes of those who are preempted or moved for a subject.
func (d *Decider) makeWay(victims []engine.Verdict, subject *change) []*change {
	changes := make([]*change, len(victims), len(victims)+1)
	for i, victim := range victims {
		if changes[i] = d.impose(victim); victim.Phase == engine.Rejected {
			changes[i].by = d.preemptor(subject, changes[i])
		}
	}
	return changes
}

// preemptor returns what a victim's owner may know of the subject that preempts it.
func (d *Decider) preemptor(subject, victim *change) *v1alpha1.Preemptor {
	r := subject.entry.stored
	by := &v1alpha1.Preemptor{UID: r.UID, Generation: subject.generation, Cost: int64(subject.verdict.Cost)}
	if victim.entry.tenant() == subject.entry.tenant() {
		by.Namespace, by.Name = r.Namespace, r.Name
	}
	if victim.verdict.Charged > 0 {
		by.ChargedCost, by.ChargedTo = int64(victim.verdict.Charged), d.quotas.pseudonyms.of(subject.entry.tenant())
	}
	return by
}

// impose returns the change for a verdict that a reservation did not ask for.
func (d *Decider) impose(verdict engine.Verdict) *change {
	e := d.entries[types.UID(verdict.ID)]
	c := &change{entry: e, verdict: verdict, generation: e.stored.Generation}
	if !c.final() { // an edit may still be awaiting its own verdict
		_, c.generation = e.planned()
	}
	return c
}

func (d *Decider) nextTicket() ticket {
	d.tickets++
	return d.tickets
}
