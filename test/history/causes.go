package history

import (
	"slices"

	"k8s.io/apimachinery/pkg/api/meta"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// hasCause reports whether something other than a restart explains the end of a grant.
func (c *checker) hasCause(r *reservation, was *v1alpha1.PathReservationStatus, grant *use, routed int) bool {
	is := &r.object.Status
	edited := is.ObservedGeneration != was.ObservedGeneration || r.given && r.object.Spec.Bandwidth.Value() != grant.bandwidth
	switch {
	case is.Phase == v1alpha1.PhaseExpired:
		return edited || was.Shortening == nil && finishedAt(is) >= grant.end
	case r.restored(was, grant), r.rejectedAtCut(was, grant), r.moved() && c.mayMove(r, grant, routed):
		return true
	case is.Phase == v1alpha1.PhaseAdmitted && edited:
		return true
	case r.grant != nil && r.ask != nil && r.grant.within(grant) && r.grant.start >= grant.start:
		return true // what an edit gives up may be stored before the verdict on the rest
	case r.lossOf().reason == v1alpha1.ReasonPreempted:
		return is.PreemptedBy != nil && c.reservations[is.PreemptedBy.UID] != nil
	default:
		return is.Phase != v1alpha1.PhasePending && c.changedSince(grant.path, routed)
	}
}

// mayMove reports whether anything explains a move. Several may be planned before even its admission is stored.
func (c *checker) mayMove(r *reservation, from *use, routed int) bool {
	aboutToGrow, postponed := r.ask != nil, slices.ContainsFunc(r.specs, flexible) && len(c.troubled) > 0
	return aboutToGrow || postponed || c.inTheWay(r, from, nil, r.askedFor[1]) || c.troubledSince(from.path, min(routed, c.planned))
}

func finishedAt(status *v1alpha1.PathReservationStatus) int64 {
	if admitted := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionAdmitted); admitted != nil {
		return admitted.LastTransitionTime.Unix()
	}
	return 0
}

// inTheWay reports whether a grant may have been moved for someone, other than except, who has
// been seeking room since some position: by asking for it, or by losing its place.
func (c *checker) inTheWay(r *reservation, grant *use, except *reservation, since int) bool {
	if !r.mobile() {
		return false
	}
	for _, other := range c.reservations {
		if other != r && other != except && slices.ContainsFunc(other.uses, func(u *use) bool {
			if !u.asks && !u.displaced || u.until < since {
				return false
			}
			reach := other.reach(u)
			return reach.start < grant.end && grant.start < reach.end && slices.ContainsFunc(grant.path, u.on)
		}) {
			return true
		}
	}
	return false
}
