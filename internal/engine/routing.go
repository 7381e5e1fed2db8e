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
)

// chooseRoute returns a route that fits, or else the one on which room is cheapest to
// make. Some route must be wide enough.
func (e *Engine) chooseRoute(r Request) []ledger.LinkName {
	if route := e.freeRoute(r); route != nil {
		return route
	}
	var best, avoided []ledger.LinkName
	least := math.Inf(1)
	for range contestedRoutes {
		route := e.ledger.Route(r.From, r.To, func(l *ledger.Link) (float64, bool) {
			if l.Capacity < r.Bandwidth || slices.Contains(avoided, l.Name) {
				return 0, false
			}
			if l.Fits(r.Bandwidth, r.Window) {
				return e.hops(l, r), true
			}
			return e.hops(l, r) + fullLinkHops, true
		})
		if route == nil {
			break
		}
		shortfalls := e.ledger.Shortfalls(ledger.Grant{Path: route, Bandwidth: r.Bandwidth, Window: r.Window})
		if len(shortfalls) == 0 {
			return route
		}
		// The marks depend on the route, so this estimate has to do without them.
		c := e.openContest(shortfalls)
		c.enlist(anyone, e.worth)
		_, lost := c.leastWorth()
		if loss := lost - e.worth(&booking{terms: e.termsOf(r, route)}); loss < least || best == nil {
			best, least = route, loss
		}
		avoided = append(avoided, ledger.Worst(shortfalls).Link)
	}
	return best
}

// freeRoute returns the best route that has room, or nil.
func (e *Engine) freeRoute(r Request) []ledger.LinkName {
	r.Window = r.Window.From(e.now)
	return e.ledger.Route(r.From, r.To, func(l *ledger.Link) (float64, bool) {
		if !l.Fits(r.Bandwidth, r.Window) {
			return 0, false
		}
		return e.hops(l, r), true
	})
}

// hops weighs a link for routing: one hop, and more as its price rises.
func (e *Engine) hops(l *ledger.Link, r Request) float64 {
	return 1 + tollHops*e.market.Toll(&e.links[l.Name].price, r.Bandwidth, e.market.Stay(r.Window, e.now))
}
