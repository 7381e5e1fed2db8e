package commit

import (
	"slices"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/util/resourceversion"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Add takes in a reservation that is new to the Committer.
func (c *Committer) Add(object *v1alpha1.PathReservation) *Reservation {
	r := &Reservation{Stored: object}
	if c.reservations[object.Namespace] == nil {
		c.reservations[object.Namespace] = sets.New[*Reservation]()
	}
	c.reservations[object.Namespace].Insert(r)
	c.record.add(r)
	return r
}

// Remove takes note that a reservation has been deleted, so that no write to it can land.
func (c *Committer) Remove(r *Reservation) {
	for r.InDoubt() {
		c.end(r.writing.attempts[0])
	}
	if r.Unwritable() {
		c.breakers.count(r, -1)
	}
	c.retries.Cancel(r)
	r.writing = nil
	c.record.remove(r)
	if c.reservations[r.Stored.Namespace].Delete(r).Len() == 0 {
		delete(c.reservations, r.Stored.Namespace)
	}
}

// SetQuota takes in a version of a quota, and reports whether its spec is new.
func (c *Committer) SetQuota(object *v1alpha1.ReservationQuota) (changed bool) {
	tenant := quota.Tenant(object.Namespace)
	first := !c.record.Book.Tracks(tenant)
	if changed = c.record.SetQuota(object); first {
		for a := range c.attempts {
			if a.claim.Tenant == tenant {
				c.record.Book.Hold(a.claim)
			}
		}
	}
	return changed
}

// Observe takes in a version of a reservation from the watch, which may be older than one that was written.
func (c *Committer) Observe(r *Reservation, version *v1alpha1.PathReservation) Result {
	if Newer(version.ResourceVersion, r.Stored.ResourceVersion) {
		return c.replace(r, version, author(r, &version.Status))
	}
	if version.ResourceVersion == r.Stored.ResourceVersion { // the echo of a write: share the informer's copy
		r.Stored = version
		if r.recorded {
			c.record.SetReservation(version)
		}
	}
	return Result{}
}

// author returns the attempt that accounts for a change of a reservation's status, or nil.
func author(r *Reservation, status *v1alpha1.PathReservationStatus) *attempt {
	old := &r.Stored.Status
	if !r.InDoubt() || EqualStatus(old, status) {
		return nil
	}
	for _, a := range slices.Backward(r.attempts()) {
		// Someone else may have added a condition since, so a new decision is proof enough.
		if !a.inherited && (EqualStatus(a.status, status) || !equalDecision(old, status) && equalDecision(a.status, status)) {
			return a
		}
	}
	return nil
}

// replace takes in a version that is newer than any seen or written. Author is the write that brought
// its status about, if any did.
func (c *Committer) replace(r *Reservation, version *v1alpha1.PathReservation, author *attempt) Result {
	result := Result{Reservation: r, Previous: r.Stored}
	attempts := len(r.attempts())
	conflict := c.endAttempts(r, version, author)
	c.record.remove(r)
	r.Stored = version
	c.record.add(r)

	if conflict {
		result.KeepsConflicting = c.conflict(r, result.Previous.ResourceVersion)
	}
	if author != nil {
		c.retries.Cancel(r)
		*r.writing = writing{unwritable: r.Unwritable()}
		c.stored(author)
	}
	if author != nil && author.update.Pending() {
		result.Stored = author.update
	} else {
		result.Overwritten = !equalDecision(&version.Status, &result.Previous.Status)
	}
	if result.Recovered = r.Unwritable() && (author != nil || result.Overwritten); result.Recovered {
		c.recover(r)
	}
	result.Released = r.Unwritable() && len(r.attempts()) < attempts
	return result
}

// endAttempts ends those that cannot land on a new version. It reports whether someone else's change
// has defeated a write that was in flight, or that was waiting only for the fence.
func (c *Committer) endAttempts(r *Reservation, version *v1alpha1.PathReservation, author *attempt) (conflict bool) {
	if r.writing == nil {
		return false
	}
	if t := r.writing.turn; t != nil {
		conflict = t.waitsForFence && r.condition(t.Update) == SameVersion
	}
	statusStands := author == nil && EqualStatus(&r.Stored.Status, &version.Status)
	for _, a := range slices.Clone(r.attempts()) {
		if !statusStands || a.condition == SameVersion {
			c.end(a)
			conflict = conflict || a.inFlight
		}
	}
	return conflict && author == nil
}

// begin takes note of an attempt that may land from now on. The record already holds its claim.
func (c *Committer) begin(a *attempt) {
	w := a.reservation.startWriting()
	w.attempts = append(w.attempts, a)
	c.attempts.Insert(a)
	c.fence.Hold(a.declared)
}

// end takes note that an attempt has landed, or never will.
func (c *Committer) end(a *attempt) {
	w := a.reservation.writing
	w.attempts = slices.DeleteFunc(w.attempts, func(other *attempt) bool { return other == a })
	c.attempts.Delete(a)
	c.fence.Release(a.declared)
	c.record.release(a.claim)
}

// Newer reports whether one resourceVersion of a kind is later than another.
func Newer(version, than string) bool {
	order, err := resourceversion.CompareResourceVersion(version, than)
	return err == nil && order > 0
}

// EqualStatus reports whether two statuses mean the same.
func EqualStatus(a, b *v1alpha1.PathReservationStatus) bool {
	return a.Phase == b.Phase && a.Message == b.Message && equality.Semantic.DeepEqual(a, b)
}

func equalDecision(a, b *v1alpha1.PathReservationStatus) bool {
	return a.Phase == b.Phase && (a.Phase.Final() || a.ObservedGeneration == b.ObservedGeneration) && equality.Semantic.DeepEqual(a.Grant, b.Grant)
}
