package decider

import (
	"slices"

	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// rollBack undoes what is not yet stored of a unit, and the later units that build on its
// changes. Those who asked go back to their places in the backlog. Call relieve afterwards.
func (d *Decider) rollBack(u *unit) {
	d.epoch++
	for _, c := range slices.Backward(u.changes) {
		if c.state != planned {
			continue
		}
		e := c.entry
		for e.last() != c {
			d.rollBack(e.last().unit)
		}
		e.changes = e.changes[:len(e.changes)-1]
		d.close(c, undone)
		d.engine.Undo(c.verdict.Before)
		d.recharge(e, c.charge())
		if grant, held := c.verdict.Before.Grant(); held {
			d.regained = append(d.regained, e.holding(c.verdict.Before.Cost(), grant))
		}
		if subject := u.subject().entry; c.by != nil && subject.presentBid() != nil {
			subject.bid.recalled = append(subject.bid.recalled, e.delivery.attemptsAt(c)...)
		}
		delete(d.waiting, e)
		d.arm(e)
		d.enqueue(e)
		d.schedule(e, ahead)
	}
}

// rollBackAll undoes all of an entry's changes, so that the plan has it as it is stored.
func (d *Decider) rollBackAll(e *entry) {
	for len(e.changes) > 0 {
		d.rollBack(e.last().unit)
	}
}

// rollBackOn undoes the units that give or take room on some links.
func (d *Decider) rollBackOn(links map[ledger.LinkName]bool) {
	touches := func(c *change) bool {
		before, _ := c.verdict.Before.Grant()
		on := func(name ledger.LinkName) bool { return links[name] }
		return c.state == planned && (slices.ContainsFunc(before.Path, on) || slices.ContainsFunc(c.grant().Path, on) ||
			c.verdict.Bottleneck != nil && on(c.verdict.Bottleneck.Link))
	}
	d.rollBackWhere(touches)
}

// rollBackWhere undoes the units that have a change of some kind.
func (d *Decider) rollBackWhere(affected func(*change) bool) {
	for _, u := range d.openUnits() {
		if slices.ContainsFunc(u.changes, affected) {
			d.rollBack(u)
		}
	}
}

// relieve rolls back the units that were promised room or quota which has gone back to its holders.
// The stored grants fit together, so that is always enough, short of a forced shrink.
func (d *Decider) relieve() {
	for len(d.regained) > 0 {
		overloaded := slices.ContainsFunc(d.regained, d.overloaded)
		if d.regained = nil; !overloaded {
			return
		}
		// One that has been sent fitted in the record, so it goes only as a last resort.
		units := d.openUnits()
		for _, evenSent := range []bool{false, true} {
			for _, u := range units {
				if slices.ContainsFunc(u.changes, func(c *change) bool {
					return c.state == planned && !c.final() && (evenSent || !c.entry.delivery.inDoubt()) && d.overloads(c)
				}) {
					d.rollBack(u)
				}
			}
		}
	}
}

// overloads reports whether the plan has more than fits anywhere that a change takes anything.
func (d *Decider) overloads(c *change) bool {
	before, _ := c.verdict.Before.Grant()
	return d.overloaded(c.entry.holding(c.verdict.Cost-c.verdict.Before.Cost(), c.grant().Beyond(before)...))
}

// overloaded reports whether the plan has more than fits, or than a quota allows, anywhere that a
// holding is to be.
func (d *Decider) overloaded(h quota.Holding) bool {
	return d.engine.Quotas().Overdrawn(h, d.engine.Now()) || slices.ContainsFunc(h.Room, func(g ledger.Grant) bool {
		g.Bandwidth, g.Window = 0, g.Window.From(d.engine.Now())
		return !g.Window.Empty() && !d.engine.Ledger().Fits(g)
	})
}

// needless reports whether a change rejects a reservation for which there is now room, after
// news that came since it was planned. The paper policy does that on purpose.
func (d *Decider) needless(c *change) bool {
	switch grant, held := c.verdict.Before.Grant(); {
	case c.verdict.Unaffordable > 0 && c.verdict.Unaffordable <= d.engine.Quotas().Left(c.entry.tenant(), quota.Displaced, d.engine.Now()):
		return true
	case c.unit.epoch == d.epoch || c.verdict.Phase != engine.Rejected:
		return false
	case c.verdict.Exceeded != "" && !c.lacksRoom():
		return d.engine.CheckQuota(convert.Request(c.entry.stored)) == nil
	case c.verdict.Reason == ledger.LinkOutage:
		return d.engine.Ledger().Check(convert.Ask(&c.entry.stored.Spec), d.engine.Now()) == nil
	case d.policy == engine.Paper:
		return false
	case held: // the links of one that has lost its path may have room, and lead elsewhere
		grant = grant.From(d.engine.Now())
		return c.verdict.Reason != engine.LinkRemoved && !grant.Window.Empty() && d.engine.Ledger().Fits(grant)
	default:
		return c.lacksRoom() && d.engine.HasRoom(convert.Request(c.entry.stored))
	}
}
