package forecast

import (
	"cmp"
	"slices"
	"sort"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Excess returns the limit that keeps an ask out, whoever else might give way, or nil.
func (s *Snapshot) Excess(ask ledger.Ask) *quota.Excess {
	if ask.Window.Start == 0 || ask.Window.Start != s.replaced.Window.Start {
		ask = ask.AsOf(s.Now)
	}
	if ask.Cost <= s.replacedCost { // it may keep that, even under a quota that was lowered
		ask.Cost = 0
	}
	if ledger.CheckDeadline(ask, s.Now) != nil {
		return nil
	}
	return s.stored().Book.CheckAsk(s.Tenant, ask, s.Now)
}

// HighestCost returns the most that the cap and the quotas let one more reservation cost, which may be zero.
func (s *Snapshot) HighestCost() ledger.Cost {
	return ledger.Cost(sort.Search(int(cmp.Or(s.MaxCost, ledger.MaxCost)), func(less int) bool {
		return s.stored().Book.CheckCost(s.Tenant, ledger.Cost(less+1), s.Now) != nil
	}))
}

// unusedShare returns the most that a quota guarantees the tenant on any link, less what its guarantees
// hold of the links that an ask is known to need. It also returns that quota's name.
func (s *Snapshot) unusedShare(ask ledger.Ask, status *v1alpha1.PathReservationStatus) (share ledger.Bandwidth, name string) {
	for _, q := range pointers(s.Quotas) {
		for _, entry := range q.Spec.Links {
			if guaranteed := convert.OptionalBandwidth(entry.Guaranteed); quota.Tenant(q.Namespace) == s.Tenant && guaranteed > share {
				share, name = guaranteed, q.Name
			}
		}
	}
	own, links := newOwnLoad(), slices.Clone(ask.Path)
	for _, r := range pointers(s.Reservations) {
		if quota.Tenant(r.Namespace) == s.Tenant {
			own.add(r)
		}
	}
	if status.Bottleneck != nil {
		links = append(links, ledger.LinkName(status.Bottleneck.Link))
	}
	var used ledger.Bandwidth
	for _, link := range links {
		used = max(used, own.guaranteed.Peak(link, ask.Earliest(s.Now).Window))
	}
	return share - used, name
}

// displacedCost returns what the tenant has displaced lately. Only its quotas' statuses show that: a
// victim does not name the namespace of its preemptor, and may have been deleted.
func (s *Snapshot) displacedCost() (cost ledger.Cost) {
	for i := range s.Quotas {
		if q := &s.Quotas[i]; quota.Tenant(q.Namespace) == s.Tenant {
			cost = max(cost, ledger.Cost(q.Status.DisplacedCost))
		}
	}
	return cost
}
