// Package quota keeps each tenant's use beside its limits, and says what would pass them.
//
// docs/reservationquota.md describes the limits.
package quota

import (
	"math"

	"wayleave.dev/wayleave/internal/ledger"
)

// Tenant is whom a quota limits. In a cluster it is a namespace.
type Tenant string

// Unset is the value of a limit that a quota does not set.
const Unset = math.MaxInt64

// Quota is one set of limits. All of a tenant's apply.
type Quota struct {
	Name                    string
	TotalCost               ledger.Cost
	MaxDuration, MaxAdvance ledger.Seconds
	Links                   []LinkLimits
	// Fault, unless it is empty, says why the quota cannot be applied. Its tenant then gets nothing more.
	Fault string
}

// Named returns a quota that sets no limit.
func Named(name string) Quota {
	return Quota{Name: name, TotalCost: Unset, MaxDuration: Unset, MaxAdvance: Unset}
}

// LinkLimits is what a tenant may hold on each of some links.
type LinkLimits struct {
	// Selector is nil for every link.
	Selector              ledger.Selector
	Bandwidth, Guaranteed ledger.Bandwidth
}

// Limit names what a request has run into. The values appear in metrics and in machine-readable output.
type Limit string

// The limits.
const (
	Bandwidth     Limit = "bandwidth"
	Guaranteed    Limit = "guaranteed"
	TotalCost     Limit = "totalCost"
	DisplacedCost Limit = "displacedCost"
	MaxDuration   Limit = "maxDuration"
	MaxAdvance    Limit = "maxAdvance"
	// Required is hit by a tenant that must have a quota and has none, and Invalid by one whose quota has a fault.
	Required Limit = "required"
	Invalid  Limit = "invalid"
)

// Excess is a limit that a request would pass.
type Excess struct {
	Limit Limit
	// Message names the quota, and gives the figures.
	Message string
}

// bound is the lowest of some quotas' values for a limit, and the quota that sets it.
type bound[Amount ~int64] struct {
	most  Amount
	quota string
}

func unbounded[Amount ~int64]() bound[Amount] { return bound[Amount]{most: Unset} }

func (b *bound[Amount]) lower(to Amount, q *Quota) {
	if to < b.most {
		b.most, b.quota = to, q.Name
	}
}

// allowance returns the bounds on a link with some labels. Where no quota guarantees anything, the
// second is zero and names none.
func allowance(quotas []Quota, labels ledger.Labels) (bandwidth, guaranteed bound[ledger.Bandwidth]) {
	bandwidth, guaranteed = unbounded[ledger.Bandwidth](), unbounded[ledger.Bandwidth]()
	for i := range quotas {
		q := &quotas[i]
		for j := range q.Links {
			if limits := &q.Links[j]; limits.Selector.Picks(labels) {
				bandwidth.lower(limits.Bandwidth, q)
				guaranteed.lower(limits.Guaranteed, q)
			}
		}
	}
	if guaranteed.most == Unset {
		guaranteed.most = 0
	}
	return bandwidth, guaranteed
}
