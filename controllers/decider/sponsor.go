package decider

import (
	"slices"
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

// searchEvery is how often a lane may search the open units for writes to sponsor.
const searchEvery = 100 * time.Millisecond

// sponsor moves an entry's writes, and those that they wait for, to the head of a lane that
// is waiting for them. Otherwise it would wait behind all the rest of their own lane.
func (d *Decider) sponsor(e *entry, by lane) {
	v := e.deliver()
	if v.sponsor != nil {
		return
	}
	v.sponsor, v.turn = &by, nil
	d.schedule(e, ahead)
	for _, c := range e.changes {
		if c != c.unit.subject() {
			continue
		}
		for _, victim := range c.unit.changes {
			if victim.awaited && victim.state == planned {
				d.sponsor(victim.entry, by)
			}
		}
	}
}

// sponsorRoom sponsors enough of the other lanes' writes that give up room which a change lacks.
func (d *Decider) sponsorRoom(c *change) {
	l, now := d.outbox.lanes[c.unit.lane], d.elapsed()
	if l == nil || now < l.nextSearch {
		return
	}
	l.nextSearch = now + searchEvery
	lacking := map[ledger.LinkName]ledger.Bandwidth{}
	window := c.grant().Window.From(c.unit.at)
	for _, name := range c.grant().Path {
		if link := d.record.Link(name); link != nil && !link.Fits(c.grant().Bandwidth, window) {
			lacking[name] = link.Peak(window) + c.grant().Bandwidth - link.Capacity
		}
	}
	isLacking := func(name ledger.LinkName) bool { return lacking[name] > 0 }
	for element := d.units.Front(); element != nil && len(lacking) > 0; element = element.Next() {
		for _, other := range element.Value.(*unit).changes {
			if other.state != planned || other.unit.lane == c.unit.lane || !other.entry.grant.recorded {
				continue
			}
			for _, given := range from(window.Start, other.entry.held().Beyond(other.grant())) {
				if given.Window.Start >= window.End || !slices.ContainsFunc(given.Path, isLacking) {
					continue
				}
				d.sponsor(other.entry, c.unit.lane)
				for _, name := range given.Path {
					if lacking[name] -= given.Bandwidth; !isLacking(name) {
						delete(lacking, name)
					}
				}
			}
		}
	}
}
