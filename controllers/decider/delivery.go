package decider

import (
	"slices"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// restlessAfter is how many versions of a reservation may slip away under its writes before
// they are made on a condition that its owner cannot break.
const restlessAfter = 2

// delivery is the state of an entry's writes. Its times count from the start of the term.
type delivery struct {
	// attempts are the writes that may yet land. At most one of them will, since each would
	// break the condition of all the others.
	attempts []*attempt
	// turn is its place in the outbox, if it has one.
	turn *turn
	// resting is set while it waits for its time in the decider's retries.
	resting bool
	// probe asks for a voiding write, to find out whether any write gets through.
	probe bool
	// unwritable is set once it has been given up on. It is then pinned, and only probed.
	unwritable bool

	// setbacks counts the tries that have come to nothing, and sets the pause before the next.
	setbacks int
	// failures counts those that tell against the reservation. The first was sent at
	// failingSince, and the last known to have failed at lastFailure.
	failures                  int
	failingSince, lastFailure time.Duration
	// slipped counts the versions that were replaced under a write. The last was slippedAt.
	slipped   int
	slippedAt string
	// crowded is the change that has lacked room in the record since crowdedSince.
	crowded      *change
	crowdedSince time.Duration
}

// attempt is one status, sent on one condition, perhaps more than once.
type attempt struct {
	entry *entry
	// change is nil for a voiding write, and for one that was inherited.
	change    *change
	inherited bool
	status    *v1alpha1.PathReservationStatus
	condition Condition
	intents   Intents
	// claim is what the record holds for it, beyond the stored grant.
	claim quota.Holding
	// charge is what it would count against a preemptor's quota.
	charge charge

	// inFlight is set while a reply is awaited, and unanswered once any has failed to say
	// whether the write took effect.
	inFlight, unanswered bool
	sentAt               time.Duration
	// witnessed is set if, when it was last sent, another write had just been stored, which
	// was itself sent after the entry's first failure.
	witnessed bool
}

// unwanted reports whether the attempt would store something that is no longer planned.
func (a *attempt) unwanted() bool {
	return a.inherited || a.change != nil && a.change.state != planned
}

// ended reports whether the attempt has landed, or never will.
func (a *attempt) ended() bool {
	return !a.entry.delivery.inDoubt() || !slices.Contains(a.entry.delivery.attempts, a)
}

// over reports whether there is no point in waiting for the attempt to end.
func (a *attempt) over() bool { return a.ended() || a.entry.unwritable() }

func (v *delivery) attemptsAt(c *change) []*attempt {
	if v == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(v.attempts), func(a *attempt) bool { return a.change != c })
}

func (v *delivery) count() int {
	if v == nil {
		return 0
	}
	return len(v.attempts)
}

func (v *delivery) inDoubt() bool { return v.count() > 0 }

func (v *delivery) inFlight() bool {
	return slices.ContainsFunc(v.attempts, func(a *attempt) bool { return a.inFlight })
}

func (v *delivery) restless() bool { return v != nil && v.slipped >= restlessAfter }

func (v *delivery) hasUnwanted() bool {
	return v != nil && slices.ContainsFunc(v.attempts, (*attempt).unwanted)
}

func (v *delivery) mustVoid() bool { return v != nil && v.probe || v.hasUnwanted() }

// author returns the attempt that accounts for a change of status, or nil.
func (v *delivery) author(old, status *v1alpha1.PathReservationStatus) *attempt {
	if !v.inDoubt() || sameStatus(old, status) {
		return nil
	}
	for _, a := range slices.Backward(v.attempts) {
		if a.inherited {
			continue
		}
		// Someone else may have added a condition since, so a new decision is proof enough.
		if sameStatus(a.status, status) || !sameDecision(old, status) && sameDecision(a.status, status) {
			return a
		}
	}
	return nil
}

func (e *entry) troubled() bool {
	return e.delivery != nil && (e.delivery.failures > 0 || e.delivery.inDoubt())
}

// deliver returns an entry's delivery, making it if need be.
func (e *entry) deliver() *delivery {
	if e.delivery == nil {
		e.delivery = &delivery{}
	}
	return e.delivery
}

// next returns what to write next: a change, or nil for a voiding write. It returns false if
// there is nothing that may be written yet.
func (e *entry) next() (*change, bool) {
	if e.delivery.mustVoid() {
		return nil, true
	}
	if len(e.changes) == 0 {
		return nil, false
	}
	i := e.nextIndex()
	c := e.changes[i]
	hasVictimsLeft := func(c *change) bool { return c.unit.awaited > 0 && c == c.unit.subject() }
	return c, !slices.ContainsFunc(e.changes[:i+1], hasVictimsLeft) || !c.takes()
}

// nextIndex returns which of its changes an entry's next write is to store. As a rule that is the
// first. Netted, two holders' changes could each need the other's room, and one could be
// preempted for room that it never had.
func (e *entry) nextIndex() int {
	last := len(e.changes) - 1
	switch first := e.changes[0]; {
	case e.delivery.restless():
		// Only a write that takes nothing is sure to land, and others may be waiting for its room.
		for i, c := range slices.Backward(e.changes) {
			if !c.takes() && (i == last || c.gives()) {
				return i
			}
		}
		return last
	case !e.grant.recorded && e.last().final():
		return last
	case last > 0 && first.kind == trimming && (!first.gives() || !e.changes[1].takes()):
		return 1
	default:
		return 0
	}
}

// condition returns the condition on which to write a change, or to void if it is nil.
func (e *entry) condition(c *change) Condition {
	// A write that takes room always names a version, the one thing that every release's
	// successor voids.
	if e.delivery.restless() && (c == nil || !c.takes()) {
		return SameStatus
	}
	return SameVersion
}

// settle ends the attempts that can no longer land on an entry, now that it has a new version.
// It returns the write, if any, that the version has slipped away from: one that was in flight,
// or one whose turn had come and that was waiting for the fence.
func (d *Decider) settle(e *entry, version *v1alpha1.PathReservation, author *attempt) (lost *attempt) {
	v := e.delivery
	if v == nil {
		return nil
	}
	if t := v.turn; author == nil && t != nil && t.due && e.condition(t.change) == SameVersion {
		lost = &attempt{entry: e, change: t.change, sentAt: d.elapsed()}
	}
	statusStands := author == nil && sameStatus(&e.stored.Status, &version.Status)
	for _, a := range slices.Clone(v.attempts) {
		if statusStands && a.condition == SameStatus {
			continue
		}
		d.end(a)
		if author == nil && a.inFlight {
			lost = a
		}
	}
	if author != nil {
		d.retries.Cancel(e)
		*v = delivery{unwritable: v.unwritable}
		d.witness(author)
	}
	return lost
}

// begin takes note of an attempt that may land from now on.
func (d *Decider) begin(a *attempt) {
	v := a.entry.deliver()
	v.attempts = append(v.attempts, a)
	d.fence.hold(a)
	d.recharge(a.entry, a.charge)
}

// end takes note that an attempt has landed, or never will.
func (d *Decider) end(a *attempt) {
	v := a.entry.delivery
	v.attempts = slices.DeleteFunc(v.attempts, func(other *attempt) bool { return other == a })
	d.record.release(a.claim)
	d.fence.letGo(a)
	d.recharge(a.entry, a.charge)
	d.resume(a)
}

// waiterFor returns the preemptor that is waiting to know what became of an attempt, or nil.
func (d *Decider) waiterFor(a *attempt) *entry {
	if a.change == nil {
		return nil
	}
	e := a.change.unit.subject().entry
	if b := e.presentBid(); b == nil || !slices.Contains(b.recalled, a) || d.entries[e.stored.UID] != e {
		return nil
	}
	return e
}

// resume takes note that there is no more point in waiting for an attempt.
func (d *Decider) resume(a *attempt) {
	if e := d.waiterFor(a); e != nil {
		d.enqueue(e)
	}
}

// abandon ends the delivery of an entry that is gone.
func (d *Decider) abandon(e *entry) {
	for e.delivery.inDoubt() {
		d.end(e.delivery.attempts[0])
	}
	if e.unwritable() {
		d.countUnwritable(e, -1)
	}
	d.retries.Cancel(e)
	e.delivery = nil
}
