package history

import (
	"fmt"
	"slices"

	"k8s.io/utils/ptr"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// checkRejection holds a rejection, or a shortening, against the bottleneck that it gives as its reason.
//
// A history does not show at what moment a decision was made, only that it came after its
// cause. So everything held or asked for since then counts as competing. With one change at
// a time nothing else does, and under load it errs on the controller's side.
func (c *checker) checkRejection(r *reservation) error {
	if c.Wasteful {
		return nil
	}
	status, lost := &r.object.Status, r.lossOf()
	if err := c.checkRefusedPreemptor(r); err != nil {
		return err
	}
	since, challenger := r.asked, r
	switch lost.reason {
	case v1alpha1.ReasonInsufficientCapacity, v1alpha1.ReasonPreempted, v1alpha1.ReasonCapacityReduced:
	case v1alpha1.ReasonQuotaExceeded:
		return c.checkQuotaRefusal(r)
	case v1alpha1.ReasonLinkOutage:
		return c.checkOutageRefusal(r)
	default:
		return nil
	}
	if lost.reason == v1alpha1.ReasonCapacityReduced {
		since = min(c.capacity(ptr.Deref(lost.bottleneck, v1alpha1.Bottleneck{}).Link).since, c.planned)
	} else if by := status.PreemptedBy; by != nil {
		challenger = c.reservations[by.UID]
		since, challenger.victims = challenger.askedFor[by.Generation], append(challenger.victims, r)
		challenger.planned = min(challenger.planned, c.planned)
		if r.lost != nil && !c.gaveUp && challenger.grant != nil && !challenger.grant.displaced && challenger.object.Status.ObservedGeneration == by.Generation {
			return fmt.Errorf("%w: its preemptor already has its room", ErrNeedless)
		}
	}
	if err := c.checkNotEarly(r, since, challenger); err != nil {
		return err
	}
	if lost.bottleneck == nil {
		return c.checkGaveWayToOwn(r, challenger, since)
	}
	link, at := lost.bottleneck.Link, lost.bottleneck.Time.Unix()
	if c.demand(r, link, at, since, nil) == 0 {
		return fmt.Errorf("%w: it does not use %s at %d", ErrNeedless, link, at)
	}

	demand := c.totalDemand(link, at, since, challenger)
	if least, _ := c.capacitySince(link, min(since, c.planned)); demand <= least {
		return fmt.Errorf("%w: only %d of the %d of %s is wanted at %d", ErrNeedless, demand, least, link, at)
	}
	// A later spec may have been decided as growth, on terms that the history does not show.
	if by := status.PreemptedBy; lost.reason == v1alpha1.ReasonCapacityReduced || by != nil && by.Generation > 1 {
		return nil
	}
	return c.checkNoFreePlace(challenger)
}

// checkGaveWayToOwn looks at a loss that names no bottleneck. Only its own namespace's guarantee can cause that, at a limit.
func (c *checker) checkGaveWayToOwn(r, by *reservation, since int) error {
	for link := range c.capacities {
		if by != r && by.object.Spec.Guaranteed && by.object.Namespace == r.object.Namespace && c.mayBeAtLimit(r, link, since) {
			return nil
		}
	}
	return fmt.Errorf("%w: it names no bottleneck", ErrNeedless)
}

func (c *checker) checkRefusedPreemptor(r *reservation) error {
	status := &r.object.Status
	refused := status.Reason == v1alpha1.ReasonInsufficientCapacity || status.Reason == v1alpha1.ReasonQuotaExceeded
	for _, victim := range r.victims {
		// An edit since then has made it another request.
		if by := victim.object.Status.PreemptedBy; refused && by != nil && by.UID == r.object.UID && by.Generation == r.object.Generation && !c.interrupted(r) {
			return fmt.Errorf("%w: it is refused, yet it preempted %s", ErrNeedless, victim.object.Name)
		}
	}
	return nil
}

// interrupted reports whether anything has happened since a reservation asked that may have had
// it decided again, with some of its victims already gone.
func (c *checker) interrupted(r *reservation) bool {
	for other := range c.holders {
		// A move that it counted on may have been outrun, by the holder's owner or by the opening of its window.
		opened := flexible(&other.object.Spec) && r.askedAt < other.grant.start && other.grant.start <= c.clock
		if other.mobile() && (other.touched > r.asked || opened) {
			return true
		}
	}
	return c.gaveUp || c.disturbed > r.asked || c.linksChangedSince(r.planned)
}

// linksChangedSince counts the changes of quotas too, which have a watch of their own as well.
func (c *checker) linksChangedSince(position int) bool {
	return len(c.linkChanges) > 0 && c.linkChanges[len(c.linkChanges)-1] >= min(position, c.known) ||
		len(c.quotaChanges) > 0 && c.quotaChanges[len(c.quotaChanges)-1] >= min(position, c.quotasKnown)
}

func (c *checker) totalDemand(link v1alpha1.LinkName, at int64, since int, challenger *reservation) (total int64) {
	for _, r := range c.reservations {
		total += c.demand(r, link, at, since, challenger)
	}
	return total
}

// demand returns the most that a reservation may have had or wanted of a link when a challenger was
// decided. One that was in the way of anyone else may have been on its way to any of its places.
func (c *checker) demand(r *reservation, link v1alpha1.LinkName, at int64, since int, challenger *reservation) (most int64) {
	movedSince := since
	if c.gaveUp { // a move that cannot be written, or voided, keeps its room for as long as that lasts
		movedSince = min(since, r.routed)
	}
	for _, u := range r.uses {
		if reach := r.reach(u); u.until < since || u.shortenedAt > max(c.freed, c.disturbed) || u.bandwidth <= most || at < reach.start || reach.end <= at {
			continue
		}
		mayUse := reroutable(&r.object.Spec) || slices.Contains(u.path, link)
		if mayUse && (u.on(link) && (u.displaced || u.start <= at && at < u.end) || c.inTheWay(r, u, challenger, movedSince)) {
			most = u.bandwidth
		}
	}
	return most
}

// checkNoFreePlace makes sure that a newcomer, which is refused or preempts, had no
// route or slot with room for all that competed since it asked.
func (c *checker) checkNoFreePlace(r *reservation) error {
	spec := &r.object.Spec
	if !r.mobile() || slices.ContainsFunc(r.uses, func(u *use) bool { return !u.asks }) {
		return nil
	}
	// Every spec that it has had, together.
	ask := *r.uses[0]
	for _, u := range r.uses {
		ask.bandwidth, ask.start, ask.end = max(ask.bandwidth, u.bandwidth), min(ask.start, u.start), max(ask.end, u.end)
	}
	for _, slot := range c.slotsOf(r, span{ask.start, ask.end}) {
		ask.start, ask.end = slot.start, slot.end
		if c.joins(spec, r.planned, func(link v1alpha1.LinkName) bool {
			return !c.mayBeAtLimit(r, link, r.planned) && c.hadRoom(r, &ask, link)
		}) {
			return fmt.Errorf("%w: %s had a free place at %d", ErrNeedless, r.object.Name, slot.start)
		}
	}
	return nil
}

// hasFreeRoute reports whether what a victim has lost would fit on some route, from some time on.
// One whose owner keeps changing it may have outrun the write of a move.
func (c *checker) hasFreeRoute(victim *reservation, from int64, since int) bool {
	return victim.object.Spec.From != "" && victim.touched == 0 && c.joins(&victim.object.Spec, since, func(link v1alpha1.LinkName) bool {
		there := *victim.lost
		there.path = []v1alpha1.LinkName{link}
		return !c.mayBeAtLimit(victim, link, since) && c.checkFits(&there, nil, from) == nil
	})
}

func (c *checker) hadRoom(r *reservation, ask *use, link v1alpha1.LinkName) bool {
	least, _ := c.capacitySince(link, r.planned)
	instants := map[int64]bool{}
	for _, other := range c.reservations {
		for _, u := range other.uses {
			instants[max(u.start, ask.start)] = true
		}
	}
	for at := range instants {
		if at < ask.end && c.totalDemand(link, at, r.asked, r)-c.demand(r, link, at, r.asked, r)+ask.bandwidth > least {
			return false
		}
	}
	return true
}

// checkVictims makes sure, when a preemptor gets its grant, that no victim could have
// stayed or was its twin. It can tell only if nothing else was going on.
func (c *checker) checkVictims(r *reservation) error {
	victims := r.victims
	r.victims = nil
	if c.Wasteful || !c.decidedAlone(r, victims) {
		return nil
	}
	opened := int64(0) // a window that was not booked ahead opens when it is decided
	if r.object.Spec.StartTime == nil && !flexible(&r.object.Spec) {
		opened = r.grant.start
	}
	for _, victim := range victims {
		if by := victim.object.Status.PreemptedBy; by == nil || by.UID != r.object.UID || c.mayHaveGivenQuota(victim, r) {
			continue
		}
		if err := c.checkCouldNotStay(victim, r); err != nil {
			return err
		}
		if victim.lost == nil || victim.grant != nil {
			continue
		}
		if len(victims) == 1 && len(r.uses) == 2 && c.hasFreeRoute(victim, r.askedAt, r.planned) {
			return fmt.Errorf("%w: %s could have moved", ErrNeedless, victim.object.Name)
		}
		if lost := victim.lost; !r.object.Spec.Guaranteed && lost.cost == r.grant.cost && lost.within(r.grant) && r.grant.within(lost) &&
			max(lost.start, r.askedAt, opened) == r.grant.start {
			return fmt.Errorf("%w: nothing tells it from %s, which was there first", ErrNeedless, victim.object.Name)
		}
	}
	return nil
}

func (c *checker) checkCouldNotStay(victim, by *reservation) error {
	if victim.lost != nil && c.checkFits(victim.lost, nil, by.askedAt) == nil {
		return fmt.Errorf("%w: %s could have stayed", ErrNeedless, victim.object.Name)
	}
	if first, known := c.firstLost(victim, by.planned); known {
		lost := *victim.lost
		if lost.start, lost.end = first.start, first.end; c.checkFits(&lost, nil, 0) == nil {
			return fmt.Errorf("%w: %s could have kept its grant at %d", ErrEarly, victim.object.Name, first.start)
		}
	}
	return nil
}

func (c *checker) mayHaveGivenQuota(victim, by *reservation) bool {
	return c.checkGaveWayToOwn(victim, by, by.planned) == nil
}

// decidedAlone reports whether the history shows all that a preemption was decided on.
func (c *checker) decidedAlone(r *reservation, victims []*reservation) bool {
	if c.disturbed > r.asked || c.undecided > 0 || c.linksChangedSince(r.planned) {
		return false
	}
	finished := func(u *use) bool { return u.until > r.asked && u.until != ongoing }
	mayBeRestored := func(u *use) bool {
		return u.until == ongoing && u.shortenedAt > 0 && u.shortenedAt <= min(max(c.freed, c.disturbed), r.asked)
	}
	for _, other := range c.reservations {
		if slices.ContainsFunc(other.uses, mayBeRestored) {
			return false // that may be planned, and not yet stored
		}
		if other != r && !slices.Contains(victims, other) && slices.ContainsFunc(other.uses, finished) ||
			other.grant != nil && other.grant.displaced {
			return false
		}
	}
	// One that outruns the writes of its own edit is judged on terms that were never stored.
	return !slices.ContainsFunc(victims, func(victim *reservation) bool { return victim.outran > 2 })
}
