package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// guarded reports whether guaranteed holders are why a selection's gaps cannot be closed.
func (c *selection) guarded() bool {
	return slices.ContainsFunc(c.candidates, func(b *booking) bool { return b.guaranteed }) && !c.leastWorth(costOf).found
}

// overGuaranteed returns what some links would still lack if only the guaranteed held them.
func (e *Engine) overGuaranteed(links []*link) (shortfalls []ledger.Shortfall) {
	for _, l := range links {
		var alone *ledger.Ledger
		for _, b := range l.bookings[held].Values() {
			if !b.guaranteed {
				continue
			}
			if alone == nil {
				alone = ledger.New()
				alone.SetLink(l.account.LinkSpec)
			}
			alone.Hold(ledger.Grant{Path: []ledger.LinkName{l.account.Name}, Bandwidth: b.Bandwidth, Window: b.Window})
		}
		if alone != nil {
			shortfalls = append(shortfalls, alone.Link(l.account.Name).Shortfalls(0, ledger.Window{Start: e.now, End: ledger.Forever})...)
		}
	}
	return shortfalls
}

// surplusGuarantees returns the guaranteed holders that some links have no free capacity for even with all the others
// gone. They are the youngest.
func (e *Engine) surplusGuarantees(links []*link) map[*booking]bool {
	shortfalls := e.overGuaranteed(links)
	if len(shortfalls) == 0 {
		return nil
	}
	c, surplus := e.openShedding(shortfalls, func(b *booking) bool { return b.guaranteed }), map[*booking]bool{}
	for _, b := range c.cheapestFirst(func(b *booking) float64 { return float64(1<<52 - b.seniority) }).victims {
		surplus[b] = true
	}
	return surplus
}

// reclaims reports whether a booking is a guarantee that may displace others, so as not to be on a placement that is down.
func (e *Engine) reclaims(b *booking, placement ledger.Grant) bool {
	return b.guaranteed && e.competes(b) && e.ledger.OpensDown(placement.From(e.now))
}
