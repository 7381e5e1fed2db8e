package market

import (
	"cmp"
	"slices"
	"sort"

	"wayleave.dev/wayleave/internal/container/minheap"
	"wayleave.dev/wayleave/internal/ledger"
)

// maxWalked is how many steps of a curve are added up one by one.
const maxWalked = 32

// stepTurnover is the part of the bookings present that must come or go before a congested
// stretch is priced afresh. It keeps the work of a whole curve proportional to its bookings.
const stepTurnover = 0.5

// curve is the price of a link's booked demand over time: steps in order, and zero between them.
// A price is in cost for each bit/s, held for the market's whole horizon.
type curve []step

type step struct {
	window ledger.Window
	price  float64
	// The seconds of all the steps before, and their prices added up over those seconds.
	secondsBefore, rentBefore float64
}

// with returns the curve with one more step.
func (c curve) with(w ledger.Window, price float64) curve {
	next := step{window: w, price: price}
	if len(c) > 0 {
		last := &c[len(c)-1]
		next.secondsBefore, next.rentBefore = last.secondsBefore+last.window.Seconds(), last.rentBefore+last.price*last.window.Seconds()
	}
	return append(c, next)
}

// from returns the steps that end after an instant.
func (c curve) from(at ledger.Instant) curve {
	return c[sort.Search(len(c), func(i int) bool { return c[i].window.End > at }):]
}

func (c curve) at(at ledger.Instant) float64 {
	if rest := c.from(at); len(rest) > 0 && rest[0].window.Start <= at {
		return rest[0].price
	}
	return 0
}

// share returns the part of the horizon that a window takes up.
func (m *Market) share(w ledger.Window) float64 {
	if w.End == ledger.Forever || m.horizon == 0 {
		return 1
	}
	return min(1, float64(w.End-w.Start)/m.horizon)
}

// integrate adds a curve up over a window, counting at most one horizon's worth of time.
func (m *Market) integrate(c curve, w ledger.Window) float64 {
	sum, shares := 0.0, 0.0
	c = c.from(w.Start)
	if len(c) > maxWalked && c[maxWalked].window.Start < w.End {
		// The steps between the first and the last lie whole within the window.
		last := min(len(c)-len(c.from(w.End)), len(c)-1)
		horizon := max(1, m.horizon)
		sum, shares = (c[last].rentBefore-c[1].rentBefore)/horizon, (c[last].secondsBefore-c[1].secondsBefore)/horizon
		c = curve{c[0], c[last]}
	}
	for _, s := range c {
		if s.window.Start >= w.End {
			break
		}
		share := m.share(ledger.Window{Start: max(s.window.Start, w.Start), End: min(s.window.End, w.End)})
		sum, shares = sum+share*s.price, shares+share
	}
	return sum / max(1, shares)
}

// trace sweeps through a link's bookings and prices each congested stretch on the demand
// for that stretch alone.
func (m *Market) trace(p *Price, book Book, now ledger.Instant) curve {
	type boundary struct {
		at     ledger.Instant
		bidder int32
		starts bool
	}
	boundaries := make([]boundary, 0, 2*book.Bidders())
	for i := range book.Bidders() {
		if left := book.Demand(i).Window.From(now); !left.Empty() {
			boundaries = append(boundaries, boundary{left.Start, int32(i), true}, boundary{left.End, int32(i), false})
		}
	}
	slices.SortFunc(boundaries, func(a, b boundary) int { return cmp.Compare(a.at, b.at) })

	low := bandLow * float64(p.capacity)
	var steps curve
	var present []int // with some that have ended, until the next pricing
	var demand, turnover float64
	for i, here := range boundaries {
		if bandwidth := float64(book.Demand(int(here.bidder)).Bandwidth); here.starts {
			present = append(present, int(here.bidder))
			demand += bandwidth
		} else {
			demand -= bandwidth
		}
		turnover++
		if i+1 == len(boundaries) || boundaries[i+1].at == here.at || demand <= low {
			continue
		}
		window := ledger.Window{Start: here.at, End: boundaries[i+1].at}
		if last := len(steps) - 1; last >= 0 && turnover < stepTurnover*float64(len(present)) {
			if steps[last].window.End == window.Start {
				steps[last].window.End = window.End
			} else {
				steps = steps.with(window, steps[last].price)
			}
			continue
		}
		present = slices.DeleteFunc(present, func(bidder int) bool { return book.Demand(bidder).Window.End <= here.at })
		m.bids = m.bids[:0]
		for _, bidder := range present {
			m.bid(book.Demand(bidder), book.BookedElsewhere(bidder, here.at))
		}
		steps, turnover = steps.with(window, m.clear(float64(p.capacity))), 0
	}
	return steps
}

// bid enters the most that a demand would pay for one of its links: its cost for each unit
// that it occupies, less what its other links charge.
func (m *Market) bid(d *Demand, elsewhere float64) {
	bid := float64(d.Cost)/(float64(d.Bandwidth)*m.share(d.Window)) - elsewhere
	m.bids = append(m.bids, minheap.Entry[ledger.Bandwidth]{Key: bid, Value: d.Bandwidth})
}

// clear returns the dual value of a link's capacity: the bid at which it runs out, when
// the highest bids are served first, averaged over the band.
func (m *Market) clear(capacity float64) (price float64) {
	low, high, demand := bandLow*capacity, bandHigh*capacity, 0.0
	for _, bid := range m.bids {
		demand += float64(bid.Value)
	}
	if high == 0 {
		return 0
	}
	bids := float64(len(m.bids))
	for m.bids.Init(); demand > low && len(m.bids) > 0; {
		bid, bandwidth := m.bids.Pop()
		price += max(0, bid) * max(0, min(demand, high)-max(demand-float64(bandwidth), low))
		demand -= float64(bandwidth)
	}
	return price / (high - low) * credence(bids)
}
