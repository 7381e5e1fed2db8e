package decider

import (
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Usage is a snapshot of one link.
type Usage struct {
	Name ledger.LinkName
	// UID is empty if the link no longer exists.
	UID                      types.UID
	Generation               int64
	Capacity, Reserved, Peak ledger.Bandwidth
	// Guaranteed is the peak of the guaranteed grants, and Promised the sum of the tenants' guaranteed shares.
	Guaranteed, Promised ledger.Bandwidth
	Outages              ledger.Outages
	Holders              int
	Price                float64
	RejectedCost         ledger.Cost
}

// takeUsage returns the links whose figures have changed. Room that is claimed counts as reserved.
func (d *Decider) takeUsage() (all []Usage) {
	now := d.engine.Now()
	future := ledger.Window{Start: now, End: ledger.Forever}
	for name := range d.record.touched.Insert(d.engine.Repriced()...) {
		usage := Usage{Name: name}
		if object := d.links[name]; object != nil {
			link := d.record.Link(name)
			usage = Usage{
				Name: name, UID: object.UID, Generation: object.Generation, Capacity: link.Capacity, Outages: link.Outages,
				Reserved: link.ReservedAt(now), Peak: link.Peak(future),
				Guaranteed: d.record.guaranteed.Peak(name, future), Promised: d.quotas.promised[name],
				Holders: link.Holders() - d.record.claims[name], Price: d.engine.Price(name), RejectedCost: d.record.rejectedCost[name],
			}
		}
		all = append(all, usage)
	}
	if len(all) > 0 {
		d.record.touched = sets.New[ledger.LinkName]()
	}
	return all
}

const (
	// reportAfter is how long a change of a tenant's use waits for more. Adding that up visits all its links.
	reportAfter = 250 * time.Millisecond
	// mostReports is how many tenants one step reports on.
	mostReports = 8
)

// QuotaUsage is a snapshot of one quota, and of its tenant's use.
type QuotaUsage struct {
	Key types.NamespacedName
	// UID is empty if the quota no longer exists.
	UID        types.UID
	Generation int64
	Quota      quota.Quota

	GrantedCost, DisplacedCost, RejectedCost ledger.Cost
	// Links has an entry for each of the quota's.
	Links []quota.Use
}

// takeQuotaUsage returns the quotas whose report is due.
func (d *Decider) takeQuotaUsage() (all []QuotaUsage) {
	q := &d.quotas
	if _, due := q.reports.Next(); !due && len(d.record.touchedTenants) == 0 && len(q.gone) == 0 {
		return nil
	}
	for _, key := range q.gone {
		all = append(all, QuotaUsage{Key: key})
	}
	elapsed, now := d.elapsed(), d.now()
	for _, tenant := range sets.List(d.record.touchedTenants) {
		if !q.soon.Has(tenant) {
			q.soon.Insert(tenant)
			q.reports.Set(tenant, elapsed+reportAfter)
		}
	}
	if q.gone = nil; len(d.record.touchedTenants) > 0 {
		d.record.touchedTenants = sets.New[quota.Tenant]()
	}

	reported := 0
	for tenant := range q.reports.Due(elapsed) {
		q.soon.Delete(tenant)
		displaced, displacedFalls := d.engine.Quotas().Read(tenant, quota.Displaced, now)
		rejected, rejectedFalls := d.engine.Quotas().Read(tenant, quota.Rejected, now)
		if at := min(displacedFalls, rejectedFalls); at != ledger.Forever {
			q.reports.Set(tenant, max(elapsed+reportAfter, at.Time().Sub(d.began)))
		}
		for _, s := range q.byTenant[tenant] {
			all = append(all, QuotaUsage{
				Key: s.key, UID: s.uid, Generation: s.generation, Quota: s.Quota, Links: d.record.quotas.Uses(tenant, s.Links, now),
				GrantedCost: d.record.quotas.GrantedCost(tenant, now), DisplacedCost: displaced, RejectedCost: rejected,
			})
		}
		if reported++; reported == mostReports {
			break
		}
	}
	return all
}
