package commit

import (
	"slices"

	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/internal/ledger"
)

// Inherit starts voiding the predecessor's writes to a reservation: those of some intents, by their target,
// that could still land on it. It returns their intents. Call TakeOver after the last reservation.
func (c *Committer) Inherit(r *Reservation, byTarget map[string]fence.Intents, now ledger.Instant) fence.Intents {
	overStatus := byTarget[string(r.Stored.UID)]
	intents := slices.Concat(overStatus, byTarget[r.Stored.ResourceVersion])
	for i, intent := range intents {
		a := &attempt{
			reservation: r, inherited: true, unanswered: true, charge: intent.Charge(),
			declared: fence.Write{Namespace: r.Stored.Namespace, Intents: fence.Intents{intent}},
		}
		if i < len(overStatus) {
			a.condition, r.startWriting().conflicts = SameStatus, contendedAfter
		} else if grant, cost, ok := intent.Grant(); ok {
			a.claim = c.record.hold(r.Holding(cost-r.HeldCost(), ledger.From(now, grant.Beyond(r.Held()))...))
		}
		c.begin(a)
		c.inherited = append(c.inherited, a)
		c.schedule(r, Back)
	}
	return intents
}

// TakeOver reports whether the inherited writes are out of the way, so that decisions may be made. A
// reservation that cannot be voided in time is unwritable, and keeps the capacity that its write would take.
func (c *Committer) TakeOver() (result Result, done bool) {
	if c.inherited == nil {
		return Result{}, true
	}
	if c.takeover == nil {
		c.takeover = fence.NewTakeover(c.clock.Now(), len(c.inherited), WriteTimeout)
	}
	c.inherited = slices.DeleteFunc(c.inherited, (*attempt).over)
	if !c.takeover.Over(c.clock.Now(), len(c.inherited), c.probe) {
		return Result{}, false
	}
	for _, a := range c.inherited {
		if !a.over() {
			c.giveUp(a.reservation)
			result.Unwritable = append(result.Unwritable, a.reservation)
		}
	}
	c.takeover, c.inherited = nil, nil
	return result, true
}

// over reports whether there is no point in waiting for the attempt to end.
func (a *attempt) over() bool { return a.ended() || a.reservation.Unwritable() }
