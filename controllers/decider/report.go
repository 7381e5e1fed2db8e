package decider

import (
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

const (
	// reportDelay is how long a change of a tenant's use waits for more. Adding that up visits all its links.
	reportDelay = 250 * time.Millisecond
	// maxReports is how many tenants one step reports on.
	maxReports = 8
)

// Usage is a snapshot of one link. Capacity that a write in doubt would take counts as reserved.
type Usage struct {
	Name ledger.LinkName
	// UID is empty if the link no longer exists.
	UID                      types.UID
	Generation               int64
	Capacity, Reserved, Peak ledger.Bandwidth
	// Guaranteed is the peak of the guaranteed grants, and Promised the sum of the tenants' guaranteed shares.
	Guaranteed, Promised ledger.Bandwidth
	Profile              ledger.Profile
	Outages              ledger.Outages
	Holders              int
	Price                float64
	RejectedCost         ledger.Cost
	RequireQuota         bool
}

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

// reporter makes snapshots of the links and quotas whose figures have changed.
type reporter struct {
	engine       *engine.Engine
	record       *commit.Record
	requireQuota bool
	// promised is the sum of the guaranteed shares of each link.
	promised map[ledger.LinkName]ledger.Bandwidth

	// reports says when, counting from began, a tenant's use is next reported. Soon holds the tenants whose
	// use has changed, and whose report is due within reportDelay.
	reports agenda.Agenda[quota.Tenant, time.Duration]
	began   time.Time
	soon    sets.Set[quota.Tenant]
	// deleted holds the reports of the quotas that have been deleted.
	deleted []QuotaUsage
}

func newReporter(e *engine.Engine, record *commit.Record, now time.Time, requireQuota bool) reporter {
	return reporter{
		engine: e, record: record, requireQuota: requireQuota, promised: map[ledger.LinkName]ledger.Bandwidth{}, began: now, soon: sets.New[quota.Tenant](),
	}
}

// quotaChanged takes note of an event that has changed a tenant's limits from what they were before.
func (r *reporter) quotaChanged(event Event[*v1alpha1.ReservationQuota], before []quota.Quota) {
	tenant := quota.Tenant(event.Object.Namespace)
	if r.record.TenantChanged(tenant); event.Deleted {
		r.deleted = append(r.deleted, QuotaUsage{Key: keyOf(event.Object)})
	}
	old := quota.NewBook(r.record.Ledger, false)
	if old.Set(map[quota.Tenant][]quota.Quota{tenant: before}, nil); !old.Promises(tenant) && !r.record.Book.Promises(tenant) {
		return
	}
	for name, link := range r.record.Links() {
		if more := r.record.Book.Share(tenant, link.Labels) - old.Share(tenant, link.Labels); more != 0 {
			r.promised[name] += more
			r.record.ChangedLinks.Insert(name)
		}
	}
}

// linksChanged takes note that some links have come, gone or changed.
func (r *reporter) linksChanged(names sets.Set[ledger.LinkName]) {
	for name := range names {
		delete(r.promised, name)
		r.record.ChangedLinks.Insert(name)
	}
	for tenant := range r.record.Tenants() {
		if r.record.TenantChanged(tenant); !r.record.Book.Promises(tenant) {
			continue
		}
		for name := range names {
			if link := r.record.Link(name); link != nil {
				r.promised[name] += r.record.Book.Share(tenant, link.Labels)
			}
		}
	}
}

// links returns those whose figures have changed since the last call.
func (r *reporter) links() (all []Usage) {
	now, record := r.engine.Now(), r.record
	future := ledger.Window{Start: now, End: ledger.Forever}
	for name := range record.ChangedLinks.Insert(r.engine.Repriced()...) {
		usage := Usage{Name: name}
		if object := record.Link(name); object != nil {
			link := record.Ledger.Link(name)
			usage = Usage{
				Name: name, UID: object.UID, Generation: object.Generation, Capacity: link.Capacity, Outages: link.Outages,
				Reserved: link.ReservedAt(now), Peak: link.Peak(future), Guaranteed: record.Guaranteed.Peak(name, future), Promised: r.promised[name],
				Holders: link.Holders() - record.Claims[name], Price: r.engine.Price(name), RejectedCost: record.RejectedCost[name], RequireQuota: r.requireQuota,
				Profile: link.Profile(record.Guaranteed, now, v1alpha1.MaxTimelineSteps),
			}
		}
		all = append(all, usage)
	}
	if len(all) > 0 {
		record.ChangedLinks = sets.New[ledger.LinkName]()
	}
	return all
}

// quotas returns those whose report is due.
func (r *reporter) quotas(at time.Time) (all []QuotaUsage) {
	all, r.deleted = r.deleted, nil
	elapsed, now, book := at.Sub(r.began), r.engine.Now(), r.record.Book
	if changed := r.record.ChangedTenants; len(changed) > 0 {
		for _, tenant := range sets.List(changed.Difference(r.soon)) {
			r.soon.Insert(tenant)
			r.reports.Set(tenant, elapsed+reportDelay)
		}
		r.record.ChangedTenants = sets.New[quota.Tenant]()
	}

	reported := 0
	for tenant := range r.reports.Due(elapsed) {
		r.soon.Delete(tenant)
		displaced, displacedFalls := r.engine.Quotas().Read(tenant, quota.Displaced, now)
		rejected, rejectedFalls := r.engine.Quotas().Read(tenant, quota.Rejected, now)
		if falls := min(displacedFalls, rejectedFalls); falls != ledger.Forever {
			r.reports.Set(tenant, max(elapsed+reportDelay, falls.Time().Sub(r.began)))
		}
		for _, q := range r.record.Quotas(tenant) {
			all = append(all, QuotaUsage{
				Key: keyOf(q.Object), UID: q.Object.UID, Generation: q.Object.Generation, Quota: q.Limits, Links: book.Uses(tenant, q.Limits.Links, now),
				GrantedCost: book.GrantedCost(tenant, now), DisplacedCost: displaced, RejectedCost: rejected,
			})
		}
		if reported++; reported == maxReports {
			break
		}
	}
	return all
}

// next returns when quotas next has something to return.
func (r *reporter) next() (time.Time, bool) {
	after, ok := r.reports.Next()
	return r.began.Add(after), ok
}

func keyOf(q *v1alpha1.ReservationQuota) types.NamespacedName {
	return types.NamespacedName{Namespace: q.Namespace, Name: q.Name}
}
