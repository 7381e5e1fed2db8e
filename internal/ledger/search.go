package ledger

import "math"

const (
	// maxSlotSteps is how many steps one search for a slot takes before it goes on in
	// slotStrides strides. Only tens of thousands of gaps that are all too short take that many.
	maxSlotSteps = 1 << 17
	slotStrides  = 32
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
	// Weigh returns the positive weight of a link. If it is nil, each weighs the same.
	Weigh func(*Link, Window) float64
	// Occupied allows capacity that others hold, and Clear allows no outage at all.
	Occupied, Clear bool
}

// Find returns the best way in the earliest slot that has one.
func (l *Ledger) Find(s Search) (Grant, bool) {
	p := slotSearch{Search: s, ledger: l, lastStep: l.slotSteps + l.maxSlotSteps}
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
	return p.find()
}

// SlotSteps returns a count that grows with the work of searching for slots.
func (l *Ledger) SlotSteps() int { return l.slotSteps }

// LimitSlotSteps has each search for a slot go on in strides after so many steps, until restore is called.
func (l *Ledger) LimitSlotSteps(steps int) (restore func()) {
	before := l.maxSlotSteps
	l.maxSlotSteps = steps
	return func() { l.maxSlotSteps = before }
}

// placing is the state of a Search.
type slotSearch struct {
	Search
	ledger *Ledger
	// lastStep is the ledger's slotSteps after which it goes on in strides.
	lastStep int
	// mayLose is how much of the window outages may take. As a last resort, only those of each link that have an end count.
	mayLose    Seconds
	lastResort bool
	// metOutage is set once an outage has ruled something out.
	metOutage bool
}

func (p *slotSearch) find() (Grant, bool) {
	if !p.Flexible() {
		return p.bestWay(p.Ask)
	}
	for from := p.Window.Start; ; {
		start, found := p.earliest(from)
		if !found {
			return Grant{}, false
		}
		g, _ := p.bestWay(p.At(start))
		// Each link may be within the limit, and their outages together not.
		if from = p.ledger.Downtime(g.Path).skip(g.Window, p.mayLose); from == start || p.lastResort {
			return g, true
		}
	}
}

func (p *slotSearch) bestWay(ask Ask) (Grant, bool) {
	return p.ledger.Way(ask, func(link *Link) (float64, bool) {
		if p.skip(link, ask.Window) != ask.Window.Start {
			return 0, false
		}
		weight := outageWeight(link, ask.Window)
		if p.Weigh == nil {
			return weight + 1, true
		}
		return weight + p.Weigh(link, ask.Window), true
	})
}

// outageWeight is what a route search adds for a link's outages, so that it prefers any route that loses much less.
func outageWeight(link *Link, w Window) float64 {
	if len(link.Outages) == 0 {
		return 0
	}
	return outageHops * math.Log2(1+float64(link.Outages.Lost(w)))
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
	case !link.Fits(p.Bandwidth, w):
		return Forever
	}
	if outages := link.Outages; len(outages) > 0 {
		if p.lastResort {
			outages = outages.finite()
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

// earliest returns the first start, from some on, at which there is a way. A search that fails has met every link
// that cuts one end off, so there is no way before the first of those that it met comes free.
func (p *slotSearch) earliest(start Instant) (Instant, bool) {
	l, ask, deadline, strides := p.ledger, p.Ask, p.Deadline(), Instant(slotStrides)
	ask.Selector = nil // firstFree asks it once for each link
	// frees holds, for each link, an instant before which it has no slot.
	frees := map[*Link]Instant{}
	for start < deadline {
		next := Forever
		if _, found := l.Way(ask, Hops(func(link *Link) bool {
			l.slotSteps++
			free, known := frees[link]
			if !known && !p.Selector.Picks(link.Labels) {
				free = Forever
			} else if !known || free <= start {
				free = p.firstFree(link, start)
			}
			if frees[link] = free; free > start {
				next = min(next, free)
			}
			return free == start
		})); found {
			return start, true
		}
		if l.slotSteps > p.lastStep {
			next = max(next, start+l.stride(deadline-1-start, strides))
			strides = max(1, strides-1)
		}
		start = next
	}
	return 0, false
}

// stride returns the length of the next of some strides that cover a distance. It varies, or searches that are
// alike would all come to the same few slots.
func (l *Ledger) stride(distance, strides Instant) Instant {
	const scatter = 0x9e3779b97f4a7c15
	if strides == 1 {
		return distance
	}
	even := distance / strides
	return even/2 + Instant(uint64(l.slotSteps)*scatter>>1)%(even+1)
}

// firstFree returns the first start, from some on, at which a link has a slot. Once the steps are spent it
// may return an earlier one, but for the one given.
func (p *slotSearch) firstFree(link *Link, start Instant) Instant {
	for deadline := p.Deadline(); start < deadline; p.ledger.slotSteps++ {
		next := p.skip(link, Window{start, start + Instant(p.Length)})
		if next == start || p.ledger.slotSteps > p.lastStep {
			return next
		}
		start = next
	}
	return Forever
}

// Misplaced reports whether what is left of a grant meets an outage, or is on a link that a selector no longer picks.
func (l *Ledger) Misplaced(g Grant, selector Selector) bool {
	on, _ := l.FirstOutage(g)
	return on != "" || selector != nil && !l.usable(g.Path, Hops(func(link *Link) bool { return selector(link.Labels) }))
}

// Improves reports whether a misplaced grant is better off in another place. Both must be as of now.
func (l *Ledger) Improves(placement, held Grant, selector Selector) bool {
	there, here := l.Lost(placement), l.Lost(held)
	held.Window = Window{}
	return there < here || there == here && l.Misplaced(held, selector)
}
