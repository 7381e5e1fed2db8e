package quota

import (
	"cmp"
	"fmt"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// maxFullest is how many links a Use names.
const maxFullest = 5

// Use is what a tenant holds under one LinkLimits.
type Use struct {
	// Links counts the selected links on which it holds anything.
	Links int
	// Fullest holds a few of those, the nearest to a limit first.
	Fullest []LinkUse
}

// LinkUse is the peak of what a tenant holds on a link.
type LinkUse struct {
	Link                  ledger.LinkName
	Bandwidth, Guaranteed ledger.Bandwidth
}

// Fill is how much of a limit on a link is held.
type Fill struct {
	Link       ledger.LinkName
	Limit      Limit
	Held, Most ledger.Bandwidth
}

// Ratio returns the part that is held. It is for reports only.
func (f Fill) Ratio() float64 { return float64(f.Held) / max(1, float64(f.Most)) }

func (f Fill) String() string {
	text := fmt.Sprintf("%s: %s of %s", f.Link, f.Held, f.Most)
	if f.Limit == Guaranteed {
		text += " guaranteed"
	}
	return text
}

// fill returns that of the limit which a use is nearest to. Its Most is Unset if there is none.
func (l *LinkLimits) fill(use LinkUse) Fill {
	all, share := Fill{use.Link, Bandwidth, use.Bandwidth, l.Bandwidth}, Fill{use.Link, Guaranteed, use.Guaranteed, l.Guaranteed}
	if share.Most != Unset && (all.Most == Unset || share.Ratio() > all.Ratio()) {
		return share
	}
	return all
}

// Fullest returns the highest fill of some uses, one for each of the quota's Links, or false if none has a limit.
func (q *Quota) Fullest(uses []Use) (fullest Fill, found bool) {
	for i, use := range uses {
		if len(use.Fullest) > 0 {
			if fill := q.Links[i].fill(use.Fullest[0]); fill.Most != Unset && (!found || fill.Ratio() > fullest.Ratio()) {
				fullest, found = fill, true
			}
		}
	}
	return fullest, found
}

// GrantedCost returns the cost of a tenant's holdings.
func (b *Book) GrantedCost(tenant Tenant, now ledger.Instant) ledger.Cost {
	if a := b.accounts[tenant]; a != nil {
		return a.costs.At(now)
	}
	return 0
}

// Uses returns what a tenant holds from now on under each of some limits.
func (b *Book) Uses(tenant Tenant, under []LinkLimits, now ledger.Instant) []Use {
	uses, a := make([]Use, len(under)), b.accounts[tenant]
	if a == nil || len(under) == 0 {
		return uses
	}
	future := ledger.Window{Start: now, End: ledger.Forever}
	for name := range a.held {
		use := LinkUse{name, a.held.Peak(name, future), a.guaranteed.Peak(name, future)}
		if link := b.network.Link(name); link != nil && link.Exists() && use.Bandwidth > 0 {
			for i := range under {
				if under[i].Selector.Picks(link.Labels) {
					uses[i].add(use, &under[i])
				}
			}
		}
	}
	return uses
}

func (u *Use) add(use LinkUse, under *LinkLimits) {
	at, _ := slices.BinarySearchFunc(u.Fullest, use, func(a, b LinkUse) int {
		return cmp.Or(cmp.Compare(under.fill(b).Ratio(), under.fill(a).Ratio()), cmp.Compare(b.Bandwidth, a.Bandwidth), cmp.Compare(a.Link, b.Link))
	})
	if u.Links++; at < maxFullest {
		u.Fullest = slices.Insert(u.Fullest[:min(len(u.Fullest), maxFullest-1)], at, use)
	}
}

// Promises reports whether a tenant has a guaranteed share of anything.
func (b *Book) Promises(tenant Tenant) bool {
	a := b.accounts[tenant]
	return a != nil && a.promises && a.fault == nil
}

// Share returns a tenant's guaranteed share of a link with some labels.
func (b *Book) Share(tenant Tenant, labels ledger.Labels) ledger.Bandwidth {
	if !b.Promises(tenant) {
		return 0
	}
	all, share := allowance(b.accounts[tenant].quotas, labels)
	return min(all.most, share.most)
}

// Limit returns the most that a tenant may hold of a link with some labels, which may be Unset.
func (b *Book) Limit(tenant Tenant, labels ledger.Labels) ledger.Bandwidth {
	if !b.Tracks(tenant) {
		return Unset
	}
	all, _ := allowance(b.accounts[tenant].quotas, labels)
	return all.most
}
