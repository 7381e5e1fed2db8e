package history

import (
	"fmt"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// checkRejection holds a rejection against the bottleneck that it gives as its reason.
//
// A history does not show at what moment a decision was made, only that it came after its
// cause. So everything held or asked for since then counts as competing. With one change at
// a time that is exact, and under load it errs on the controller's side.
func (c *checker) checkRejection(r *reservation) error {
	status := &r.object.Status
	for _, victim := range r.victims {
		// An edit since then has made it another request.
		if status.Reason == v1alpha1.ReasonInsufficientCapacity && victim.object.Status.PreemptedBy.Generation == r.object.Generation {
			return fmt.Errorf("%w: it is refused, yet it preempted %s", ErrNeedless, victim.object.Name)
		}
	}
	since := r.asked
	switch status.Reason {
	case v1alpha1.ReasonInsufficientCapacity, v1alpha1.ReasonPreempted, v1alpha1.ReasonCapacityReduced:
	default:
		return nil
	}
	if status.Bottleneck == nil {
		return fmt.Errorf("%w: it names no bottleneck", ErrNeedless)
	}
	link, at := status.Bottleneck.Link, status.Bottleneck.Time.Unix()
	if status.Reason == v1alpha1.ReasonCapacityReduced {
		since = c.capacity(link).since
	} else if by := status.PreemptedBy; by != nil {
		preemptor := c.reservations[by.UID]
		since, preemptor.victims = preemptor.asked, append(preemptor.victims, r)
	}
	if c.demand(r, link, at, since) == 0 {
		return fmt.Errorf("%w: it does not use %s at %d", ErrNeedless, link, at)
	}

	var demand int64
	for _, other := range c.reservations {
		demand += c.demand(other, link, at, since)
	}
	if least := c.leastCapacity(link, since); demand <= least {
		return fmt.Errorf("%w: only %d of the %d of %s is wanted at %d", ErrNeedless, demand, least, link, at)
	}
	return nil
}

func (c *checker) demand(r *reservation, link v1alpha1.LinkName, at int64, since int) (most int64) {
	for _, u := range r.uses {
		if u.until >= since && u.on(link, at) {
			most = max(most, u.bandwidth)
		}
	}
	return most
}

func (c *checker) leastCapacity(link v1alpha1.LinkName, since int) int64 {
	least := c.capacity(link).bandwidth
	for _, past := range slices.Backward(c.capacities[link]) {
		if least = min(least, past.bandwidth); past.since < since {
			break
		}
	}
	return least
}

// checkVictims makes sure, when a preemptor gets its grant, that no victim could have
// stayed. It can tell only if nothing else was going on.
func (c *checker) checkVictims(r *reservation) error {
	victims := r.victims
	r.victims = nil
	if c.disturbed > r.asked || c.undecided > 0 {
		return nil
	}
	for _, other := range c.reservations {
		finished := func(u *use) bool { return u.until > r.asked && u.until != ongoing }
		if other != r && !slices.Contains(victims, other) && slices.ContainsFunc(other.uses, finished) {
			return nil
		}
	}
	for _, victim := range victims {
		if victim.lost != nil && c.checkFits(victim.lost, nil) == nil {
			return fmt.Errorf("%w: %s could have stayed", ErrNeedless, victim.object.Name)
		}
	}
	return nil
}
