package ledger

import (
	"cmp"
	"fmt"
)

// Check returns what stands in the way of a new ask at now, or nil if it fits or may
// compete for capacity.
func (l *Ledger) Check(a Ask, now Instant) *Obstacle {
	if o := CheckDeadline(a, now); o != nil {
		return o
	}
	a = a.AsOf(now)
	if !a.Routed() {
		// A lasting obstacle comes first: there is no point in waiting for a missing link then.
		if o := cmp.Or(l.CheckCapacity(a.Path, a.Bandwidth, a.Window.Start), l.CheckPath(a.Path)); o != nil {
			return o
		}
		if !a.FreeOnly && !a.Bidirectional && !l.HasOutages() {
			return nil
		}
	}
	if a.FreeOnly {
		if _, free := l.Find(Search{Ask: a}); free {
			return nil
		}
	}
	switch wide, found := l.Find(Search{Ask: a, Occupied: true}); {
	case !found:
		return l.whyNoWay(a, now)
	case a.FreeOnly:
		return l.lacksFreeCapacity(a, wide)
	default:
		return nil
	}
}

// CheckDeadline returns an obstacle if it is too late for an ask.
func CheckDeadline(a Ask, now Instant) *Obstacle {
	switch {
	case max(a.Window.Start, now) < a.Deadline():
		return nil
	case a.Flexible() && a.Window.End > now:
		return obstacle(WindowPassed, "its duration of %s no longer fits before its endTime, %s; shorten the one, or put off the other", a.Length, a.Window.End)
	default:
		return obstacle(WindowPassed, "its window ended at %s, which has already passed", a.Window.End)
	}
}

// lacksFreeCapacity is the obstacle of an ask that may not displace others, and has a placement only if it does.
func (l *Ledger) lacksFreeCapacity(a Ask, wide Grant) *Obstacle {
	shortfalls := l.Shortfalls(wide)
	if len(shortfalls) == 0 { // the search for a slot has stridden over it
		return nil
	}
	o := l.NoFreeCapacity(Worst(shortfalls), a.Bandwidth)
	switch {
	case a.Flexible():
		o.Message = fmt.Sprintf("no slot of %s %s has free capacity; in the first, %s", a.Length, a.Window, o.Message)
	case a.Routed():
		o.Message = fmt.Sprintf("no route from %s to %s has free capacity; on the shortest, %s", a.From, a.To, o.Message)
	}
	return o
}

// whyNoWay says why an ask would have no placement even if nobody held anything.
func (l *Ledger) whyNoWay(a Ask, now Instant) *Obstacle {
	onShortest := func(lack string, o *Obstacle) *Obstacle {
		if a.Routed() {
			o.Message = fmt.Sprintf("no route from %s to %s %s; on the shortest, %s", a.From, a.To, lack, o.Message)
		}
		return o
	}
	if wide, found := l.Way(a, Hops(func(link *Link) bool { return link.Capacity >= a.Bandwidth })); found {
		wide.Window = a.Earliest(now).Window
		return onShortest("is in service", cmp.Or(l.CheckBuried(wide, now), obstacle(LinkOutage, "outages leave it no time")))
	}
	if narrow, found := l.Way(a, Hops(func(link *Link) bool { return link.Capacity > 0 || !a.Routed() })); found {
		return onShortest("is wide enough", l.CheckCapacity(narrow.Path, a.Bandwidth, a.Window.Start))
	}
	if a.Routed() {
		return obstacle(NoRoute, "no route leads from %s to %s: %s", a.From, a.To, l.whyNoRoute(a))
	}
	return obstacle(LinkNotFound, "%s", l.missingReverse(a.Path, nil))
}

// CheckBuried returns an obstacle if all of a window lies within an outage that has an end.
func (l *Ledger) CheckBuried(g Grant, now Instant) *Obstacle {
	for _, name := range g.Path {
		if link := l.links[name]; link != nil && link.Outages.Bury(g.Window) {
			outage, _ := link.Outages.finite().Next(g.Window.Start)
			return obstacle(LinkOutage, "%s, which takes all of its window", DescribeOutage(name, outage, now))
		}
	}
	return nil
}

// whyNoRoute lifts one restriction after another, and names the first that makes the difference.
func (l *Ledger) whyNoRoute(a Ask) string {
	for _, name := range []SiteName{a.From, a.To} {
		if l.graph.sites[name] == nil {
			return fmt.Sprintf("no Link has an end named %q", name)
		}
	}
	all := Hops(func(*Link) bool { return true })
	if g, found := l.Way(a, all); found {
		return fmt.Sprintf("on the shortest, link %s is down, with a capacity of 0", l.CheckCapacity(g.Path, 1, 0).Bottleneck.Link)
	}
	a.Bidirectional = false
	if g, found := l.Way(a, all); found {
		return "on the shortest, " + l.missingReverse(g.Path, a.Selector)
	}
	source, target := l.graph.sites[a.From], l.graph.sites[a.To]
	switch {
	case a.Selector != nil && l.Route(a.From, a.To, all) != nil:
		return "every route has a Link that linkSelector does not pick"
	case l.graph.search(source, target, all) != nil:
		return fmt.Sprintf("the shortest has more than %d links", MaxHops)
	case l.graph.search(target, source, all) != nil:
		return "Links join them in the other direction only"
	default:
		return "they are in parts of the network that no Links join"
	}
}

// missingReverse names the first hop of a path that has no way back.
func (l *Ledger) missingReverse(path []LinkName, selector Selector) string {
	for _, name := range path {
		link := l.links[name]
		if link.tail == nil {
			continue
		}
		if reverse, _ := link.reverse(Hops(func(other *Link) bool { return selector.Picks(other.Labels) })); reverse == nil {
			which := ""
			if link.Reverses() != nil {
				which = " that linkSelector picks"
			}
			return fmt.Sprintf("link %s has no reverse: there is no Link from %s to %s%s", name, link.To, link.From, which)
		}
	}
	return "it has no way back"
}
