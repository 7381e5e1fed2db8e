package engine

import (
	"iter"

	"wayleave.dev/wayleave/internal/ledger"
)

// tollHops is what a link weighs besides its hop, if its rent equals the typical cost.
const tollHops = 4

// find returns a placement for a request that a booking's quota allows, once the booking has given up what it
// holds. The request has a definite window or is flexible. Unless it is FreeOnly, the placement may be occupied.
// Refine may change the search.
func (e *Engine) find(b *booking, r Request, refine func(*ledger.Search)) (ledger.Grant, bool) {
	ask := r.AsOf(e.now)
	ask.Guaranteed = b.guaranteed
	has, own := b.has(), []ledger.LinkName(nil)
	switch {
	case b.state != held:
	case !ask.Flexible() && ask.Bandwidth == b.Bandwidth && ask.Window == b.Window.From(e.now):
		own = has.Path // which is quicker than taking it out of the ledger
	default:
		defer e.ledger.Suspend(has)()
	}
	if b.state == held && (ask.Flexible() || r.yieldsQuota) && e.quotas.Tracks(b.tenant) {
		has = ledger.Grant{}
		e.quotas.Release(b.holding())
		defer e.quotas.Hold(b.holding())
	}
	search := e.quotas.Search(b.tenant, ask, has, e.now)
	search.Occupied, search.Held = !r.FreeOnly, own
	search.Weigh = func(l *ledger.Link, w ledger.Window) float64 { return e.hops(l, &ask, w) }
	refine(&search)
	e.selection.steps += callSteps
	e.ledger.LimitSteps(e.stepsLeft() / 2)
	placement, found := e.ledger.Find(search)
	return r.whole(placement), found
}

// freePlacement returns the best placement that has free capacity.
func (e *Engine) freePlacement(b *booking, r Request) (ledger.Grant, bool) {
	r.FreeOnly = true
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
	return b.choice != nil && b.cut == nil && b.choice.Shifts(b.Window, e.now)
}

// mobile reports whether any other placement would do for a holder.
func (e *Engine) mobile(b *booking) bool { return b.reroutable() || e.shiftable(b) }

// anyPlacement returns a request for what a mobile holder has, in any placement that it may take.
func (e *Engine) anyPlacement(b *booking) Request {
	r := Request{Ask: b.choice.Holding(ledger.Grant{Bandwidth: b.Bandwidth, Window: b.Window}, e.now)}
	if r.Cost = b.Cost; !e.shiftable(b) {
		r.Ask = r.At(b.Window.Start)
	}
	return r
}

// latitude says which placements a holder may be moved to.
type latitude struct {
	// outages allows one that meets an outage, and sameTime allows no other slot.
	outages, sameTime bool
	// yieldsQuota is the Request's.
	yieldsQuota bool
}

// otherPlacements yields free placements for a mobile holder, best first: those clear of outages before the
// rest, and of each kind the one at its present time before the earliest.
func (e *Engine) otherPlacements(b *booking, allowed latitude) iter.Seq[ledger.Grant] {
	return func(yield func(ledger.Grant) bool) {
		try := func(r Request, noOutage bool) bool {
			r.FreeOnly, r.yieldsQuota = true, allowed.yieldsQuota
			placement, found := e.find(b, r, func(s *ledger.Search) { s.Clear = noOutage })
			return !found || yield(placement)
		}
		tryBoth := func(noOutage bool) bool {
			anyTime := e.anyPlacement(b)
			sameTime := Request{Ask: anyTime.At(b.Window.Start)}
			return (!b.reroutable() || try(sameTime, noOutage)) && (!anyTime.Flexible() || allowed.sameTime || try(anyTime, noOutage))
		}
		if tryBoth(true) && allowed.outages && e.ledger.HasOutages() {
			tryBoth(false)
		}
	}
}

// otherPlacement returns the first of otherPlacements.
func (e *Engine) otherPlacement(b *booking, allowed latitude) (ledger.Grant, bool) {
	for placement := range e.otherPlacements(b, allowed) {
		return placement, true
	}
	return ledger.Grant{}, false
}
