package decider

import (
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// entry is what the decider knows of one reservation.
//
// News puts it in the backlog. Its turn there gives it changes, which are its part in the
// units that are planned. Its delivery writes those, until it is as stored again.
type entry struct {
	// stored is the newest version known. It is shared with the informer, and read-only.
	stored *v1alpha1.PathReservation
	// changes are planned and not yet known to be stored, oldest first.
	changes []*change
	// delivery is nil while there is nothing to write.
	delivery *delivery

	// ticket is its place in the backlog, and seen is when, since the term began, the spec
	// to decide was first seen.
	ticket ticket
	seen   time.Duration
	// bid is nil unless it has had to preempt for a spec that is not yet granted.
	bid *bid
	// queued is the chore for which it is in the backlog.
	queued chore
	grant  grantState
	// reprieves counts the evictions that its edits have had decided again.
	reprieves uint8
}

// grantState says who has taken note of an entry's stored grant.
type grantState struct {
	// recorded is set if the record holds it.
	recorded bool
	// malformed is set if the engine refused it.
	malformed bool
}

// bid is what outlasts a rollback of an entry's attempt to preempt, for one generation of its spec.
type bid struct {
	generation int64
	// since is when, since the term began, it was first planned into room that others held.
	since time.Duration
	// displaced is the cost of the victims whose rejection is stored.
	displaced ledger.Cost
	// thwarted is set once someone whose room it was to have has turned out to be unwritable.
	thwarted bool
	// victims holds those whom it was last planned to preempt.
	victims sets.Set[engine.ID]
	// recalled holds the writes against its victims that were sent and then rolled back.
	recalled []*attempt
}

func (b *bid) committed() bool { return b.displaced > 0 }

// exhausted reports whether it has been let down for so long that it is to have its answer now.
func (b *bid) exhausted(now time.Duration) bool { return b.thwarted && now-b.since >= longestBid }

func (e *entry) id() engine.ID { return engine.ID(e.stored.UID) }

func (e *entry) key() string { return e.stored.Namespace + "/" + e.stored.Name }

// held returns the stored grant, which is empty if there is none.
func (e *entry) held() ledger.Grant {
	if grant, ok := convert.Grant(&e.stored.Status); ok {
		return grant
	}
	return ledger.Grant{}
}

func (e *entry) tenant() quota.Tenant { return quota.Tenant(e.stored.Namespace) }

// heldCost returns the cost of the grant that the record holds, or zero.
func (e *entry) heldCost() ledger.Cost {
	if !e.grant.recorded {
		return 0
	}
	return ledger.Cost(e.stored.Status.Grant.Cost)
}

// holding returns some room and cost as the entry's. A stored cost counts until it is written off.
func (e *entry) holding(cost ledger.Cost, room ...ledger.Grant) quota.Holding {
	return quota.Holding{Tenant: e.tenant(), Guaranteed: convert.Guaranteed(e.stored), Room: room, Cost: max(0, cost), Until: ledger.Forever}
}

func (e *entry) last() *change {
	if len(e.changes) == 0 {
		return nil
	}
	return e.changes[len(e.changes)-1]
}

// planned returns the phase that it will have once its changes are stored, and the generation
// that will then be answered.
func (e *entry) planned() (v1alpha1.Phase, int64) {
	if c := e.last(); c != nil {
		return v1alpha1.Phase(c.verdict.Phase), c.generation
	}
	return e.stored.Status.Phase, convert.Answered(e.stored)
}

// plannedCost returns the cost with which it will hold its grant once its changes are stored.
func (e *entry) plannedCost() ledger.Cost {
	if c := e.last(); c != nil {
		return c.verdict.Cost
	}
	return e.heldCost()
}

// edited reports whether it holds a grant that does not answer its present spec.
func (e *entry) edited() bool {
	phase, generation := e.planned()
	return phase == v1alpha1.PhaseAdmitted && generation != e.stored.Generation
}

// undecided reports whether the spec has yet to be put to the engine. One that is being
// deleted may give up what it has, but gets nothing more.
func (e *entry) undecided() bool {
	phase, _ := e.planned()
	return e.stored.DeletionTimestamp == nil && !phase.Final() && (phase != v1alpha1.PhaseAdmitted || e.edited())
}

// presentBid returns the bid for the present spec, or nil.
func (e *entry) presentBid() *bid {
	if e.bid != nil && e.bid.generation == e.stored.Generation {
		return e.bid
	}
	return nil
}

func (e *entry) committed() bool {
	b := e.presentBid()
	return b != nil && b.committed()
}

func (e *entry) unwritable() bool { return e.delivery != nil && e.delivery.unwritable }

// openBid returns the bid for an entry's present spec, making it if need be.
func (d *Decider) openBid(e *entry) *bid {
	if e.presentBid() == nil {
		e.bid = &bid{generation: e.stored.Generation, since: d.elapsed(), victims: sets.New[engine.ID]()}
	}
	return e.bid
}
