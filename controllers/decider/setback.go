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
	at := d.elapsed() + pause(v.setbacks, longest)
	if b := d.breakers[e.stored.Namespace]; b != nil && v.unwritable {
		at = max(at, b.openUntil)
	}
	d.restUntil(e, at)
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
	if v.failures++; v.failures == 1 {
		v.failingSince = a.sentAt
	}
	v.lastFailure = d.elapsed()
	overdue := d.elapsed()-v.failingSince >= patience
	switch {
	case v.unwritable:
		d.rest(e, probePause)
	case overdue && a.witnessed || d.breakers[e.stored.Namespace] != nil:
		d.giveUp(e)
		if b := d.breakers[e.stored.Namespace]; b.unwritable >= tripAfter {
			b.openUntil = d.elapsed() + coolDown
			d.giveUp(d.writing(e.stored.Namespace)...)
		}
	case !overdue:
		d.rest(e, briskPause)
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
// Whoever was to have that room is decided again.
func (d *Decider) giveUp(entries ...*entry) {
	for _, e := range entries {
		d.log.Info("Giving up on a reservation whose status cannot be written; it keeps its room", "reservation", e.key())
		v := e.deliver()
		v.unwritable, v.probe = true, true
		v.setbacks = briskSetbacks
		d.countUnwritable(e, 1)
		d.rest(e, probePause)
	}
	d.thwartRivals(entries)
	for _, e := range entries {
		d.backlog.cancel(e)
		d.rollBackAll(e)
		for _, a := range e.delivery.attempts {
			d.resume(a)
		}
		d.pin(e)
	}
	d.relieve()
}

// thwartRivals takes note of who has been waiting in vain for the room of some entries.
func (d *Decider) thwartRivals(entries []*entry) {
	thwart := func(rival *entry, since time.Duration) {
		b := d.openBid(rival)
		b.thwarted, b.since = true, min(b.since, since)
	}
	held := map[ledger.LinkName]time.Duration{}
	for _, e := range entries {
		since := d.elapsed()
		if e.delivery.failures > 0 {
			since = e.delivery.failingSince
		}
		for _, c := range e.changes {
			if c.makesWay() {
				thwart(c.unit.subject().entry, since)
			}
		}
		for _, name := range e.held().Path {
			if other, known := held[name]; !known || since < other {
				held[name] = since
			}
		}
	}
	for _, u := range d.openUnits() {
		if c := u.subject(); c.state == planned && c.entry.delivery.crowded != nil {
			for _, name := range c.grant().Path {
				if since, wanted := held[name]; wanted {
					thwart(c.entry, since)
				}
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
		d.countUnwritable(e, -1)
		d.epoch++
		d.engine.Unpin(e.id())
		d.wake(e)
	}
}
