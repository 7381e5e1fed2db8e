package decider

import (
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/controllers/decider/transaction"
	"wayleave.dev/wayleave/internal/engine"
)

// entry is what the decider knows of one reservation.
type entry struct {
	transaction.Reservation

	// ticket is its place in the queue, and seen is when its present spec was first seen.
	ticket queue.Ticket
	seen   time.Time
	// preemption is nil unless it has had to preempt for a spec that is not yet granted.
	preemption *preemption
	// replans counts the times that its edits have had its eviction decided again.
	replans uint8
	// malformed is set if the engine has refused its stored grant.
	malformed bool
	// parked is set while it is in the decider's list of that name.
	parked bool
}

func (e *entry) id() engine.ID { return engine.ID(e.Stored.UID) }

// edited reports whether it holds a grant that does not answer its present spec.
func (e *entry) edited() bool {
	phase, generation := e.Planned()
	return phase == v1alpha1.PhaseAdmitted && generation != e.Stored.Generation
}

// undecided reports whether the spec has yet to be put to the engine. One that is being
// deleted may give up what it has, but gets nothing more.
func (e *entry) undecided() bool {
	phase, _ := e.Planned()
	return e.Stored.DeletionTimestamp == nil && !phase.Final() && (phase != v1alpha1.PhaseAdmitted || e.edited())
}
