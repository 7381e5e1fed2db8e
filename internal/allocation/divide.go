package allocation

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// claim is what one class on one node wants of a line, beyond the node's floor.
type claim struct {
	class Class
	demand
	// rate is what it is given. Of that, assured is its right, and the rest is lent.
	rate, assured ledger.Bandwidth
}

// divide gives the claims their rates out of a budget, and returns what nobody wants.
func (l *line) divide(budget ledger.Bandwidth, claims []*claim) (left ledger.Bandwidth) {
	var unreserved []*claim
	byGrant := map[Class][]*claim{}
	for _, c := range claims {
		if c.class == Unreserved {
			unreserved = append(unreserved, c)
		} else {
			byGrant[c.class] = append(byGrant[c.class], c)
		}
	}
	wanted := func(c *claim) ledger.Bandwidth { return c.wanted }
	// toGrants gives each grant some more, and splits that among its nodes. Their headroom comes last, since it may go unused.
	toGrants := func(amount ledger.Bandwidth, more func(Class, []*claim) ledger.Bandwidth) (given ledger.Bandwidth) {
		groups, wants := make([][]*claim, 0, len(byGrant)), make([]ledger.Bandwidth, 0, len(byGrant))
		for class, group := range byGrant {
			unmet := sum(group, func(c *claim) ledger.Bandwidth { return c.wanted - c.rate })
			groups, wants = append(groups, group), append(wants, min(unmet, more(class, group)))
		}
		most := level(amount, wants)
		for i, group := range groups {
			part := min(wants[i], most)
			used := fill(part, group, (*claim).needed)
			given += used + fill(part-used, group, wanted)
		}
		return given
	}

	// Each grant gets its bandwidth. While unresponsive nodes hold too much for that, none loses what it has to another.
	granted := toGrants(min(budget, l.Capacity), func(class Class, group []*claim) ledger.Bandwidth {
		return min(l.Grants[class].Bandwidth, sum(group, func(c *claim) ledger.Bandwidth { return c.allowed }))
	})
	granted += toGrants(min(budget, l.Capacity)-granted, func(class Class, group []*claim) ledger.Bandwidth {
		return l.Grants[class].Bandwidth - sum(group, func(c *claim) ledger.Bandwidth { return c.rate })
	})
	left = budget - granted
	// Unreserved traffic gets what can never be granted.
	left -= fill(min(left, l.LineRate-l.Capacity-l.floor*ledger.Bandwidth(len(l.nodes))), unreserved, wanted)
	// What one of a grant's nodes holds and does not use is made up to the others, ahead of any borrower.
	left -= toGrants(left, func(_ Class, group []*claim) ledger.Bandwidth {
		return sum(group, func(c *claim) ledger.Bandwidth { return max(0, c.rate-c.sent) })
	})
	for _, c := range claims {
		c.assured = c.rate
	}
	left -= fill(left, claims, wanted)
	// As spare, the remainder would be offered to each class that its rate holds back, and they would overfill the line.
	return left - fill(left, slices.DeleteFunc(slices.Clone(claims), func(c *claim) bool { return !c.limited }), func(*claim) ledger.Bandwidth { return l.LineRate })
}

// fill raises the claims' rates max-min fairly, each to its limit at most. It returns how much of the amount that took.
func fill(amount ledger.Bandwidth, claims []*claim, limit func(*claim) ledger.Bandwidth) (given ledger.Bandwidth) {
	wants := make([]ledger.Bandwidth, len(claims))
	for i, c := range claims {
		wants[i] = max(0, limit(c)-c.rate)
	}
	most := level(amount, wants)
	for i, c := range claims {
		c.rate += min(wants[i], most)
		given += min(wants[i], most)
	}
	return given
}

// level returns the most that any one of the wants gets of an amount, when it is split max-min fairly.
func level(amount ledger.Bandwidth, wants []ledger.Bandwidth) ledger.Bandwidth {
	if amount <= 0 {
		return 0
	}
	wants = slices.Clone(wants)
	slices.Sort(wants)
	for i, want := range wants {
		if equal := amount / ledger.Bandwidth(len(wants)-i); want > equal {
			return equal
		}
		amount -= want
	}
	return ledger.MaxBandwidth
}

func sum[T any](items []T, of func(T) ledger.Bandwidth) (total ledger.Bandwidth) {
	for _, item := range items {
		total += of(item)
	}
	return total
}
