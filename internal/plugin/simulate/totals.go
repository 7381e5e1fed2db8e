package simulate

import (
	"cmp"
	"slices"
	"strings"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Totals sums up a run. Its JSON form is part of the simulator's output.
type Totals struct {
	Policy engine.Policy `json:"policy"`
	Counts
	// Namespaces has the highest rejected cost first.
	Namespaces []NamespaceTotals `json:"namespaces,omitempty"`
}

// NamespaceTotals is one namespace's part of a run.
type NamespaceTotals struct {
	Namespace quota.Tenant `json:"namespace"`
	Counts
}

// Counts says what became of some reservations.
type Counts struct {
	Reservations int `json:"reservations"`
	// Kept counts the reservations that were admitted and never rejected.
	Kept    int `json:"kept"`
	Refused int `json:"refused"`
	// OverQuota counts those of the refused that a quota kept out.
	OverQuota int `json:"overQuota,omitempty"`
	// Preempted counts those rejected or shortened after admission, by a newcomer or by a link change.
	Preempted int `json:"preempted"`
	// Pending counts those still waiting for a link or a route at the end.
	Pending      int         `json:"pending"`
	RejectedCost ledger.Cost `json:"rejectedCost"`
}

func (c *Counts) add(more Counts) {
	c.Reservations += more.Reservations
	c.Kept += more.Kept
	c.Refused += more.Refused
	c.OverQuota += more.OverQuota
	c.Preempted += more.Preempted
	c.Pending += more.Pending
	c.RejectedCost += more.RejectedCost
}

type tally struct {
	byTenant map[quota.Tenant]*Counts
	// losses holds the holders that count as preempted, so that each counts once.
	losses map[engine.ID]loss
}

type loss struct {
	cost ledger.Cost
	// shortened is set if it no longer counts once it has its window back.
	shortened bool
}

func newTally() tally { return tally{map[quota.Tenant]*Counts{}, map[engine.ID]loss{}} }

// TenantOf returns the namespace of a reservation of a scenario, with which its ID begins.
func TenantOf(id engine.ID) quota.Tenant {
	namespace, _, _ := strings.Cut(string(id), "/")
	return quota.Tenant(namespace)
}

// of returns the counts of a reservation's namespace.
func (t tally) of(id engine.ID) *Counts {
	tenant := TenantOf(id)
	if t.byTenant[tenant] == nil {
		t.byTenant[tenant] = &Counts{}
	}
	return t.byTenant[tenant]
}

func (t tally) refuse(v engine.Verdict) {
	counts := t.of(v.ID)
	counts.add(Counts{Refused: 1, RejectedCost: v.Cost})
	if v.Exceeded != "" {
		counts.OverQuota++
	}
}

// follow takes note of a verdict on a holder.
func (t tally) follow(v engine.Verdict) {
	before, counted := t.losses[v.ID]
	loses := v.Phase == engine.Rejected || v.Cut != nil || v.PreemptedBy != ""
	if counted && (loses || before.shortened) {
		t.of(v.ID).add(Counts{Preempted: -1, RejectedCost: -before.cost})
		delete(t.losses, v.ID)
	}
	if loses {
		t.of(v.ID).add(Counts{Preempted: 1, RejectedCost: v.Cost})
	}
	if loses && v.Phase == engine.Admitted {
		t.losses[v.ID] = loss{v.Cost, v.Cut != nil}
	}
}

// TotalsOf adds up some namespaces' counts, and works out how many each has kept.
func TotalsOf(byTenant map[quota.Tenant]*Counts) (all Totals) {
	for tenant, c := range byTenant {
		c.Kept = c.Reservations - c.Refused - c.Preempted - c.Pending
		all.add(*c)
		all.Namespaces = append(all.Namespaces, NamespaceTotals{tenant, *c})
	}
	slices.SortFunc(all.Namespaces, func(a, b NamespaceTotals) int {
		return cmp.Or(cmp.Compare(b.RejectedCost, a.RejectedCost), cmp.Compare(a.Namespace, b.Namespace))
	})
	return all
}

// Tenanted reports whether the namespaces' own figures are worth showing.
func (t Totals) Tenanted() bool { return len(t.Namespaces) > 1 || t.OverQuota > 0 }
