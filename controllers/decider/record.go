package decider

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// record adds up what the API server holds: every stored grant, and every grant that was
// sent and is not yet known to have failed.
type record struct {
	*ledger.Ledger
	// rejectedCost is the cost of the Rejected reservations, by their bottleneck.
	rejectedCost map[ledger.LinkName]ledger.Cost
	// touched holds the links whose figures have changed since they were last published.
	touched sets.Set[ledger.LinkName]
}

func newRecord() *record {
	return &record{Ledger: ledger.New(), rejectedCost: map[ledger.LinkName]ledger.Cost{}, touched: sets.New[ledger.LinkName]()}
}

// store replaces an entry's stored version with a newer one, or with nil if it is gone.
// That settles every write made against the old version.
func (r *record) store(e *entry, version *v1alpha1.PathReservation) {
	if e.stored != nil {
		for _, grant := range r.holdings(e) {
			r.Release(grant)
			r.touched.Insert(grant.Path...)
		}
		r.countRejection(e.stored, -1)
	}
	e.attempt, e.counted = attempt{}, false
	if version == nil {
		return
	}
	e.stored = version
	if grant, ok := convert.Holding(&version.Spec, &version.Status); ok {
		e.counted = r.Hold(grant)
		r.touched.Insert(grant.Path...)
	}
	r.countRejection(version, 1)
}

func (r *record) holdings(e *entry) []ledger.Grant {
	holdings := slices.Clone(e.attempt.claims)
	if e.counted {
		grant, _ := convert.Holding(&e.stored.Spec, &e.stored.Status)
		holdings = append(holdings, grant)
	}
	return holdings
}

func (r *record) countRejection(reservation *v1alpha1.PathReservation, sign ledger.Cost) {
	if status := &reservation.Status; status.Phase == v1alpha1.PhaseRejected && status.Bottleneck != nil {
		link := ledger.LinkName(status.Bottleneck.Link)
		if r.rejectedCost[link] += sign * ledger.Cost(reservation.Spec.Cost); r.rejectedCost[link] == 0 {
			delete(r.rejectedCost, link)
		}
		r.touched.Insert(link)
	}
}

// gain returns the part of an entry's owed grant that lies on links where the record does
// not yet hold as much for it. The path is empty if the write would take no capacity.
func (r *record) gain(e *entry) ledger.Grant {
	grant, _ := convert.Holding(&e.stored.Spec, &e.owed.status)
	holdings := r.holdings(e)
	grant.Path = slices.DeleteFunc(grant.Path, func(link ledger.LinkName) bool {
		return slices.ContainsFunc(holdings, func(held ledger.Grant) bool { return held.Covers(grant, link) })
	})
	return grant
}

// claim adds an entry's gain to the record if it fits, and reports whether it did.
func (r *record) claim(e *entry, gain ledger.Grant) bool {
	// The new grant replaces whatever else the entry holds, so that does not count against it.
	holdings := r.holdings(e)
	for _, grant := range holdings {
		r.Release(grant)
	}
	fits := !slices.ContainsFunc(gain.Path, func(name ledger.LinkName) bool {
		link := r.Link(name)
		return link == nil || !link.Fits(gain.Bandwidth, gain.Window)
	})
	for _, grant := range holdings {
		r.Hold(grant)
	}
	if !fits || !r.Hold(gain) {
		return false
	}
	e.attempt.claims = append(e.attempt.claims, gain)
	return true
}

func (r *record) takeTouched() sets.Set[ledger.LinkName] {
	touched := r.touched
	r.touched = sets.New[ledger.LinkName]()
	return touched
}
