package history

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/labels"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// span is a time from start up to end.
type span struct{ start, end int64 }

func flexible(spec *v1alpha1.PathReservationSpec) bool {
	return spec.Duration != nil && spec.EndTime != nil
}

func reroutable(spec *v1alpha1.PathReservationSpec) bool {
	return spec.From != "" || spec.Bidirectional
}

func (r *reservation) mobile() bool {
	return reroutable(&r.object.Spec) || slices.ContainsFunc(r.specs, flexible)
}

func (r *reservation) moved() bool {
	reason := r.object.Status.Reason
	return r.grant != nil && (reason == v1alpha1.ReasonRerouted || reason == v1alpha1.ReasonRescheduled || reason == v1alpha1.ReasonShortened && r.mobile())
}

func durationOf(spec *v1alpha1.PathReservationSpec) int64 {
	if spec.Duration == nil {
		return math.MaxInt64
	}
	return int64(spec.Duration.Seconds())
}

func askOf(spec *v1alpha1.PathReservationSpec) *use {
	ask := &use{spec.Path, spec.Bandwidth.Value(), unix(spec.StartTime, 0), unix(spec.EndTime, math.MaxInt64), spec.Cost, ongoing, false, true, 0}
	if spec.Bidirectional {
		ask.path = nil
	}
	if spec.Duration != nil && spec.StartTime != nil && spec.EndTime == nil {
		ask.end = ask.start + durationOf(spec)
	}
	return ask
}

// reach returns the time that one of a reservation's uses has, or could be moved to.
func (r *reservation) reach(u *use) span {
	reach := span{u.start, u.end}
	for _, spec := range r.specs {
		if !u.asks && flexible(spec) {
			reach = span{min(reach.start, unix(spec.StartTime, 0)), max(reach.end, spec.EndTime.Unix())}
		}
	}
	return reach
}

// gains returns when, from some time on, a use holds more of a link than another, which may be nil.
func (u *use) gains(replaced *use, link v1alpha1.LinkName, from int64) []span {
	if from = max(from, u.start); replaced == nil || !slices.Contains(replaced.path, link) || u.bandwidth > replaced.bandwidth {
		return []span{{from, u.end}}
	}
	return []span{{from, min(u.end, replaced.start)}, {max(from, replaced.end), u.end}}
}

// noteTrouble takes note of what may move a link's holders, and may reject none.
func (c *checker) noteTrouble(event Event) {
	name := v1alpha1.LinkName(event.Link.Name)
	switch past := c.labels[name]; {
	case len(event.Link.Spec.Outages) > 0 && !event.Deleted:
		c.troubled[name] = ongoing
	case c.troubled[name] == ongoing, past != nil && !maps.Equal(past[len(past)-1].value, event.Link.Labels):
		c.troubled[name] = c.now
	default:
		return
	}
	c.disturbed = c.now
	for r := range c.holders {
		c.noteDisplacement(r)
	}
}

func (c *checker) troubledSince(path []v1alpha1.LinkName, position int) bool {
	return slices.ContainsFunc(path, func(link v1alpha1.LinkName) bool {
		last, ever := c.troubled[link]
		return ever && last >= min(position, c.known)
	})
}

func (c *checker) checkOutageRefusal(r *reservation) error {
	links := r.object.Spec.Path
	if reroutable(&r.object.Spec) {
		links = slices.Collect(maps.Keys(c.capacities))
	}
	if r.lost != nil || !c.troubledSince(links, r.planned) {
		return fmt.Errorf("%w: it held a grant, or there is no outage", ErrNeedless)
	}
	return nil
}

// checkBooking holds a new grant against what was asked for, and against the one that it replaces, which may be nil.
func (c *checker) checkBooking(r *reservation, was *v1alpha1.PathReservationStatus, replaced *use) error {
	g, spec, is := r.grant, &r.object.Spec, &r.object.Status
	active := meta.FindStatusCondition(was.Conditions, v1alpha1.ConditionActive)
	whole := is.ObservedGeneration == r.object.Generation && is.ObservedGeneration != was.ObservedGeneration &&
		!meta.IsStatusConditionFalse(is.Conditions, v1alpha1.ConditionResized)
	switch {
	case replaced != nil && g.start != replaced.start && active != nil && active.Reason != string(v1alpha1.ReasonScheduled):
		return fmt.Errorf("%w: its window was open, and has moved", ErrMisbooked)
	case !slices.ContainsFunc(r.specs, func(spec *v1alpha1.PathReservationSpec) bool { return c.allows(spec, g) }):
		return fmt.Errorf("%w: no spec of its allows the window from %d to %d", ErrMisbooked, g.start, g.end)
	case whole && (!c.allows(spec, g) || wholeEnd(is) != askOf(spec).end && wholeEnd(is)-g.start != durationOf(spec)):
		return fmt.Errorf("%w: the window from %d to %d is not all of its spec's", ErrMisbooked, g.start, g.end)
	case spec.From == "" && !slices.Equal(is.Grant.Path, spec.Path):
		return fmt.Errorf("%w: it is not on its path", ErrMisbooked)
	}
	if replaced != nil && slices.Equal(replaced.path, g.path) {
		return nil
	}
	for _, link := range g.path {
		if (replaced == nil || !slices.Contains(replaced.path, link)) && !slices.ContainsFunc(valuesSince(c.labels[link], min(r.planned, c.known)), picks(spec)) {
			return fmt.Errorf("%w: its linkSelector does not pick %s", ErrMisbooked, link)
		}
	}
	return c.checkWayBack(spec, is.Grant)
}

func picks(spec *v1alpha1.PathReservationSpec) func(labels.Set) bool {
	return func(on labels.Set) bool {
		selected, _ := selects(spec.LinkSelector, on)
		return selected
	}
}

func (c *checker) allows(spec *v1alpha1.PathReservationSpec, g *use) bool {
	ask := askOf(spec)
	return ask.start <= g.start && g.end <= ask.end && (spec.Duration == nil || g.end-g.start <= durationOf(spec)) &&
		(flexible(spec) || g.start == ask.start || g.start <= c.clock)
}

func (c *checker) checkWayBack(spec *v1alpha1.PathReservationSpec, g *v1alpha1.Grant) error {
	var hops []capacity
	for _, link := range slices.Backward(g.Path) {
		if there := c.capacity(link); spec.Bidirectional && there.from != "" {
			hops = append(hops, there)
		}
	}
	if !slices.EqualFunc(hops, g.ReturnPath, func(there capacity, back v1alpha1.LinkName) bool { return c.capacity(back).reverses(there) }) {
		return fmt.Errorf("%w: %v is not its way back from %v", ErrMisbooked, g.ReturnPath, g.Path)
	}
	return nil
}

func (link capacity) reverses(other capacity) bool {
	return link.from == other.to && link.to == other.from
}

// slotsOf returns some windows within a time, each of which would have done for a newcomer whenever it was decided.
func (c *checker) slotsOf(r *reservation, whole span) (slots []span) {
	spec := &r.object.Spec
	limited := slices.ContainsFunc(c.limitsSince(r.object.Namespace, "", r.planned), func(l limits) bool { return l.maxAdvance != unlimited })
	if len(r.specs) > 1 || !flexible(spec) || limited {
		return []span{whole}
	}
	starts := []int64{max(whole.start, c.clock+1)}
	for other := range c.holders {
		starts = append(starts, max(starts[0], other.grant.end))
	}
	slices.Sort(starts)
	for _, start := range slices.Compact(starts) {
		if start <= whole.end-durationOf(spec) {
			slots = append(slots, span{start, start + durationOf(spec)})
		}
	}
	return slots
}

// joins reports whether a spec has a way over links that have room, and that it could use at any time since some position.
func (c *checker) joins(spec *v1alpha1.PathReservationSpec, since int, hasRoom func(v1alpha1.LinkName) bool) bool {
	oneWay := func(name v1alpha1.LinkName) bool {
		return !c.troubledSince([]v1alpha1.LinkName{name}, since) && picks(spec)(valuesSince(c.labels[name], c.now)[0]) && hasRoom(name)
	}
	usable := func(name v1alpha1.LinkName) bool {
		there := c.capacity(name)
		return oneWay(name) && (!spec.Bidirectional || there.from == "" || slices.ContainsFunc(slices.Collect(maps.Keys(c.capacities)), func(back v1alpha1.LinkName) bool {
			return c.capacity(back).reverses(there) && oneWay(back)
		}))
	}
	if spec.From == "" {
		return !slices.ContainsFunc(spec.Path, func(name v1alpha1.LinkName) bool { return !usable(name) })
	}
	reached := []v1alpha1.NodeName{spec.From}
	for i := 0; i < len(reached); i++ {
		for name := range c.capacities {
			if link := c.capacity(name); link.from == reached[i] && !slices.Contains(reached, link.to) && usable(name) {
				reached = append(reached, link.to)
			}
		}
	}
	return slices.Contains(reached, spec.To)
}
