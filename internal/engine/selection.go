package engine

import (
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/container/maxtree"
	"wayleave.dev/wayleave/internal/engine/victims"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// selection is a victim selection. It puts some shortfalls, and the holders who could relieve them, to the victim search.
// The engine keeps one selection, to reuse its slices.
type selection struct {
	// serial counts the selections so far.
	serial uint64
	search victims.Search
	// shortfalls holds those of the links, up to linkGaps, and then those that only the holders of own can relieve.
	shortfalls []ledger.Shortfall
	linkGaps   int32
	own        quota.Tenant
	// instants holds those of the shortfalls, packed for searching.
	instants []ledger.Instant
	// links and ownLinks are those of the two kinds of shortfall.
	links, ownLinks []*link
	candidates      []*booking
	// detours holds the candidates that can be moved in place of being rejected.
	detours map[*booking]offer
	// forced is set if the guaranteed may be victims too.
	forced  bool
	reaches []victims.Span // scratch space of reach
	// steps counts the holders and the shortfalls that all selections so far have looked at.
	steps int
	// amounts is filled from the shortfalls when it is first needed, which sets hasAmounts.
	amounts    maxtree.Tree[ledger.Bandwidth]
	hasAmounts bool
}

// offer is a detour, and its weight beside others.
type offer struct {
	detour
	weight float64
}

// openSelection starts a selection for shortfalls that are grouped by link and in order of time.
func (e *Engine) openSelection(shortfalls []ledger.Shortfall) *selection {
	return e.openFor("", shortfalls, nil)
}

// openFor is openSelection with some more shortfalls, which only one tenant's holders can relieve.
func (e *Engine) openFor(tenant quota.Tenant, shortfalls, own []ledger.Shortfall) *selection {
	c := &e.selection
	for _, l := range slices.Concat(c.links, c.ownLinks) {
		l.gaps, l.ownGaps = victims.Span{}, victims.Span{}
	}
	clear(c.candidates)
	clear(c.detours)
	c.shortfalls, c.linkGaps, c.own = append(slices.Clip(shortfalls), own...), int32(len(shortfalls)), tenant
	c.links, c.ownLinks, c.candidates, c.hasAmounts = c.links[:0], c.ownLinks[:0], c.candidates[:0], false
	c.serial, c.forced, c.steps = c.serial+1, false, c.steps+len(c.shortfalls)
	c.instants = slices.Grow(c.instants[:0], len(c.shortfalls))
	var gaps *victims.Span
	for i, short := range c.shortfalls {
		c.instants = append(c.instants, short.At)
		if i == 0 || i == len(shortfalls) || short.Link != c.shortfalls[i-1].Link {
			if l := e.links[short.Link]; i < len(shortfalls) {
				c.links, gaps = append(c.links, l), &l.gaps
			} else {
				c.ownLinks, gaps = append(c.ownLinks, l), &l.ownGaps
			}
			gaps.From = int32(i)
		}
		gaps.To = int32(i + 1)
	}
	c.search.Reset(c.shortfalls)
	return c
}

// enlist makes candidates of the holders that are present at some shortfall, but for a challenger.
func (c *selection) enlist(challenger *booking) {
	c.enlistOnly(func(b *booking) bool { return b != challenger })
}

func (c *selection) enlistOnly(eligible func(*booking) bool) {
	for _, l := range append(slices.Clip(c.links), c.ownLinks...) {
		c.steps += l.holders()
		for _, b := range l.bookings[held].Values() {
			if b.metIn == c.serial { // on another contested link
				continue
			}
			if b.metIn = c.serial; b.pinned || !eligible(b) {
				continue
			}
			if reaches := c.reach(b); len(reaches) > 0 {
				b.candidate, c.candidates = int32(len(c.candidates)), append(c.candidates, b)
				c.search.Add(victims.Candidate{Bandwidth: b.Bandwidth, Seniority: b.seniority}, reaches)
			}
		}
	}
}

// reach returns the shortfalls at which a booking is present, until the next call.
func (c *selection) reach(b *booking) []victims.Span {
	if i := int(b.candidate); i < len(c.candidates) && c.candidates[i] == b {
		return c.search.Reaches(i)
	}
	c.reaches = c.reaches[:0]
	for _, l := range b.links {
		within := c.during(l.gaps, b.Window)
		switch last := len(c.reaches) - 1; {
		case within.Empty():
		case last >= 0 && c.reaches[last].To == within.From: // the work goes by spans, not by their length
			c.reaches[last].To = within.To
		default:
			c.reaches = append(c.reaches, within)
		}
	}
	for i := 0; len(c.ownLinks) > 0 && b.tenant == c.own && i < len(b.links); i++ {
		if within := c.during(b.links[i].ownGaps, b.Window); !within.Empty() {
			c.reaches = append(c.reaches, within)
		}
	}
	return c.reaches
}

// during returns those of a link's shortfalls that lie in a window.
func (c *selection) during(gaps victims.Span, w ledger.Window) victims.Span {
	instants := c.instants[gaps.From:gaps.To]
	from, _ := slices.BinarySearch(instants, w.Start)
	count, _ := slices.BinarySearch(instants[from:], w.End)
	return victims.Span{From: gaps.From + int32(from), To: gaps.From + int32(from+count)}
}

// bottleneck returns the first of the worst shortfalls of a link at which a booking is present, or nil.
func (c *selection) bottleneck(b *booking) *ledger.Shortfall {
	first, worst := -1, ledger.Bandwidth(0)
	for _, within := range c.reach(b) {
		if within.From >= c.linkGaps {
			break
		}
		if i, amount := c.worstOf(within); amount > worst || amount == worst && i < first {
			first, worst = i, amount
		}
	}
	if first < 0 {
		return nil
	}
	return new(c.shortfalls[first])
}

// obstruction returns the shortfall that keeps out a challenger of some cost. That is the worst one that
// would be left if all who may give way did, or else if all who cost less did, or else the worst of all.
func (c *selection) obstruction(cost ledger.Cost) ledger.Shortfall {
	for _, limit := range []ledger.Cost{ledger.MaxCost + 1, cost} {
		if c.linkGaps == 1 {
			break
		}
		left := c.remainder()
		for _, b := range c.candidates {
			if _, moves := c.detours[b]; moves || !b.guaranteed && b.Cost < limit {
				left.without(b)
			}
		}
		if i, amount := left.open.Max(0, int(c.linkGaps)); amount > 0 {
			return c.shortfalls[i]
		}
	}
	return ledger.Worst(c.shortfalls[:c.linkGaps])
}

func (c *selection) worstOf(within victims.Span) (int, ledger.Bandwidth) {
	if first := int(within.From); within.To-within.From == 1 {
		return first, c.shortfalls[first].Amount
	}
	if !c.hasAmounts {
		c.fill(&c.amounts)
		c.hasAmounts = true
	}
	return c.amounts.Max(int(within.From), int(within.To))
}

// leastWorth returns the victims that weigh least.
func (c *selection) leastWorth(weigh measure) victimSet {
	c.weigh(weigh)
	return c.victimSet(c.search.LeastWorth())
}

// leastConceivable returns, with no search, a weight that no victims who make room can be under.
func (c *selection) leastConceivable(weigh measure) float64 {
	each, perBit := math.Inf(1), math.Inf(1)
	for _, b := range c.candidates {
		weight := weigh(b)
		each, perBit = min(each, weight), min(perBit, weight/float64(b.Bandwidth))
	}
	if len(c.detours) > 0 || len(c.shortfalls) == 0 { // moves close gaps for nothing
		return each
	}
	return max(each, perBit*float64(ledger.Worst(c.shortfalls).Amount))
}

// cheapestFirst returns the victims that are found by taking candidates in order of weight.
func (c *selection) cheapestFirst(weigh measure) victimSet {
	c.weigh(weigh)
	return c.victimSet(c.search.CheapestFirst())
}

func (c *selection) weigh(weigh measure) {
	c.search.Appraise(func(i int) float64 {
		if len(c.detours) > 0 {
			if offer, movable := c.detours[c.candidates[i]]; movable {
				return offer.weight
			}
		}
		if c.candidates[i].guaranteed && !c.forced {
			return math.Inf(1)
		}
		return weigh(c.candidates[i])
	})
}

func (c *selection) victimSet(set []int, weight float64) victimSet {
	r := victimSet{found: set != nil, weight: weight, victims: slices.Grow([]*booking(nil), len(set))}
	for _, i := range set {
		if offer, movable := c.detours[c.candidates[i]]; movable {
			r.moves = append(r.moves, offer.detour)
		} else {
			r.victims = append(r.victims, c.candidates[i])
		}
	}
	r.cost = totalCost(r.victims)
	return r
}

// remainder is what is left of a selection's shortfalls as holders leave.
type remainder struct {
	selection *selection
	open      *maxtree.Tree[ledger.Bandwidth]
}

func (c *selection) remainder() remainder {
	r := remainder{c, new(maxtree.Tree[ledger.Bandwidth])}
	c.fill(r.open)
	return r
}

func (c *selection) fill(amounts *maxtree.Tree[ledger.Bandwidth]) {
	amounts.Reset(len(c.shortfalls), func(i int) ledger.Bandwidth { return c.shortfalls[i].Amount })
}

func (r remainder) closed() bool { return r.open.Highest() <= 0 }

// needs reports whether a holder's leaving would close anything.
func (r remainder) needs(b *booking) bool {
	return slices.ContainsFunc(r.selection.reach(b), func(within victims.Span) bool {
		return r.open.Exceeds(int(within.From), int(within.To), 0)
	})
}

func (r remainder) without(b *booking) {
	for _, within := range r.selection.reach(b) {
		r.open.Add(int(within.From), int(within.To), -b.Bandwidth)
	}
}
