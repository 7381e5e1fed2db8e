package history

import (
	"fmt"
	"math"
	"slices"

	"k8s.io/apimachinery/pkg/api/equality"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// loss is what a status gives as the reason for a rejection, now or at the end of a shortened grant.
type loss struct {
	reason     v1alpha1.Reason
	bottleneck *v1alpha1.Bottleneck
}

func (r *reservation) lossOf() loss {
	status := &r.object.Status
	if s := status.Shortening; s != nil {
		return loss{s.Reason, s.Bottleneck}
	}
	return loss{status.Reason, status.Bottleneck}
}

// wholeEnd returns the end that a status's grant would have if it were not shortened.
func wholeEnd(status *v1alpha1.PathReservationStatus) int64 {
	if s := status.Shortening; s != nil {
		return unix(s.OriginalEndTime, math.MaxInt64)
	}
	return unix(status.Grant.EndTime, math.MaxInt64)
}

// restored reports whether a shortened grant has become longer, and no longer than it first was.
func (r *reservation) restored(was *v1alpha1.PathReservationStatus, old *use) bool {
	return was.Shortening != nil && r.grant != nil && old.within(r.grant) && wholeEnd(&r.object.Status) <= wholeEnd(was)
}

// rejectedAtCut reports whether a shortened reservation is rejected now that its grant has ended.
func (r *reservation) rejectedAtCut(was *v1alpha1.PathReservationStatus, had *use) bool {
	is := &r.object.Status
	return is.Phase == v1alpha1.PhaseRejected && was.Shortening != nil && finishedAt(is) >= had.end
}

// newlyPreempted reports whether a status names a preemption that the one before it did not.
func newlyPreempted(was, is *v1alpha1.PathReservationStatus) bool {
	return is.PreemptedBy != nil && !equality.Semantic.DeepEqual(was.PreemptedBy, is.PreemptedBy)
}

// checkLoss looks at a version that rejects or shortens a reservation. The grant that it had may be nil.
func (c *checker) checkLoss(r *reservation, was *v1alpha1.PathReservationStatus, had *use) error {
	is := &r.object.Status
	switch {
	case is.Shortening != nil && r.rejectedAtCut(was, had):
		return c.checkRejectionAtCut(r, had)
	case is.Phase == v1alpha1.PhaseRejected:
		r.lost = had
	case is.Shortening != nil && (was.Shortening == nil || r.grant.end < had.end || newlyPreempted(was, is)):
		rest := *r.grant
		rest.start, rest.end = rest.end, wholeEnd(is)
		if r.lost = &rest; c.Wasteful || rest.start >= rest.end || is.Reason != v1alpha1.ReasonShortened {
			return fmt.Errorf("%w: it may not be shortened, has lost nothing, or does not say so", ErrMisbooked)
		}
	default:
		return nil
	}
	return c.checkRejection(r)
}

// firstLost returns the first second that a victim has lost. That depends on when it was decided, which was since
// some position, so it may be any of several. It returns false if the history does not show it.
func (c *checker) firstLost(r *reservation, since int) (span, bool) {
	switch lost, earliest := r.lost, c.clocks[max(0, since-1)]; {
	case lost == nil:
		return span{}, false
	case r.grant != nil:
		return span{lost.start, lost.start + 1}, true
	case r.object.Status.Shortening != nil || slices.ContainsFunc(r.uses, func(u *use) bool { return u.asks && u.until >= since }):
		return span{}, false // a change that was never stored came before it
	case slices.ContainsFunc(r.specs, flexible) && (lost.start > earliest || len(c.troubled) > 0):
		return span{lost.start, lost.end}, true
	default:
		return span{max(lost.start, earliest), min(lost.end, max(lost.start, c.clock+1)+1)}, true
	}
}

// checkNotEarly makes sure that a victim's capacity was needed in the first second that it has lost.
func (c *checker) checkNotEarly(r *reservation, since int, challenger *reservation) error {
	first, known := c.firstLost(r, min(since, c.planned))
	if known && !c.contested(r, r.lost, first, since, challenger) {
		return fmt.Errorf("%w: nobody wanted it at %d", ErrEarly, first.start)
	}
	return nil
}

// checkRejectionAtCut makes sure that a shortened reservation could not have had the next second back.
func (c *checker) checkRejectionAtCut(r *reservation, had *use) error {
	const reaction = 2 // seconds
	since, _ := slices.BinarySearch(c.clocks, had.end-reaction)
	rest, now := *had, max(c.clock, finishedAt(&r.object.Status))
	rest.start, rest.end = had.end, wholeEnd(&r.object.Status)
	limited := slices.ContainsFunc(c.limitsSince(r.object.Namespace, "", since), func(l limits) bool { return l.maxDuration != unlimited })
	if now < rest.end && !limited && !c.contested(r, &rest, span{rest.start, now + 1}, min(since, c.planned), nil) {
		return fmt.Errorf("%w: it could have had its window back", ErrEarly)
	}
	return nil
}

// contested reports whether, going by all that was wanted since some position, a use may have lacked capacity or quota in some time.
func (c *checker) contested(r *reservation, u *use, during span, since int, challenger *reservation) bool {
	instants := []int64{during.start}
	for _, other := range c.reservations {
		for _, theirs := range other.uses {
			for _, at := range []int64{theirs.start, other.reach(theirs).start} {
				if during.start < at && at < during.end {
					instants = append(instants, at)
				}
			}
		}
	}
	for link := range c.capacities {
		if !reroutable(&r.object.Spec) && !u.on(link) {
			continue
		}
		least, _ := c.capacitySince(link, min(since, c.planned))
		if c.mayBeAtLimit(r, link, since) || slices.ContainsFunc(instants, func(at int64) bool {
			own := c.demand(r, link, at, since, challenger)
			return (own > 0 || u.on(link)) && c.totalDemand(link, at, since, challenger)-own+max(own, u.bandwidth) > least
		}) {
			return true
		}
	}
	return false
}
