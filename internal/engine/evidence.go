package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/engine/market"
	"wayleave.dev/wayleave/internal/ledger"
)

// evidence is what a link had seen of overflows.
type evidence struct {
	link *link
	seen market.Overflows
}

// overflowed tells the market what the open victim selection's losers were worth.
func (e *Engine) overflowed(ch *challenge, losers ...*booking) {
	contested, lost := e.selection.links, measure(e.worthOf).total(losers)
	for _, l := range contested {
		ch.evidence = append(ch.evidence, evidence{l, l.price.Seen()})
		l.price.Overflowed(e.now)
		l.price.Lost(lost / float64(len(contested)))
	}
}

// evident reports whether anything but a challenger and its rivals shows demand for the links that
// they use: one has turned demand away or seen it come and go lately, or is not contested and is over half full with others.
func (e *Engine) evident(ch *challenge, rivals []*booking) bool {
	if ch.by.state == held {
		rivals = append(slices.Clip(rivals), ch.by)
	}
	return e.evidentOn(ch.links, ch.Window, rivals)
}

// evidentOn is evident for some links, and for those of some holders.
func (e *Engine) evidentOn(links []*link, w ledger.Window, holders []*booking) bool {
	theirs := map[*link]ledger.Bandwidth{}
	for _, l := range links {
		theirs[l] = 0
	}
	for _, b := range holders {
		for _, l := range b.links {
			theirs[l] += b.Bandwidth
		}
	}
	for l, bandwidth := range theirs {
		if e.market.Evident(&l.price, l.holders(), e.now) ||
			l.gaps.Empty() && l.account.Peak(w)-bandwidth > l.account.Capacity/2 {
			return true
		}
	}
	return false
}

// appraisal is worth, but with no rent on some links.
type appraisal struct {
	engine *Engine
	free   map[*link]bool
}

// provenWorth leaves out the links for which only the open selection shows demand.
func (e *Engine) provenWorth() appraisal {
	a := appraisal{engine: e}
	for _, l := range e.selection.links {
		if !e.market.Evident(&l.price, l.holders(), e.now) {
			if a.free == nil {
				a.free = map[*link]bool{}
			}
			a.free[l] = true
		}
	}
	return a
}

func (a appraisal) of(t *terms) float64 {
	return a.engine.worthAfterRent(t, func(l *link) bool { return a.free == nil || !a.free[l] })
}

func (a appraisal) ofHolder(b *booking) float64 { return a.of(&b.terms) }
