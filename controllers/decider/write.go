package decider

import (
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/decider/transaction"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// quotaGrace is how long a spec must be known before a quota rejects it for good. One kubectl command
	// may apply a quota and a reservation that needs it, and each has its own watch.
	quotaGrace = 250 * time.Millisecond
	// anchorFor is how many seconds a holder is not moved, after it has changed too often for a move to be written.
	anchorFor = 30
)

// write sends the changes whose turn has come, unless they are no longer wanted.
func (d *Decider) write() ([]commit.Write, fence.Intents) {
	d.tick()
	for turn := range d.committer.Turns() {
		e := d.entries[turn.Reservation.Stored.UID]
		var c *transaction.Change
		if turn.Update != nil {
			c = e.Change(turn.Update)
		}
		switch {
		case c != nil && !d.transactions.Recheck(c):
		case c != nil && c.Verdict.Reason == ledger.QuotaExceeded && d.clock.Since(e.seen) < quotaGrace:
			d.committer.Delay(turn.Reservation, e.seen.Add(quotaGrace))
		default:
			d.handle(d.committer.Send(turn, func() *v1alpha1.PathReservationStatus { return d.transactions.Status(c) }), time.Time{})
		}
		d.transactions.Rebalance()
	}
	d.unpark()
	return d.committer.Flush()
}

// Declared takes in the reply to the last declaration.
func (d *Decider) Declared(ok bool) { d.committer.Declared(ok) }

// Written takes in the reply to a write. If the outcome is Stored, version is the result.
func (d *Decider) Written(w commit.Write, outcome commit.Outcome, version *v1alpha1.PathReservation) {
	d.tick()
	d.handle(d.committer.Written(w, outcome, version), d.clock.Now())
}

// handle brings the plan into line with a result of commit. Seen is when any new version was first seen.
func (d *Decider) handle(result commit.Result, seen time.Time) {
	change := func(u *commit.Update) *transaction.Change { return d.entries[u.Reservation.Stored.UID].Change(u) }
	switch {
	case result.Replan != nil:
		d.transactions.RollBack(change(result.Replan))
	case result.Blocked != nil:
		d.transactions.Unblock(change(result.Blocked))
	case result.Unwritable != nil:
		d.planWithout(result.Unwritable)
	}
	if result.Reservation == nil {
		return
	}

	e := d.entries[result.Reservation.Stored.UID]
	if result.KeepsConflicting && e.HoldsUpOthers() {
		d.transactions.RollBackAll(&e.Reservation)
		d.engine.Anchor(e.id(), d.engine.Now()+anchorFor)
	}
	if result.Stored != nil {
		d.complete(e, change(result.Stored), result.Previous)
	} else if result.Overwritten {
		d.log.Info("Adopting a status from an earlier or a foreign write", "reservation", e.String(), "phase", e.Stored.Status.Phase)
		d.transactions.RollBackAll(&e.Reservation)
		d.transactions.Freed()
		d.adopt(e)
		d.creditPreemptor(e, result.Previous)
	}
	if result.Recovered {
		d.transactions.Freed()
		d.engine.Unpin(e.id())
	} else if result.Released {
		d.pin(e)
	}
	if result.Previous != nil && result.Previous.Generation != e.Stored.Generation {
		d.specChanged(e, result.Previous, seen)
	}
	d.schedule(e)
}

// complete takes note that a change is stored over a previous version, which is nil if it needed no write.
func (d *Decider) complete(e *entry, c *transaction.Change, previous *v1alpha1.PathReservation) {
	if d.transactions.Complete(c); previous == nil {
		return
	}
	if c.Kind == transaction.Decide {
		decision := Decision{Reservation: e.Stored, Cost: c.Cost, Exceeded: c.Verdict.Exceeded}
		if c.Generation != previous.Status.ObservedGeneration {
			decision.Took = d.clock.Since(e.seen)
		}
		d.decided = append(d.decided, decision)
	}
	for _, condition := range conditions.NewWarnings(&previous.Status, &e.Stored.Status) {
		d.warnings = append(d.warnings, Warning{e.Stored, condition})
	}
	d.creditPreemptor(e, previous)
}

// planWithout leaves some unwritable reservations as they are stored. Whoever was to have their capacity is decided again.
func (d *Decider) planWithout(unwritable []*commit.Reservation) {
	reservations := make([]*transaction.Reservation, len(unwritable))
	for i, r := range unwritable {
		reservations[i] = &d.entries[r.Stored.UID].Reservation
	}
	for rival, since := range d.transactions.WaitingFor(reservations) {
		p := d.entries[rival.Stored.UID].preempt(since)
		if p.obstructed = true; since.Before(p.since) {
			p.since = since
		}
	}
	for _, r := range reservations {
		e := d.entries[r.Stored.UID]
		d.queue.Remove(e)
		d.transactions.RollBackAll(r)
		d.pin(e)
	}
}

// pin makes the engine keep all that the record holds for an entry.
func (d *Decider) pin(e *entry) {
	besides := e.Claims()
	if e.malformed && e.Recorded() {
		besides = append(besides, e.Holding(e.HeldCost(), e.Held()))
	}
	d.engine.Pin(e.id(), besides...)
	d.transactions.Restored(besides...)
}
