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
	m.displaced = map[quota.Tenant]ledger.Cost{}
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

func (m *model) withinQuota(id ID, g ledger.Grant) bool {
	r := m.requests[id]
	_, bandwidth, guaranteed := m.limitsOf(r.Tenant)
	own := func(other Request) bool { return other.ID != id && other.Tenant == r.Tenant }
	firm := func(other Request) bool { return own(other) && other.Guaranteed }
	return m.limits == nil || m.everywhere(g, func(link ledger.LinkName, at ledger.Instant) bool {
		return m.loadOf(own, link, at)+g.Bandwidth <= bandwidth && (!r.Guaranteed || m.loadOf(firm, link, at)+g.Bandwidth <= guaranteed)
	})
}

func (m *model) costOf(tenant quota.Tenant, except ID) (cost ledger.Cost) {
	for id := range m.grants {
		if id != except && m.requests[id].Tenant == tenant {
			cost += m.costs[id]
		}
	}
	return cost
}

func (m *model) withinCost(id ID, cost ledger.Cost) bool {
	totalCost, _, _ := m.limitsOf(m.requests[id].Tenant)
	return m.costOf(m.requests[id].Tenant, id)+cost <= totalCost
}

func (m *model) displace(t *rapid.T, v Verdict) {
	victim, by := m.requests[v.ID], m.requests[v.PreemptedBy]
	if victim.Tenant != by.Tenant && !by.Guaranteed {
		m.displaced[by.Tenant] += v.Cost
	}
	if totalCost, _, _ := m.limitsOf(by.Tenant); victim.Guaranteed || m.displaced[by.Tenant] > totalCost {
		t.Fatalf("%+v, and %s has displaced %d of %d", v, by.Tenant, m.displaced[by.Tenant], totalCost)
	}
}

// fitsAmongGuaranteed reports whether a grant would fit if the others were gone.
func (m *model) fitsAmongGuaranteed(id ID, g ledger.Grant) bool {
	return m.everywhere(g, func(link ledger.LinkName, at ledger.Instant) bool {
		return m.loadOf(func(r Request) bool { return r.ID != id && r.Guaranteed }, link, at)+g.Bandwidth <= m.capacities[link]
	})
}

// checkGuarantee makes sure that only other guarantees, or its quota, keep a guaranteed request off its path.
func (m *model) checkGuarantee(t *rapid.T, d Decision) {
	r := m.requests[d.ID]
	g := ledger.Grant{Path: r.Path, Bandwidth: r.Bandwidth, Window: r.Window}
	if r.Guaranteed && !r.FreeOnly && !r.LeavesChoice() && r.Length == 0 && (d.Reason == ledger.InsufficientCapacity || d.Reason == ledger.QuotaExceeded || d.Reason == GrowthRefused) &&
		m.withinQuota(r.ID, g) && m.withinCost(r.ID, r.Cost) && m.fitsAmongGuaranteed(r.ID, g) {
		t.Fatalf("%+v is refused its share: %s", r, d.Message)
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
		if cost := m.engine.Quotas().GrantedCost(tenant, m.now); cost != m.costOf(tenant, "") || displaced != m.displaced[tenant] {
			t.Fatalf("%s has %d and has displaced %d, want %d and %d", tenant, cost, displaced, m.costOf(tenant, ""), m.displaced[tenant])
		}
	}
}
