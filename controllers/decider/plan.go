package decider

import (
	"time"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/transaction"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/load"
)

const (
	// planBudget is how long a step works on one kind of decision before it turns to writes and events again.
	planBudget = 5 * time.Millisecond
	// maxChanges is how many unwritten changes an entry may have before its edits wait.
	maxChanges = 4
)

// settle applies what edits give up, before anyone competes for it, and repairs the links that have shrunk.
func (d *Decider) settle() {
	d.unpark()
	for _, e := range d.edited {
		if d.mayChange(e) && e.edited() {
			request := load.Request(e.Stored)
			if e.Stored.DeletionTimestamp != nil {
				request.Cost = min(request.Cost, e.PlannedCost())
			}
			d.engine.NoteEdit(request)
		}
	}
	d.edited = nil
	d.begin(d.engine.Settle()...)
}

// resume finishes the preemptions that were interrupted, before their victims are given their windows back.
func (d *Decider) resume() {
	for began := d.clock.Now(); d.queue.HasUrgent() && d.clock.Since(began) < planBudget; {
		d.queue.Serve(d.timedServe)
	}
}

// relocate gives shortened holders what has come free, and moves holders out of the way of outages.
func (d *Decider) relocate() {
	for began, more := d.clock.Now(), true; more && d.clock.Since(began) < planBudget; {
		var decisions []engine.Decision
		decisions, more = d.engine.Relocate()
		d.begin(decisions...)
	}
}

// plan serves the queue until its budget is spent, and reports whether there is more to do.
func (d *Decider) plan() (unfinished bool) {
	began := d.clock.Now()
	d.queue.Resume(began.Sub(d.began))
	for d.enqueueDue(began) || d.queue.Ready() {
		d.queue.Serve(d.timedServe)
		if d.clock.Since(began) >= planBudget {
			return true
		}
	}
	return false
}

// enqueueDue queues one entry whose grant has ended, and one whose alarm is due. It reports whether anything was due.
func (d *Decider) enqueueDue(began time.Time) bool {
	// Thousands of the engine's own deadlines may come before the end of a grant, so they count against the budget.
	ended, lapsed := d.engine.Lapse()
	for more := lapsed; more && ended == "" && d.clock.Since(began) < planBudget; {
		ended, more = d.engine.Lapse()
	}
	if ended != "" {
		d.enqueueBackground(d.entries[types.UID(ended)])
	}
	for e := range d.alarms.Due(d.engine.Now()) {
		d.enqueueBackground(e)
		return true
	}
	return lapsed
}

// mayChange reports whether an entry can be given one more change. If not, it is queued again when that ends.
func (d *Decider) mayChange(e *entry) bool {
	return d.entries[e.Stored.UID] == e && !e.Unwritable() && len(e.Changes()) < maxChanges
}

func (d *Decider) timedServe(e *entry) time.Duration {
	began := d.clock.Now()
	d.serve(e)
	return d.clock.Since(began)
}

// serve decides, expires or refreshes an entry whose turn has come.
func (d *Decider) serve(e *entry) {
	switch phase, generation := e.Planned(); {
	case !d.mayChange(e) || phase.Final():
	case e.malformed:
		d.begin(engine.Decision{Cause: engine.Repair, Verdict: engine.Verdict{
			ID: e.id(), Phase: engine.Rejected, Reason: ledger.Reason(v1alpha1.ReasonInvalidGrant),
			Message: engine.ErrMalformedGrant.Error(), Cost: ledger.Cost(e.Stored.Spec.Cost),
		}})
	case e.undecided(): // before expiry, so that an extension is not lost because its turn came late
		d.decide(e)
	default:
		if verdict, ended := d.engine.Expire(e.id()); ended {
			d.begin(engine.Decision{Cause: engine.Expiry, Verdict: verdict})
		} else if held := e.Held(); e.Last() == nil && held.Path != nil && d.alarms.due(e, d.engine.Now()) {
			verdict := engine.Verdict{Phase: engine.Admitted, Grant: &held, Cost: e.HeldCost(), Guaranteed: convert.Guaranteed(e.Stored)}
			d.transactions.Begin(true, &transaction.Change{Of: &e.Reservation, Kind: transaction.Refresh, Verdict: verdict, Generation: generation})
		} else {
			d.alarms.set(e, d.engine.Now())
		}
	}
}

func (d *Decider) decide(e *entry) {
	if e.awaitsRollback() {
		if !e.parked {
			e.parked, d.parked = true, append(d.parked, e)
		}
		return
	}
	request := load.Request(e.Stored)
	if p := e.preempting(); p != nil {
		request.Committed, request.Victims, request.Displaced = e.committed(), p.victims.Has, p.displaced
		request.MayNotPreempt = p.obstructed && d.clock.Since(p.since) >= preemptionTimeout
	}
	d.begin(d.engine.Decide(request)...)
}

// begin makes a transaction of each decision.
func (d *Decider) begin(decisions ...engine.Decision) {
	for _, decision := range decisions {
		subject := d.change(decision.Verdict)
		switch decision.Cause {
		case engine.Answer:
			if !d.answer(subject, decision.Victims) {
				continue
			}
		case engine.Trim:
			if d.transactions.Freed(); !subject.Final() {
				subject.Kind = transaction.Trim
			}
		case engine.Relocation, engine.Preparation:
			d.transactions.Freed()
		case engine.Repair, engine.Restoration, engine.Expiry:
		}
		changes := make([]*transaction.Change, len(decision.Victims), len(decision.Victims)+1)
		for i, victim := range decision.Victims {
			if changes[i] = d.change(victim); victim.PreemptedBy != "" {
				changes[i].By = d.charges.preemptor(subject, changes[i])
			}
		}
		// Nobody is waiting for a relocation or an expiry, so the writes of thousands hold up no decision.
		d.transactions.Begin(decision.Cause == engine.Relocation || decision.Cause == engine.Expiry, append(changes, subject)...)
		for _, victim := range changes {
			d.charges.update(victim.Of)
		}
	}
}

// change returns a Change that records a verdict.
func (d *Decider) change(verdict engine.Verdict) *transaction.Change {
	e := d.entries[types.UID(verdict.ID)]
	c := &transaction.Change{Of: &e.Reservation, Verdict: verdict, Generation: e.Stored.Generation}
	if !c.Final() { // an edit may still be awaiting its own verdict
		_, c.Generation = e.Planned()
	}
	return c
}

// answer makes a change the answer to its reservation's present spec. It returns false if that is stored already.
func (d *Decider) answer(c *transaction.Change, victims []engine.Verdict) bool {
	e := d.entries[c.Of.Stored.UID]
	c.Generation = e.Stored.Generation
	if len(victims) > 0 {
		e.preempt(d.clock.Now()).victims.Clear()
	}
	for _, victim := range victims {
		if victim.PreemptedBy != "" {
			e.preemption.victims.Insert(victim.ID)
		}
	}
	if c.Verdict.Reason == ledger.WindowPassed && convert.Times(&e.Stored.Spec).Deadline() <= ledger.InstantOf(e.Stored.CreationTimestamp.Time) {
		c.Verdict.Phase = engine.Expired // it was denied nothing, as when a finished one is applied again
	}
	if c.Verdict.Phase != engine.Pending {
		d.unroutable.Delete(e)
		return true
	}
	d.unroutable.Insert(e)
	return e.Last() != nil || !commit.EqualStatus(d.transactions.Status(c), &e.Stored.Status)
}
