package history

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// One error for each promise.
var (
	ErrOverbooked = errors.New("overbooked")
	ErrNeedless   = errors.New("needless rejection")
	ErrEarly      = errors.New("time was lost before its capacity was needed")
	ErrRevived    = errors.New("a final phase was left")
	ErrChanged    = errors.New("a decision changed with no cause")
	ErrOverQuota  = errors.New("a quota was passed")
	ErrGuarantee  = errors.New("a guaranteed grant was lost")
	ErrMisbooked  = errors.New("a grant is not what was asked for")
	ErrLeak       = errors.New("a status names a reservation of another namespace")
)

// ongoing is the end, as a position in the history, of whatever has not ended.
const ongoing = math.MaxInt

// use is bandwidth that a reservation holds or asks for.
type use struct {
	// path has the way back too, and is empty if it could be any. The time of a flexible ask is its whole range.
	path                  []v1alpha1.LinkName
	bandwidth, start, end int64
	cost                  int64
	until                 int
	// displaced is set on a grant that can move once a link of its path has changed, or has an outage. It
	// may then be on its way to any other place.
	displaced bool
	// asks is set unless it is a grant.
	asks bool
	// shortenedAt is set on the part of a grant that was lost at that position. It may be planned again once anything is freed.
	shortenedAt int
}

func (u *use) on(link v1alpha1.LinkName) bool {
	return len(u.path) == 0 || u.displaced || slices.Contains(u.path, link)
}

func (u *use) within(other *use) bool {
	return slices.Equal(u.path, other.path) && u.bandwidth <= other.bandwidth && u.end <= other.end
}

type reservation struct {
	object *v1alpha1.PathReservation
	// grant and ask are the present uses, if any, and uses is all that there have been.
	grant, ask *use
	uses       []*use
	// unanswered holds the asks that may yet be granted, by generation.
	unanswered map[int64]*use
	// asked is when the present, or last, ask began. Routed is how much of the history of
	// Links was known when it got its present path.
	asked, routed int
	// askedAt is the time at which it began to ask.
	askedAt int64
	// askedFor holds asked for each generation of its spec.
	askedFor map[int64]int
	// planned is how much of the history every write for the present ask has gone by.
	planned int
	victims []*reservation
	// specs holds all that it has had.
	specs []*v1alpha1.PathReservationSpec
	// lost is what it has last lost of a grant, by being rejected or shortened.
	lost *use
	// outran counts the versions that its owner has made since a decision on it was last stored.
	outran int
	// touched is the position of its last version that left its grant as it was, or zero.
	touched int
	// given is set if its last version was loaded from elsewhere, so that its generations mean nothing.
	given bool
	// unguaranteed is set if it was loaded with a grant that is not guaranteed, whatever its spec says.
	unguaranteed bool
	// deletedAt is the position of its deletion, or zero.
	deletedAt int
}

type capacity struct {
	bandwidth int64
	since     int
	from, to  v1alpha1.NodeName
}

type checker struct {
	Settings
	quotaHistory
	// troubled holds the last position at which a link had an outage or other labels, which may be ongoing.
	troubled map[v1alpha1.LinkName]int
	// now is the position in the history, and known that of the first change of a Link that
	// the writer had not seen, or else now.
	now, known int
	// planned is the position of the first change that may have come too late for the decision.
	planned int
	// clock is the latest time in the history. Nothing is promised of the past.
	clock int64
	// clocks holds the clock at each position.
	clocks       []int64
	gaveUp       bool
	linkChanges  []int
	reservations map[types.UID]*reservation
	namespaces   map[string]bool
	holders      map[*reservation]bool
	capacities   map[v1alpha1.LinkName][]capacity
	// disturbed is when something last happened that was not the controller's doing.
	disturbed int
	// freed is when a grant last gave anything up, other than by being shortened.
	freed     int
	undecided int
}

// Settings are those of the controller that the promises depend on.
type Settings struct {
	// Wasteful leaves out the second promise, which the paper policy does not keep.
	Wasteful       bool
	RequireQuota   bool
	RejectedMemory time.Duration
}

// Defaults are the settings of a controller that is given no flags.
var Defaults = Settings{RejectedMemory: time.Hour}

// Check returns the first broken promise in a history that has come to rest.
func (s Settings) Check(events []Event) error {
	c := checker{
		Settings: s, quotaHistory: newQuotaHistory(), troubled: map[v1alpha1.LinkName]int{}, namespaces: map[string]bool{},
		reservations: map[types.UID]*reservation{}, holders: map[*reservation]bool{}, capacities: map[v1alpha1.LinkName][]capacity{},
	}
	for i, event := range events {
		c.now, c.known, c.clock, c.gaveUp = i, i, max(c.clock, event.At), c.gaveUp || event.AfterGivingUp
		c.planned, c.clocks = i-event.Unplanned, append(c.clocks, c.clock)
		if event.UnseenLinkChanges > 0 {
			c.known = c.linkChanges[len(c.linkChanges)-event.UnseenLinkChanges]
		}
		c.noteKnowledge(event)
		if event.Link != nil {
			c.noteTrouble(event)
			c.changeLink(event)
			c.relabel(event)
		} else if event.Quota != nil {
			c.changeQuota(event)
		} else if err := c.changeReservation(event); err != nil {
			r := event.Reservation
			return fmt.Errorf("change %d, to %s/%s (%s): %w", i, r.Namespace, r.Name, r.Status.Message, err)
		}
	}
	c.known = len(events)
	for r := range c.holders {
		if err := c.checkFits(r.grant, nil, c.clock); err != nil {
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
	c.linkChanges = append(c.linkChanges, c.now)
	if c.capacity(name).bandwidth != bandwidth || event.Deleted {
		c.capacities[name] = append(c.capacities[name], capacity{bandwidth, c.now, event.Link.Spec.From, event.Link.Spec.To})
		c.disturbed = c.now
		for r := range c.holders {
			c.noteDisplacement(r)
		}
	}
}

// changedSince reports whether a link of a path has changed since some position.
func (c *checker) changedSince(path []v1alpha1.LinkName, position int) bool {
	return slices.ContainsFunc(path, func(link v1alpha1.LinkName) bool { return c.capacity(link).since >= position })
}

func (c *checker) noteDisplacement(r *reservation) {
	r.grant.displaced = r.mobile() && (c.changedSince(r.grant.path, r.routed) || c.troubledSince(r.grant.path, r.routed))
}

// capacitySince returns the least and the most capacity that a link has had since just before
// some position, or since the writer last knew of it.
func (c *checker) capacitySince(link v1alpha1.LinkName, since int) (least, most int64) {
	least = math.MaxInt64
	for _, past := range slices.Backward(c.capacities[link]) {
		if least, most = min(least, past.bandwidth), max(most, past.bandwidth); past.since < min(since, c.known) {
			return least, most
		}
	}
	return 0, most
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
		r = &reservation{object: &v1alpha1.PathReservation{}, unanswered: map[int64]*use{}, askedFor: map[int64]int{}}
		c.reservations[object.UID], c.namespaces[object.Namespace] = r, true
	}
	before, oldGrant, routedBefore := r.object, r.grant, r.routed
	if event.Deleted || before.Generation != object.Generation || object.Status.Fence != "" {
		c.disturbed = c.now
	}
	if r.object, r.planned = object, min(r.planned, c.planned); before.Generation != object.Generation {
		r.specs = append(r.specs, &object.Spec)
	}
	c.updateGrant(r, before, event.Deleted)
	c.updateAsk(r, before, event.Deleted)
	defer func() { r.given = event.Given }()
	r.noteOrigin(event, c.now)
	if event.Deleted || event.Given {
		return nil
	}

	was, is := &before.Status, &object.Status
	r.countVersion(was, oldGrant, c.now)
	if err := c.checkPrivacy(object, was); err != nil {
		return err
	}
	if was.Phase.Final() {
		if is.Phase != was.Phase || is.Reason != was.Reason {
			return ErrRevived
		}
		return nil
	}
	if oldGrant != nil && r.grant != oldGrant && !c.hasCause(r, was, oldGrant, routedBefore) {
		return ErrChanged
	}
	err := errors.Join(c.checkDisplacement(r, was), c.checkLoss(r, was, oldGrant))
	if err == nil && r.grant != nil && r.grant != oldGrant {
		return errors.Join(c.checkBooking(r, was, oldGrant), c.checkFits(r.grant, oldGrant, c.clock), c.checkQuotas(r, oldGrant), c.checkVictims(r))
	}
	return err
}

func (r *reservation) noteOrigin(event Event, position int) {
	if event.Deleted {
		r.deletedAt = position
	}
	if grant := r.object.Status.Grant; event.Given && grant != nil {
		r.unguaranteed = !grant.Guaranteed
	}
}

func (r *reservation) countVersion(was *v1alpha1.PathReservationStatus, oldGrant *use, position int) {
	if oldGrant == nil || r.grant == nil {
		return
	}
	if r.grant == oldGrant {
		r.touched = position
	}
	if r.outran++; r.grant != oldGrant || r.object.Status.ObservedGeneration != was.ObservedGeneration || r.ask == nil {
		r.outran = 0
	}
}

func (c *checker) updateGrant(r *reservation, before *v1alpha1.PathReservation, deleted bool) {
	old, g := r.grant, r.object.Status.Grant
	if !deleted && equality.Semantic.DeepEqual(g, before.Status.Grant) {
		return
	}
	for _, u := range r.uses {
		if !u.asks && u.until == ongoing {
			u.until = c.now
		}
	}
	if old != nil && (deleted || r.object.Status.Shortening == nil) {
		c.freed = c.now
	}
	if deleted || g == nil {
		r.grant = nil
		delete(c.holders, r)
		return
	}
	path := slices.Concat(g.Path, g.ReturnPath)
	if old == nil || !slices.Equal(old.path, path) {
		r.routed = c.known
	}
	r.grant = &use{path, g.Bandwidth.Value(), g.StartTime.Unix(), unix(g.EndTime, math.MaxInt64), g.Cost, ongoing, false, false, 0}
	r.uses, c.holders[r] = append(r.uses, r.grant), true
	c.noteDisplacement(r)
	if status := &r.object.Status; status.Shortening != nil {
		rest := *r.grant
		rest.start, rest.end, rest.shortenedAt = rest.end, wholeEnd(status), min(c.planned, c.known)
		r.uses = append(r.uses, &rest)
	}
}

func (c *checker) updateAsk(r *reservation, before *v1alpha1.PathReservation, deleted bool) {
	spec, status := &r.object.Spec, &r.object.Status
	decided := status.Phase.Final() || status.Phase == v1alpha1.PhaseAdmitted && status.ObservedGeneration == r.object.Generation
	switch asking := !deleted && !decided; {
	case !asking && r.ask != nil:
		r.ask = nil
		c.undecided--
	case asking && r.ask == nil:
		r.asked, r.askedAt, r.planned = c.now, c.clock, c.now
		c.undecided++
		fallthrough
	case asking && before.Generation != r.object.Generation:
		r.ask = askOf(spec)
		r.uses, r.unanswered[r.object.Generation] = append(r.uses, r.ask), r.ask
		r.askedFor[r.object.Generation] = r.asked
	}
	// A spec may be granted after the next has been stored, so it competes until it is answered. Pending is no answer.
	for generation, ask := range r.unanswered {
		if r.ask == nil || generation < r.object.Generation && generation <= status.ObservedGeneration && status.Phase != v1alpha1.PhasePending {
			ask.until = c.now
			delete(r.unanswered, generation)
		}
	}
}

func unix(t *metav1.Time, otherwise int64) int64 {
	if t == nil {
		return otherwise
	}
	return t.Unix()
}

// checkFits looks at a held use, or at one that might be, from some time on. Where it holds no more than the
// grant that it replaces, a forced shrink may still be under repair, and that is let pass.
func (c *checker) checkFits(u, replaced *use, from int64) error {
	for _, link := range u.path {
		gains := u.gains(replaced, link, from)
		others := []*use{u}
		for r := range c.holders {
			if r.grant != u && slices.Contains(r.grant.path, link) {
				others = append(others, r.grant)
			}
		}
		var starts []int64
		for _, other := range others {
			for _, gain := range gains {
				if at := max(other.start, gain.start); at < gain.end {
					starts = append(starts, at)
				}
			}
		}
		slices.Sort(starts)
		for _, at := range slices.Compact(starts) {
			load := int64(0)
			for _, other := range others {
				if other.start <= at && at < other.end {
					load += other.bandwidth
				}
			}
			if _, limit := c.capacitySince(link, c.known); load > limit {
				return fmt.Errorf("%w: link %s holds %d of %d at %d", ErrOverbooked, link, load, limit, at)
			}
		}
	}
	return nil
}
