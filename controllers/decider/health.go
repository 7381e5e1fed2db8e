package decider

import "time"

// Health says how the decider is getting on.
type Health struct {
	// TookOver is set once the predecessor's writes are out of the way, and decisions are made.
	TookOver bool
	// Backlog counts the decisions that are still to be made or written.
	Backlog int
	// Unwritable counts the reservations that have been given up on.
	Unwritable int
	// WaitingSince is since when there has been work with no write stored. It is zero if
	// there is no work.
	WaitingSince time.Time
}

// health is the evidence of whether writes get through. Its times count from the start of the term.
type health struct {
	unwritable int
	// witnessUntil is until when the last stored write speaks for the API server.
	// WitnessSent is when it was sent.
	witnessUntil, witnessSent time.Duration
	// waitingSince is valid if waiting is set.
	waitingSince time.Duration
	waiting      bool
	// The last search for a witness, and when there may be another.
	witnessFound bool
	nextWitness  time.Duration
}

func (h *health) storedLately(now time.Duration) bool { return now < h.witnessUntil }

func (d *Decider) checkHealth() Health {
	h := Health{TookOver: d.takeover.done, Backlog: d.backlog.size + d.units.Len(), Unwritable: d.health.unwritable}
	wasWaiting := d.health.waiting
	if d.health.waiting = h.Backlog > 0 || !h.TookOver; !d.health.waiting {
		return h
	}
	if !wasWaiting {
		d.health.waitingSince = d.elapsed()
	}
	h.WaitingSince = d.began.Add(d.health.waitingSince)
	return h
}
