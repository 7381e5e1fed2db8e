package engine

import (
	"iter"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// tollHops is what a link weighs besides its hop, if its rent equals the typical cost.
	tollHops = 4
	// After so many steps, each a fraction of a microsecond, one decision or repair hurries its searches for
	// slots. After as many again it looks only for its subject's.
	decisionSlotSteps = 1 << 17
	repairSlotSteps   = 1 << 22
	hurriedSlotSteps  = 1 << 6
)

// find returns a placement for a request that a booking's quota allows, once the booking has given up
// what it holds. The request has a definite window or is flexible. Refine may change the search.
func (e *Engine) find(b *booking, r Request, refine func(*ledger.Search)) (ledger.Grant, bool) {
	ask := r.AsOf(e.now)
	ask.Guaranteed = b.guaranteed
	var has ledger.Grant
	if b.state == held {
		has = b.grant()
		defer e.ledger.Suspend(has)()
		if ask.Flexible() {
			e.quotas.Release(b.holding())
			defer e.quotas.Hold(b.holding())
		}
	}
	search := e.quotas.Search(b.tenant, ask, has, e.now)
	search.Weigh = func(l *ledger.Link, w ledger.Window) float64 { return e.hops(l, &ask, w) }
	if refine(&search); ask.Flexible() && e.ledger.SlotSteps() > e.slotSteps.hurryAt {
		defer e.ledger.LimitSlotSteps(hurriedSlotSteps)()
	}
	placement, found := e.ledger.Find(search)
	return r.whole(placement), found
}

// freePlacement returns the best placement that has free capacity.
func (e *Engine) freePlacement(b *booking, r Request) (ledger.Grant, bool) {
	return e.find(b, r, func(*ledger.Search) {})
}

// hops weighs a link for routing: one hop, and more as its price rises. Prices do not part a path of
// its own from its way back, which is over the other half of the same link wherever that has free capacity.
func (e *Engine) hops(l *ledger.Link, ask *ledger.Ask, w ledger.Window) float64 {
	if !ask.Routed() {
		return 1
	}
	return 1 + tollHops*e.market.Toll(e.rent(e.links[l.Name], w, ask.Bandwidth), ask.Bandwidth)
}

// reroutable reports whether a booking may take other links. On a path of its own, those are a parallel way back.
func (b *booking) reroutable() bool {
	return b.choice != nil && (b.choice.Routed() || b.choice.Bidirectional)
}

// shiftable reports whether a holder may take another slot.
func (e *Engine) shiftable(b *booking) bool {
	return b.choice != nil && b.choice.Shifts(b.Window, e.now)
}

// mobile reports whether any other placement would do for a holder.
func (e *Engine) mobile(b *booking) bool { return b.reroutable() || e.shiftable(b) }

// anyPlacement returns a request for what a mobile holder has, in any placement that it may take.
func (e *Engine) anyPlacement(b *booking) Request {
	r := Request{Ask: b.choice.Holding(ledger.Grant{Bandwidth: b.Bandwidth, Window: b.Window}, e.now)}
	if r.Cost = b.Cost; !e.mayLookForSlots() {
		r.Ask = r.At(b.Window.Start)
	}
	return r
}

// slotSteps is the present decision's limits, as counts of the ledger's.
type slotSteps struct{ hurryAt, stopAt int }

func (e *Engine) allowSlotSteps(steps int) {
	e.slotSteps = slotSteps{e.ledger.SlotSteps() + steps, e.ledger.SlotSteps() + 2*steps}
}

func (e *Engine) mayLookForSlots() bool { return e.ledger.SlotSteps() < e.slotSteps.stopAt }

// tolerance says whether a placement may have an outage.
type tolerance bool

const (
	clearOnly    tolerance = false
	evenInOutage tolerance = true
)

// otherPlacements yields free placements for a mobile holder, best first: those clear of outages before the
// rest, and of each kind the one at its present time before the earliest.
func (e *Engine) otherPlacements(b *booking, accepts tolerance) iter.Seq[ledger.Grant] {
	return func(yield func(ledger.Grant) bool) {
		try := func(r Request, accepts tolerance) bool {
			placement, found := e.find(b, r, func(s *ledger.Search) { s.Clear = accepts == clearOnly })
			return !found || yield(placement)
		}
		tryBoth := func(accepts tolerance) bool {
			anywhen := e.anyPlacement(b)
			sameTime := Request{Ask: anywhen.At(b.Window.Start)}
			return (!b.reroutable() || try(sameTime, accepts)) && (!anywhen.Flexible() || try(anywhen, accepts))
		}
		if tryBoth(clearOnly) && accepts == evenInOutage && e.ledger.HasOutages() {
			tryBoth(evenInOutage)
		}
	}
}

// otherPlacement returns the first of otherPlacements.
func (e *Engine) otherPlacement(b *booking, accepts tolerance) (ledger.Grant, bool) {
	for placement := range e.otherPlacements(b, accepts) {
		return placement, true
	}
	return ledger.Grant{}, false
}
