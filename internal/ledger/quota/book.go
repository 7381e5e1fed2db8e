package quota

import (
	"fmt"
	"iter"

	"wayleave.dev/wayleave/internal/container/timeline"
	"wayleave.dev/wayleave/internal/ledger"
)

// Holding is what counts against a tenant's limits: a grant, or what a change would add to one.
type Holding struct {
	Tenant     Tenant
	Guaranteed bool
	// Grants has no two parts on one link at one instant.
	Grants []ledger.Grant
	// Cost counts from the beginning of time, however late the window opens, up to Until. A guaranteed one does not count.
	Cost  ledger.Cost
	Until ledger.Instant
}

func (h *Holding) cost() ledger.Cost {
	if h.Guaranteed {
		return 0
	}
	return h.Cost
}

// Book holds an account for each tenant that has a quota. It is not safe for concurrent use.
type Book struct {
	network  *ledger.Ledger
	required bool
	accounts map[Tenant]*account
}

type account struct {
	limits
	held, guaranteed ledger.Loads
	costs            timeline.Timeline[ledger.Instant, ledger.Cost]
	meters           [meters]meter
}

// limits is a tenant's quotas, and what follows from them for every link alike.
type limits struct {
	quotas                  []Quota
	totalCost               bound[ledger.Cost]
	maxDuration, maxAdvance bound[ledger.Seconds]
	// promises is set if some entry guarantees anything.
	promises bool
	// fault is nil unless the tenant is to get nothing more.
	fault *Excess
}

func limitsOf(quotas []Quota) limits {
	l := limits{quotas: quotas, totalCost: unbounded[ledger.Cost](), maxDuration: unbounded[ledger.Seconds](), maxAdvance: unbounded[ledger.Seconds]()}
	for i := range quotas {
		q := &quotas[i]
		l.totalCost.lower(q.TotalCost, q)
		l.maxDuration.lower(q.MaxDuration, q)
		l.maxAdvance.lower(q.MaxAdvance, q)
		for _, entry := range q.Links {
			l.promises = l.promises || entry.Guaranteed != Unset
		}
		if q.Fault != "" && l.fault == nil {
			l.fault = &Excess{Invalid, fmt.Sprintf("quota %s allows nothing until it is corrected: %s", q.Name, q.Fault)}
		}
	}
	return l
}

// NewBook returns a book with no quotas, for the links of a ledger. If they are required, a tenant
// that has none gets nothing.
func NewBook(network *ledger.Ledger, required bool) *Book {
	return &Book{network: network, required: required, accounts: map[Tenant]*account{}}
}

// Set replaces all the quotas of some tenants. If any of those had none, it goes through the
// holdings that there are, which may be nil.
func (b *Book) Set(quotas map[Tenant][]Quota, holdings iter.Seq[Holding]) {
	opened := map[Tenant]bool{}
	for tenant, all := range quotas {
		switch a := b.accounts[tenant]; {
		case len(all) == 0:
			delete(b.accounts, tenant)
		case a == nil:
			b.accounts[tenant], opened[tenant] = &account{limits: limitsOf(all), held: ledger.Loads{}, guaranteed: ledger.Loads{}}, true
		default:
			a.limits = limitsOf(all)
		}
	}
	if len(opened) > 0 && holdings != nil {
		for h := range holdings {
			if opened[h.Tenant] {
				b.Hold(h)
			}
		}
	}
}

// Tracks reports whether a tenant has a quota. Nothing is recorded of one that has none.
func (b *Book) Tracks(tenant Tenant) bool { return b.accounts[tenant] != nil }

// LimitsCost reports whether there is any limit to the costs of a tenant's grants.
func (b *Book) LimitsCost(tenant Tenant) bool {
	a := b.accounts[tenant]
	return b.closed(tenant, a) != nil || a != nil && a.totalCost.most != Unset
}

// Hold records a holding, whether or not it fits.
func (b *Book) Hold(h Holding) {
	a := b.accounts[h.Tenant]
	if a == nil {
		return
	}
	for _, part := range h.Grants {
		if a.held.Hold(part); h.Guaranteed {
			a.guaranteed.Hold(part)
		}
	}
	if h.cost() > 0 && h.Until > 0 {
		a.costs.Add(0, h.Until, h.Cost)
	}
}

// Release undoes Hold.
func (b *Book) Release(h Holding) {
	a := b.accounts[h.Tenant]
	if a == nil {
		return
	}
	for _, part := range h.Grants {
		if a.held.Release(part); h.Guaranteed {
			a.guaranteed.Release(part)
		}
	}
	if h.cost() > 0 && h.Until > 0 {
		a.costs.Remove(0, h.Until, h.Cost)
	}
}
