package commit

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Record adds up what the API server holds or may hold: every stored grant, and a claim for every grant
// that was sent and may yet land. Links are set on it directly, and quotas through the Committer.
type Record struct {
	*inventory.Inventory
	// Guaranteed adds up the stored grants that are guaranteed.
	Guaranteed ledger.Loads
	// RejectedCost is the cost of the Rejected reservations, by their bottleneck.
	RejectedCost map[ledger.LinkName]ledger.Cost
	// Claims counts those of a link's holders that are only claims.
	Claims map[ledger.LinkName]int

	// ChangedLinks and ChangedTenants collect those whose figures have changed, until the reader replaces them.
	ChangedLinks   sets.Set[ledger.LinkName]
	ChangedTenants sets.Set[quota.Tenant]
}

func newRecord(requireQuota bool) *Record {
	return &Record{
		Inventory:  inventory.New(inventory.Config{RequireQuota: requireQuota}),
		Guaranteed: ledger.Loads{}, RejectedCost: map[ledger.LinkName]ledger.Cost{}, Claims: map[ledger.LinkName]int{},
		ChangedLinks: sets.New[ledger.LinkName](), ChangedTenants: sets.New[quota.Tenant](),
	}
}

// TenantChanged adds a tenant to ChangedTenants, if it has a quota.
func (rec *Record) TenantChanged(tenant quota.Tenant) {
	if rec.Book.Tracks(tenant) {
		rec.ChangedTenants.Insert(tenant)
	}
}

// add enters a reservation's stored version.
func (rec *Record) add(r *Reservation) {
	rec.SetReservation(r.Stored)
	h, held := rec.Held(r.Stored)
	if r.recorded = held; held {
		rec.ChangedLinks.Insert(h.Grants[0].Path...)
	}
	if h.Guaranteed {
		rec.Guaranteed.Hold(h.Grants[0])
	}
	rec.countRejection(r.Stored, 1)
	rec.TenantChanged(r.Tenant())
}

// remove undoes add.
func (rec *Record) remove(r *Reservation) {
	h, held := rec.Held(r.Stored)
	if r.recorded = false; held {
		rec.ChangedLinks.Insert(h.Grants[0].Path...)
	}
	if h.Guaranteed {
		rec.Guaranteed.Release(h.Grants[0])
	}
	rec.RemoveReservation(r.Stored)
	rec.countRejection(r.Stored, -1)
	rec.TenantChanged(r.Tenant())
}

func (rec *Record) countRejection(r *v1alpha1.PathReservation, sign ledger.Cost) {
	if status := &r.Status; status.Phase == v1alpha1.PhaseRejected && status.Bottleneck != nil {
		link := ledger.LinkName(status.Bottleneck.Link)
		if rec.RejectedCost[link] += sign * convert.RejectedCost(r); rec.RejectedCost[link] == 0 {
			delete(rec.RejectedCost, link)
		}
		rec.ChangedLinks.Insert(link)
	}
}

// claim holds the capacity and the cost that storing an update would take, if they are free.
func (rec *Record) claim(u *Update) (claim quota.Holding, fits bool) {
	claim = u.Reservation.Holding(u.addedCost(), ledger.From(u.At, u.gain())...)
	// At most one of a reservation's writes lands, so the others do not count against this one.
	for _, a := range u.Reservation.attempts() {
		rec.release(a.claim)
		defer rec.hold(a.claim)
	}
	if slices.ContainsFunc(claim.Grants, func(part ledger.Grant) bool { return !rec.Ledger.Fits(part) }) {
		return quota.Holding{}, false
	}
	if rec.Book.Check(claim, u.At) != nil {
		return quota.Holding{}, false
	}
	return rec.hold(claim), true
}

// hold adds a claim, and returns it without any part that would overflow a link's sum. Only forged grants cause that.
func (rec *Record) hold(claim quota.Holding) quota.Holding {
	claim.Grants = slices.DeleteFunc(claim.Grants, func(part ledger.Grant) bool {
		held := rec.Ledger.Hold(part)
		if held {
			rec.countClaim(part, 1)
		}
		return !held
	})
	rec.Book.Hold(claim)
	return claim
}

func (rec *Record) release(claim quota.Holding) {
	rec.Book.Release(claim)
	rec.TenantChanged(claim.Tenant)
	for _, part := range claim.Grants {
		rec.Ledger.Release(part)
		rec.countClaim(part, -1)
		rec.ChangedLinks.Insert(part.Path...)
	}
}

func (rec *Record) countClaim(part ledger.Grant, sign int) {
	for _, name := range part.Path {
		if rec.Claims[name] += sign; rec.Claims[name] == 0 {
			delete(rec.Claims, name)
		}
	}
}
