package decider

import (
	"iter"
	"slices"
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

// searchEvery is how often a lane may search the open units for writes to sponsor.
const searchEvery = 100 * time.Millisecond

// sponsor gives an entry's changes, and those that they wait for, a turn in a lane that is
// waiting for them too. Otherwise that would wait behind all the rest of their own lane.
func (d *Decider) sponsor(e *entry, by lane) {
	var fresh []*change
	for _, c := range e.changes {
		if c.unit.lane != by && (c.sponsor == nil || *c.sponsor != by) {
			c.sponsor, fresh = &by, append(fresh, c)
		}
	}
	if t := e.deliver().turn; t != nil && len(fresh) > 0 {
		d.outbox.add(t, by, ahead)
	}
	for _, c := range fresh {
		for _, victim := range c.unit.changes {
			if c == c.unit.subject() && victim.awaited && victim.state == planned {
				d.sponsor(victim.entry, by)
			}
		}
	}
}

// sponsorRoom sponsors the changes that give up the room which a change lacks.
func (d *Decider) sponsorRoom(c *change) {
	l, now := d.outbox.lanes[c.unit.lane], d.elapsed()
	if l == nil || now < l.nextSearch {
		return
	}
	l.nextSearch = now + searchEvery
	for giver := range d.givers(c) {
		d.sponsor(giver, c.unit.lane)
	}
}

// givers yields, oldest first, entries of other lanes whose changes give up room that a change
// lacks in the record, until that adds up to enough.
func (d *Decider) givers(c *change) iter.Seq[*entry] {
	lacking := map[ledger.LinkName]ledger.Bandwidth{}
	window := c.grant().Window.From(c.unit.at)
	for _, name := range c.grant().Path {
		if link := d.record.Link(name); link != nil && !link.Fits(c.grant().Bandwidth, window) {
			lacking[name] = link.Peak(window) + c.grant().Bandwidth - link.Capacity
		}
	}
	isLacking := func(name ledger.LinkName) bool { return lacking[name] > 0 }
	helps := func(other *change) (helped bool) {
		for _, given := range from(window.Start, other.entry.held().Beyond(other.grant())) {
			if given.Window.Start < window.End && slices.ContainsFunc(given.Path, isLacking) {
				helped = true
				for _, name := range given.Path {
					if lacking[name] -= given.Bandwidth; !isLacking(name) {
						delete(lacking, name)
					}
				}
			}
		}
		return helped
	}
	return func(yield func(*entry) bool) {
		for element := d.units.Front(); element != nil && len(lacking) > 0; element = element.Next() {
			for _, other := range element.Value.(*unit).changes {
				if other.state == planned && other.unit.lane != c.unit.lane && other.entry.grant.recorded && helps(other) && !yield(other.entry) {
					return
				}
			}
		}
	}
}
