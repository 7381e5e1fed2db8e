package engine

import (
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Quotas returns the tenants' limits and use. The caller must not change it.
func (e *Engine) Quotas() *quota.Book { return e.quotas }

// SetQuotas replaces all the quotas of some tenants. It revokes nothing.
func (e *Engine) SetQuotas(quotas map[quota.Tenant][]quota.Quota) {
	e.relocations.hope()
	e.noteAllFreed()
	e.quotas.Set(quotas, func(yield func(quota.Holding) bool) {
		for _, b := range e.bookings {
			if b.state == held && quotas[b.tenant] != nil && !yield(b.holding()) {
				return
			}
		}
		for _, besides := range e.pins {
			for _, h := range besides {
				if !yield(h) {
					return
				}
			}
		}
	})
}

// holding returns what a holder counts for. A pinned one cannot be made to expire, so its cost goes on.
func (b *booking) holding() quota.Holding {
	h := quota.Holding{Tenant: b.tenant, Guaranteed: b.guaranteed, Grants: []ledger.Grant{b.grant()}, Cost: b.Cost, Until: b.Window.End}
	if b.pinned {
		h.Until = ledger.Forever
	}
	return h
}

// countAgainstQuota takes note that a booking has moved from one of its links' lists to another.
func (e *Engine) countAgainstQuota(b *booking, from state) {
	switch {
	case (from == held) == (b.state == held) || !e.quotas.Tracks(b.tenant):
	case from == held:
		e.quotas.Release(b.holding())
	default:
		e.quotas.Hold(b.holding())
	}
}

// checkCost returns the limit that a holder would pass if it had some cost from now on, or nil.
func (e *Engine) checkCost(b *booking, cost ledger.Cost) *quota.Excess {
	if b.Window.End > e.now {
		cost -= b.Cost
	}
	return e.quotas.Check(quota.Holding{Tenant: b.tenant, Guaranteed: b.guaranteed, Cost: cost}, e.now)
}

// checkQuota returns the limit that keeps a new request out, whoever else might give way, or nil.
func (e *Engine) checkQuota(r Request) *quota.Excess {
	r.Window = r.Window.From(e.now)
	return e.quotas.CheckAsk(r.Tenant, r.Ask, e.now)
}

// fitsFree reports whether a new request would find free capacity, in a placement that its quota allows.
func (e *Engine) fitsFree(r Request) bool {
	// No namespace is charged for this search, so it gets a small budget.
	e.startBudget(decisionSteps / 32)
	if r.FreeOnly = true; e.ledger.Check(r.Ask, e.now) != nil {
		return false
	}
	r.Ask = r.AsOf(e.now)
	_, found := e.freePlacement(newBooking(r), r)
	return found || !r.LeavesChoice()
}

// hear counts demand that was rejected at some time against its tenant's quota. It returns false if
// the quota has too little left, and the demand must then affect no price.
func (e *Engine) hear(id ID, tenant quota.Tenant, cost ledger.Cost, at ledger.Instant) bool {
	if !e.quotas.Tracks(tenant) {
		return true
	}
	if e.quotas.Refund(tenant, quota.Rejected, quota.Key(id)); cost > e.quotas.Left(tenant, quota.Rejected, e.now) {
		return false
	}
	e.quotas.Charge(tenant, quota.Rejected, quota.Key(id), cost, at+e.market.Memory)
	return true
}

// screen refuses a newcomer, before the market and the paper's run hear of it, if it would lose
// and must leave no trace: for want of quota to displace with, or to count as rejected demand.
func (e *Engine) screen(ch *challenge) (refusal Verdict, refused bool) {
	b := ch.by
	if !e.quotas.Tracks(b.tenant) {
		return Verdict{}, false
	}
	heard := ch.Cost <= e.quotas.Left(b.tenant, quota.Rejected, e.now)
	modest := e.config.Policy != Priority && e.config.Policy != Paper // its victims cost at most longestOdds times as much
	if heard && modest && longestOdds*ch.Cost <= e.quotas.Left(b.tenant, quota.Displaced, e.now) {
		return Verdict{}, false
	}
	defer e.allot(2)() // the same selection may follow
	var result ruling
	if e.obeysPaper(b) { // whom its run will reject is not known yet
		result = e.choose(ch, e.open(ch))
	} else {
		result = e.rule(ch)
	}
	if result.wins || heard && result.ground != onQuota {
		return Verdict{}, false
	}
	b.Demand = ch.Demand
	return e.refused(ch, result), true
}

// charge returns what preempting a victim counts against the quota of a booking's tenant.
func (b *booking) charge(victim *booking) ledger.Cost {
	if victim.tenant == b.tenant || b.guaranteed {
		return 0
	}
	return victim.Cost
}

// due returns what preempting some victims would add to the charges of a booking's tenant. It pays once for each.
func (e *Engine) due(by *booking, victims ...*booking) (cost ledger.Cost) {
	for _, victim := range victims {
		charge := by.charge(victim)
		if charge > 0 {
			charge = max(0, charge-e.quotas.Charged(by.tenant, quota.Displaced, quota.Key(victim.id), e.now))
		}
		cost += charge
	}
	return cost
}

func (e *Engine) affords(by *booking, victims []*booking) bool {
	return !e.quotas.Tracks(by.tenant) || e.due(by, victims...) <= e.quotas.Left(by.tenant, quota.Displaced, e.now)
}

// withinMeans amends a ruling, so that a challenger displaces no more than its tenant may. It then
// needs victims that cost less than it does: the cheapest, or else its own tenant's.
func (e *Engine) withinMeans(ch *challenge, c *selection, result ruling) ruling {
	if !result.wins || e.affords(ch.by, result.victims) {
		return result
	}
	left := e.quotas.Left(ch.by.tenant, quota.Displaced, e.now)
	affordable := func(b *booking) bool { return b.Cost < ch.Cost && e.due(ch.by, b) <= left }
	ownFirst := func(b *booking) float64 { return float64(e.due(ch.by, b)) + costOf(b)/float64(ch.Cost) }
	for _, weigh := range []measure{costOf, ownFirst} {
		if other := c.leastWorth(among(affordable, weigh)); ch.outweighs(other) && e.affords(ch.by, other.victims) {
			return ruling{victimSet: other, wins: true, gain: float64(ch.Cost - ch.spent - other.cost)}
		}
	}
	result.wins, result.ground = false, onQuota
	return result
}

// charged counts a victim's preemption against the quota of its preemptor's tenant.
func (e *Engine) charged(v Verdict, victim, by *booking) Verdict {
	if due := by.charge(victim); due > 0 && e.quotas.Tracks(by.tenant) {
		v.Charged, v.Before.chargedTo = due, by.tenant
		e.Charge(by.tenant, victim.id, due, e.now)
	}
	return v
}

// Charge counts a victim's preemption at some time against a tenant's quota, in place of any earlier
// charge for it. That time is Forever for one that may yet happen, and a cost of zero cancels it.
func (e *Engine) Charge(tenant quota.Tenant, victim ID, cost ledger.Cost, at ledger.Instant) {
	until := min(at, ledger.Forever-e.market.Memory) + e.market.Memory
	if cost <= 0 || until <= e.now {
		e.quotas.Refund(tenant, quota.Displaced, quota.Key(victim))
	} else {
		e.quotas.Charge(tenant, quota.Displaced, quota.Key(victim), cost, until)
	}
}
