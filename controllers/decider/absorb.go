package decider

import (
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/api/equality"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// absorb brings the state up to date with the watches. Any news that undermines decisions
// not yet written takes them back.
func (d *decider) absorb() {
	// Links are drained second and absorbed first, to be no older than the reservations.
	changes := d.feed.drain()
	d.absorbLinks()
	d.absorbReservations(changes)
}

func (d *decider) absorbLinks() {
	changed := false
	for _, c := range d.linkFeed.drain() {
		spec := convert.LinkSpec(c.object)
		old := d.links[spec.Name]
		if c.deleted && (old == nil || old.UID != c.object.UID) {
			continue
		}
		if old != nil && (c.deleted || convert.LinkSpec(old) != spec) {
			d.takeBack()
		}
		if old == nil || c.deleted || old.UID != c.object.UID || old.Generation != c.object.Generation {
			d.record.touched.Insert(spec.Name)
		}
		if c.deleted {
			delete(d.links, spec.Name)
			d.engine.RemoveLink(spec.Name)
			d.record.RemoveLink(spec.Name)
			changed = true
			continue
		}
		d.links[spec.Name] = c.object
		if old == nil || convert.LinkSpec(old) != spec {
			d.engine.SetLink(spec)
			d.record.SetLink(spec)
			changed = true
		}
	}
	if changed {
		for _, e := range slices.SortedFunc(maps.Keys(d.waiting), byArrival) {
			d.backlog.add(e)
		}
	}
}

func (d *decider) absorbReservations(changes []change[*v1alpha1.PathReservation]) {
	for _, c := range changes {
		switch e := d.entries[c.object.UID]; {
		case c.deleted && e != nil:
			d.remove(e)
		case c.deleted:
		case e == nil:
			d.arrivals++
			e = &entry{arrival: d.arrivals, seen: c.seen}
			d.entries[c.object.UID] = e
			d.record.store(e, c.object)
			d.restore(e)
		case c.object.ResourceVersion == e.stored.ResourceVersion:
			e.stored = c.object // the echo of a write: share the informer's copy
		case newer(c.object.ResourceVersion, e.stored.ResourceVersion):
			if c.object.Generation != e.stored.Generation {
				e.seen = c.seen
			}
			d.update(e, c.object)
		}
	}
}

func (d *decider) remove(e *entry) {
	// With this one gone, an owed rejection may be needless.
	if slices.ContainsFunc(d.outbox, func(other *entry) bool { return other.status().Phase == v1alpha1.PhaseRejected }) {
		d.takeBack()
	}
	d.drop(e)
	d.engine.Withdraw(engine.ID(e.stored.UID))
	d.record.store(e, nil)
	d.alarms.Cancel(e)
	delete(d.waiting, e)
	delete(d.malformed, e)
	delete(d.entries, e.stored.UID)
}

// update takes in a version that is newer than any that the decider has seen or written.
func (d *decider) update(e *entry, version *v1alpha1.PathReservation) {
	old := e.stored
	switch {
	case e.owed != nil && e.owed.sent && !sameDecision(&version.Status, &old.Status) && sameDecision(&version.Status, &e.owed.status):
		d.confirm(e, version) // the write took effect, and its reply was lost
		d.compact()
		d.enqueue(e)
	case !sameDecision(&version.Status, &old.Status):
		d.log.Info("Adopting a status from an earlier or a foreign write", "reservation", key(version), "phase", version.Status.Phase)
		d.takeBack()
		d.drop(e)
		d.record.store(e, version)
		d.restore(e)
		d.commitPreemptor(e)
	default:
		// An owed grant stands, and the edit is decided after it. An owed rejection would be
		// final, so it is not written against a spec that it was not decided on.
		edited := version.Generation != old.Generation
		if edited && e.owed != nil && (e.owed.status.Phase != v1alpha1.PhaseAdmitted || version.DeletionTimestamp != nil) {
			d.takeBack()
		}
		d.record.store(e, version)
		if e.owed != nil && e.owed.voiding() {
			d.drop(e) // there is nothing left to void
		}
		if edited {
			d.enqueue(e)
		}
	}
}

func sameDecision(a, b *v1alpha1.PathReservationStatus) bool {
	return a.Phase == b.Phase && a.ObservedGeneration == b.ObservedGeneration && equality.Semantic.DeepEqual(a.Grant, b.Grant)
}

// restore makes the engine agree with an entry's stored status.
func (d *decider) restore(e *entry) {
	delete(d.waiting, e)
	delete(d.malformed, e)
	if err := convert.Adopt(d.engine, e.stored); err != nil {
		d.malformed[e] = struct{}{}
	}
	d.setAlarm(e)
	d.enqueue(e)
}

func (d *decider) enqueue(e *entry) {
	if e.undecided() {
		d.backlog.add(e)
	}
}

// takeBack undoes every decision that is not yet known to be written, so that the next
// plan makes it afresh.
func (d *decider) takeBack() {
	outbox := d.outbox
	d.outbox = nil
	for _, e := range outbox {
		e.owed = nil
		if e.undecided() {
			d.backlog.addUrgent(e)
		}
		d.restore(e)
		if e.attempt.inDoubt {
			d.void(e)
		}
	}
}

// commitPreemptor notes that an entry's rejection is stored, for the sake of whoever caused it.
func (d *decider) commitPreemptor(victim *entry) {
	by := victim.stored.Status.PreemptedBy
	if by == nil {
		return
	}
	if e := d.entries[by.UID]; e != nil && e.committed < by.Generation {
		if e.committed = by.Generation; e.undecided() {
			d.backlog.addUrgent(e)
		}
	}
}

// setAlarm arranges to look at an entry again when time alone changes its status.
func (d *decider) setAlarm(e *entry) {
	if at := nextTransition(e.status(), &e.stored.Spec); at != ledger.Forever {
		d.alarms.Set(e, at)
	} else {
		d.alarms.Cancel(e)
	}
}

func key(r *v1alpha1.PathReservation) string { return r.Namespace + "/" + r.Name }
