package commit

import (
	"cmp"
	"slices"
	"time"
)

const (
	// tripAfter is how many unwritable reservations open a namespace's breaker, for coolDown.
	tripAfter = 3
	coolDown  = 5 * time.Second
)

// breaker is the circuit breaker of a namespace that has an unwritable reservation. Proving a reservation
// unwritable takes seconds, so a tenant could otherwise stall its rivals with one such holder after another.
//
// While a namespace has a breaker, one failed write makes a reservation unwritable. While the breaker is
// open, every reservation that has something to write is given up on untried.
type breaker struct {
	unwritable int
	openUntil  time.Time
}

// breakers is by namespace.
type breakers map[string]*breaker

func (all breakers) count(r *Reservation, delta int) {
	namespace := r.Stored.Namespace
	if all[namespace] == nil {
		all[namespace] = &breaker{}
	}
	if all[namespace].unwritable += delta; all[namespace].unwritable == 0 {
		delete(all, namespace)
	}
}

func (all breakers) unwritable() (count int) {
	for _, b := range all {
		count += b.unwritable
	}
	return count
}

// tripped reports whether a namespace's breaker is open. It also is while the writes in doubt fill the
// namespace's share of the fence.
func (c *Committer) tripped(namespace string) bool {
	b := c.breakers[namespace]
	return b != nil && (c.clock.Now().Before(b.openUntil) || c.fence.Full(namespace))
}

// trip gives up on a reservation whose write has failed, and opens its namespace's breaker if that is one too many.
func (c *Committer) trip(r *Reservation) (unwritable []*Reservation) {
	c.giveUp(r)
	if b := c.breakers[r.Stored.Namespace]; b.unwritable >= tripAfter {
		b.openUntil = c.clock.Now().Add(coolDown)
		unwritable = c.giveUpOnNamespace(r.Stored.Namespace)
	}
	return slices.Insert(unwritable, 0, r)
}

// giveUpOnNamespace gives up on those of a namespace's reservations that have anything to write, and returns them.
func (c *Committer) giveUpOnNamespace(namespace string) (unwritable []*Reservation) {
	for r := range c.reservations[namespace] {
		if r.writing != nil && !r.Unwritable() {
			unwritable = append(unwritable, r)
		}
	}
	slices.SortFunc(unwritable, func(a, b *Reservation) int { return cmp.Compare(a.Stored.UID, b.Stored.UID) })
	for _, r := range unwritable {
		c.giveUp(r)
	}
	return unwritable
}

// giveUp leaves a reservation as it is stored, until a probe of it gets through.
func (c *Committer) giveUp(r *Reservation) {
	c.log.Info("Giving up on a reservation whose status cannot be written; it keeps its bandwidth", "reservation", r.String())
	w := r.writing
	if !w.failed {
		w.failingSince = c.clock.Now()
	}
	w.unwritable, w.probe, w.retries = true, true, retriesToShort
	c.breakers.count(r, 1)
	c.backOff(r, probeBackoff)
}

// recover takes note that the status of an unwritable reservation has been written.
func (c *Committer) recover(r *Reservation) {
	c.log.Info("A reservation's status can be written again", "reservation", r.String())
	r.writing.unwritable, r.writing.probe = false, false
	c.breakers.count(r, -1)
	c.resume(r)
}
