package history

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/api/equality"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// checkQuotas holds what a new grant adds to the one that it replaces, which may be nil, against the limits.
func (c *checker) checkQuotas(r *reservation, replaced *use) error {
	namespace, g := r.object.Namespace, r.grant
	within := func(link v1alpha1.LinkName, allows func(limits) bool) bool {
		return slices.ContainsFunc(c.limitsSince(namespace, link, c.now), func(l limits) bool { return !l.closed && allows(l) })
	}
	if !r.guaranteed() && (replaced == nil || g.cost > replaced.cost) {
		var cost int64
		for other := range c.holders {
			if other.object.Namespace == namespace && !other.guaranteed() {
				cost += other.grant.cost
			}
		}
		if !within("", func(l limits) bool { return cost <= l.totalCost }) {
			return fmt.Errorf("%w: the grants of %s cost %d", ErrOverQuota, namespace, cost)
		}
	}
	if (replaced == nil || g.end > replaced.end) && !within("", func(l limits) bool { return l.allowsWindow(g.start, g.end, c.clock) }) {
		return fmt.Errorf("%w: its window is from %d to %d", ErrOverQuota, g.start, g.end)
	}
	for _, link := range g.path {
		for _, gain := range g.gains(replaced, link, c.clock) {
			all, guaranteed := c.peaks(namespace, link, gain.start, gain.end)
			if all > 0 && !within(link, func(l limits) bool { return l.allowsLoad(r, all, guaranteed) }) {
				return fmt.Errorf("%w: %s holds %d of %s, and %d of it guaranteed", ErrOverQuota, namespace, all, link, guaranteed)
			}
		}
	}
	return nil
}

func (r *reservation) guaranteed() bool { return r.object.Spec.Guaranteed && !r.unguaranteed }

func (l limits) allowsWindow(start, end, now int64) bool {
	return (l.maxDuration == unlimited || end != math.MaxInt64 && end-start <= l.maxDuration) && start-now <= l.maxAdvance
}

func (l limits) allowsLoad(of *reservation, all, guaranteed int64) bool {
	return all <= l.bandwidth && (!of.object.Spec.Guaranteed || guaranteed <= l.guaranteed)
}

// peaks returns the most that a namespace holds of a link at any instant of some time, and the most that is guaranteed.
func (c *checker) peaks(namespace string, link v1alpha1.LinkName, from, until int64) (all, guaranteed int64) {
	var holders []*reservation
	openings := map[int64]bool{}
	for r := range c.holders {
		if r.object.Namespace == namespace && slices.Contains(r.grant.path, link) {
			holders, openings[max(from, r.grant.start)] = append(holders, r), true
		}
	}
	for at := range openings {
		var load, share int64
		for _, r := range holders {
			if at < until && r.grant.start <= at && at < r.grant.end {
				if load += r.grant.bandwidth; r.object.Spec.Guaranteed {
					share += r.grant.bandwidth
				}
			}
		}
		all, guaranteed = max(all, load), max(guaranteed, share)
	}
	return all, guaranteed
}

// displacement is a preemption of another namespace's reservation.
type displacement struct {
	victim   *reservation
	cost, at int64
	// charged is what its victim's status says that it counts for.
	charged int64
	// planned is a position by which it had not been decided, and erased the one from which no status shows it, or zero.
	planned, erased int
}

// checkDisplacement looks at a preemption for the sake of guarantees, and of what a preemptor may displace.
func (c *checker) checkDisplacement(victim *reservation, was *v1alpha1.PathReservationStatus) error {
	status := &victim.object.Status
	if was.PreemptedBy != nil && !equality.Semantic.DeepEqual(was.PreemptedBy, status.PreemptedBy) {
		c.erase(victim)
	}
	if !newlyPreempted(was, status) || c.reservations[status.PreemptedBy.UID] == nil {
		return nil
	}
	if victim.guaranteed() {
		return ErrGuarantee
	}
	by := c.reservations[status.PreemptedBy.UID]
	namespace := by.object.Namespace
	if namespace == victim.object.Namespace || by.object.Spec.Guaranteed {
		return nil
	}
	// An edit may have been decided and not stored, so the victim counts for the least that it may have cost.
	last := displacement{victim: victim, cost: victim.object.Spec.Cost, at: unix(status.PreemptedBy.Time, cmp.Or(finishedAt(status), c.clock)),
		charged: status.PreemptedBy.ChargedCost, planned: min(c.planned, by.planned, c.quotasKnown)}
	for _, u := range victim.uses {
		if u.until >= last.planned {
			last.cost = min(last.cost, u.cost)
		}
	}
	c.displaced[namespace] = append(c.displaced[namespace], last)

	memory := int64(c.RejectedMemory.Seconds())
	for _, first := range c.displaced[namespace] {
		if first.at > last.at || last.at >= first.at+memory {
			continue
		}
		cost, planned := c.displacedWithin(namespace, first.at, first.at+memory)
		if !slices.ContainsFunc(c.limitsSince(namespace, "", planned), func(l limits) bool { return cost <= l.totalCost }) {
			return fmt.Errorf("%w: %s has displaced %d in %d s", ErrOverQuota, namespace, cost, memory)
		}
	}
	return nil
}

// erase takes note that a victim's status no longer shows its preemption.
func (c *checker) erase(victim *reservation) {
	for _, all := range c.displaced {
		for i := range all {
			if d := &all[i]; d.victim == victim && d.erased == 0 {
				d.erased = c.now
			}
		}
	}
}

// displacedWithin adds up what a namespace has displaced in some time, each victim once, but for what no status
// showed when the writer took over. It also returns a position by which none of that had been decided.
func (c *checker) displacedWithin(namespace string, from, until int64) (cost int64, planned int) {
	planned = c.now
	counted := map[*reservation]int64{}
	for _, d := range c.displaced[namespace] {
		if gone := cmp.Or(d.erased, d.victim.deletedAt); from <= d.at && d.at < until && (gone == 0 || gone >= c.writerBegan) {
			cost, planned = cost+d.cost-counted[d.victim], min(planned, d.planned)
			counted[d.victim] = d.cost
		}
	}
	return cost, planned
}

// wanted adds up the most that each reservation of some kind has had or asked for since a position, by some measure.
func (c *checker) wanted(since int, measure func(*reservation, *use) int64) (total int64) {
	for _, r := range c.reservations {
		var most int64
		for _, u := range r.uses {
			if u.until >= since {
				most = max(most, measure(r, u))
			}
		}
		total += most
	}
	return total
}

// mayBeAtLimit reports whether a quota may have kept a reservation off a link since some position. It takes
// all that the namespace has had or asked for as held at one instant, and what is routed as held on every link.
func (c *checker) mayBeAtLimit(r *reservation, link v1alpha1.LinkName, since int) bool {
	load := func(onlyGuaranteed bool) int64 {
		return c.wanted(since, func(other *reservation, u *use) int64 {
			if spec := &other.object.Spec; other.object.Namespace != r.object.Namespace || onlyGuaranteed && !spec.Guaranteed || !reroutable(spec) && !u.on(link) {
				return 0
			}
			return u.bandwidth
		})
	}
	return slices.ContainsFunc(c.limitsSince(r.object.Namespace, link, since), func(l limits) bool {
		return l.closed || (l.bandwidth != unlimited || r.object.Spec.Guaranteed) && !l.allowsLoad(r, load(false), load(true))
	})
}

// checkQuotaRefusal makes sure that some limit may have been in the way of a reservation that is told so.
func (c *checker) checkQuotaRefusal(r *reservation) error {
	since, namespace := min(r.asked, r.planned), r.object.Namespace
	for link := range c.capacities {
		if (reroutable(&r.object.Spec) || slices.Contains(r.object.Spec.Path, link)) && c.mayBeAtLimit(r, link, since) {
			return nil
		}
	}
	// It is held to the cost of its own namespace's grants, or else to that of all which it could have displaced.
	displacing := strings.Contains(r.object.Status.Message, "displaced")
	cost := c.wanted(since, func(other *reservation, u *use) int64 {
		if (other.object.Namespace == namespace) == displacing {
			return 0
		}
		return u.cost
	})
	for _, d := range c.displaced[namespace] {
		if displacing && d.at+int64(c.RejectedMemory.Seconds()) >= r.askedAt {
			cost += max(d.cost, d.charged)
		}
	}
	for _, l := range c.limitsSince(namespace, "", since) {
		if l.closed || cost > l.totalCost || l.maxAdvance != unlimited && slices.ContainsFunc(r.specs, flexible) || slices.ContainsFunc(r.uses, func(u *use) bool { return !l.allowsWindow(max(u.start, r.askedAt), u.end, r.askedAt) }) {
			return nil
		}
	}
	return fmt.Errorf("%w: it is within its quotas", ErrNeedless)
}
