// Package forecast answers "what if" on a copy of a cluster's Links, quotas and reservations.
//
// Whether something fits is exact. Who would give way is a forecast, because the
// controller's marks depend on its secret seed and on history that a copy does not have.
package forecast

import (
	"context"
	"slices"
	"sort"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/impact"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Snapshot is what a user could read of a cluster.
type Snapshot struct {
	Now    ledger.Instant
	Policy engine.Policy
	// Tenant is who asks.
	Tenant       quota.Tenant
	Links        []v1alpha1.Link
	Quotas       []v1alpha1.ReservationQuota
	Reservations []v1alpha1.PathReservation
	// LinksOnly says that other tenants' reservations could not be read. Each link then counts as
	// holding its status's peak for ever, and only Excess, Fits and Widest may be asked.
	LinksOnly bool

	network *ledger.Ledger
	ends    []ledger.Instant
	book    *quota.Book
	// opened and heldCost are those of the grant that an ask is to replace, or zero.
	opened   ledger.Instant
	heldCost ledger.Cost
}

// Without returns the snapshot as it would be if a reservation did not exist.
func (s *Snapshot) Without(r *v1alpha1.PathReservation) *Snapshot {
	without := &Snapshot{
		Now: s.Now, Policy: s.Policy, Tenant: s.Tenant, Links: s.Links, Quotas: s.Quotas, LinksOnly: s.LinksOnly,
		Reservations: slices.DeleteFunc(slices.Clone(s.Reservations), func(other v1alpha1.PathReservation) bool { return other.UID == r.UID }),
	}
	if grant, held := convert.Grant(&r.Status); held {
		without.opened, without.heldCost = grant.Window.Start, ledger.Cost(r.Status.Grant.Cost)
	}
	return without
}

// Ledger returns what is granted.
func (s *Snapshot) Ledger() *ledger.Ledger {
	if s.network != nil {
		return s.network
	}
	s.network = ledger.New()
	for i := range s.Links {
		link := s.network.SetLink(convert.LinkSpec(&s.Links[i]))
		for _, outage := range link.Outages {
			if outage.End != ledger.Forever {
				s.ends = append(s.ends, outage.End)
			}
		}
		if peak := s.Links[i].Status.PeakReserved; s.LinksOnly && peak != nil {
			s.network.Hold(ledger.Grant{
				Path: []ledger.LinkName{link.Name}, Bandwidth: convert.Bandwidth(*peak), Window: ledger.Window{End: ledger.Forever},
			})
		}
	}
	for i := range s.Reservations {
		if grant, ok := convert.Grant(&s.Reservations[i].Status); ok && !s.LinksOnly && s.network.Hold(grant) && grant.Window.End != ledger.Forever {
			s.ends = append(s.ends, grant.Window.End)
		}
	}
	slices.Sort(s.ends)
	s.ends = slices.Compact(s.ends)
	return s.network
}

// Fits reports whether an ask could be granted from free capacity, within its quota.
func (s *Snapshot) Fits(ask ledger.Ask) bool {
	ask.FreeOnly = true
	if s.Ledger().Check(ask, s.Now) != nil || s.Excess(ask) != nil {
		return false
	}
	_, found := s.Ledger().Find(s.quotaBook().Search(s.Tenant, ask.AsOf(s.Now), ledger.Grant{}, s.Now))
	return found
}

// Widest returns the most bandwidth, up to what is asked, that fits. It is 0 if none does.
func (s *Snapshot) Widest(ask ledger.Ask) ledger.Bandwidth {
	widest := ledger.Bandwidth(sort.Search(int(ask.Bandwidth), func(less int) bool {
		ask.Bandwidth = ledger.Bandwidth(less + 1)
		return !s.Fits(ask)
	}))
	if widest < ledger.Kbps {
		return 0
	}
	return widest
}

// Earliest returns the first start, from the one asked for, at which a window of the same
// length fits. Room appears only where a grant or an outage ends, so no other start needs trying.
func (s *Snapshot) Earliest(ask ledger.Ask) (ledger.Instant, bool) {
	s.Ledger()
	ask = ask.Earliest(s.Now)
	asked := ask.Window
	later, _ := slices.BinarySearch(s.ends, asked.Start)
	for _, start := range slices.Concat([]ledger.Instant{asked.Start}, s.ends[later:]) {
		if ask.Window.Start = start; asked.End != ledger.Forever {
			ask.Window.End = start + asked.End - asked.Start
		}
		if s.Fits(ask) {
			return start, true
		}
	}
	return 0, false
}

// Impact returns what other outages of some links would do to their holders.
func (s *Snapshot) Impact(ctx context.Context, outages map[ledger.LinkName]ledger.Outages) ([]impact.Effect, error) {
	cluster := impact.Cluster{Now: s.Now, Links: s.Ledger().Specs(), Quotas: s.limits()}
	for i := range s.Reservations {
		cluster.Reservations = append(cluster.Reservations, &s.Reservations[i])
	}
	effects, _ := impact.Of(ctx, cluster, outages)
	return effects, ctx.Err()
}

// Decide returns what the controller is likely to decide. Victims are identified by UID.
func (s *Snapshot) Decide(name string, ask ledger.Ask) engine.Decision {
	e := engine.New(engine.Config{Policy: s.Policy, RejectedMemory: engine.DefaultRejectedMemory, RevealNames: true}, s.Now)
	for i := range s.Links {
		e.SetLink(convert.LinkSpec(&s.Links[i]))
	}
	e.SetQuotas(s.limits())
	// Prices go by the pace of arrivals.
	slices.SortStableFunc(s.Reservations, func(a, b v1alpha1.PathReservation) int { return a.CreationTimestamp.Compare(b.CreationTimestamp.Time) })
	for i := range s.Reservations {
		_ = convert.Adopt(e, &s.Reservations[i]) // a malformed grant holds nothing
	}
	e.Charge(s.Tenant, "reported", s.displacedCost(), s.Now)
	e.Advance(s.Now)
	e.Repair()
	return e.Arrive(engine.Request{ID: "forecast", Name: name, Tenant: s.Tenant, Ask: ask})
}

// WinningCost returns a cost, from the one asked up, at which an ask is likely to displace
// others. It is found by doubling, so it may be up to twice what is needed.
func (s *Snapshot) WinningCost(ask ledger.Ask) (ledger.Cost, bool) {
	ask.FreeOnly = false
	highest := s.HighestCost()
	wins := func(doublings int) bool {
		dearer := ask
		dearer.Cost = min(ask.Cost<<doublings, highest)
		return s.Decide("", dearer).Phase == engine.Admitted
	}
	if highest < ask.Cost {
		return 0, false
	}
	const most = 30 // takes a cost of 1 past the highest
	doublings := sort.Search(most+1, wins)
	return min(ask.Cost<<min(doublings, most), highest), doublings <= most
}
