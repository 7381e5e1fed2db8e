// Package forecast answers "what if" on a copy of a cluster's Links, quotas and reservations.
//
// Whether something fits is exact. Who would give way is a forecast, because the
// controller's marks depend on its secret seed and on history that a copy does not have.
package forecast

import (
	"context"
	"slices"
	"sort"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/impact"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/load"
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
	// MaxCost is the cap on costs in the tenant's namespace, or zero if it has none.
	MaxCost ledger.Cost

	hidden         bool
	standIns       []standIn
	inventory      *inventory.Inventory
	guaranteedOnly *Snapshot
	// replaced is the grant that an ask is to replace, if any, and replacedCost its cost.
	replaced     ledger.Grant
	replacedCost ledger.Cost
}

// Without returns the snapshot as it would be if a reservation did not exist.
func (s *Snapshot) Without(r *v1alpha1.PathReservation) *Snapshot {
	without := s.keeping(func(other *v1alpha1.PathReservation) bool { return other.UID != r.UID })
	if grant, held := convert.Grant(&r.Status); held {
		without.replaced, without.replacedCost = grant, ledger.Cost(r.Status.Grant.Cost)
	}
	return without
}

// keeping returns a copy that has only some of the reservations.
func (s *Snapshot) keeping(keep func(*v1alpha1.PathReservation) bool) *Snapshot {
	kept := *s
	kept.inventory, kept.guaranteedOnly = nil, nil
	kept.Reservations = slices.DeleteFunc(slices.Clone(s.Reservations), func(r v1alpha1.PathReservation) bool { return !keep(&r) })
	kept.standIns = slices.DeleteFunc(slices.Clone(s.standIns), func(r standIn) bool { return !keep(r.PathReservation) })
	return &kept
}

func (s *Snapshot) objects() inventory.Objects {
	reservations := pointers(s.Reservations)
	for _, r := range s.standIns {
		reservations = append(reservations, r.PathReservation)
	}
	return inventory.Objects{
		Links: pointers(s.Links), Quotas: pointers(s.Quotas), Reservations: reservations,
		RequireQuota: slices.ContainsFunc(s.Links, func(link v1alpha1.Link) bool { return link.Status.RequireQuota }),
	}
}

func pointers[Object v1alpha1.Link | v1alpha1.ReservationQuota | v1alpha1.PathReservation](objects []Object) []*Object {
	all := make([]*Object, len(objects))
	for i := range objects {
		all[i] = &objects[i]
	}
	return all
}

func (s *Snapshot) stored() *inventory.Inventory {
	if s.inventory == nil {
		s.inventory = inventory.Of(s.objects())
	}
	return s.inventory
}

// Ledger returns what is granted.
func (s *Snapshot) Ledger() *ledger.Ledger { return s.stored().Ledger }

// Fits reports whether an ask could be granted from free capacity, within its quota.
func (s *Snapshot) Fits(ask ledger.Ask) bool {
	_, fits := s.Place(ask)
	return fits
}

// Place returns where and when an ask fits.
func (s *Snapshot) Place(ask ledger.Ask) (ledger.Grant, bool) {
	ask.FreeOnly = true
	if s.Ledger().Check(ask, s.Now) != nil || s.Excess(ask) != nil {
		return ledger.Grant{}, false
	}
	return s.Ledger().Find(s.stored().Book.Search(s.Tenant, ask.AsOf(s.Now), ledger.Grant{}, s.Now))
}

// CanPreempt reports whether an ask would get in if its cost were high enough. One that opens during an outage preempts nobody.
func (s *Snapshot) CanPreempt(ask ledger.Ask) bool {
	g, fits := s.besideGuarantees().Place(ask)
	return fits && !s.Ledger().OpensDown(g)
}

// besideGuarantees returns the snapshot as it would be if every holder that can be preempted gave way.
func (s *Snapshot) besideGuarantees() *Snapshot {
	if s.guaranteedOnly == nil {
		s.guaranteedOnly = s.keeping(convert.Guaranteed)
	}
	return s.guaranteedOnly
}

// Widest returns the most bandwidth, up to what is asked, that fits. It is 0 if none does.
func (s *Snapshot) Widest(ask ledger.Ask) ledger.Bandwidth { return widest(ask, s.Fits) }

func widest(ask ledger.Ask, fits func(ledger.Ask) bool) ledger.Bandwidth {
	most := ledger.Bandwidth(sort.Search(int(ask.Bandwidth), func(less int) bool {
		ask.Bandwidth = ledger.Bandwidth(less + 1)
		return !fits(ask)
	}))
	if most < ledger.Kbps {
		return 0
	}
	return most
}

// Earliest returns the first start, from the one asked for, at which a window of the same
// length fits. Capacity comes free only where a grant or an outage ends, so no other start needs trying.
func (s *Snapshot) Earliest(ask ledger.Ask) (ledger.Instant, bool) {
	ask = ask.Earliest(s.Now)
	asked := ask.Window
	starts := sets.New(asked.Start)
	for _, link := range s.Ledger().Specs() {
		for _, outage := range link.Outages {
			starts.Insert(max(asked.Start, outage.End))
		}
	}
	for _, r := range s.objects().Reservations {
		if grant, held := convert.Grant(&r.Status); held {
			starts.Insert(max(asked.Start, grant.Window.End))
		}
	}
	for _, start := range sets.List(starts.Delete(ledger.Forever)) {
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
	effects, _ := impact.Of(ctx, s.objects(), s.Now, outages)
	return slices.DeleteFunc(effects, func(e impact.Effect) bool { return e.Reservation.Namespace == "" }), ctx.Err() // those are stand-ins
}

// Decide returns what the controller is likely to decide. Victims are identified by UID. It must not be
// asked of a snapshot that is Hidden.
func (s *Snapshot) Decide(name string, ask ledger.Ask) engine.Decision {
	// Prices go by the pace of arrivals.
	objects := s.objects()
	slices.SortStableFunc(objects.Reservations, func(a, b *v1alpha1.PathReservation) int { return a.CreationTimestamp.Compare(b.CreationTimestamp.Time) })
	e := load.Engine(objects, engine.Config{Policy: s.Policy, RejectedMemory: engine.DefaultRejectedMemory, RevealNames: true}, s.Now)
	e.Charge(s.Tenant, "reported", s.displacedCost(), s.Now)
	decisions := e.Decide(engine.Request{ID: "forecast", Name: name, Tenant: s.Tenant, Ask: ask})
	return decisions[len(decisions)-1]
}

// WinningCost returns a cost, from the one asked up, at which an ask is likely to displace
// others. It is found by doubling, so it may be up to twice what is needed.
func (s *Snapshot) WinningCost(ask ledger.Ask) (ledger.Cost, bool) {
	ask.FreeOnly = false
	highest := s.HighestCost()
	wins := func(doublings int) bool {
		higher := ask
		higher.Cost = min(ask.Cost<<doublings, highest)
		return s.Decide("", higher).Phase == engine.Admitted
	}
	if highest < ask.Cost {
		return 0, false
	}
	const most = 30 // takes a cost of 1 past the highest
	doublings := sort.Search(most+1, wins)
	return min(ask.Cost<<min(doublings, most), highest), doublings <= most
}
