package commit

import (
	"slices"
	"time"

	"wayleave.dev/wayleave/controllers/decider/queue"
)

// Submit says which of a reservation's updates is to be written next, in place of any other.
func (c *Committer) Submit(u *Update, at Position) {
	w := u.Reservation.startWriting()
	w.next, w.waiting = u, false
	c.schedule(u.Reservation, at)
}

// Wait says that a reservation has updates, of which none may be written yet.
func (c *Committer) Wait(r *Reservation) {
	w := r.startWriting()
	w.next, w.waiting = nil, true
	c.schedule(r, Front)
}

// Done says that a reservation has no updates.
func (c *Committer) Done(r *Reservation) {
	if w := r.writing; w != nil {
		w.next, w.waiting = nil, false
		c.schedule(r, Front)
	}
}

// Promote gives a reservation's next write a turn in another queue too.
func (c *Committer) Promote(r *Reservation, key queue.Key) {
	if r.writing != nil && r.writing.turn != nil {
		c.outbox.add(r.writing.turn, key, Front)
	}
}

// Delay holds a reservation's writes back until some time.
func (c *Committer) Delay(r *Reservation, until time.Time) {
	c.retries.Set(r, until.Sub(c.began))
	r.writing.backingOff, r.writing.turn = true, nil
}

// resume ends a reservation's backoff.
func (c *Committer) resume(r *Reservation) {
	c.retries.Cancel(r)
	r.writing.backingOff = false
	c.schedule(r, Front)
}

// schedule gives a reservation a turn in the outbox, if it has something that may be written now.
func (c *Committer) schedule(r *Reservation, at Position) {
	w := r.writing
	if w.backingOff || slices.ContainsFunc(w.attempts, func(a *attempt) bool { return a.inFlight }) {
		return
	}
	u := w.next
	if w.probe || r.Voiding() {
		u = nil
	} else if !u.Pending() {
		if w.turn = nil; !w.waiting && !r.InDoubt() {
			r.writing = nil
		}
		return
	}
	if w.turn != nil && w.turn.Update == u {
		return
	}
	if r.resolves() {
		at = resolving
	}
	w.turn = &Turn{Reservation: r, Update: u, position: at}
	if u == nil {
		c.outbox.add(w.turn, queue.Key{Namespace: r.Stored.Namespace}, at)
	} else if c.outbox.add(w.turn, u.Queue, at); u.Promoted != nil {
		c.outbox.add(w.turn, *u.Promoted, Front)
	}
}
