package engine

import (
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// contestedRoutes and contestedSlots are how many of each are compared when none has free capacity.
	contestedRoutes, contestedSlots = 4, 12
	// fullLinkHops is what a link without free capacity weighs in that search, in hops.
	fullLinkHops = 8
	// estimateParts is the part of the steps that are left, as a divisor, that the estimate for one placement may spend on moves.
	estimateParts = 32
)

// placementSearch compares the placements in which a challenger could preempt.
type placementSearch struct {
	*Engine
	// ch is aimed at the best so far, if it has links.
	ch   *challenge
	best prospect
	// giveUpAt is the end of the whole budget. Finding a placement that wins may take all of it.
	giveUpAt int
}

// prospect is how a challenger would fare in a placement.
type prospect struct {
	ruling
	// opensDown is set if an outage takes its start, and lost is all the time that outages take.
	opensDown bool
	lost      ledger.Seconds
}

func (p prospect) beats(other prospect) bool {
	switch {
	case !p.found || !other.found:
		return p.found
	case p.wins != other.wins:
		return p.wins
	case p.opensDown != other.opensDown:
		return other.opensDown
	case p.lost != other.lost:
		return p.lost < other.lost
	default:
		return p.gain > other.gain
	}
}

// aimAtBestPlacement aims a challenge, for a request that no placement has free capacity for, at the one in which it
// gains most. Any that it has already is among them. It returns false if none is wide enough.
func (e *Engine) aimAtBestPlacement(ch *challenge, r Request) bool {
	t := placementSearch{Engine: e, ch: ch, giveUpAt: e.lastStep}
	defer e.allot(2)()
	r.FreeOnly = false
	if ch.links != nil {
		t.consider(*ch)
	}
	if r.Flexible() {
		if t.trySlots(r); ch.links == nil {
			return false
		}
		r.Ask = r.At(ch.Window.Start)
	}
	if r.Routed() || r.Bidirectional {
		t.tryRoutes(r)
	}
	return ch.links != nil
}

// exhausted reports whether to stop looking for a placement that wins. A guarantee never does, since it has a right to one.
func (t *placementSearch) exhausted() bool { return t.steps() >= t.giveUpAt && !t.ch.by.guaranteed }

func (t *placementSearch) consider(trial challenge) {
	p := prospect{ruling: ruling{victimSet: victimSet{found: true}, wins: true, gain: math.Inf(1)}}
	if !trial.fits() { // a search for a free slot that is out of steps may have passed over it
		// The marks depend on the placement, so this estimate has to do without them.
		done := t.allot(estimateParts)
		p.ruling = t.choose(&trial, t.open(&trial))
		done()
	}
	if t.ledger.HasOutages() {
		p.opensDown, p.lost = t.ledger.OpensDown(trial.grant()), t.ledger.Lost(trial.grant())
	}
	if t.ch.links == nil || p.beats(t.best) {
		*t.ch, t.best = trial, p
	}
}

// try returns what the placement lacks.
func (t *placementSearch) try(placement ledger.Grant, cost ledger.Cost) []ledger.Shortfall {
	trial := *t.ch
	t.aim(&trial, placement, cost)
	t.consider(trial)
	return trial.shortfalls
}

func (t *placementSearch) tryRoutes(r Request) {
	avoided := slices.Clone(t.ch.barred)
	for i := 0; i == 0 || i < contestedRoutes && t.stepsLeft() > 0; i++ {
		placement, found := t.leastCongested(r, keepingOff(avoided))
		if !found {
			break
		}
		shortfalls := t.try(placement, r.Cost)
		if len(shortfalls) == 0 {
			return
		}
		avoided = append(avoided, ledger.Worst(shortfalls).Link)
	}
	clearWin := t.best.wins && (t.ch.by.guaranteed || t.ch.outweighs(t.best.victimSet))
	if t.ch.links != nil && !clearWin {
		if placement, found := t.cheapestRoute(r); found {
			t.try(placement, r.Cost)
		}
	}
}

// trySlots tries the first slot, some that begin as a holder leaves, and then the first in which all who
// stand in the way are cheaper, or far cheaper.
func (t *placementSearch) trySlots(r Request) {
	defer t.allot(2)() // routes are next
	unbarred := keepingOff(t.ch.barred)
	first, found := t.leastCongested(r, unbarred)
	if !found {
		return
	}
	t.try(first, r.Cost)
	reserve := t.stepsLeft() / 2
	for _, start := range t.departures(first, r.Deadline()) {
		if t.stepsLeft() < reserve {
			break
		}
		later := r
		later.Window.Start = start
		if placement, found := t.leastCongested(later, unbarred); found {
			t.try(placement, r.Cost)
		}
	}
	for _, cost := range []ledger.Cost{r.Cost, r.Cost / longestOdds, r.Cost / (longestOdds * longestOdds)} {
		if t.best.wins || t.exhausted() {
			break
		}
		if placement, found := t.leastCongested(r, unbarred.And(t.amongCheaper(r.Bandwidth, cost))); found {
			t.try(placement, r.Cost)
		}
	}
}

// departures returns an even sample of the times at which holders leave the links of a placement, after its
// start and before a deadline. Starting any later than one of those escapes nobody more.
func (t *placementSearch) departures(placement ledger.Grant, deadline ledger.Instant) []ledger.Instant {
	var ends []ledger.Instant
	for _, name := range placement.Path {
		for _, b := range t.links[name].bookings[held].Values() {
			if end := b.Window.End; placement.Window.Start < end && end < deadline {
				ends = append(ends, end)
			}
		}
	}
	slices.Sort(ends)
	if ends = slices.Compact(ends); len(ends) <= contestedSlots {
		return ends
	}
	sample := make([]ledger.Instant, contestedSlots)
	for i := range sample {
		sample[i] = ends[(i+1)*len(ends)/contestedSlots-1]
	}
	return sample
}

func keepingOff(links []ledger.LinkName) ledger.Permit {
	return func(l *ledger.Link, w ledger.Window) ledger.Instant {
		if slices.Contains(links, l.Name) {
			return ledger.Forever
		}
		return w.Start
	}
}

// amongCheaper permits the slots that would have free capacity if every holder below some cost were gone.
func (t *placementSearch) amongCheaper(bandwidth ledger.Bandwidth, cost ledger.Cost) ledger.Permit {
	by, firm, counted := t.ch.by, ledger.Loads{}, map[*ledger.Link]bool{}
	return func(l *ledger.Link, w ledger.Window) ledger.Instant {
		if !counted[l] {
			if t.exhausted() {
				return ledger.Forever
			}
			counted[l] = true
			t.selection.steps += l.Holders()
			path := []ledger.LinkName{l.Name}
			for _, b := range t.links[l.Name].bookings[held].Values() {
				if b != by && (b.pinned || b.guaranteed || b.Cost >= cost && !by.guaranteed) {
					firm.Hold(ledger.Grant{Path: path, Bandwidth: b.Bandwidth, Window: b.Window})
				}
			}
		}
		return firm.Skip(l.Name, w, l.Capacity-bandwidth)
	}
}

// leastCongested returns the first placement that is wide enough and permitted, on a route with few links that lack free capacity.
func (t *placementSearch) leastCongested(r Request, permit ledger.Permit) (ledger.Grant, bool) {
	return t.find(t.ch.by, r, func(s *ledger.Search) {
		s.Permit = s.Permit.And(permit)
		s.Weigh = func(l *ledger.Link, w ledger.Window) float64 {
			if l.Fits(r.Bandwidth, w) {
				return t.hops(l, &r.Ask, w)
			}
			return t.hops(l, &r.Ask, w) + fullLinkHops
		}
	})
}

// cheapestRoute returns the route on which making room costs least, taking each link alone. It
// leaves out the links on which that costs as much as a request that has no guarantee.
func (t *placementSearch) cheapestRoute(r Request) (ledger.Grant, bool) {
	const costHops = 2 * ledger.MaxHops // so that hops only break ties
	costs := map[*ledger.Link]float64{}
	most := float64(r.Cost)
	if t.ch.by.guaranteed {
		most = math.Inf(1)
	}
	affordable := func(l *ledger.Link, w ledger.Window) ledger.Instant {
		if _, known := costs[l]; !known && !l.Fits(r.Bandwidth, w) {
			if t.exhausted() {
				return ledger.Forever
			}
			c := t.openSelection(l.Shortfalls(r.Bandwidth, w))
			c.enlist(t.ch.by)
			costs[l] = c.leastWorth(costOf).weight
		}
		if costs[l] >= most {
			return ledger.Forever
		}
		return w.Start
	}
	return t.find(t.ch.by, r, func(s *ledger.Search) {
		s.Permit = s.Permit.And(affordable).And(keepingOff(t.ch.barred))
		s.Weigh = func(l *ledger.Link, _ ledger.Window) float64 { return 1 + costHops*costs[l] }
	})
}
