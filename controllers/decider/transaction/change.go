package transaction

import (
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// Kind says how a change turns one status into the next.
type Kind uint8

const (
	// Decide records a verdict.
	Decide Kind = iota
	// Trim records what an edit gives up, ahead of the verdict on that edit.
	Trim
	// Refresh records only that time has passed.
	Refresh
)

// Change is what a transaction does to one reservation.
type Change struct {
	Of      *Reservation
	Kind    Kind
	Verdict engine.Verdict
	// Generation is the observed generation that it records.
	Generation int64
	// By is nil unless it preempts.
	By *v1alpha1.Preemptor

	// Update is filled in by Begin.
	commit.Update
	transaction *transaction
}

// Subject returns the change for whose sake its transaction was made, which may be itself.
func (c *Change) Subject() *Change { return c.transaction.subject() }

// Alone reports whether its transaction has no other change.
func (c *Change) Alone() bool { return len(c.transaction.changes) == 1 }

// Final reports whether it rejects or expires its reservation.
func (c *Change) Final() bool { return v1alpha1.Phase(c.Verdict.Phase).Final() }

// Evicts reports whether it takes a grant away against its owner's will.
func (c *Change) Evicts() bool {
	reason := c.Verdict.Reason
	return reason == engine.Preempted || reason == engine.CapacityReduced || reason == engine.LinkRemoved
}

// Reservation is what is stored of one, and its changes that are planned and not yet known to be stored.
type Reservation struct {
	*commit.Reservation
	// changes is oldest first.
	changes []*Change
}

// Changes returns them, oldest first.
func (r *Reservation) Changes() []*Change { return r.changes }

// Last returns the newest change, or nil.
func (r *Reservation) Last() *Change {
	if len(r.changes) == 0 {
		return nil
	}
	return r.changes[len(r.changes)-1]
}

// Change returns the one that a pending update belongs to.
func (r *Reservation) Change(u *commit.Update) *Change {
	return r.changes[slices.IndexFunc(r.changes, func(c *Change) bool { return &c.Update == u })]
}

// Planned returns the phase that it will have once its changes are stored, and the generation that will
// then be answered.
func (r *Reservation) Planned() (v1alpha1.Phase, int64) {
	if c := r.Last(); c != nil {
		return v1alpha1.Phase(c.Verdict.Phase), c.Generation
	}
	return r.Stored.Status.Phase, convert.Answered(r.Stored)
}

// PlannedCost returns the cost with which it will hold its grant once its changes are stored.
func (r *Reservation) PlannedCost() ledger.Cost {
	if c := r.Last(); c != nil {
		return c.Cost
	}
	return r.HeldCost()
}

// HoldsUpOthers reports whether its next write must name a version, while others wait for the capacity that it releases.
func (r *Reservation) HoldsUpOthers() bool {
	if len(r.changes) == 0 {
		return false
	}
	next := r.changes[r.nextIndex()]
	return next.Takes() && (next.Releases() || slices.ContainsFunc(r.changes, func(c *Change) bool { return c.Dependent != nil }))
}

// nextIndex returns which change the next write is to store. As a rule that is the first. If changes
// were merged, two holders could each need the other's capacity, and one could be preempted for
// capacity that it never had.
func (r *Reservation) nextIndex() int {
	last := len(r.changes) - 1
	switch first := r.changes[0]; {
	case r.Contended():
		// Only a write that takes nothing is sure to land, and others may be waiting for what it releases.
		for i, c := range slices.Backward(r.changes) {
			if !c.Takes() && (i == last || c.Releases()) {
				return i
			}
		}
		return last
	case !r.Recorded() && r.Last().Final():
		return last
	case last > 0 && first.Kind == Trim && (!first.Releases() || !r.changes[1].Takes()):
		return 1
	default:
		return 0
	}
}
