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

type health struct {
	unwritable int
	// waitingSince counts from the start of the term, and is valid if waiting is set.
	waitingSince time.Duration
	waiting      bool
}

func (d *Decider) checkHealth() Health {
	h := Health{TookOver: d.takeover.done, Backlog: d.backlog.size + d.units.Len(), Unwritable: d.health.unwritable}
	wasWaiting := d.health.waiting
	if d.health.waiting = d.backlog.size > 0 || !h.TookOver || d.owesWrites(); !d.health.waiting {
		return h
	}
	if !wasWaiting {
		d.health.waitingSince = d.elapsed()
	}
	h.WaitingSince = d.began.Add(d.health.waitingSince)
	return h
}

// owesWrites reports whether some unit is open for a reason other than its subject's being changed
// in a loop. That is its owner's doing, and no stall.
func (d *Decider) owesWrites() bool {
	for element := d.units.Front(); element != nil; element = element.Next() {
		c := element.Value.(*unit).subject()
		if v := c.entry.delivery; c.unit.open > 1 || !c.takes() || !v.restless() || v.failures > 0 {
			return true
		}
	}
	return false
}
