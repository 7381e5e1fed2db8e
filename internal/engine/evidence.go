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

// overflowed tells the market what the open contest has cost.
func (e *Engine) overflowed(ch *challenge, losers ...*booking) {
	contested, lost := e.contest.links, 0.0
	for _, b := range losers {
		lost += e.worthOf(b)
	}
	for _, l := range contested {
		ch.evidence = append(ch.evidence, evidence{l, l.price.Seen()})
		l.price.Overflowed(e.now)
		l.price.Lost(lost / float64(len(contested)))
	}
}

// evident reports whether anything but the two sides of a contest shows demand for the links that
// they use: one has turned demand away or seen it come and go lately, or is not contested and is over half full with others.
func (e *Engine) evident(ch *challenge, rivals []*booking) bool {
	theirs := map[*link]ledger.Bandwidth{}
	for _, l := range ch.links {
		theirs[l] = 0
	}
	if ch.by.state == held {
		rivals = append(slices.Clip(rivals), ch.by)
	}
	for _, b := range rivals {
		for _, l := range b.links {
			theirs[l] += b.Bandwidth
		}
	}
	for l, bandwidth := range theirs {
		if e.market.Evident(&l.price, l.holders(), e.now) ||
			l.gaps.Empty() && l.account.Peak(ch.Window)-bandwidth > l.account.Capacity/2 {
			return true
		}
	}
	return false
}

// provenWorth is worth, but with no rent on a link for which only the open contest shows demand.
func (e *Engine) provenWorth(t *terms) float64 {
	return e.worthAfterRent(t, func(l *link) bool { return l.gaps.Empty() || e.market.Evident(&l.price, l.holders(), e.now) })
}
