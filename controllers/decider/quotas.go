package decider

import (
	"cmp"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// quotas is what the decider knows of the ReservationQuotas. The plan and the record each count the use.
type quotas struct {
	// byTenant holds each tenant's in order of name.
	byTenant map[quota.Tenant][]storedQuota
	// promised is the sum of the guaranteed shares of each link.
	promised   map[ledger.LinkName]ledger.Bandwidth
	pseudonyms pseudonyms

	// reports says when, since the term began, a tenant's use is next reported. That is soon if it has changed.
	reports agenda.Agenda[quota.Tenant, time.Duration]
	soon    sets.Set[quota.Tenant]
	// gone holds the deleted quotas that have yet to be reported.
	gone []types.NamespacedName
}

type storedQuota struct {
	quota.Quota
	key        types.NamespacedName
	uid        types.UID
	generation int64
}

func newQuotas(secret []byte) quotas {
	return quotas{
		byTenant: map[quota.Tenant][]storedQuota{}, promised: map[ledger.LinkName]ledger.Bandwidth{}, soon: sets.New[quota.Tenant](),
		pseudonyms: pseudonyms{secret: secret, tenants: map[v1alpha1.Pseudonym]quota.Tenant{}},
	}
}

// observe takes in news of one quota, and reports whether any limit may have changed.
func (q *quotas) observe(s Sighting[*v1alpha1.ReservationQuota]) (changed bool) {
	object, tenant := s.Object, quota.Tenant(s.Object.Namespace)
	all, key := q.byTenant[tenant], types.NamespacedName{Namespace: object.Namespace, Name: object.Name}
	i, known := slices.BinarySearchFunc(all, object.Name, func(s storedQuota, name string) int { return cmp.Compare(s.Name, name) })
	same := known && all[i].uid == object.UID
	if s.Deleted && !same || !s.Deleted && same && all[i].generation == object.Generation {
		return false
	}
	if known {
		all = slices.Delete(all, i, i+1)
	}
	if s.Deleted {
		q.gone = append(q.gone, key)
	} else {
		all = slices.Insert(all, i, storedQuota{convert.Quota(object), key, object.UID, object.Generation})
	}
	if q.byTenant[tenant] = all; len(all) == 0 {
		delete(q.byTenant, tenant)
	}
	q.pseudonyms.track(tenant, len(all) > 0)
	return true
}

func (d *Decider) observeQuotas(sightings []Sighting[*v1alpha1.ReservationQuota]) {
	changed := map[quota.Tenant][]quota.Quota{}
	for _, s := range sightings {
		if d.quotas.observe(s) {
			changed[quota.Tenant(s.Object.Namespace)] = nil
		}
	}
	if len(changed) == 0 {
		return
	}
	d.epoch++
	d.rollBackWhere(func(c *change) bool {
		_, affected := changed[c.entry.tenant()]
		return affected && c.state == planned
	})

	opened := false
	for tenant := range changed {
		opened = opened || !d.record.quotas.Tracks(tenant)
		d.promise(tenant, -1)
		for _, s := range d.quotas.byTenant[tenant] {
			changed[tenant] = append(changed[tenant], s.Quota)
		}
	}
	if d.engine.SetQuotas(changed); opened { // a quota that is deleted and made again forgives nothing
		for _, e := range d.entries {
			d.chargeStored(e.stored)
		}
	}
	d.record.quotas.Set(changed, func(yield func(quota.Holding) bool) {
		for _, e := range d.entries {
			if e.grant.recorded && changed[e.tenant()] != nil && !yield(e.recorded()) {
				return
			}
		}
		for a := range d.fence.attempts {
			if !yield(a.claim) {
				return
			}
		}
	})
	for tenant := range changed {
		d.promise(tenant, 1)
		d.record.touchTenant(tenant)
	}
	d.retryWaiting()
}

// promise adds a tenant's guaranteed shares to the links' sums, or with -1 takes them out.
func (d *Decider) promise(tenant quota.Tenant, sign ledger.Bandwidth) {
	if !d.record.quotas.Promises(tenant) {
		return
	}
	for name, link := range d.links {
		if share := d.record.quotas.Share(tenant, link.Labels); share > 0 {
			d.quotas.promised[name] += sign * share
			d.record.touched.Insert(name)
		}
	}
}

// applyQuotasTo takes note that some links have come, gone or changed.
func (d *Decider) applyQuotasTo(links map[ledger.LinkName]bool) {
	var promising []quota.Tenant
	for tenant := range d.quotas.byTenant {
		if d.record.touchTenant(tenant); d.record.quotas.Promises(tenant) {
			promising = append(promising, tenant)
		}
	}
	for name := range links {
		delete(d.quotas.promised, name)
		d.record.touched.Insert(name)
		if link := d.links[name]; link != nil {
			for _, tenant := range promising {
				d.quotas.promised[name] += d.record.quotas.Share(tenant, link.Labels)
			}
		}
	}
}

// charge is what a preemption counts against the quota of its preemptor's tenant.
type charge struct {
	tenant quota.Tenant
	cost   ledger.Cost
}

func (c *change) charge() charge {
	if c.by == nil {
		return charge{}
	}
	return charge{c.unit.subject().entry.tenant(), c.verdict.Charged}
}

// chargeStored tells the engine what a reservation's stored preemption, if any, counts against its preemptor's quota.
func (d *Decider) chargeStored(r *v1alpha1.PathReservation) {
	if by := r.Status.PreemptedBy; by != nil && by.ChargedCost > 0 && r.Status.Phase == v1alpha1.PhaseRejected {
		d.engine.Charge(d.quotas.pseudonyms.charged(by), engine.ID(r.UID), ledger.Cost(by.ChargedCost), ledger.InstantOf(convert.FinishedAt(r).Time))
	}
}

// recharge has the plan count a victim against a tenant for as long as any write may yet preempt it,
// and from when one has. So the plan alone keeps what is displaced within the quota.
func (d *Decider) recharge(victim *entry, changed charge) {
	if changed.cost == 0 {
		return
	}
	var pending ledger.Cost
	count := func(due charge) {
		if due.tenant == changed.tenant {
			pending = max(pending, due.cost)
		}
	}
	for _, c := range victim.changes {
		count(c.charge())
	}
	if victim.delivery != nil {
		for _, a := range victim.delivery.attempts {
			count(a.charge)
		}
	}
	d.engine.Charge(changed.tenant, victim.id(), pending, ledger.Forever)
	d.chargeStored(victim.stored)
	d.record.touchTenant(changed.tenant)
}
