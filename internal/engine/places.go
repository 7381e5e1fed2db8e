package engine

import (
	"iter"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// tollHops is what a link weighs besides its hop, if its rent equals the typical cost.
	tollHops = 4
	// After so many looks, each a fraction of a microsecond, one decision or repair hurries its searches for
	// slots. After as many again it looks only for its subject's.
	decisionSlotLooks = 1 << 17
	repairSlotLooks   = 1 << 22
	hurriedSlotLooks  = 1 << 6
)

// find returns a place for a request that a booking's quota allows, once the booking has given up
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
	if refine(&search); ask.Flexible() && e.ledger.SlotLooks() > e.slotLooks.hurryAt {
		defer e.ledger.LimitSlotLooks(hurriedSlotLooks)()
	}
	place, found := e.ledger.Find(search)
	return r.whole(place), found
}

// freePlace returns the best place that has room.
func (e *Engine) freePlace(b *booking, r Request) (ledger.Grant, bool) {
	return e.find(b, r, func(*ledger.Search) {})
}

// hops weighs a link for routing: one hop, and more as its price rises. Prices do not part a path of
// its own from its way back, which is over the other half of the same link wherever that has room.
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

// mobile reports whether any other place would do for a holder.
func (e *Engine) mobile(b *booking) bool { return b.reroutable() || e.shiftable(b) }

// anyPlace returns a request for what a mobile holder has, in any place that it may take.
func (e *Engine) anyPlace(b *booking) Request {
	r := Request{Ask: b.choice.Holding(ledger.Grant{Bandwidth: b.Bandwidth, Window: b.Window}, e.now)}
	if r.Cost = b.Cost; !e.mayLookForSlots() {
		r.Ask = r.At(b.Window.Start)
	}
	return r
}

// slotLooks is the present decision's limits, as counts of the ledger's.
type slotLooks struct{ hurryAt, stopAt int }

func (e *Engine) allowSlotLooks(looks int) {
	e.slotLooks = slotLooks{e.ledger.SlotLooks() + looks, e.ledger.SlotLooks() + 2*looks}
}

func (e *Engine) mayLookForSlots() bool { return e.ledger.SlotLooks() < e.slotLooks.stopAt }

// tolerance says whether a place may have an outage.
type tolerance bool

const (
	clearOnly    tolerance = false
	evenInOutage tolerance = true
)

// otherPlaces yields free places for a mobile holder, best first: those clear of outages before the
// rest, and of each kind the one at its present time before the earliest.
func (e *Engine) otherPlaces(b *booking, accepts tolerance) iter.Seq[ledger.Grant] {
	return func(yield func(ledger.Grant) bool) {
		try := func(r Request, accepts tolerance) bool {
			place, found := e.find(b, r, func(s *ledger.Search) { s.Clear = accepts == clearOnly })
			return !found || yield(place)
		}
		tryBoth := func(accepts tolerance) bool {
			anywhen := e.anyPlace(b)
			sameTime := Request{Ask: anywhen.At(b.Window.Start)}
			return (!b.reroutable() || try(sameTime, accepts)) && (!anywhen.Flexible() || try(anywhen, accepts))
		}
		if tryBoth(clearOnly) && accepts == evenInOutage && e.ledger.HasOutages() {
			tryBoth(evenInOutage)
		}
	}
}

// otherPlace returns the first of otherPlaces.
func (e *Engine) otherPlace(b *booking, accepts tolerance) (ledger.Grant, bool) {
	for place := range e.otherPlaces(b, accepts) {
		return place, true
	}
	return ledger.Grant{}, false
}
