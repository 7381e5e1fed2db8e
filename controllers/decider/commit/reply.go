package commit

import (
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const (
	// A backoff doubles from firstBackoff. It stops at shortBackoff while someone may be waiting, at
	// longBackoff while the API server is in trouble, and at probeBackoff for an unwritable reservation.
	firstBackoff = 10 * time.Millisecond
	shortBackoff = 500 * time.Millisecond
	longBackoff  = 10 * time.Second
	probeBackoff = time.Minute
	// retriesToShort is how many retries take a backoff to shortBackoff.
	retriesToShort = 6
	// unwritableAfter is how long a reservation's writes must fail before it is given up on.
	unwritableAfter = 3 * time.Second
)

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

// Written takes in the reply to a write. If the outcome is Stored, version is the result.
func (c *Committer) Written(w Write, outcome Outcome, version *v1alpha1.PathReservation) Result {
	c.outbox.countInFlight(w.queue, -1)
	a, r := w.attempt, w.attempt.reservation
	if a.ended() {
		return Result{} // the watch was first to say how it ended
	}
	if a.inFlight = false; outcome == Stored {
		return c.replace(r, version, a)
	}

	result := Result{Reservation: r}
	// A voiding write changes no decision, so it does no harm if it lands late.
	if a.unanswered = a.unanswered || outcome == Unknown; !a.unanswered || a.update == nil {
		c.end(a)
		result.Released = r.Unwritable() && a.update != nil
	}
	switch outcome {
	case Conflict:
		result.KeepsConflicting = c.conflict(r, w.Reservation.ResourceVersion)
	case Throttled:
		c.backOff(r, longBackoff)
	default:
		if outcome == Refused && a.condition == SameStatus && r.Unwritable() {
			// Someone may have written the status in a form that does not compare equal, so name a version again.
			r.writing.conflicts = 0
		}
		result.Unwritable = c.fail(a)
	}
	return result
}

// backOff holds a reservation's writes back. Events do not end a backoff, since a tenant could then end it with an edit.
func (c *Committer) backOff(r *Reservation, limit time.Duration) {
	w := r.writing
	if w.unwritable {
		limit = probeBackoff
	}
	until := c.clock.Now().Add(min(limit, firstBackoff<<min(w.retries, 16)))
	if b := c.breakers[r.Stored.Namespace]; w.unwritable && b.openUntil.After(until) {
		until = b.openUntil
	}
	c.Delay(r, until)
	w.retries++
}

// conflict takes note that a version has been replaced under a write, and reports whether that keeps happening.
func (c *Committer) conflict(r *Reservation, version string) bool {
	w := r.writing
	if w.conflictAt != version {
		w.conflicts, w.conflictAt = w.conflicts+1, version
	}
	c.backOff(r, shortBackoff)
	return w.conflicts >= maxConflicts
}

// fail takes note of a failure that may be the reservation's own fault. It gives up on the reservation if
// that has gone on while other writes were stored. Without that evidence, an outage of the API server
// would have every preemptor refused.
func (c *Committer) fail(a *attempt) (unwritable []*Reservation) {
	r, w := a.reservation, a.reservation.writing
	if w.lastFailure = c.clock.Now(); !w.failed {
		w.failed, w.failingSince = true, a.sentAt
	}
	overdue := w.lastFailure.Sub(w.failingSince) >= unwritableAfter
	switch {
	case w.unwritable:
		c.backOff(r, probeBackoff)
	case overdue && a.othersStored || c.breakers[r.Stored.Namespace] != nil:
		return c.trip(r)
	case !overdue:
		c.backOff(r, shortBackoff)
	case c.probe():
		w.retries = retriesToShort // the probe needs the whole backoff
		c.backOff(r, shortBackoff)
	default:
		c.backOff(r, longBackoff)
	}
	return nil
}
