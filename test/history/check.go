package history

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// One error for each promise.
var (
	ErrOverbooked = errors.New("overbooked")
	ErrNeedless   = errors.New("needless rejection")
	ErrRevived    = errors.New("a final phase was left")
	ErrChanged    = errors.New("a decision changed with no cause")
)

// ongoing is the end, as a position in the history, of whatever has not ended.
const ongoing = math.MaxInt

// use is bandwidth that a reservation holds or asks for.
type use struct {
	path                  []v1alpha1.LinkName // empty if it could be any
	bandwidth, start, end int64
	until                 int
}

func (u *use) on(link v1alpha1.LinkName, at int64) bool {
	return u.start <= at && at < u.end && (len(u.path) == 0 || slices.Contains(u.path, link))
}

type reservation struct {
	object *v1alpha1.PathReservation
	// grant and ask are the present uses, if any, and uses is all that there have been.
	grant, ask *use
	uses       []*use
	// asked and granted are when the present, or last, ask and grant began.
	asked, granted int
	victims        []*reservation
	// lost is the grant that it held when it was preempted.
	lost *use
}

type capacity struct {
	bandwidth int64
	since     int
}

type checker struct {
	now          int
	reservations map[types.UID]*reservation
	holders      map[*reservation]bool
	capacities   map[v1alpha1.LinkName][]capacity
	// disturbed is when something last happened that was not the controller's doing.
	disturbed int
	undecided int
}

// Check returns the first broken promise in a history that has come to rest.
func Check(events []Event) error {
	c := checker{
		reservations: map[types.UID]*reservation{}, holders: map[*reservation]bool{}, capacities: map[v1alpha1.LinkName][]capacity{},
	}
	for i, event := range events {
		if c.now = i; event.Link != nil {
			c.changeLink(event)
		} else if err := c.changeReservation(event); err != nil {
			r := event.Reservation
			return fmt.Errorf("change %d, to %s/%s (%s): %w", i, r.Namespace, r.Name, r.Status.Message, err)
		}
	}
	for r := range c.holders {
		if err := c.checkFits(r.grant, nil); err != nil {
			return fmt.Errorf("at the end, %s: %w", r.object.Name, err)
		}
	}
	return nil
}

func (c *checker) changeLink(event Event) {
	name, bandwidth := v1alpha1.LinkName(event.Link.Name), event.Link.Spec.Capacity.Value()
	if event.Deleted {
		bandwidth = 0
	}
	if c.capacity(name).bandwidth != bandwidth || event.Deleted {
		c.capacities[name], c.disturbed = append(c.capacities[name], capacity{bandwidth, c.now}), c.now
	}
}

func (c *checker) capacity(link v1alpha1.LinkName) capacity {
	if all := c.capacities[link]; len(all) > 0 {
		return all[len(all)-1]
	}
	return capacity{}
}

func (c *checker) changeReservation(event Event) error {
	object := event.Reservation
	r := c.reservations[object.UID]
	if r == nil {
		r = &reservation{object: &v1alpha1.PathReservation{}}
		c.reservations[object.UID] = r
	}
	before, oldGrant, grantedBefore := r.object, r.grant, r.granted
	if event.Deleted || before.Generation != object.Generation {
		c.disturbed = c.now
	}
	r.object = object
	c.updateUses(r, before, event.Deleted)
	if event.Deleted {
		return nil
	}

	was, is := &before.Status, &object.Status
	if was.Phase.Final() {
		if is.Phase != was.Phase || is.Reason != was.Reason {
			return ErrRevived
		}
		return nil
	}
	if oldGrant != nil && r.grant != oldGrant && !c.hasCause(was, is, oldGrant, grantedBefore) {
		return ErrChanged
	}
	if is.Phase == v1alpha1.PhaseRejected {
		r.lost = oldGrant
		return c.checkRejection(r)
	}
	if r.grant != nil && r.grant != oldGrant {
		return errors.Join(c.checkFits(r.grant, oldGrant), c.checkVictims(r))
	}
	return nil
}

func (c *checker) updateUses(r *reservation, before *v1alpha1.PathReservation, deleted bool) {
	replace := func(slot **use, with *use) {
		if *slot != nil {
			(*slot).until = c.now
		}
		if *slot = with; with != nil {
			r.uses = append(r.uses, with)
		}
	}
	spec, status := &r.object.Spec, &r.object.Status

	if g := status.Grant; deleted || g == nil {
		replace(&r.grant, nil)
		delete(c.holders, r)
	} else if !equality.Semantic.DeepEqual(g, before.Status.Grant) {
		replace(&r.grant, &use{g.Path, g.Bandwidth.Value(), g.StartTime.Unix(), unix(g.EndTime, math.MaxInt64), ongoing})
		c.holders[r], r.granted = true, c.now
	}

	decided := status.Phase.Final() || status.Phase == v1alpha1.PhaseAdmitted && status.ObservedGeneration == r.object.Generation
	switch asking := !deleted && !decided; {
	case !asking && r.ask != nil:
		replace(&r.ask, nil)
		c.undecided--
	case asking && r.ask == nil:
		r.asked = c.now
		c.undecided++
		fallthrough
	case asking && before.Generation != r.object.Generation:
		replace(&r.ask, &use{spec.Path, spec.Bandwidth.Value(), unix(spec.StartTime, 0), unix(spec.EndTime, math.MaxInt64), ongoing})
	}
}

func unix(t *metav1.Time, otherwise int64) int64 {
	if t == nil {
		return otherwise
	}
	return t.Unix()
}

// hasCause reports whether something other than a restart explains the end of a grant.
func (c *checker) hasCause(was, is *v1alpha1.PathReservationStatus, grant *use, granted int) bool {
	edited := is.ObservedGeneration != was.ObservedGeneration
	switch {
	case is.Phase == v1alpha1.PhaseExpired:
		return edited || meta.FindStatusCondition(is.Conditions, v1alpha1.ConditionAdmitted).LastTransitionTime.Unix() >= grant.end
	case is.Phase == v1alpha1.PhaseAdmitted && edited:
		return true
	case is.Reason == v1alpha1.ReasonPreempted:
		return is.PreemptedBy != nil && c.reservations[is.PreemptedBy.UID] != nil
	default:
		return is.Phase != v1alpha1.PhasePending &&
			slices.ContainsFunc(grant.path, func(link v1alpha1.LinkName) bool { return c.capacity(link).since > granted })
	}
}

// checkFits looks at a held use, or at one that might be. Where it holds no more than the
// grant that it replaces, a forced shrink may still be under repair, and that is let pass.
func (c *checker) checkFits(u, replaced *use) error {
	for _, link := range u.path {
		if replaced != nil && slices.Contains(replaced.path, link) && u.bandwidth <= replaced.bandwidth && u.end <= replaced.end {
			continue
		}
		others := []*use{u}
		for r := range c.holders {
			if r.grant != u && slices.Contains(r.grant.path, link) {
				others = append(others, r.grant)
			}
		}
		for _, starting := range others {
			at, load := max(starting.start, u.start), int64(0)
			for _, other := range others {
				if other.start <= at && at < other.end {
					load += other.bandwidth
				}
			}
			if limit := c.capacity(link).bandwidth; at < u.end && load > limit {
				return fmt.Errorf("%w: link %s holds %d of %d at %d", ErrOverbooked, link, load, limit, at)
			}
		}
	}
	return nil
}
