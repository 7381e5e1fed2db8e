package engine

import (
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// contestedRoutes is how many routes are compared when none has room.
	contestedRoutes = 4
	// fullLinkHops is what a link without room weighs in that search, in hops.
	fullLinkHops = 8
	// tollHops is what a link weighs besides, if its rent equals the typical cost.
	tollHops = 4
	// mostAppraised is how many holders the search for the cheapest room may look at.
	mostAppraised = 1 << 14
)

// route returns the lightest route for a request of those that a booking's quota allows, or nil.
func (e *Engine) route(b *booking, r Request, weigh ledger.Weigher) []ledger.LinkName {
	permit := e.permit(b, r)
	if permit == nil {
		return e.ledger.Route(r.From, r.To, weigh)
	}
	return e.ledger.Route(r.From, r.To, func(l *ledger.Link) (float64, bool) {
		if !permit(l) {
			return 0, false
		}
		return weigh(l)
	})
}

// freeRoute returns the best route that has room, or nil.
func (e *Engine) freeRoute(b *booking, r Request) []ledger.LinkName {
	r.Window = r.Window.From(e.now)
	return e.route(b, r, func(l *ledger.Link) (float64, bool) {
		if !l.Fits(r.Bandwidth, r.Window) {
			return 0, false
		}
		return e.hops(l, r), true
	})
}

// hops weighs a link for routing: one hop, and more as its price rises.
func (e *Engine) hops(l *ledger.Link, r Request) float64 {
	return 1 + tollHops*e.market.Toll(e.rent(e.links[l.Name], r.Window), r.Bandwidth)
}

// aimAtBestRoute aims a challenge, for a request that no route has room for, at the one on which it
// gains most. Any path that it has already is among them. It returns false if none is wide enough.
func (e *Engine) aimAtBestRoute(ch *challenge, r Request) bool {
	r.Window = r.Window.From(e.now)
	var best ruling
	consider := func(trial challenge) {
		// The marks depend on the route, so this estimate has to do without them.
		result := e.choose(&trial, e.open(&trial, mostGuessed))
		if ch.links == nil || result.found && (!best.found || result.wins && !best.wins || result.wins == best.wins && result.gain > best.gain) {
			*ch, best = trial, result
		}
	}
	try := func(route []ledger.LinkName) (bottleneck ledger.LinkName) {
		trial := *ch
		e.aim(&trial, r, route)
		consider(trial)
		return ledger.Worst(trial.shortfalls).Link
	}

	if ch.links != nil {
		consider(*ch)
	}
	avoided := slices.Clone(ch.barred)
	for range contestedRoutes {
		route := e.roomiestRoute(ch.by, r, avoided)
		if route == nil {
			break
		}
		avoided = append(avoided, try(route))
	}
	if !best.wins && ch.links != nil {
		if route := e.cheapestRoute(ch, r); route != nil {
			try(route)
		}
	}
	return ch.links != nil
}

// roomiestRoute returns a route that is wide enough, and has few links without room.
func (e *Engine) roomiestRoute(b *booking, r Request, avoided []ledger.LinkName) (route []ledger.LinkName) {
	e.without(b, func() {
		route = e.route(b, r, func(l *ledger.Link) (float64, bool) {
			switch {
			case l.Capacity < r.Bandwidth || slices.Contains(avoided, l.Name):
				return 0, false
			case l.Fits(r.Bandwidth, r.Window):
				return e.hops(l, r), true
			default:
				return e.hops(l, r) + fullLinkHops, true
			}
		})
	})
	return route
}

// cheapestRoute returns the route on which making room costs least, taking each link alone. It
// leaves out the links on which that costs as much as a request that has no guarantee.
func (e *Engine) cheapestRoute(ch *challenge, r Request) (route []ledger.LinkName) {
	const hop = 1.0 / (2 * ledger.MaxHops) // so that hops only break ties
	costs, appraised := map[*ledger.Link]float64{}, 0
	most := float64(r.Cost)
	if ch.by.guaranteed {
		most = math.Inf(1)
	}
	e.without(ch.by, func() {
		route = e.route(ch.by, r, func(l *ledger.Link) (float64, bool) {
			cost, known := costs[l]
			if !known && !l.Fits(r.Bandwidth, r.Window) {
				if l.Capacity < r.Bandwidth || appraised > mostAppraised {
					return 0, false
				}
				c := e.openContest(l.Shortfalls(r.Bandwidth, r.Window))
				c.enlist(ch.by)
				cost, appraised = c.leastWorth(costOf).weight, appraised+l.Holders()
				costs[l] = cost
			}
			return cost + hop, cost < most && !slices.Contains(ch.barred, l.Name)
		})
	})
	return route
}
