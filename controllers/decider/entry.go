package decider

import (
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
)

// entry is what the decider knows of one reservation.
type entry struct {
	// stored is the newest version known. It is shared with the informer, and read-only.
	stored *v1alpha1.PathReservation
	// owed is a status that has been decided but is not yet known to be stored.
	owed *owed
	// attempt describes the writes made against the stored version.
	attempt attempt
	// arrival orders the entries, and seen is when the spec to decide was first seen.
	arrival uint64
	seen    time.Time

	queued bool
	// committed is the last generation for which a victim's rejection is stored.
	committed int64
	// counted is set if the stored grant is in the record.
	counted bool
}

type owed struct {
	status v1alpha1.PathReservationStatus
	// news is false if the status records no new decision, only the passing of time.
	news bool
	// sent is set once this very status has been sent.
	sent bool
	// cost is the cost with which the reservation was decided.
	cost ledger.Cost
}

// voiding reports whether the write serves only to move the object's version on.
func (o *owed) voiding() bool { return o.status.Fence != "" }

// attempt is the history of the writes against one version of an object. All of them are
// conditional on that version, so any newer one settles them: at most one took effect.
// Until then even a write that timed out may still land.
type attempt struct {
	// inDoubt is set once any write may have been sent, by this leader or the last.
	inDoubt bool
	// claims are the grants sent. The record holds them beside the stored one.
	claims   []ledger.Grant
	failures int
	retryAt  time.Time
}

// status returns the status that the reservation has, or is about to have.
func (e *entry) status() *v1alpha1.PathReservationStatus {
	if e.owed != nil {
		return &e.owed.status
	}
	return &e.stored.Status
}

// isCommitted reports whether someone has already been preempted for the present spec.
func (e *entry) isCommitted() bool { return e.committed == e.stored.Generation }

// undecided reports whether the spec has yet to be put to the engine. One that is being
// deleted keeps what it has until it is gone, but gets nothing more.
func (e *entry) undecided() bool {
	status := e.status()
	return e.stored.DeletionTimestamp == nil && !status.Phase.Final() &&
		(status.Phase != v1alpha1.PhaseAdmitted || status.ObservedGeneration != e.stored.Generation)
}
