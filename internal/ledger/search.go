package ledger

import (
	"cmp"
	"math"
	"slices"
)

const (
	// defaultMaxSteps is how many steps one search for a slot takes before it goes on in slotStrides strides.
	defaultMaxSteps = 1 << 17
	slotStrides     = 32
	// Each stride takes a search for a route, so on a large network it takes fewer: only so many steps' worth.
	strideSteps = 1 << 12
	// outageHops is what a link weighs besides, for each doubling of the time that its outages take.
	outageHops = MaxHops
)

// Permit returns the start of a window if a link may be used for it. Otherwise it returns a later
// instant, which may be Forever, before which no window of that length may start there.
type Permit func(*Link, Window) Instant

// And returns a Permit for what two allow. The first may be nil, which allows all.
func (p Permit) And(other Permit) Permit {
	if p == nil {
		return other
	}
	return func(link *Link, w Window) Instant {
		if next := p(link, w); next != w.Start {
			return next
		}
		return other(link, w)
	}
}

// Search looks for a placement for an ask: its links, and its slot. It keeps clear of outages where it can, and
// never finds a window that lies within one that has an end.
type Search struct {
	// Ask must be as of now.
	Ask
	// Permit may be nil.
	Permit Permit
	// Weigh returns the weight of a link, which is at least 1. If it is nil, each weighs 1.
	Weigh func(*Link, Window) float64
	// Occupied allows capacity that others hold, and Clear allows no outage at all.
	Occupied, Clear bool
	// Held is a path on which the ledger has this bandwidth for this definite window already.
	Held []LinkName
}

// Find returns the best way in the earliest slot that has one. If every placement meets an outage, it returns:
//   - for a definite window, the way that stays up for longest, since the holder can move again before then;
//   - for a flexible one, the earliest slot that loses little or, if all are Wasted, the latest. That one waits
//     for as long as it can for a link to come back.
func (l *Ledger) Find(s Search) (Grant, bool) {
	p := slotSearch{Search: s, ledger: l, lastStep: l.steps + l.maxSteps}
	if g, found := p.find(); found || s.Clear || !p.metOutage {
		return g, found
	}
	length := s.At(s.Window.Start).Window.Length()
	if s.Flexible() {
		for _, p.mayLose = range []Seconds{length / 4, length / 2, length - (length+3)/4, length - 1} {
			if g, found := p.find(); found {
				return g, true
			}
		}
	}
	p.mayLose, p.lastResort = length-1, true
	best, found := p.find()
	switch {
	case !found:
	case s.Flexible():
		best = p.latest(best)
	default:
		best = p.longestUp(best)
	}
	return best, found
}

// latest returns the last slot, given the first. It tries the end of the range, and then bisects.
func (p *slotSearch) latest(best Grant) Grant {
	tooLate := p.Deadline()
	for p.Window.Start = tooLate - 1; p.Window.Start > best.Window.Start; p.Window.Start = (best.Window.Start + tooLate) / 2 {
		if g, found := p.find(); found {
			best = g
		} else {
			tooLate = p.Window.Start
		}
	}
	return best
}

// longestUp returns the way whose first outage comes last, given any way. None of them is clear.
func (p *slotSearch) longestUp(best Grant) Grant {
	for found, g := true, best; found; g, found = p.find() {
		best, p.upThrough = g, Window{g.Window.Start, min(p.ledger.UpUntil(g), g.Window.End-1) + 1}
		if p.upThrough == g.Window {
			break
		}
	}
	return best
}

// Steps returns a count that grows with the work of all searches. A step takes a fraction of a microsecond.
func (l *Ledger) Steps() int { return l.steps }

// Strides counts the times that a search for a slot has passed over some of its range.
func (l *Ledger) Strides() int { return l.strides }

// LimitSteps has each search for a slot go on in strides after so many steps, and may then miss a short gap.
func (l *Ledger) LimitSteps(steps int) { l.maxSteps = steps }

// slotSearch is the state of a Search.
type slotSearch struct {
	Search
	ledger *Ledger
	// lastStep is the ledger's count of steps after which it goes on in strides.
	lastStep int
	// mayLose is how much of the window outages may take. As a last resort, only those of each link that have an end count.
	mayLose    Seconds
	lastResort bool
	// upThrough is a time in which a link may have no outage at all.
	upThrough Window
	// metOutage is set once an outage has ruled something out.
	metOutage bool
}

func (p *slotSearch) find() (Grant, bool) {
	if !p.Flexible() {
		return p.bestWay()
	}
	for from := p.Window.Start; ; {
		g, found := p.earliest(from)
		if !found {
			return Grant{}, false
		}
		// Each link may be within the limit, and their outages together not.
		if from = p.ledger.Downtime(g.Path).skip(g.Window, p.mayLose); from == g.Window.Start || p.lastResort {
			return g, true
		}
	}
}

func (p *slotSearch) bestWay() (Grant, bool) {
	return p.ledger.Way(p.Ask, func(link *Link) (float64, bool) {
		if p.skip(link, p.Window) != p.Window.Start {
			return 0, false
		}
		return p.weigh(link, p.Window), true
	})
}

// weigh adds a link's outages to its weight, so that any route which loses much less is preferred.
func (p *slotSearch) weigh(link *Link, w Window) float64 {
	weight := 1.0
	if p.Weigh != nil {
		weight = p.Weigh(link, w)
	}
	if len(link.Outages) > 0 {
		weight += outageHops * math.Log2(1+float64(link.Outages.Lost(w)))
	}
	return weight
}

// skip is the Permit of everything that the search goes by.
func (p *slotSearch) skip(link *Link, w Window) Instant {
	switch {
	case link.Capacity < p.Bandwidth:
		return Forever
	case p.Occupied:
	case p.Flexible():
		if next := link.load.Skip(w.Start, w.End, link.Capacity-p.Bandwidth); next != w.Start {
			return next
		}
	case !link.Fits(p.Bandwidth, w) && (!slices.Contains(p.Held, link.Name) || !link.Fits(0, w)):
		return Forever
	}
	if outages := link.Outages; len(outages) > 0 {
		if outages.Lost(p.upThrough) > 0 {
			return Forever
		}
		if p.lastResort {
			outages = outages.finite()
		} else if p.Flexible() && outages.waste(w) {
			p.metOutage = true
			return Forever
		}
		if next := outages.skip(w, p.mayLose); next != w.Start {
			p.metOutage = true
			return next
		}
	}
	if p.Permit == nil {
		return w.Start
	}
	return p.Permit(link, w)
}

// earliest returns the best way at the first start, from some on, that has one. A search that fails has met every
// link that cuts one end off, so there is no way before the first of those comes free.
func (p *slotSearch) earliest(start Instant) (Grant, bool) {
	l, deadline, strides := p.ledger, p.Deadline(), Instant(slotStrides)
	l.searches++
	for serial := l.searches; start < deadline; {
		ask, next := p.At(start), Forever
		if g, found := l.Way(ask, func(link *Link) (float64, bool) {
			if link.slotSearch != serial || link.freeFrom <= start {
				link.slotSearch, link.freeFrom = serial, p.firstFree(link, start)
			}
			if link.freeFrom > start {
				next = min(next, link.freeFrom)
				return 0, false
			}
			return p.weigh(link, ask.Window), true
		}); found {
			return g, true
		}
		if l.steps > p.lastStep {
			if l.strides++; l.steps > p.lastStep+strideSteps {
				strides = 1
			}
			next = max(next, start+l.stride(deadline-1-start, strides))
			strides = max(1, strides-1)
		}
		start = next
	}
	return Grant{}, false
}

// stride returns the length of the next of some strides that cover a distance. It varies, or searches that are
// alike would all come to the same few slots.
func (l *Ledger) stride(distance, strides Instant) Instant {
	const scatter = 0x9e3779b97f4a7c15
	if strides == 1 {
		return distance
	}
	even := distance / strides
	return even/2 + Instant(uint64(l.steps)*scatter>>1)%(even+1)
}

// firstFree returns the first start, from some on, at which a link has a slot. Once the steps are spent it
// may return an earlier one, but for the one given.
func (p *slotSearch) firstFree(link *Link, start Instant) Instant {
	for deadline := p.Deadline(); start < deadline; p.ledger.steps++ {
		next := p.skip(link, Window{start, start + Instant(p.Length)})
		if next == start || p.ledger.steps > p.lastStep {
			return next
		}
		start = next
	}
	return Forever
}

// Excluded returns the first of some links that a selector does not pick, or nothing.
func (l *Ledger) Excluded(path []LinkName, selector Selector) LinkName {
	for _, name := range path {
		if link := l.links[name]; selector != nil && link != nil && link.exists && !selector(link.Labels) {
			return name
		}
	}
	return ""
}

// CompareService returns a positive number if outages harm one grant less than another, and a negative one if
// they harm it more. Both must be as of now. Working now beats working later, unless the slot may yet be chosen.
func (l *Ledger) CompareService(a, b Grant, flexible bool) int {
	switch {
	case !flexible:
		return cmp.Or(cmp.Compare(l.UpUntil(a), l.UpUntil(b)), cmp.Compare(l.Lost(b), l.Lost(a)))
	case l.Wasted(a) && l.Wasted(b):
		return cmp.Compare(a.Window.Start, b.Window.Start)
	case l.Wasted(a):
		return -1
	case l.Wasted(b):
		return 1
	default:
		return cmp.Compare(l.Lost(b), l.Lost(a))
	}
}
