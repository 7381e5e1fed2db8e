package simulation

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/history"
)

// Patience is how long a reservation may wait for its answer, whatever other tenants do.
const Patience = 30 * time.Second

// ErrStarved is the fifth promise, broken.
var ErrStarved = errors.New("starved")

// Decided reports whether a reservation's status is up to date with its spec and the time.
func (w *World) Decided(name string) bool {
	r, now := w.Get(name), w.Now()
	switch grant := r.Status.Grant; {
	case r.Status.Phase.Final():
		return true
	case r.Status.ObservedGeneration != r.Generation && r.DeletionTimestamp == nil:
		return false
	case grant == nil:
		return r.Spec.EndTime == nil || r.Spec.EndTime.After(now) || r.DeletionTimestamp != nil
	default:
		return (grant.EndTime == nil || grant.EndTime.After(now)) && grant.Bandwidth.Cmp(r.Spec.Bandwidth) <= 0 && grant.Cost <= r.Spec.Cost &&
			meta.IsStatusConditionTrue(r.Status.Conditions, v1alpha1.ConditionActive) == (!grant.StartTime.After(now) && !w.down(heldLinks(r)...))
	}
}

// checkDecided makes sure that every reservation has had its answer. A tenant who has
// obstructed any of its own may have to wait for the rest.
func (w *World) checkDecided() error {
	for _, name := range w.Names() {
		if r := w.Get(name); !w.Decided(name) && (r.Namespace != hostile || len(w.obstructions) == 0) {
			return fmt.Errorf("%w: %s", ErrStarved, describe(r))
		}
	}
	return nil
}

// CheckAtRest makes sure that a leader with nothing left to do says so, writes nothing, and
// holds no room beyond what is stored.
func (w *World) CheckAtRest(p *Process) error {
	writes := p.Writes
	w.Run(2 * time.Minute)
	if h := p.Health; p.Writes != writes || h.Backlog != 0 || h.Unwritable != 0 || !h.WaitingSince.IsZero() {
		return fmt.Errorf("the leader is not at rest: %d more writes, and %+v", p.Writes-writes, h)
	}
	for name := range w.links {
		holders, reserved := 0, ledger.Bandwidth(0)
		for _, r := range w.reservations {
			if link := v1alpha1.LinkName(name); slices.Contains(heldLinks(r), link) {
				holders, reserved = holders+1, max(reserved, ledger.Bandwidth(w.loadAt(link, r.Status.Grant.StartTime.Time)))
			}
		}
		if usage := p.Usage[ledger.LinkName(name)]; usage.Holders != holders || usage.Peak != reserved {
			return fmt.Errorf("link %s has %d holders of %s, and the leader reports %+v", name, holders, reserved, usage)
		}
	}
	for namespace, q := range w.quotas {
		var cost ledger.Cost
		for _, r := range w.reservations {
			if r.Namespace == namespace && r.Status.Grant != nil && !r.Status.Grant.Guaranteed {
				cost += ledger.Cost(r.Status.Grant.Cost)
			}
		}
		if u := p.Quotas[namespace]; u.UID != q.UID || u.Generation != q.Generation || u.GrantedCost != cost || u.DisplacedCost+u.RejectedCost != 0 {
			return fmt.Errorf("the grants of %s cost %d, and the leader reports %+v", namespace, cost, u)
		}
	}
	return nil
}

// loadAt returns what is granted of a link at some time, or now if that is later.
func (w *World) loadAt(link v1alpha1.LinkName, at time.Time) (load int64) {
	if at.Before(w.Now()) {
		at = w.Now()
	}
	for _, r := range w.reservations {
		if g := r.Status.Grant; slices.Contains(heldLinks(r), link) && !g.StartTime.After(at) && (g.EndTime == nil || g.EndTime.After(at)) {
			load += g.Bandwidth.Value()
		}
	}
	return load
}

// checkRestored makes sure, of the reservations that no quota limits, that none stays shortened beside free capacity.
func (w *World) checkRestored() error {
	for _, name := range w.Names() {
		r := w.Get(name)
		if g := r.Status.Grant; g != nil && r.Status.Shortening != nil && !w.RequireQuota && !g.Guaranteed && w.quotas[r.Namespace] == nil &&
			!slices.ContainsFunc(heldLinks(r), func(link v1alpha1.LinkName) bool {
				return w.loadAt(link, g.EndTime.Time)+g.Bandwidth.Value() > w.links[string(link)].Spec.Capacity.Value()
			}) {
			return fmt.Errorf("%w: %s could have its window back", history.ErrEarly, describe(r))
		}
	}
	return nil
}

// checkWarned makes sure that each holder's conditions show the outages in its window, and the links that it no longer selects.
func (w *World) checkWarned() error {
	for _, name := range w.Names() {
		r := w.Get(name)
		// All the outages that are left are under way, and have no end.
		outage := w.down(heldLinks(r)...)
		mismatch := r.Spec.LinkSelector != nil && slices.ContainsFunc(heldLinks(r), func(link v1alpha1.LinkName) bool {
			return w.links[string(link)].Labels["tier"] != "wan"
		})
		if meta.IsStatusConditionTrue(r.Status.Conditions, v1alpha1.ConditionOutageInWindow) != outage ||
			meta.IsStatusConditionTrue(r.Status.Conditions, v1alpha1.ConditionSelectorMismatch) != mismatch {
			return fmt.Errorf("%w: %s has the conditions %v", ErrStarved, describe(r), r.Status.Conditions)
		}
	}
	return nil
}
