package quota

import (
	"cmp"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// OwnShortfalls returns what a tenant's own reservations must give up, so that it can add some guaranteed
// bandwidth, which the links lack by some shortfalls. That is whatever would pass its limit on bandwidth,
// and as much of each shortfall as it would hold beyond its share. The result is by link, and in order of time.
func (b *Book) OwnShortfalls(tenant Tenant, added []ledger.Grant, shortfalls []ledger.Shortfall) (own []ledger.Shortfall) {
	a := b.accounts[tenant]
	if a == nil {
		return nil
	}
	for _, part := range added {
		for _, name := range part.Path {
			all, share := allowance(a.quotas, b.network.Link(name).Labels)
			own = append(own, a.held.Excesses(name, part.Window, max(0, all.most-part.Bandwidth))...)
			for _, short := range shortfalls {
				if short.Link != name || !part.Window.Contains(short.At) {
					continue
				}
				borrowed := a.held.Peak(name, ledger.Window{Start: short.At, End: short.At + 1}) + part.Bandwidth - share.most
				if short.Amount = min(short.Amount, borrowed); borrowed > 0 {
					own = append(own, short)
				}
			}
		}
	}
	slices.SortFunc(own, func(a, b ledger.Shortfall) int { return cmp.Or(cmp.Compare(a.Link, b.Link), cmp.Compare(a.At, b.At)) })
	return own
}

// FirstExcess returns the first instant at which adding a grant would pass a tenant's limits on bandwidth, or else its end.
func (b *Book) FirstExcess(tenant Tenant, guaranteed bool, g ledger.Grant) ledger.Instant {
	a := b.accounts[tenant]
	if b.closed(tenant, a) != nil || a == nil && guaranteed {
		return g.Window.Start
	}
	for i := 0; a != nil && i < len(g.Path) && !g.Window.Empty(); i++ {
		name := g.Path[i]
		all, share := allowance(a.quotas, b.network.Link(name).Labels)
		if g.Window.End = a.held.FirstAbove(name, g.Window, all.most-g.Bandwidth); guaranteed && !g.Window.Empty() {
			g.Window.End = a.guaranteed.FirstAbove(name, g.Window, share.most-g.Bandwidth)
		}
	}
	return g.Window.End
}
