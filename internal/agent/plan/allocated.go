package plan

import (
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/ledger"
)

// leastRate is that of a class which is only to borrow. It is a byte a second.
const leastRate ledger.Bandwidth = 8

// StartRate is what a quiet class of a Shared link may begin to send at. HTB keeps the debt for a packet as time, which
// a later raise does not shorten. At a quiet class's own allocation, its first packet could stall it for a minute.
func (l *Link) StartRate() ledger.Bandwidth { return min(2*ledger.Mbps, l.LineRate/10) }

// HeadStart reports whether a class may have its link's StartRate, if its allocation is less.
type HeadStart func(v1alpha1.InterfaceName, ClassID) bool

// NoHeadStart is the HeadStart that leaves the allocator's rates as they are.
func NoHeadStart(v1alpha1.InterfaceName, ClassID) bool { return false }

// Allocated returns the plan with the allocator's rates on its Shared links. One that has none keeps
// the whole line, as if it were the only node.
func (p Plan) Allocated(answer allocation.Answer, headStart HeadStart) Plan {
	p.Interfaces = slices.Clone(p.Interfaces)
	for i := range p.Interfaces {
		p.Interfaces[i].Links = slices.Clone(p.Interfaces[i].Links)
	}
	for on, link := range p.Links() {
		if rates := answer[ledger.LinkName(link.Name)]; link.Shared && rates.Number != 0 {
			link.allocate(rates, func(class ClassID) bool { return headStart(on, class) })
		}
	}
	return p
}

// allocate gives the rest whatever no grant of this plan has. The allocator may know of other grants.
func (l *Link) allocate(rates allocation.Rates, headStart func(ClassID) bool) {
	set := func(class *Class, allocated ledger.Bandwidth) {
		least := leastRate
		if headStart(class.ID) {
			least = max(least, min(class.Rate, l.StartRate()))
		}
		class.Rate = max(least, allocated)
	}
	left := max(0, min(rates.Total, l.LineRate))
	set(&l.Top, left)
	l.Grants = slices.Clone(l.Grants)
	for g := range l.Grants {
		allocated := max(0, min(rates.Classes[l.Grants[g].Allocation()], left))
		set(&l.Grants[g].Class, allocated)
		left -= allocated
	}
	l.RestRate = max(leastRate, left)
	l.Node.Rate = max(leastRate, min(l.Node.Rate, l.RestRate/2))
}

// Allocation returns the name by which the allocator knows the grant.
func (g Grant) Allocation() allocation.Class {
	return allocation.ClassOf(g.Holder.Namespace, g.Holder.Name)
}
