package engine

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/engine/victims"
	"wayleave.dev/wayleave/internal/ledger"
)

// crowd is eight links that are full with long bookings of 1k and as many that last a second, so
// that a request across them lacks free capacity at each of those seconds on every link.
type crowd struct {
	name string
	// size is the number of each of the two kinds.
	size int
	// staggered long bookings start a second apart. Others last for the whole time.
	staggered bool
	cost      func(random *rand.Rand, long bool) ledger.Cost
}

const crowdSize = 5000

func crowds(size int) []crowd {
	spread := func(random *rand.Rand, _ bool) ledger.Cost { return ledger.Cost(1 + random.IntN(1000)) }
	return []crowd{
		{"equal", size, false, func(*rand.Rand, bool) ledger.Cost { return 1 }},
		{"dear-long", size, false, func(_ *rand.Rand, long bool) ledger.Cost { return map[bool]ledger.Cost{true: 100_000, false: 1}[long] }},
		{"spread", size, false, spread},
		{"staggered", size, true, spread},
	}
}

func (c crowd) end() ledger.Instant { return hour + 2*ledger.Instant(c.size) }

// long returns the window of one of the long bookings.
func (c crowd) long(i ledger.Instant) ledger.Window {
	if c.staggered {
		return ledger.Window{Start: hour + i, End: hour + ledger.Instant(c.size) + i}
	}
	return ledger.Window{End: c.end()}
}

// stopwatch keeps the time of the slowest call.
type stopwatch struct{ slowest time.Duration }

func (s *stopwatch) time(call func()) {
	began := time.Now()
	call()
	s.slowest = max(s.slowest, time.Since(began))
}

func (s *stopwatch) report(b *testing.B, call string) {
	b.ReportMetric(s.slowest.Seconds()*1000, call+"-ms")
	s.slowest = 0
}

func (c crowd) fill(watch *stopwatch) (*Engine, []ledger.LinkName) {
	e, random := newEngine(Randomized, 1), rand.New(rand.NewPCG(1, 0))
	var path []ledger.LinkName
	for i := range 8 {
		path = append(path, ledger.LinkName(fmt.Sprint("l", i)))
		e.SetLink(spec(path[i], ledger.Bandwidth(c.size+1)*ledger.Kbps))
	}
	e.repair()
	for i := range ledger.Instant(c.size) {
		long := c.long(i)
		watch.time(func() {
			e.arrive(ask(ID(fmt.Sprint("long", int(i))), ledger.Kbps, c.cost(random, true), path...).during(long.Start, long.End))
		})
		watch.time(func() {
			e.arrive(ask(ID(fmt.Sprint("brief", int(i))), ledger.Kbps, c.cost(random, false), path...).during(hour+2*i, hour+2*i+1))
		})
	}
	return e, path
}

func TestCrowdedLinksTakeTurnsAtBeingRepriced(t *testing.T) {
	e, path := crowds(crowdSize)[3].fill(new(stopwatch))
	prices := func() (booked []float64) {
		for _, name := range path {
			booked = append(booked, e.links[name].price.Booked(hour+crowdSize))
		}
		return booked
	}
	repriced := map[ledger.LinkName]bool{}
	for i := 0; len(repriced) < len(path); i++ {
		if i == crowdSize {
			t.Fatalf("half the bookings have gone, and only %v are repriced", repriced)
		}
		before, together := prices(), 0
		e.Withdraw(ID(fmt.Sprint("brief", i)))
		for k, price := range prices() {
			if price != before[k] {
				repriced[path[k]], together = true, together+1
			}
		}
		if most := 1 + maxTraced/e.links[path[0]].Bidders(); together > most {
			t.Fatalf("one withdrawal has repriced %d links, want at most %d", together, most)
		}
	}
}

func TestAmongManyCostIsBlamedOnlyIfNoVictimsAreCheaper(t *testing.T) {
	e, random, blamed := newEngine(Randomized, 1, spec("l", 8*many*G)), rand.New(rand.NewPCG(1, 0)), 0
	for i := range 10 * many {
		r := ask(ID(fmt.Sprint(i)), ledger.Bandwidth(1<<random.IntN(5))*G, ledger.Cost(10+random.IntN(200)), "l")
		c := e.openSelection(e.ledger.Shortfalls(r.on(r.Path)))
		c.enlist(nil)
		crowded, cheapest := len(c.candidates) >= many, c.leastWorth(costOf)
		if d := e.arrive(r); crowded && strings.Contains(d.Message, "and its cost of") {
			if blamed++; cheapest.cost < r.Cost {
				t.Fatalf("victims of cost %d would have done, but %s", cheapest.cost, d.Message)
			}
		}
	}
	if blamed == 0 {
		t.Error("no refusal blamed cost")
	}
}

func TestAContestFindsTheShortfallsOfAWindow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		instant := rapid.Map(rapid.IntRange(0, 60), func(i int) ledger.Instant { return ledger.Instant(i) })
		c := selection{instants: slices.Sorted(slices.Values(rapid.SliceOfDistinct(instant, rapid.ID).Draw(t, "instants")))}
		from := rapid.IntRange(0, len(c.instants)).Draw(t, "from")
		to := rapid.IntRange(from, len(c.instants)).Draw(t, "to")
		w := ledger.Window{Start: instant.Draw(t, "start"), End: ledger.Forever}
		if rapid.Bool().Draw(t, "ends") {
			w.End = w.Start + 1 + instant.Draw(t, "length")
		}
		got := c.during(victims.Span{From: int32(from), To: int32(to)}, w)
		want := slices.DeleteFunc(slices.Clone(c.instants[from:to]), func(at ledger.Instant) bool { return !w.Contains(at) })
		if !slices.Equal(c.instants[got.From:got.To], want) {
			t.Fatalf("found %v, want %v", c.instants[got.From:got.To], want)
		}
	})
}

func lapse(e *Engine, watch *stopwatch, now ledger.Instant) {
	e.SetClock(now)
	for more := true; more; {
		watch.time(func() {
			var id ID
			id, more = e.Lapse()
			e.Expire(id)
		})
	}
}

// The metrics are the slowest single call of each kind that the controller makes. The baseline is
// a crowd of a tenth the size.
func BenchmarkCrowdedLinks(b *testing.B) {
	for _, c := range append(crowds(crowdSize/10), crowds(crowdSize)...) {
		b.Run(fmt.Sprintf("bookings=%d/%s", 2*c.size, c.name), func(b *testing.B) {
			for b.Loop() {
				c.timeEachCall(b)
			}
		})
	}
}

func (c crowd) timeEachCall(b *testing.B) {
	var watch stopwatch
	e, path := c.fill(&watch)
	watch.report(b, "fill")
	// Each is undone, so that the next meets the same crowd.
	across := func(bandwidths ...ledger.Bandwidth) {
		for i := range 12 {
			r := ask("wide", bandwidths[i%len(bandwidths)], []ledger.Cost{1, 1000, ledger.MaxCost}[i%3], path...).during(0, c.end())
			var d Decision
			watch.time(func() { d = e.arrive(r) })
			for _, v := range append(d.Victims, d.Verdict) {
				watch.time(func() { e.Undo(v.Before) })
			}
			watch.time(func() { e.Withdraw(r.ID) })
			watch.time(func() { e.repair() })
		}
	}
	across(ledger.Kbps, 10*ledger.Kbps)
	watch.report(b, "arrive")
	half := ledger.Bandwidth(c.size/2) * ledger.Kbps
	across(half)
	watch.report(b, "half-the-link")

	watch.time(func() { e.SetLink(spec(path[0], half)) })
	watch.time(func() { e.repair() })
	watch.report(b, "shrink")

	lapse(e, &watch, c.end())
	watch.report(b, "expire")

	e, _ = c.fill(new(stopwatch))
	watch.time(func() { e.RemoveLink(path[0]) })
	watch.time(func() { e.repair() })
	lapse(e, &watch, e.Now())
	watch.report(b, "remove")
}
