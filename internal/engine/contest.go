package engine

import (
	"cmp"
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/container/minheap"
	"wayleave.dev/wayleave/internal/ledger"
)

// shortlist is how many of the most promising candidates are each tried as a first victim.
const shortlist = 12

// contest finds victims whose bandwidth closes a set of gaps. That is a covering problem,
// so the search is greedy. Every result is minimal: no victim could have stayed.
//
// The engine keeps one contest, to reuse its slices.
type contest struct {
	links      []*link
	gaps       []gap
	candidates []candidate
	reaches    []span // ranges of gaps, indexed by candidate.reaches
	queue      minheap.Heap[int]
}

type gap struct {
	at ledger.Instant
	// open is what the victims chosen so far leave of size. It is negative if they free more.
	size, open ledger.Bandwidth
}

type span struct{ from, to int32 }

type candidate struct {
	booking   *booking
	worth     float64
	bandwidth ledger.Bandwidth
	reaches   span
}

// openContest starts a contest for shortfalls that are grouped by link and in order of time.
func (e *Engine) openContest(shortfalls []ledger.Shortfall) *contest {
	c := &e.contest
	for _, l := range c.links {
		l.gaps = span{}
	}
	c.links, c.gaps = c.links[:0], c.gaps[:0]
	for i, short := range shortfalls {
		l := e.links[short.Link]
		if i == 0 || short.Link != shortfalls[i-1].Link {
			c.links = append(c.links, l)
			l.gaps.from = int32(i)
		}
		l.gaps.to = int32(i + 1)
		c.gaps = append(c.gaps, gap{at: short.At, size: short.Amount})
	}
	return c
}

// enlist makes candidates of the eligible holders that are present at some gap.
func (c *contest) enlist(eligible func(*booking) bool, worth func(*booking) float64) {
	clear(c.candidates)
	c.candidates, c.reaches = c.candidates[:0], c.reaches[:0]
	for _, l := range c.links {
		for _, b := range l.bookings[held] {
			if b.pinned || !eligible(b) {
				continue
			}
			if reaches := c.reach(b, l); reaches.from < reaches.to {
				c.candidates = append(c.candidates, candidate{b, worth(b), b.bandwidth, reaches})
			}
		}
	}
}

// settleForLess shrinks each gap to what all the candidates together can close.
func (c *contest) settleForLess() {
	c.reset()
	for i := range c.candidates {
		c.take(i, 1)
	}
	for i := range c.gaps {
		c.gaps[i].size -= max(0, c.gaps[i].open)
	}
}

// reach records the gaps at which b is present. A booking on several contested links is
// met once for each, so it counts only when met on the first of them.
func (c *contest) reach(b *booking, metOn *link) span {
	from, first := int32(len(c.reaches)), true
	for _, l := range b.links {
		if l.gaps.from == l.gaps.to {
			continue
		}
		if first && l != metOn {
			return span{}
		}
		first = false
		if within := (span{c.firstGap(l.gaps, b.window.Start), c.firstGap(l.gaps, b.window.End)}); within.from < within.to {
			c.reaches = append(c.reaches, within)
		}
	}
	return span{from, int32(len(c.reaches))}
}

// firstGap returns the first of a link's gaps that is not before an instant.
func (c *contest) firstGap(gaps span, at ledger.Instant) int32 {
	for gaps.from < gaps.to {
		if middle := (gaps.from + gaps.to) / 2; c.gaps[middle].at < at {
			gaps.from = middle + 1
		} else {
			gaps.to = middle
		}
	}
	return gaps.from
}

// leastWorth returns the set of least total worth that it can find, or nil and infinity if
// all the candidates together are too little.
func (c *contest) leastWorth() ([]*booking, float64) {
	c.reset()
	c.queue = c.queue[:0]
	for i := range c.candidates {
		c.queue = append(c.queue, minheap.Entry[int]{Key: c.ratio(i), Value: i})
	}
	c.queue.Init()
	promising := make([]minheap.Entry[int], 0, shortlist)
	for len(promising) < shortlist && len(c.queue) > 0 {
		key, i := c.queue.Pop()
		promising = append(promising, minheap.Entry[int]{Key: key, Value: i})
	}
	for _, entry := range promising {
		c.queue.Push(entry.Key, entry.Value)
	}

	best, least := c.greedy(nil)
	if best == nil || len(best) > shortlist {
		return c.bookings(best), least
	}
	// Greed misses a set whose first member looks poor alone.
	pool := slices.Clone(best)
	for _, entry := range promising {
		if !slices.Contains(pool, entry.Value) {
			pool = append(pool, entry.Value)
		}
	}
	for _, first := range pool {
		if c.candidates[first].worth >= least {
			continue
		}
		c.reset()
		c.take(first, 1)
		c.queue = c.queue[:0]
		for _, i := range pool {
			if i != first {
				c.queue.Push(c.ratio(i), i)
			}
		}
		if set, total := c.greedy([]int{first}); total < least || total == least && len(set) < len(best) {
			best, least = set, total
		}
	}
	return c.bookings(best), least
}

// greedy completes a set from the queue, always by the least worth for what is closed.
func (c *contest) greedy(set []int) ([]int, float64) {
	for next := 0; !c.closedFrom(&next); {
		if len(c.queue) == 0 {
			return nil, math.Inf(1)
		}
		// A ratio only rises as gaps close, so the queue's keys are lower bounds.
		key, i := c.queue.Pop()
		switch ratio := c.ratio(i); {
		case math.IsInf(ratio, 1):
		case ratio > key && len(c.queue) > 0 && ratio > c.queue[0].Key:
			c.queue.Push(ratio, i)
		default:
			c.take(i, 1)
			set = append(set, i)
		}
	}
	return c.putBack(set)
}

// cheapestFirst takes candidates in order of worth until there is room.
func (c *contest) cheapestFirst() []*booking {
	c.reset()
	slices.SortFunc(c.candidates, func(a, b candidate) int { return dearerFirst(b.booking, a.booking) })
	var set []int
	for i, next := 0, 0; !c.closedFrom(&next); i++ {
		if i == len(c.candidates) {
			return nil
		}
		if !math.IsInf(c.ratio(i), 1) {
			c.take(i, 1)
			set = append(set, i)
		}
	}
	set, _ = c.putBack(set)
	return c.bookings(set)
}

// putBack takes out of a set that closes every gap whoever is not needed, most worth first.
func (c *contest) putBack(set []int) ([]int, float64) {
	slices.SortStableFunc(set, func(i, j int) int { return cmp.Compare(c.candidates[j].worth, c.candidates[i].worth) })
	total := 0.0
	set = slices.DeleteFunc(set, func(i int) bool {
		if c.take(i, -1); math.IsInf(c.ratio(i), 1) {
			return true
		}
		c.take(i, 1)
		total += c.candidates[i].worth
		return false
	})
	return set, total
}

// ratio returns a candidate's worth for each part of a gap that it would close, which is
// infinite if it would close none. Of equal candidates, the one that came last is taken.
func (c *contest) ratio(i int) float64 {
	candidate := &c.candidates[i]
	closes := 0.0
	for _, within := range c.reaches[candidate.reaches.from:candidate.reaches.to] {
		for _, gap := range c.gaps[within.from:within.to] {
			if gap.open > 0 {
				closes += float64(min(candidate.bandwidth, gap.open)) / float64(gap.size)
			}
		}
	}
	return candidate.worth * (1 + 1e-6/(1e3+float64(candidate.booking.seniority))) / closes
}

// take counts a candidate among the victims, or with a sign of -1 no longer.
func (c *contest) take(i int, sign ledger.Bandwidth) {
	candidate := &c.candidates[i]
	for _, within := range c.reaches[candidate.reaches.from:candidate.reaches.to] {
		for g := within.from; g < within.to; g++ {
			c.gaps[g].open -= sign * candidate.bandwidth
		}
	}
}

// closedFrom moves next past the gaps that are closed, and reports whether that was all.
func (c *contest) closedFrom(next *int) bool {
	for *next < len(c.gaps) && c.gaps[*next].open <= 0 {
		*next++
	}
	return *next == len(c.gaps)
}

func (c *contest) reset() {
	for i := range c.gaps {
		c.gaps[i].open = c.gaps[i].size
	}
}

func (c *contest) bookings(set []int) []*booking {
	var bookings []*booking
	for _, i := range set {
		bookings = append(bookings, c.candidates[i].booking)
	}
	return bookings
}
