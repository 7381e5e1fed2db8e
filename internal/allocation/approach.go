package allocation

import (
	"cmp"
	"slices"
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

// A change of a rate is not worth an answer if it is less than these parts of it.
const (
	// raiseTolerance is for a class that wants more than it gets.
	raiseTolerance = 100
	// headroomTolerance is for one that gets all that it wants, and so has headroom.
	headroomTolerance = 2 * headroom
	// cutTolerance holds only while nobody needs what the cut would free. It is also that of the spare rate.
	cutTolerance = 8
)

// target is what a round would like one node to have.
type target struct {
	*node
	floor  ledger.Bandwidth
	claims []*claim
}

func newTarget(n *node, floor ledger.Bandwidth) *target {
	t := &target{node: n, floor: floor}
	for class, d := range n.demands {
		if d.wanted -= t.floorOf(class); d.wanted > 0 {
			t.claims = append(t.claims, &claim{class: class, demand: d})
		}
	}
	return t
}

func (t *target) floorOf(class Class) ledger.Bandwidth {
	if class == Unreserved {
		return t.floor
	}
	return 0
}

func (t *target) share() ledger.Bandwidth {
	return t.floor + sum(t.claims, func(c *claim) ledger.Bandwidth { return c.rate })
}

func (t *target) assured() ledger.Bandwidth {
	return t.floor + sum(t.claims, func(c *claim) ledger.Bandwidth { return c.assured })
}

// cut returns what the node would give up, or less than zero for a raise.
func (t *target) cut() ledger.Bandwidth { return max(t.held, t.floor) - t.share() }

// shrink makes the target fit a smaller share. What is lent goes first.
func (t *target) shrink(share ledger.Bandwidth) {
	for _, c := range t.claims {
		c.wanted, c.rate = c.rate, 0
	}
	left := share - t.floor
	left -= fill(left, t.claims, func(c *claim) ledger.Bandwidth { return c.assured })
	fill(left, t.claims, func(c *claim) ledger.Bandwidth { return c.wanted })
}

func (t *target) asRates(spare ledger.Bandwidth) Rates {
	rates := Rates{Total: t.share() + spare, Spare: spare, Classes: map[Class]ledger.Bandwidth{Unreserved: t.floor + spare}}
	for _, c := range t.claims {
		if c.rate > 0 {
			rates.Classes[c.class] += c.rate
		}
	}
	return rates
}

// matters reports whether the target is far enough from the node's rates to be worth an answer.
func (t *target) matters(spare ledger.Bandwidth) bool {
	old := t.rates
	if (spare == 0) != (old.Spare == 0) || max(spare-old.Spare, old.Spare-spare) > old.Total/cutTolerance {
		return true
	}
	for _, c := range t.claims {
		has, tolerated := old.Classes[c.class], c.rate/raiseTolerance
		if c.class == Unreserved {
			has -= old.Spare
		}
		if c.rate == c.wanted {
			tolerated = c.rate / headroomTolerance
		}
		if t.floorOf(c.class)+c.rate-has > tolerated {
			return true
		}
	}
	return old.share() < t.floor || old.share()-t.share() > old.share()/cutTolerance
}

// approach moves the nodes towards their targets. It cuts at once, but raises only out of what is free,
// which a cut adds to when it is acknowledged.
func (l *line) approach(now time.Time, targets []*target, spare, free ledger.Bandwidth) {
	var raises, minor []*target
	// short is what the raises need, beyond what is free or on its way.
	short := -free
	l.waiting = false
	for _, t := range targets {
		switch matters := t.matters(spare); {
		case t.awaited:
			short -= max(t.held, t.floor) - max(t.rates.share(), t.floor)
			l.waiting = l.waiting || matters
		case !matters:
			minor = append(minor, t)
		case t.cut() < 0:
			short -= t.cut()
			raises = append(raises, t)
		default:
			short -= t.cut()
			l.issue(now, t.node, t.asRates(spare))
		}
	}

	slices.SortStableFunc(minor, func(a, b *target) int { return cmp.Compare(b.cut(), a.cut()) })
	for _, t := range minor {
		if short <= 0 || t.cut() <= 0 {
			break
		}
		short -= t.cut()
		l.issue(now, t.node, t.asRates(spare))
	}

	shares := make([]*claim, len(raises))
	for i, t := range raises {
		shares[i] = &claim{rate: l.heldBy(t.node), assured: t.assured(), demand: demand{wanted: t.share()}}
	}
	free -= fill(free, shares, func(c *claim) ledger.Bandwidth { return c.assured })
	fill(free, shares, func(c *claim) ledger.Bandwidth { return c.wanted })
	for i, t := range raises {
		if shares[i].rate < shares[i].wanted {
			t.shrink(shares[i].rate)
			l.waiting = true
		}
		if t.matters(spare) {
			l.issue(now, t.node, t.asRates(spare))
		}
	}
}
