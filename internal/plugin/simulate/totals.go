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
	// Preempted counts those rejected after admission, by a newcomer or by a link change.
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

type tally map[quota.Tenant]*Counts

// of returns the counts of a reservation's namespace, with which its ID begins.
func (t tally) of(id engine.ID) *Counts {
	namespace, _, _ := strings.Cut(string(id), "/")
	tenant := quota.Tenant(namespace)
	if t[tenant] == nil {
		t[tenant] = &Counts{}
	}
	return t[tenant]
}

func (t tally) refuse(v engine.Verdict) {
	counts := t.of(v.ID)
	counts.add(Counts{Refused: 1, RejectedCost: v.Cost})
	if v.Exceeded != "" {
		counts.OverQuota++
	}
}

func (t tally) preempt(v engine.Verdict) { t.of(v.ID).add(Counts{Preempted: 1, RejectedCost: v.Cost}) }

func (t tally) totals(policy engine.Policy) Totals {
	all := Totals{Policy: policy}
	for tenant, c := range t {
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
