package decider

import (
	"slices"
	"time"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

const (
	// The pause between two tries doubles from firstPause. It stops at briskPause while
	// someone may be waiting, and at probePause for a reservation that was given up on.
	firstPause   = 10 * time.Millisecond
	briskPause   = 500 * time.Millisecond
	longestPause = 10 * time.Second
	probePause   = time.Minute
	// briskSetbacks is how many setbacks take the pause to briskPause.
	briskSetbacks = 6
	// patience is how long a reservation's writes must fail before it is given up on.
	patience = 3 * time.Second
	// A reservation that outruns anchorAfter writes of a move is not moved for anchorFor seconds.
	anchorAfter = 6
	anchorFor   = 30
)

// pause returns the time to wait after some setbacks.
func pause(setbacks int, longest time.Duration) time.Duration {
	return min(longest, firstPause<<min(setbacks, 16))
}

// rest holds an entry's writes back. No news ends the pause, or a tenant could.
func (d *Decider) rest(e *entry, longest time.Duration) {
	v := e.delivery
	if v.unwritable {
		longest = probePause
	}
	d.restUntil(e, d.elapsed()+pause(v.setbacks, longest))
	v.setbacks++
}

func (d *Decider) restUntil(e *entry, at time.Duration) {
	d.retries.Set(e, at)
	e.delivery.resting, e.delivery.turn = true, nil
}

// slip takes note that the version which an attempt was made against has been replaced.
func (d *Decider) slip(a *attempt, version string) {
	e := a.entry
	v := e.delivery
	if v.slippedAt != version {
		v.slipped, v.slippedAt = v.slipped+1, version
	}
	d.rest(e, briskPause)
	if v.slipped < anchorAfter || len(e.changes) == 0 {
		return
	}
	// A write that takes room must name a version, so its owner can dodge it. Nobody may be left waiting for such a write.
	if c := e.changes[e.nextIndex()]; c.takes() && (c.gives() || slices.ContainsFunc(e.changes, func(c *change) bool { return c.awaited })) {
		d.rollBackAll(e)
		d.engine.Anchor(e.id(), d.engine.Now()+anchorFor)
	}
}

// fail takes note of a failure that may be the reservation's own, and gives up on the
// reservation if that has gone on while other writes were stored. Without that evidence an
// outage of the API server would have every preemptor refused.
func (d *Decider) fail(a *attempt) {
	e := a.entry
	v := e.delivery
	v.silent = a.unanswered
	if v.failures++; v.failures == 1 {
		v.failingSince, v.firstFailure = a.sentAt, d.elapsed()
	}
	switch {
	case v.unwritable:
		d.rest(e, probePause)
	case d.elapsed()-v.failingSince < patience:
		d.rest(e, briskPause)
	case a.witnessed:
		d.giveUp(e)
	case d.callWitnesses():
		v.setbacks = briskSetbacks // the witness needs all of the pause
		d.rest(e, briskPause)
	default:
		d.rest(e, longestPause)
	}
}

// wake ends an entry's rest.
func (d *Decider) wake(e *entry) {
	d.retries.Cancel(e)
	e.delivery.resting = false
	d.schedule(e, ahead)
}

// giveUp leaves a reservation as it is stored, with its room, until a probe gets through.
// Whoever was to have that room is decided again. If its writes go unanswered, its namespace's other
// troubled victims of the same decisions go with it, since to find them out one by one takes too long.
func (d *Decider) giveUp(e *entry) {
	fellows := d.fellows(e)
	d.setAside(e)
	for _, fellow := range fellows {
		if !fellow.unwritable() {
			d.setAside(fellow)
		}
	}
}

func (d *Decider) fellows(e *entry) (fellows []*entry) {
	silent, overdrawn := e.deliver().silent, d.fence.overdrawn(e)
	for _, c := range e.changes {
		for _, other := range c.unit.changes {
			if c.awaited && other.awaited && other.state == planned && (silent && other.entry.troubled() || overdrawn) {
				fellows = append(fellows, other.entry)
			}
		}
	}
	for _, a := range e.delivery.attempts {
		if rival := d.waiterFor(a); rival != nil && silent {
			for _, other := range rival.bid.recalled {
				if !other.over() {
					fellows = append(fellows, other.entry)
				}
			}
		}
	}
	return slices.DeleteFunc(fellows, func(other *entry) bool { return other.tenant() != e.tenant() })
}

// setAside is giveUp for one entry.
func (d *Decider) setAside(e *entry) {
	d.log.Info("Giving up on a reservation whose status cannot be written; it keeps its room", "reservation", e.key())
	v := e.deliver()
	v.unwritable, v.probe = true, true
	v.setbacks = briskSetbacks
	d.health.unwritable++
	d.backlog.cancel(e)
	d.thwartRivals(e)
	d.rollBackAll(e)
	for _, a := range v.attempts {
		d.resume(a)
	}
	d.fence.disown(e)
	d.pin(e)
	d.rest(e, probePause)
	d.relieve()
}

// thwartRivals takes note of who has been waiting in vain for an entry's room.
func (d *Decider) thwartRivals(e *entry) {
	thwart := func(rival *entry) {
		b := d.openBid(rival)
		if b.thwarted = true; e.delivery.failures > 0 {
			b.since = min(b.since, e.delivery.failingSince)
		}
	}
	for _, c := range e.changes {
		if c.makesWay() {
			thwart(c.unit.subject().entry)
		}
	}
	held := e.held().Path
	for _, u := range d.openUnits() {
		c := u.subject()
		if c.state == planned && c.entry.delivery.crowded != nil &&
			slices.ContainsFunc(c.grant().Path, func(name ledger.LinkName) bool { return slices.Contains(held, name) }) {
			thwart(c.entry)
		}
	}
}

// giveUpOnRoom gives up at once on the troubled entries that were to make room for a change.
// Given the usual patience, a tenant could put up one after another for ever.
func (d *Decider) giveUpOnRoom(c *change) {
	for gaveUp := true; gaveUp && c.state == planned; {
		gaveUp = false
		for _, giver := range slices.Collect(d.givers(c)) {
			if giver.troubled() && !giver.unwritable() {
				d.giveUp(giver)
				gaveUp = true
			}
		}
	}
}

// pin makes the plan hold all that the record holds for an entry.
func (d *Decider) pin(e *entry) {
	var besides []quota.Holding
	if e.grant.malformed && e.grant.recorded {
		besides = append(besides, e.holding(e.heldCost(), e.held()))
	}
	for _, a := range e.delivery.attempts {
		besides = append(besides, a.claim)
	}
	d.engine.Pin(e.id(), besides...)
	d.regained = append(d.regained, besides...)
}

// recover takes note that an entry's status has been written.
func (d *Decider) recover(e *entry) {
	if e.unwritable() {
		d.log.Info("A reservation's status can be written again", "reservation", e.key())
		e.delivery.unwritable, e.delivery.probe = false, false
		d.health.unwritable--
		d.epoch++
		d.engine.Unpin(e.id())
		d.wake(e)
	}
}
