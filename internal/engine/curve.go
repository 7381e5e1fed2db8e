package engine

import (
	"cmp"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// stepTurnover is the part of the bookings present that must come or go before a congested
// stretch is priced afresh. It keeps the work of a whole curve proportional to its bookings.
const stepTurnover = 0.5

// curve is a link's price over time: steps in order, and zero between them.
type curve []step

type step struct {
	window ledger.Window
	price  float64
}

// from returns the steps that end after an instant.
func (c curve) from(at ledger.Instant) curve {
	i, _ := slices.BinarySearchFunc(c, at+1, func(s step, end ledger.Instant) int { return cmp.Compare(s.window.End, end) })
	return c[i:]
}

func (c curve) at(at ledger.Instant) float64 {
	if rest := c.from(at); len(rest) > 0 && rest[0].window.Start <= at {
		return rest[0].price
	}
	return 0
}

// integrate adds a curve up over a window, counting at most one horizon's worth of time.
func (m *market) integrate(c curve, w ledger.Window) float64 {
	sum, shares := 0.0, 0.0
	for _, s := range c.from(w.Start) {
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
func (m *market) trace(l *link, now ledger.Instant) curve {
	type boundary struct {
		at      ledger.Instant
		booking *booking
		starts  bool
	}
	var boundaries []boundary
	for _, bookings := range l.bookings[:faded] {
		for _, b := range bookings {
			if left := b.window.From(now); !left.Empty() {
				boundaries = append(boundaries, boundary{left.Start, b, true}, boundary{left.End, b, false})
			}
		}
	}
	slices.SortFunc(boundaries, func(a, b boundary) int { return cmp.Compare(a.at, b.at) })

	low, _ := l.band()
	var steps curve
	var present []*booking // with some that have ended, until the next pricing
	var demand, turnover float64
	for i, here := range boundaries {
		if here.starts {
			present = append(present, here.booking)
			demand += float64(here.booking.bandwidth)
		} else {
			demand -= float64(here.booking.bandwidth)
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
				steps = append(steps, step{window, steps[last].price})
			}
			continue
		}
		present = slices.DeleteFunc(present, func(b *booking) bool { return b.window.End <= here.at })
		m.bids = m.bids[:0]
		for _, b := range present {
			m.bid(b, l, here.at, now)
		}
		price, _ := m.clear(l)
		steps, turnover = append(steps, step{window, price}), 0
	}
	return steps
}
