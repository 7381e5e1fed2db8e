package decider

import (
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// WriteTimeout is how long the caller should wait for the reply to a write.
	WriteTimeout = 5 * time.Second
	// longestCrowded is how long a change waits for room in the record before it is planned
	// again. Others may have overtaken it, so that its room is no longer on the way.
	longestCrowded = 2 * time.Second
	// secondLook is how long a spec has been known before a quota rejects it for good. One kubectl
	// command may apply a quota and a reservation that needs it, and each has its own watch.
	secondLook = 250 * time.Millisecond
)

// Condition is what must still be true of a reservation for a write to take effect.
type Condition uint8

const (
	// SameVersion needs the same resourceVersion.
	SameVersion Condition = iota
	// SameStatus needs the same UID and status. A tenant can change neither, so it cannot
	// dodge the write by editing in a loop.
	SameStatus
)

// Write asks for a reservation's status to be replaced.
type Write struct {
	// Reservation is the version that the condition refers to. Neither it nor Status may be changed.
	Reservation *v1alpha1.PathReservation
	Status      *v1alpha1.PathReservationStatus
	Condition   Condition

	attempt *attempt
	lane    lane
}

// Outcome is what became of one sending of a write.
type Outcome uint8

const (
	// Stored means that it took effect.
	Stored Outcome = iota
	// Conflict means that the reservation has changed or gone.
	Conflict
	// Throttled means that the API server was too busy to look at it.
	Throttled
	// Refused means that the API server would not store it.
	Refused
	// Unknown means that it may have taken effect, or may yet.
	Unknown
)

// dispatch returns the writes that are to be sent now.
func (d *Decider) dispatch() (writes []Write) {
	d.outbox.serve(func(t *turn, in lane) {
		if a := d.prepare(t); a != nil {
			e := t.entry
			e.delivery.turn = nil
			a.inFlight, a.sentAt = true, d.elapsed()
			a.witnessed = e.delivery.failures > 0 && d.witnesses.sentAt > e.delivery.lastFailure
			d.outbox.count(in, 1)
			writes = append(writes, Write{Reservation: e.stored, Status: a.status, Condition: a.condition, attempt: a, lane: in})
		}
	})
	return writes
}

// prepare returns the attempt to send for a turn. If it returns nil, the turn has either
// lapsed or is waiting for the fence.
func (d *Decider) prepare(t *turn) *attempt {
	e, c := t.entry, t.change
	if !e.unwritable() && d.tripped(e.stored.Namespace) {
		d.giveUp(d.writing(e.stored.Namespace)...)
		return nil
	}
	if c != nil && d.needless(c) {
		d.rollBack(c.unit)
		d.relieve()
		return nil
	}
	if c != nil && c.shifts() && e.held().Window.Start <= d.now() { // the window has opened meanwhile
		d.rollBackAll(e)
		d.relieve()
		return nil
	}
	if c != nil && c.verdict.Reason == ledger.QuotaExceeded && d.elapsed() < e.seen+secondLook {
		d.restUntil(e, e.seen+secondLook)
		return nil
	}
	condition := e.condition(c)
	for _, a := range e.delivery.attempts {
		if a.change == c && a.condition == condition && !a.inherited {
			return a
		}
	}
	return d.firstAttempt(t, condition)
}

// firstAttempt is prepare for a turn that has not been tried on that condition.
func (d *Decider) firstAttempt(t *turn, condition Condition) *attempt {
	e, c := t.entry, t.change
	a := &attempt{entry: e, change: c, condition: condition, intents: intentsFor(e, c)}
	if !d.fence.allows(a) {
		t.due = true
		return nil
	}
	if c == nil {
		a.status = voided(e.stored)
	} else if a.status = d.statusAfter(c); sameStatus(a.status, &e.stored.Status) && !e.delivery.inDoubt() {
		d.complete(c)
		d.follow(e)
		return nil
	} else if claim, fits := d.record.claim(c); fits {
		a.claim, a.charge = claim, c.charge()
	} else {
		d.crowd(c)
		return nil
	}
	d.begin(a)
	d.fence.sent++
	return a
}

// crowd makes a change wait for room that other units have yet to give up.
func (d *Decider) crowd(c *change) {
	e, now := c.entry, d.elapsed()
	if v := e.delivery; v.crowded != c {
		v.crowded, v.crowdedSince = c, now
	} else if now-v.crowdedSince >= longestCrowded {
		d.log.V(1).Info("Planning again, since the room is not there", "reservation", e.key())
		d.rollBack(c.unit)
		d.relieve()
		return
	}
	d.rest(e, briskPause)
	d.sponsorRoom(c)
}

// Written takes in the reply to a write. If the outcome is Stored, version is the result.
func (d *Decider) Written(w Write, outcome Outcome, version *v1alpha1.PathReservation) {
	d.now()
	d.outbox.count(w.lane, -1)
	a, e := w.attempt, w.attempt.entry
	if a.ended() {
		return // the watch was first to say how it ended
	}
	a.inFlight = false
	if outcome == Stored {
		d.update(e, version, a, d.clock.Now())
		d.relieve()
		return
	}

	// A voiding write changes no decision, so it can be left to land when it likes.
	if a.unanswered = a.unanswered || outcome == Unknown; !a.unanswered || a.change == nil {
		d.end(a)
		if a.unwanted() {
			d.enqueue(e)
		}
	}
	switch outcome {
	case Conflict:
		d.slip(a, w.Reservation.ResourceVersion)
	case Throttled:
		d.rest(e, longestPause)
	default:
		if outcome == Refused && a.condition == SameStatus && e.unwritable() {
			// Someone may have written the status in a form that does not compare equal.
			e.delivery.slipped = 0
		}
		d.fail(a)
	}
	d.relieve()
}
