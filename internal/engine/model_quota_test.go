package engine

import (
	"slices"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

var modelTenants = []quota.Tenant{"one", "two", "unlimited"}

// drawLimits returns nil for a run with no tenants.
func drawLimits(t *rapid.T) map[quota.Tenant]quota.Quota {
	if !rapid.Bool().Draw(t, "quotas") {
		return nil
	}
	limits := map[quota.Tenant]quota.Quota{}
	for _, tenant := range modelTenants[:2] {
		limits[tenant] = share(
			rapid.SampledFrom([]ledger.Cost{quota.Unset, 3, 10, 20}).Draw(t, "totalCost"),
			rapid.SampledFrom([]ledger.Bandwidth{quota.Unset, 3, 5}).Draw(t, "bandwidth"),
			rapid.SampledFrom([]ledger.Bandwidth{3, 2, quota.Unset}).Draw(t, "guaranteed"))
	}
	return limits
}

func (m *model) setQuotas() {
	for tenant, q := range m.limits {
		m.engine.limit(tenant, q)
	}
	m.displaced = map[quota.Tenant]map[ID]ledger.Cost{}
	for _, tenant := range append(modelTenants, "") {
		m.displaced[tenant] = map[ID]ledger.Cost{}
	}
}

func (m *model) limitsOf(tenant quota.Tenant) (totalCost ledger.Cost, bandwidth, guaranteed ledger.Bandwidth) {
	q, limited := m.limits[tenant]
	if !limited {
		return quota.Unset, quota.Unset, 0
	}
	return q.TotalCost, q.Links[0].Bandwidth, q.Links[0].Guaranteed % quota.Unset
}

// loadOf is load, for some of the reservations.
func (m *model) loadOf(counts func(Request) bool, link ledger.LinkName, at ledger.Instant) (load ledger.Bandwidth) {
	for id, g := range m.grants {
		if counts(m.requests[id]) && slices.Contains(g.Path, link) && g.Window.Start <= at && at < g.Window.End {
			load += g.Bandwidth
		}
	}
	return load
}

// everywhere reports whether something is true of each link and instant that a grant has left.
func (m *model) everywhere(g ledger.Grant, holds func(ledger.LinkName, ledger.Instant) bool) bool {
	for _, link := range g.Path {
		for at := max(m.now, g.Window.Start); at < min(g.Window.End, m.now+2*modelHorizon); at++ {
			if !holds(link, at) {
				return false
			}
		}
	}
	return true
}

func (m *model) withinQuota(id ID, g ledger.Grant) bool { return m.withinQuotaBeside(id, g, true) }

// withinQuotaBeside counts the tenant's ordinary reservations only if it is told to.
func (m *model) withinQuotaBeside(id ID, g ledger.Grant, ordinary bool) bool {
	r := m.requests[id]
	_, bandwidth, guaranteed := m.limitsOf(r.Tenant)
	own := func(other Request) bool {
		return other.ID != id && other.Tenant == r.Tenant && (ordinary || other.Guaranteed)
	}
	firm := func(other Request) bool { return own(other) && other.Guaranteed }
	return m.limits == nil || m.everywhere(g, func(link ledger.LinkName, at ledger.Instant) bool {
		return m.loadOf(own, link, at)+g.Bandwidth <= bandwidth && (!r.Guaranteed || m.loadOf(firm, link, at)+g.Bandwidth <= guaranteed)
	})
}

func (m *model) costOf(tenant quota.Tenant, except ID) (cost ledger.Cost) {
	for id := range m.grants {
		if r := m.requests[id]; id != except && r.Tenant == tenant && !r.Guaranteed {
			cost += m.costs[id]
		}
	}
	return cost
}

func (m *model) withinCost(id ID, cost ledger.Cost) bool {
	totalCost, _, _ := m.limitsOf(m.requests[id].Tenant)
	return m.requests[id].Guaranteed || m.costOf(m.requests[id].Tenant, id)+cost <= totalCost
}

// displace counts each victim once.
func (m *model) displace(t *rapid.T, v Verdict) {
	victim, by := m.requests[v.ID], m.requests[v.PreemptedBy]
	if victim.Tenant != by.Tenant && !by.Guaranteed {
		m.displaced[by.Tenant][v.ID] = v.Cost
	}
	totalCost, _, _ := m.limitsOf(by.Tenant)
	if victim.Guaranteed && v.Grant == nil || m.displacedBy(by.Tenant) > totalCost {
		t.Fatalf("%+v, and %s has displaced %d of %d", v, by.Tenant, m.displacedBy(by.Tenant), totalCost)
	}
}

func (m *model) displacedBy(tenant quota.Tenant) (total ledger.Cost) {
	for _, cost := range m.displaced[tenant] {
		total += cost
	}
	return total
}

// fitsAmongGuaranteed reports whether a grant would fit if the others were gone.
func (m *model) fitsAmongGuaranteed(id ID, g ledger.Grant) bool {
	return m.everywhere(g, func(link ledger.LinkName, at ledger.Instant) bool {
		return m.loadOf(func(r Request) bool { return r.ID != id && r.Guaranteed }, link, at)+g.Bandwidth <= m.capacities[link]
	})
}

// checkGuarantee makes sure that only other guarantees, its share or an outage keep a guaranteed request out.
func (m *model) checkGuarantee(t *rapid.T, d Decision) {
	r := m.requests[d.ID]
	refused := d.Reason == ledger.InsufficientCapacity || d.Reason == ledger.QuotaExceeded || d.Reason == GrowthRefused && r.Length == 0
	if !r.Guaranteed || r.FreeOnly || !refused {
		return
	}
	for _, g := range m.ways(r) {
		for _, g.Window = range m.slots(r) {
			if m.clear(g) && m.withinQuotaBeside(r.ID, g, false) && m.fitsAmongGuaranteed(r.ID, g) {
				t.Fatalf("%+v is refused its share in %+v: %s", r, g, d.Message)
			}
		}
	}
}

// checkReclaimed makes sure that a guarantee has left other tenants' victims what its own tenant has borrowed.
func (m *model) checkReclaimed(t *rapid.T, d Decision) {
	by := m.requests[d.ID]
	_, _, share := m.limitsOf(by.Tenant)
	for _, v := range d.Victims {
		lost, _ := v.Before.Grant()
		if !by.Guaranteed || v.PreemptedBy == "" || m.requests[v.ID].Tenant == by.Tenant || len(d.Victims) > 1 {
			continue
		}
		if m.everywhere(lost, func(link ledger.LinkName, at ledger.Instant) bool {
			borrowed := max(0, m.loadOf(func(r Request) bool { return r.Tenant == by.Tenant }, link, at)-share)
			return m.load(link, at, v.ID)-borrowed+lost.Bandwidth <= m.capacities[link]
		}) {
			t.Fatalf("%s is preempted, so that %s can keep more than its share", v.ID, by.Tenant)
		}
	}
}

// checkShed makes sure that the guaranteed are the last to go in a shrink.
func (m *model) checkShed(t *rapid.T, v Verdict) {
	if v.Reason == CapacityReduced && m.requests[v.ID].Guaranteed && m.fitsAmongGuaranteed(v.ID, m.grants[v.ID]) {
		t.Fatalf("%+v, although others could have gone", v)
	}
}

func (m *model) checkUse(t *rapid.T) {
	for tenant := range m.limits {
		displaced, _ := m.engine.Quotas().Read(tenant, quota.Displaced, m.now)
		if cost := m.engine.Quotas().GrantedCost(tenant, m.now); cost != m.costOf(tenant, "") || displaced != m.displacedBy(tenant) {
			t.Fatalf("%s has %d and has displaced %d, want %d and %d", tenant, cost, displaced, m.costOf(tenant, ""), m.displacedBy(tenant))
		}
	}
}
