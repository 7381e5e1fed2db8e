package engine

import (
	"cmp"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// detour is a free placement for a holder.
type detour struct {
	holder    *booking
	placement ledger.Grant
	// harmful is set if outages take more of its time there, which makes the move a preemption.
	harmful bool
}

// draft is capacity that the ledger holds only while a decision's moves are planned: the challenger's,
// and each mover's new placement beside its old one. So no move counts on the capacity that another
// leaves, and they can be recorded in any order without ever overbooking a link.
type draft struct {
	engine *Engine
	by     *booking
	held   []quota.Holding
}

func (e *Engine) draft(ch *challenge) *draft {
	d := &draft{engine: e, by: ch.by}
	d.hold(ch.grant(), ch.by)
	return d
}

// hold adds what a grant would add to that of a booking.
func (d *draft) hold(grant ledger.Grant, b *booking) {
	d.held = append(d.held, d.engine.hold(quota.Holding{Tenant: b.tenant, Guaranteed: b.guaranteed, Grants: grant.Beyond(b.has())}))
}

func (d *draft) add(move detour) { d.hold(move.placement, move.holder) }

// evict removes the holders that some verdicts reject. The draft goes on holding what each can keep by being
// shortened, so that no move takes that time from it.
func (d *draft) evict(remove func([]*booking), rejections ...Verdict) {
	e := d.engine
	var kept []quota.Holding
	for i := range rejections {
		if v := &rejections[i]; v.Reason != LinkRemoved && e.config.Policy != Paper {
			b, part := v.Before.booking, v.Before.held.grant().From(e.now)
			if e.vacated(b, func() { part.Window.End = e.keepsUntil(v.Before) }); !part.Window.Empty() {
				kept = append(kept, quota.Holding{Tenant: b.tenant, Guaranteed: b.guaranteed, Grants: []ledger.Grant{part}})
			}
		}
	}
	remove(holdersIn(rejections))
	for _, h := range kept {
		d.held = append(d.held, e.hold(h))
	}
}

// find adds a detour for a holder, if it has one. A guaranteed one is moved in time only for another guarantee.
// Only a holder that must leave is moved into an outage.
func (d *draft) find(holder Standing, mustLeave bool) (detour, bool) {
	e, b := d.engine, holder.booking
	allowed := latitude{outages: mustLeave, sameTime: b.guaranteed && !d.by.guaranteed, yieldsQuota: d.by.guaranteed && d.by.tenant == b.tenant}
	for placement := range e.otherPlacements(b, allowed) {
		if move := (detour{b, placement, mustLeave && e.harms(b, placement)}); !move.harmful || e.outlasts(placement, holder) {
			d.add(move)
			e.selection.steps += moveSteps * len(placement.Path)
			return move, true
		}
	}
	return detour{}, false
}

// harms reports whether a holder would lose more time in a placement than in its own, or lose its start.
func (e *Engine) harms(b *booking, placement ledger.Grant) bool {
	there, here := placement.From(e.now), b.grant().From(e.now)
	return e.ledger.Lost(there) > e.ledger.Lost(here) || e.ledger.OpensDown(there) && !e.ledger.OpensDown(here)
}

// outlasts reports whether a placement stays up past the time at which a holder that must leave would lose its
// own. If not, the holder is better off shortened.
func (e *Engine) outlasts(placement ledger.Grant, holder Standing) bool {
	var until ledger.Instant
	e.vacated(holder.booking, func() { until = e.keepsUntil(holder) })
	return until == 0 || e.ledger.UpUntil(placement.From(e.now)) > until
}

func (d *draft) discard() {
	for _, h := range d.held {
		d.engine.letGo(h)
	}
}

// Anchor keeps a holder on its links and in its slot until some time, because a move cannot be stored.
// Where it would have been moved, it is preempted or its edit is refused.
func (e *Engine) Anchor(id ID, until ledger.Instant) {
	if b := e.bookings[id]; b != nil {
		b.anchoredUntil = until
	}
}

func (e *Engine) anchored(b *booking) bool { return e.now < b.anchoredUntil }

func (e *Engine) movable(b *booking) bool { return e.mobile(b) && !e.anchored(b) }

// yields reports whether a holder would move for a challenger. A window that is open is disturbed only
// for a guarantee or a higher cost, and a guaranteed one only for another.
func (e *Engine) yields(b *booking, to *challenge) bool {
	return e.movable(b) && (b.Window.Start > e.now || to.by.guaranteed || b.Cost < to.Cost && !b.guaranteed)
}

// findDetours tells a selection which of its candidates can all be moved away.
func (e *Engine) findDetours(ch *challenge, c *selection) {
	var willing []*booking
	for _, b := range c.candidates {
		if e.yields(b, ch) {
			willing = append(willing, b)
		}
	}
	if len(willing) == 0 {
		return
	}
	slices.SortFunc(willing, func(a, b *booking) int {
		return cmp.Or(cmp.Compare(e.upheaval(a), e.upheaval(b)), cmp.Compare(b.Bandwidth, a.Bandwidth), costlierFirst(b, a))
	})

	moves, contended := e.tryDetours(ch, c, willing)
	if contended { // some will be rejected, so what capacity there is goes to those of the highest cost
		slices.SortFunc(willing, costlierFirst)
		if others, _ := e.tryDetours(ch, c, willing); costMoved(others) > costMoved(moves) {
			moves = others
		}
	}
	for _, move := range moves {
		c.detours[move.holder] = offer{move, e.upheaval(move.holder)}
	}
}

// tryDetours finds detours for holders in turn, until that closes a selection's gaps. It also reports
// whether that has failed, and those who found one may have taken it from others.
func (e *Engine) tryDetours(ch *challenge, c *selection, holders []*booking) (moves []detour, contended bool) {
	defer e.allot(2)()
	d, left := e.draft(ch), c.remainder()
	var misses []*booking
	defer d.discard()
	for _, b := range holders {
		if e.stepsLeft() == 0 || left.closed() {
			break
		}
		if c.steps += len(misses) / 8; slices.ContainsFunc(misses, func(other *booking) bool { return e.asksNoLess(b, other) }) || !left.needs(b) {
			continue
		}
		if move, found := d.find(b.standing(), false); found {
			moves = append(moves, move)
			left.without(b)
		} else {
			misses = append(misses, b)
		}
	}
	return moves, len(moves) > 0 && len(misses) > 0 && !left.closed()
}

// asksNoLess reports whether a holder can have no other placement if another has none.
func (e *Engine) asksNoLess(b, other *booking) bool {
	return !e.shiftable(b) && other.choice.Routed() && other.choice.Selector == nil && b.back == other.back &&
		b.Bandwidth >= other.Bandwidth && b.Window.Start <= other.Window.Start && b.Window.End >= other.Window.End &&
		slices.Equal(b.links, other.links) && (b.guaranteed || !other.guaranteed) && (b.tenant == other.tenant || !e.quotas.Tracks(other.tenant))
}

func costMoved(moves []detour) (total ledger.Cost) {
	for _, move := range moves {
		total += move.holder.Cost
	}
	return total
}

// slight is a weight that is nothing beside that of any rejection.
const slight = 1e-150

// upheaval is the weight of moving a holder.
func (e *Engine) upheaval(b *booking) float64 {
	if b.Window.Start > e.now {
		return slight
	}
	return 1000 * slight
}

// moveTo puts a holder in a free placement.
func (e *Engine) moveTo(move detour) Verdict {
	b, reason := move.holder, Rerouted
	before, to := b.standing(), e.termsOf(move.placement, b.Cost)
	if to.cut = b.cut; move.placement.Window != b.Window {
		reason = Rescheduled
	} else {
		to.postponed = b.postponed
	}
	return admitted(b, e.rebook(b, to), reason).after(before)
}
