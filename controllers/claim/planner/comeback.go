package planner

import (
	"cmp"

	"wayleave.dev/wayleave/internal/ledger"
)

// This file has the steps by which a run takes capacity that nobody else holds.

const (
	// shortestSlot is the least time that is worth a reservation.
	shortestSlot ledger.Seconds = 10
	// mostAhead is how many bookings a run plans for. It books the time after those as they pass.
	mostAhead = 4
	// leastGrowth is the part of a claim's bandwidth that is worth an edit.
	leastGrowth = 100
)

// search returns one for an ask's links. A guarantee may still reclaim its share.
func (t *turn) search(ask ledger.Ask) search {
	ask.FreeOnly = ask.FreeOnly || !ask.Guaranteed
	return search{t.network, t.claim.tenant(), ask, t.now}
}

// take returns the earliest slot in a gap, with as much bandwidth as is free then, for as long as that lasts and
// is wanted. One with less than the claim's bandwidth ends where the whole of that is free.
func (t *turn) take(s search, gap ledger.Window, wanted, shortest ledger.Seconds) (ledger.Grant, bool) {
	shortest = min(shortest, wanted, gap.Length())
	g, found := s.earliest(t.claim.least, gap, shortest)
	if !found {
		return g, false
	}
	if g = s.widen(g, t.claim.Bandwidth); wanted != ledger.Endless {
		gap.End = min(gap.End, g.Window.Start+ledger.Instant(wanted))
	}
	if g.Bandwidth < t.claim.Bandwidth {
		if whole, found := s.earliest(t.claim.Bandwidth, gap.From(g.Window.Start+1), shortest); found {
			gap.End = whole.Window.Start
		}
	}
	return s.lengthen(g, gap.End), true
}

// moveEarlier gives a run that has not started an earlier slot. Any run may move to one that opens now. Only the
// first few may move to one that opens later, or one slot coming free would shift the whole queue.
func (t *turn) moveEarlier() []Write {
	if !t.awaitsSlot() || len(t.held) == 0 {
		return nil
	}
	b, length := t.held[0], t.claim.Length
	earlier := ledger.Window{Start: t.now, End: t.now + ledger.Instant(length)}
	if t.nearFront {
		earlier.End = b.Window.Start - 1 + ledger.Instant(length)
	}
	if b.Window.Start <= t.now {
		return nil
	}
	defer t.network.without(b)()
	ask := b.asHeld()
	s := t.search(ask)
	if t.flexible(b) {
		// After any edit the engine gives it the earliest free slot of its range, and it competes with nobody.
		s.ask.FreeOnly = true
		g, found := s.earliest(b.Bandwidth, earlier, length)
		if !found {
			return nil
		}
		t.expect(g, b.Grant)
		ask.Window, ask.Length = ledger.Window{Start: t.now, End: ledger.InstantOf(b.Spec.EndTime.Time)}, b.Window.Length()
		return b.update(asking(ask))
	}
	if earlier.Length() < length {
		return nil
	}
	g, found := t.take(s, earlier, length, length)
	if !found {
		return nil
	}
	t.expect(g, b.Grant)
	ask.Bandwidth, ask.Window = g.Bandwidth, g.Window
	return b.update(asking(ask))
}

// fillGap books the first time that the run lacks and can have.
func (t *turn) fillGap() []Write {
	if t.mayCompete() {
		return nil
	}
	s, shortest := t.search(t.claim.Ask), shortestSlot
	if t.awaitsSlot() && len(t.held) == 0 {
		shortest = t.claim.Length
	}
	var booked ledger.Seconds
	for i, gap := range t.gaps() {
		if i > 0 {
			booked += t.held[i-1].Window.From(t.now).Length()
		}
		wanted := t.wanted(booked, t.now)
		if gap.Empty() || wanted == 0 || i == 0 && t.awaitsSlot() && len(t.held) > 0 {
			continue
		}
		if g, found := t.take(s, gap, wanted, shortest); found {
			return t.book(s.ask, g)
		}
	}
	if len(t.held) == 0 {
		t.waitsFor = s.whyNone(t.claim.least, shortest)
	}
	return nil
}

// gaps returns the time before each of its first few bookings, and after the last of them. Any may be empty.
func (t *turn) gaps() (gaps []ledger.Window) {
	from := t.now
	for _, b := range t.held {
		gaps, from = append(gaps, ledger.Window{Start: from, End: b.Window.Start}), b.Window.End
	}
	if from != ledger.Forever {
		gaps = append(gaps, ledger.Window{Start: from, End: ledger.Forever})
	}
	return gaps[:min(len(gaps), mostAhead)]
}

func (t *turn) book(ask ledger.Ask, g ledger.Grant) []Write {
	ask.Bandwidth, ask.Window, ask.Length = g.Bandwidth, g.Window, 0
	return t.create(ask, g)
}

// grow widens the first booking that can have more. If that is free for only a part of its window, a new booking takes the rest.
func (t *turn) grow() []Write {
	for _, b := range t.held[:min(len(t.held), mostAhead)] {
		if b.Bandwidth >= t.claim.Bandwidth {
			continue
		}
		ask := b.asHeld()
		g, found := t.wider(b)
		if !found {
			continue
		}
		rest := b.From(g.Window.End)
		if !rest.Window.Empty() && cmp.Or(
			t.network.Book.CheckCost(t.claim.tenant(), t.claim.Cost, t.now), t.network.Book.CheckWindow(t.claim.tenant(), rest.Window, t.now)) != nil {
			continue
		}
		t.expect(g, b.Grant)
		ask.Bandwidth, ask.Window.End = g.Bandwidth, g.Window.End
		writes := b.update(asking(ask))
		if !rest.Window.Empty() {
			writes = append(writes, t.book(t.search(t.claim.Ask).ask, rest)...)
		}
		return writes
	}
	return nil
}

// wider returns the most that a booking can have from its start on, for as long as that is free.
func (t *turn) wider(b booking) (ledger.Grant, bool) {
	defer t.network.without(b)()
	s, start := t.search(b.asHeld()), b.Window.From(t.now)
	if !t.awaitsSlot() {
		start.End = min(start.End, start.Start+ledger.Instant(shortestSlot))
	}
	least := min(max(b.Bandwidth+max(1, t.claim.Bandwidth/leastGrowth), t.claim.least), t.claim.Bandwidth)
	g, found := s.find(least, start, 0)
	if !found {
		return g, false
	}
	return s.lengthen(s.widen(g, t.claim.Bandwidth), b.Window.End), true
}
