package decider

import (
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// preemptionTimeout is how long a reservation may try other victims after its first ones prove unwritable.
// Proving a victim unwritable takes up to 11 s, so the reservation has an answer within 30 s.
const preemptionTimeout = 15 * time.Second

// preemption is what outlasts a rollback of an entry's attempt to preempt, for one generation of its spec.
type preemption struct {
	generation int64
	// since is when it was first planned into capacity that others held.
	since time.Time
	// victims holds those whom it was last planned to preempt.
	victims sets.Set[engine.ID]
	// displaced is the cost of the victims whose preemption is stored.
	displaced ledger.Cost
	// rolledBack holds the updates of its victims that were sent before they were rolled back.
	rolledBack []*commit.Update
	// obstructed is set once a reservation whose capacity it was to have has turned out to be unwritable.
	obstructed bool
}

// preempting returns the preemption for the entry's present spec, or nil.
func (e *entry) preempting() *preemption {
	if p := e.preemption; p != nil && p.generation == e.Stored.Generation {
		return p
	}
	return nil
}

// preempt returns the preemption for the entry's present spec, and starts it if need be.
func (e *entry) preempt(now time.Time) *preemption {
	if e.preempting() == nil {
		e.preemption = &preemption{generation: e.Stored.Generation, since: now, victims: sets.New[engine.ID]()}
	}
	return e.preemption
}

// committed reports whether a victim has already been preempted for the entry's present spec.
func (e *entry) committed() bool {
	p := e.preempting()
	return p != nil && p.displaced > 0
}

// awaitsRollback reports whether a write that was rolled back may yet give the entry a grant, or preempt for it.
func (e *entry) awaitsRollback() bool {
	p := e.preempting()
	if p != nil {
		p.rolledBack = slices.DeleteFunc(p.rolledBack, func(u *commit.Update) bool { return !u.InDoubt() })
	}
	return e.Voiding() || p != nil && len(p.rolledBack) > 0
}

// creditPreemptor takes note of a stored preemption, so that the reservation which caused it finishes first.
// Previous is the version that the victim had before, or nil if that is unknown.
func (d *Decider) creditPreemptor(victim *entry, previous *v1alpha1.PathReservation) {
	by := victim.Stored.Status.PreemptedBy
	if _, preempted := convert.PreemptedAt(victim.Stored); !preempted || previous != nil && equality.Semantic.DeepEqual(previous.Status.PreemptedBy, by) {
		return
	}
	e := d.entries[by.UID]
	if e == nil || e.Stored.Generation != by.Generation || e.Last() == nil && !e.undecided() {
		return
	}
	e.preempt(d.clock.Now()).displaced += convert.RejectedCost(victim.Stored)
	if last := e.Last(); last != nil && last.Verdict.LacksCapacity() && last.Alone() {
		d.transactions.RollBack(last)
	}
	d.enqueue(e)
}

// inherit starts voiding the predecessor's writes, and recovers the preemptions that it left unfinished.
func (d *Decider) inherit(intents fence.Intents, reservations []Event[*v1alpha1.PathReservation]) {
	byTarget := map[string]fence.Intents{}
	for _, intent := range intents {
		byTarget[intent.Target()] = append(byTarget[intent.Target()], intent)
	}
	var entries []*entry
	for _, event := range reservations {
		if e := d.entries[event.Object.UID]; e != nil {
			d.creditPreemptor(e, nil)
			entries = append(entries, e)
		}
	}
	for _, e := range entries {
		for _, intent := range d.committer.Inherit(e.Reservation.Reservation, byTarget, d.engine.Now()) {
			if by := d.entries[intent.Preemptor()]; by != nil && by.committed() {
				by.preemption.victims.Insert(e.id())
			}
		}
		d.charges.update(&e.Reservation)
	}
}
