package decider

import (
	"container/list"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// unit is one decision: the verdict on its subject, and on the victims that are preempted or moved
// for it. The victims are written first. It is open until each of its changes is stored or undone.
type unit struct {
	// changes ends with the subject's.
	changes []*change
	open    int
	// awaited counts the victims that must be stored before the subject may take their room.
	awaited int

	lane    lane
	serial  ticket
	at      ledger.Instant
	epoch   uint64
	element *list.Element
}

func (u *unit) subject() *change { return u.changes[len(u.changes)-1] }

// changeKind says how a change turns one status into the next.
type changeKind uint8

const (
	// ruling records a verdict.
	ruling changeKind = iota
	// trimming records what an edit gives up, ahead of the verdict on that edit.
	trimming
	// refreshing records only that time has passed.
	refreshing
)

// changeState is where a change is in its life.
type changeState uint8

const (
	planned changeState = iota
	stored
	undone
)

// change is what a unit does to one entry.
type change struct {
	unit    *unit
	entry   *entry
	verdict engine.Verdict
	// generation is the observed generation that it records.
	generation int64
	// by is nil unless it preempts.
	by *v1alpha1.Preemptor
	// sponsor, if it is not nil, is another lane that is waiting for it.
	sponsor *lane
	kind    changeKind
	state   changeState
	// awaited is set if it counts in its unit's awaited.
	awaited bool
	// costLimited is set if a quota makes cost something to take and give, as room is.
	costLimited bool
}

// grant returns what an entry holds after the change, which is empty if that is nothing.
func (c *change) grant() ledger.Grant {
	if c.verdict.Grant == nil {
		return ledger.Grant{}
	}
	return *c.verdict.Grant
}

// gain returns the room that writing the change would take, over what is stored.
func (c *change) gain() []ledger.Grant { return c.grant().Beyond(c.entry.held()) }

// moreCost returns the cost that writing the change would add to that of the stored grants.
func (c *change) moreCost() ledger.Cost {
	if c.verdict.Grant == nil {
		return -c.entry.heldCost()
	}
	return c.verdict.Cost - c.entry.heldCost()
}

func (c *change) takes() bool {
	return c.verdict.Grant != nil && len(c.gain()) > 0 || c.costLimited && c.moreCost() > 0
}

func (c *change) gives() bool {
	return len(c.entry.held().Beyond(c.grant())) > 0 || c.costLimited && c.moreCost() < 0
}

// lacksRoom reports whether the change refuses a newcomer that free capacity would have let in.
func (c *change) lacksRoom() bool {
	return c.verdict.Reason == ledger.InsufficientCapacity || c.final() && c.verdict.Exceeded == quota.DisplacedCost
}

func (c *change) final() bool { return v1alpha1.Phase(c.verdict.Phase).Final() }

// makesWay reports whether the change is a victim's.
func (c *change) makesWay() bool { return c != c.unit.subject() }

// shifts reports whether the change gives a stored grant another start.
func (c *change) shifts() bool {
	stored := c.entry.stored.Status.Grant
	return stored != nil && c.verdict.Grant != nil && c.verdict.Grant.Window.Start != ledger.InstantOf(stored.StartTime.Time)
}

// evicts reports whether the change takes a grant away against its owner's will.
func (c *change) evicts() bool {
	reason := c.verdict.Reason
	return reason == engine.Preempted || reason == engine.CapacityReduced || reason == engine.LinkRemoved
}

// open makes a unit of some changes, the subject's last, and schedules their writes.
func (d *Decider) open(why chore, changes ...*change) {
	u := &unit{changes: changes, open: len(changes), at: d.engine.Now(), epoch: d.epoch, serial: d.nextTicket()}
	u.lane, u.element = laneOf(u.subject().entry, why), d.units.PushBack(u)
	d.backlog.count(u.lane, 1)
	for _, c := range changes {
		e := c.entry
		c.unit, c.costLimited, e.changes = u, d.engine.Quotas().LimitsCost(e.tenant()), append(e.changes, c)
		d.recharge(e, c.charge())
		// A victim whose own admission was never sent, and never will be, has no room to give up.
		if c.makesWay() && (e.grant.recorded || e.delivery.inDoubt() || !c.final()) {
			c.awaited = true
			u.awaited++
		}
	}
	for _, c := range changes {
		if c.awaited && c.entry.changes[0].unit.lane != u.lane {
			d.sponsor(c.entry, u.lane)
		}
		d.schedule(c.entry, behind)
	}
}

// close ends a change. Its entry must have let go of it.
func (d *Decider) close(c *change, state changeState) {
	u := c.unit
	c.state = state
	if c.awaited {
		if u.awaited--; u.awaited == 0 && state == stored {
			d.schedule(u.subject().entry, ahead)
		}
	}
	if u.open--; u.open == 0 {
		d.units.Remove(u.element)
		d.backlog.count(u.lane, -1)
	}
}

// complete takes note that a change is stored, which stands for those before it too.
func (d *Decider) complete(c *change) {
	e := c.entry
	count := slices.Index(e.changes, c) + 1
	done := e.changes[:count]
	if e.changes = e.changes[count:]; len(e.changes) == 0 {
		e.changes = nil
	}
	for _, c := range done {
		d.close(c, stored)
		d.recharge(e, c.charge())
	}
}

// openUnits returns the open units, youngest first.
func (d *Decider) openUnits() []*unit {
	units := make([]*unit, 0, d.units.Len())
	for element := d.units.Back(); element != nil; element = element.Prev() {
		units = append(units, element.Value.(*unit))
	}
	return units
}
