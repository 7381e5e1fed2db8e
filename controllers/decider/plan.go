package decider

import (
	"slices"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// cycleSize is the most new reservations that one cycle decides. Writing that many takes
// about a second, which is how long a flood can keep another tenant waiting.
const cycleSize = 512

// mayPlan is false while so many writes are failing that more decisions would only pile up.
func (d *decider) mayPlan() bool { return len(d.outbox) < mostInDoubt }

// plan makes one cycle's decisions, and puts their net result in the outbox.
func (d *decider) plan() {
	for e := range d.malformed {
		d.owe(engine.Verdict{
			ID: engine.ID(e.stored.UID), Phase: engine.Rejected, Reason: ledger.Reason(v1alpha1.ReasonInvalidGrant),
			Message: engine.ErrMalformedGrant.Error(), Cost: ledger.Cost(e.stored.Spec.Cost),
		})
	}
	clear(d.malformed)

	now := d.now()
	d.advance(now)
	for e := range d.alarms.Due(now) {
		if e.status().Phase == v1alpha1.PhaseAdmitted {
			d.amend(e, refreshed(*e.status(), now))
		} else {
			d.enqueue(e)
		}
	}
	if !d.mayPlan() {
		return
	}
	for _, e := range d.backlog.take(cycleSize) {
		if d.entries[e.stored.UID] == e && e.undecided() {
			d.decide(e)
		}
	}
}

// advance ends the grants whose time is up, and repairs those that no longer fit.
func (d *decider) advance(now ledger.Instant) {
	var extended []*entry
	for _, verdict := range slices.Concat(d.engine.Advance(now), d.engine.Repair()) {
		e := d.entries[types.UID(verdict.ID)]
		if verdict.Phase == engine.Expired && e.owed == nil && e.undecided() && convert.Ask(&e.stored.Spec).Window.End > now {
			extended = append(extended, e)
		} else {
			d.owe(verdict)
		}
	}
	// An extension that was asked for in time is not lost because its turn came late.
	for _, e := range extended {
		d.restore(e)
	}
	for _, verdict := range d.engine.Repair() {
		d.owe(verdict)
	}
	for _, e := range extended {
		if e.undecided() {
			d.decide(e)
		}
	}
}

func (d *decider) decide(e *entry) {
	request := convert.Request(e.stored)
	request.Committed = e.isCommitted()
	decision, isEdit := d.engine.Edit(request)
	if !isEdit {
		decision = d.engine.Arrive(request)
	}
	for _, victim := range decision.Victims {
		d.owe(victim)
	}
	d.oweFor(e, decision.Verdict, e.stored.Generation)
}

// owe records a verdict that a reservation did not ask for.
func (d *decider) owe(verdict engine.Verdict) {
	e := d.entries[types.UID(verdict.ID)]
	generation := e.stored.Generation
	if verdict.Phase == engine.Admitted { // an edit may still be awaiting its own verdict
		generation = e.status().ObservedGeneration
	}
	d.oweFor(e, verdict, generation)
}

// oweFor records a verdict on one generation of an entry's spec.
func (d *decider) oweFor(e *entry, verdict engine.Verdict, generation int64) {
	status := decided(*e.status(), verdict, generation, d.now())
	if by := d.entries[types.UID(verdict.PreemptedBy)]; by != nil {
		status.PreemptedBy = &v1alpha1.Preemptor{
			Namespace: by.stored.Namespace, Name: by.stored.Name, UID: by.stored.UID,
			Generation: by.stored.Generation, Cost: by.stored.Spec.Cost,
		}
	}
	if d.amend(e, status) {
		e.owed.news, e.owed.cost = true, verdict.Cost
	}
}

// amend sets the status that an entry is to have, and reports whether that is a change.
func (d *decider) amend(e *entry, status v1alpha1.PathReservationStatus) bool {
	if status.Phase == v1alpha1.PhasePending {
		d.waiting[e] = struct{}{}
	} else {
		delete(d.waiting, e)
	}
	current := e.status()
	status.Fence = current.Fence
	changed := status.Message != current.Message || !equality.Semantic.DeepEqual(&status, current)
	if changed {
		status.Fence = ""
		d.post(e, status)
	}
	d.setAlarm(e)
	return changed
}

// void owes a write that changes nothing but the version, so that earlier ones cannot land.
func (d *decider) void(e *entry) {
	status := e.stored.Status
	status.Fence = e.stored.ResourceVersion
	d.post(e, status)
}

func (d *decider) post(e *entry, status v1alpha1.PathReservationStatus) {
	if e.owed == nil {
		e.owed = &owed{}
		d.outbox = append(d.outbox, e)
	}
	e.owed.status, e.owed.sent = status, false
}

// drop takes an entry out of the outbox.
func (d *decider) drop(e *entry) {
	if e.owed != nil {
		e.owed = nil
		d.compact()
	}
}

// compact closes the gaps that entries which are no longer owed anything leave in the outbox.
func (d *decider) compact() {
	d.outbox = slices.DeleteFunc(d.outbox, func(e *entry) bool { return e.owed == nil })
}
