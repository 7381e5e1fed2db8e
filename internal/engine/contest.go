package engine

import (
	"wayleave.dev/wayleave/internal/container/maxtree"
	"wayleave.dev/wayleave/internal/engine/victims"
	"wayleave.dev/wayleave/internal/ledger"
)

// contest puts some shortfalls, and the holders who could relieve them, to the victim search.
// The engine keeps one contest, to reuse its slices.
type contest struct {
	search     victims.Search
	shortfalls []ledger.Shortfall
	links      []*link
	candidates []*booking
	reaches    []victims.Span // scratch space of reach
	// amounts is built from the shortfalls when it is first needed.
	amounts *maxtree.Tree[ledger.Bandwidth]
}

// openContest starts a contest for shortfalls that are grouped by link and in order of time.
func (e *Engine) openContest(shortfalls []ledger.Shortfall) *contest {
	c := &e.contest
	for _, l := range c.links {
		l.gaps = victims.Span{}
	}
	clear(c.candidates)
	c.shortfalls, c.links, c.candidates, c.amounts = shortfalls, c.links[:0], c.candidates[:0], nil
	for i, short := range shortfalls {
		if i == 0 || short.Link != shortfalls[i-1].Link {
			c.links = append(c.links, e.links[short.Link])
			c.links[len(c.links)-1].gaps.From = int32(i)
		}
		c.links[len(c.links)-1].gaps.To = int32(i + 1)
	}
	c.search.Reset(shortfalls)
	return c
}

// enlist makes candidates of the eligible holders that are present at some shortfall.
func (c *contest) enlist(eligible func(*booking) bool, worth func(*booking) float64) {
	for _, l := range c.links {
		for _, b := range l.bookings[held].Values() {
			// A booking on several contested links counts only on the first of them.
			if b.pinned || !eligible(b) || b.firstContested() != l {
				continue
			}
			if reaches := c.reach(b); len(reaches) > 0 {
				c.candidates = append(c.candidates, b)
				c.search.Add(victims.Candidate{Worth: worth(b), Bandwidth: b.Bandwidth, Seniority: b.seniority}, reaches)
			}
		}
	}
}

func (b *booking) firstContested() *link {
	for _, l := range b.links {
		if !l.gaps.Empty() {
			return l
		}
	}
	return nil
}

// reach returns the shortfalls at which a booking is present, until the next call.
func (c *contest) reach(b *booking) []victims.Span {
	c.reaches = c.reaches[:0]
	for _, l := range b.links {
		if within := (victims.Span{From: c.firstAt(l.gaps, b.Window.Start), To: c.firstAt(l.gaps, b.Window.End)}); !within.Empty() {
			c.reaches = append(c.reaches, within)
		}
	}
	return c.reaches
}

// firstAt returns the first of a link's shortfalls that is not before an instant.
func (c *contest) firstAt(gaps victims.Span, at ledger.Instant) int32 {
	switch {
	case gaps.Empty() || at <= c.shortfalls[gaps.From].At:
		return gaps.From
	case at > c.shortfalls[gaps.To-1].At:
		return gaps.To
	}
	for !gaps.Empty() {
		if middle := (gaps.From + gaps.To) / 2; c.shortfalls[middle].At < at {
			gaps.From = middle + 1
		} else {
			gaps.To = middle
		}
	}
	return gaps.From
}

// bottleneck returns the first of the worst shortfalls at which a booking is present, or nil.
func (c *contest) bottleneck(b *booking) *ledger.Shortfall {
	first, worst := -1, ledger.Bandwidth(0)
	for _, within := range c.reach(b) {
		if i, amount := c.worstOf(within); amount > worst || amount == worst && i < first {
			first, worst = i, amount
		}
	}
	if first < 0 {
		return nil
	}
	return new(c.shortfalls[first])
}

func (c *contest) worstOf(within victims.Span) (int, ledger.Bandwidth) {
	if first := int(within.From); within.To-within.From == 1 {
		return first, c.shortfalls[first].Amount
	}
	if c.amounts == nil {
		c.amounts = maxtree.New(len(c.shortfalls), func(i int) ledger.Bandwidth { return c.shortfalls[i].Amount })
	}
	return c.amounts.Max(int(within.From), int(within.To))
}

// leastWorth returns the victims of least total worth, or nil and infinity if there are none.
func (c *contest) leastWorth() ([]*booking, float64) {
	set, total := c.search.LeastWorth()
	return c.bookings(set), total
}

func (c *contest) bookings(set []int) []*booking {
	var bookings []*booking
	for _, i := range set {
		bookings = append(bookings, c.candidates[i])
	}
	return bookings
}
