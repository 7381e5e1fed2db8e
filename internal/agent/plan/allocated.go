package plan

import (
	"slices"

	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/ledger"
)

// leastRate is that of a class which is only to borrow. It is a byte a second.
const leastRate ledger.Bandwidth = 8

// Allocated returns the plan with the allocator's rates on its Shared links. One that has none keeps
// the whole line, as if it were the only node.
func (p Plan) Allocated(answer allocation.Answer) Plan {
	p.Interfaces = slices.Clone(p.Interfaces)
	for i := range p.Interfaces {
		p.Interfaces[i].Links = slices.Clone(p.Interfaces[i].Links)
	}
	for _, link := range p.Links() {
		if rates := answer[ledger.LinkName(link.Name)]; link.Shared && rates.Number != 0 {
			link.allocate(rates)
		}
	}
	return p
}

// allocate gives the rest whatever no grant of this plan has. The allocator may know of other grants.
func (l *Link) allocate(rates allocation.Rates) {
	l.Top.Rate = max(leastRate, min(rates.Total, l.LineRate))
	left := l.Top.Rate
	l.Grants = slices.Clone(l.Grants)
	for g := range l.Grants {
		grant := &l.Grants[g]
		grant.Rate = max(leastRate, min(rates.Classes[grant.Allocation()], left))
		left -= grant.Rate
	}
	l.RestRate = max(leastRate, left)
	l.Node.Rate = max(leastRate, min(l.Node.Rate, l.RestRate/2))
}

// Allocation returns the name by which the allocator knows the grant.
func (g Grant) Allocation() allocation.Class {
	return allocation.ClassOf(g.Reservation.Namespace, g.Reservation.Name)
}
