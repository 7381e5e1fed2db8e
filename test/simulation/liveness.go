package simulation

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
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
			if grant := r.Status.Grant; grant != nil && slices.Contains(heldLinks(r), v1alpha1.LinkName(name)) {
				holders, reserved = holders+1, reserved+ledger.Bandwidth(grant.Bandwidth.Value())
			}
		}
		if usage := p.Usage[ledger.LinkName(name)]; usage.Holders != holders || usage.Peak != reserved {
			return fmt.Errorf("link %s has %d holders of %s, and the leader reports %+v", name, holders, reserved, usage)
		}
	}
	for namespace, q := range w.quotas {
		var cost ledger.Cost
		for _, r := range w.reservations {
			if r.Namespace == namespace && r.Status.Grant != nil {
				cost += ledger.Cost(r.Status.Grant.Cost)
			}
		}
		if u := p.Quotas[namespace]; u.UID != q.UID || u.Generation != q.Generation || u.GrantedCost != cost || u.DisplacedCost+u.RejectedCost != 0 {
			return fmt.Errorf("the grants of %s cost %d, and the leader reports %+v", namespace, cost, u)
		}
	}
	return nil
}
