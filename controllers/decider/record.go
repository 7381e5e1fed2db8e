package decider

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// record adds up what the API server holds: every stored grant, and a claim for every grant
// that was sent and may yet land.
type record struct {
	*ledger.Ledger
	quotas *quota.Book
	// guaranteed adds up the stored grants that are guaranteed.
	guaranteed ledger.Loads
	// rejectedCost is the cost of the Rejected reservations, by their bottleneck.
	rejectedCost map[ledger.LinkName]ledger.Cost
	// claims counts those of a link's holders that are only claims.
	claims map[ledger.LinkName]int
	// touched holds the links whose figures have changed since they were last published.
	touched sets.Set[ledger.LinkName]
	// touchedTenants is the same for the tenants that have a quota.
	touchedTenants sets.Set[quota.Tenant]
}

func newRecord(requireQuota bool) *record {
	network := ledger.New()
	return &record{
		Ledger: network, quotas: quota.NewBook(network, requireQuota), guaranteed: ledger.Loads{}, rejectedCost: map[ledger.LinkName]ledger.Cost{},
		claims: map[ledger.LinkName]int{}, touched: sets.New[ledger.LinkName](), touchedTenants: sets.New[quota.Tenant](),
	}
}

// recorded returns what the record holds of an entry's stored version, which must have a grant.
func (e *entry) recorded() quota.Holding {
	grant, _ := convert.Holding(&e.stored.Spec, &e.stored.Status)
	return e.holding(e.heldCost(), grant)
}

// store replaces an entry's stored version with a newer one, or with nil if it is gone.
func (r *record) store(e *entry, version *v1alpha1.PathReservation) {
	if e.grant.recorded {
		h := e.recorded()
		if r.quotas.Release(h); h.Guaranteed {
			r.guaranteed.Release(h.Room[0])
		}
		r.Release(h.Room[0])
		r.touched.Insert(h.Room[0].Path...)
	}
	if e.grant.recorded = false; e.stored != nil {
		r.countRejection(e.stored, -1)
		r.touchTenant(e.tenant())
	}
	if version == nil {
		return
	}
	e.stored = version
	if grant, ok := convert.Holding(&version.Spec, &version.Status); ok && r.Hold(grant) {
		e.grant.recorded = true
		if r.quotas.Hold(e.holding(e.heldCost(), grant)); convert.Guaranteed(version) {
			r.guaranteed.Hold(grant)
		}
		r.touched.Insert(grant.Path...)
	}
	r.countRejection(version, 1)
	r.touchTenant(e.tenant())
}

func (r *record) touchTenant(tenant quota.Tenant) {
	if r.quotas.Tracks(tenant) {
		r.touchedTenants.Insert(tenant)
	}
}

func (r *record) countRejection(reservation *v1alpha1.PathReservation, sign ledger.Cost) {
	if status := &reservation.Status; status.Phase == v1alpha1.PhaseRejected && status.Bottleneck != nil {
		link := ledger.LinkName(status.Bottleneck.Link)
		if r.rejectedCost[link] += sign * convert.RejectedCost(reservation); r.rejectedCost[link] == 0 {
			delete(r.rejectedCost, link)
		}
		r.touched.Insert(link)
	}
}

// claim holds the room and the cost that writing a change would take, if the record has them.
func (r *record) claim(c *change) (claim quota.Holding, fits bool) {
	claim = c.entry.holding(c.moreCost(), from(c.unit.at, c.gain())...)
	// At most one of an entry's writes lands, so the others do not count against this one.
	for _, a := range c.entry.delivery.attempts {
		r.release(a.claim)
		defer r.hold(a.claim)
	}
	if !r.fits(claim.Room) {
		return quota.Holding{}, false
	}
	if r.quotas.Check(claim, c.unit.at) != nil {
		return quota.Holding{}, false
	}
	return r.hold(claim), true
}

func (r *record) fits(room []ledger.Grant) bool {
	return !slices.ContainsFunc(room, func(part ledger.Grant) bool { return !r.Fits(part) })
}

// hold adds a claim, less any part that forged grants leave no integer for, and returns the rest.
func (r *record) hold(claim quota.Holding) quota.Holding {
	claim.Room = slices.DeleteFunc(claim.Room, func(part ledger.Grant) bool {
		held := r.Hold(part)
		if held {
			r.countClaim(part, 1)
		}
		return !held
	})
	r.quotas.Hold(claim)
	return claim
}

func (r *record) release(claim quota.Holding) {
	r.quotas.Release(claim)
	r.touchTenant(claim.Tenant)
	for _, part := range claim.Room {
		r.Release(part)
		r.countClaim(part, -1)
		r.touched.Insert(part.Path...)
	}
}

func (r *record) countClaim(part ledger.Grant, sign int) {
	for _, name := range part.Path {
		if r.claims[name] += sign; r.claims[name] == 0 {
			delete(r.claims, name)
		}
	}
}

// from returns what is left of some grants at an instant.
func from(at ledger.Instant, grants []ledger.Grant) []ledger.Grant {
	for i := range grants {
		grants[i].Window = grants[i].Window.From(at)
	}
	return slices.DeleteFunc(grants, func(g ledger.Grant) bool { return g.Window.Empty() })
}
