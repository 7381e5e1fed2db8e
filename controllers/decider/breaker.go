package decider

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

// breaker is the circuit breaker of a namespace that has an unwritable reservation.
type breaker struct {
	unwritable int
	openUntil  time.Duration
}

func (d *Decider) countUnwritable(e *entry, sign int) {
	namespace := e.stored.Namespace
	if d.breakers[namespace] == nil {
		d.breakers[namespace] = &breaker{}
	}
	d.health.unwritable += sign
	if d.breakers[namespace].unwritable += sign; d.breakers[namespace].unwritable == 0 {
		delete(d.breakers, namespace)
	}
}

// tripped reports whether a namespace's writes are given up on untried.
func (d *Decider) tripped(namespace string) bool {
	b := d.breakers[namespace]
	return b != nil && (d.elapsed() < b.openUntil || d.fence.laneBytes[namespace] >= mostLaneBytes)
}

// writing returns a namespace's entries that have anything to write, and have not been given up on.
func (d *Decider) writing(namespace string) (entries []*entry) {
	for _, e := range d.entries {
		if e.stored.Namespace == namespace && e.delivery != nil && !e.unwritable() {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.stored.UID, b.stored.UID) })
	return entries
}
