package market

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
)

// book is the demand for a link of 100 bit/s, whose bidders pay the same elsewhere.
type book struct {
	Price
	market    Market
	demands   []Demand
	holders   int
	elsewhere float64
}

func (b *book) AppendHeld(to []Demand) []Demand                    { return append(to, b.demands[:b.holders]...) }
func (b *book) Bidders() int                                       { return len(b.demands) }
func (b *book) Demand(i int) *Demand                               { return &b.demands[i] }
func (b *book) RentElsewhere(int, *Market, ledger.Instant) float64 { return b.elsewhere }
func (b *book) BookedElsewhere(int, ledger.Instant) float64        { return b.elsewhere }

// newBook has some bidders each ask for 1 bit/s at a cost of 10, at the time and for the window that
// ask gives. The first 100 are granted. It returns the book, priced at now.
func newBook(bidders int, elsewhere float64, now ledger.Instant, ask func(i ledger.Instant) (ledger.Instant, ledger.Window)) *book {
	b := &book{elsewhere: elsewhere, holders: min(bidders, 100), market: Market{Memory: 3600}}
	b.SetCapacity(100)
	for i := range bidders {
		at, w := ask(ledger.Instant(i))
		d := Demand{Window: w, Bandwidth: 1, Cost: 10}
		b.demands = append(b.demands, d)
		b.market.Observe(d)
		b.Arrive(d, at, i)
		b.Note(Change{Bandwidth: 1, To: map[bool]Standing{true: Held, false: Unmet}[i < b.holders], Ahead: w.Start > at}, i+1)
	}
	b.market.Reprice(&b.Price, b, now)
	return b
}

func (b *book) rent(now, start, end ledger.Instant) float64 {
	return b.market.Rent(&b.Price, ledger.Window{Start: start, End: end}, 1, now)
}

func night(ledger.Instant) (ledger.Instant, ledger.Window) {
	return 0, ledger.Window{Start: 1000, End: 1100}
}

func TestTheBookedPriceIsTheBidAtWhichCapacityRunsOut(t *testing.T) {
	const bid = 10 * horizonLengths // for a whole horizon
	for name, tc := range map[string]struct {
		bidders   int
		elsewhere float64
		want      float64
	}{
		"room to spare":           {70, 0, 0},
		"twice the capacity":      {200, 0, bid * credence(200)},
		"less what others charge": {200, 4, (bid - 4) * credence(200)},
		"all spent elsewhere":     {200, bid + 1, 0},
	} {
		if got := newBook(tc.bidders, tc.elsewhere, 0, night).Booked(1000); math.Abs(got-tc.want) > 1e-6 {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}

func TestOnlyTheCongestedTimeHasARent(t *testing.T) {
	b := newBook(200, 0, 0, night)
	before, whole, half, after := b.rent(0, 10, 1000), b.rent(0, 1000, 1100), b.rent(0, 1050, 1150), b.rent(0, 1100, 1200)
	if whole <= 0 || before != 0 || after != 0 || math.Abs(half-whole/2) > 1e-9 {
		t.Errorf("before, during, halfway and after: %v, %v, %v, %v", before, whole, half, after)
	}
}

func TestRentFollowsTheOverflowsToCome(t *testing.T) {
	// One arrives each second, so the load tends to their length.
	steady := func(length ledger.Instant) func(ledger.Instant) (ledger.Instant, ledger.Window) {
		return func(i ledger.Instant) (ledger.Instant, ledger.Window) {
			return i, ledger.Window{Start: i, End: i + length}
		}
	}
	const now = 90
	rent := func(bidders int, length, at, stay ledger.Instant, elsewhere float64) float64 {
		return newBook(bidders, elsewhere, at, steady(length)).rent(at, at, at+stay)
	}
	usual := rent(now, 200, now, 100, 0)
	for name, less := range map[string]float64{
		"a shorter stay":       rent(now, 200, now, 20, 0),
		"a lighter load":       rent(now, 90, now, 100, 0),
		"after a quiet time":   rent(now, 200, now+90, 100, 0),
		"rents on other links": rent(now, 200, now, 100, 8),
	} {
		if less <= 0 || less > 0.8*usual {
			t.Errorf("%s: got %v, against %v", name, less, usual)
		}
	}
	if idle := rent(50, 200, 50, 100, 0); idle != 0 {
		t.Errorf("a link that is half empty has a rent of %v", idle)
	}
}

func TestALargeDemandPaysMoreForEachBitButSliversSaveAtMostHalf(t *testing.T) {
	const now = 90
	b := newBook(now, 0, now, func(i ledger.Instant) (ledger.Instant, ledger.Window) {
		return i, ledger.Window{Start: i, End: i + 200}
	})
	w := ledger.Window{Start: now, End: now + 100}
	usual, large := b.market.Rent(&b.Price, w, 1, now), b.market.Rent(&b.Price, w, 9, now)
	if usual <= 0 || math.Abs(large/usual-1.4) > 1e-9 {
		t.Errorf("the usual size pays %v, and nine times that size %v", usual, large)
	}
	if least, most := bulk(1, 1e15), bulk(1e15, 1); least < 0.5 || most > 1.5 {
		t.Errorf("size changes a rent by factors from %v to %v", least, most)
	}
}

func TestCongestionIsRememberedByHowOftenItRecurs(t *testing.T) {
	const hour, day = 3600, 24 * 3600
	rush := slices.Repeat([]ledger.Instant{7 * day}, 40)
	for name, tc := range map[string]struct {
		overflows []ledger.Instant
		lasts     ledger.Instant
	}{
		"one":                       {[]ledger.Instant{day}, hour},
		"a rush":                    {rush, hour},
		"a rush after a stray one":  {append([]ledger.Instant{0}, rush...), hour},
		"two that are a week apart": {[]ledger.Instant{0, 7 * day}, hour},
		"one a day":                 {[]ledger.Instant{0, day, 2 * day, 3 * day, 4 * day}, 8 * day},
		"a rush after one a day":    {append([]ledger.Instant{0, day, 2 * day, 3 * day, 4 * day}, rush...), hour},
	} {
		m, p := Market{Memory: hour}, &Price{}
		never := m.Congested(p, 0)
		for _, at := range tc.overflows {
			p.Overflowed(at)
		}
		if end := slices.Max(tc.overflows) + tc.lasts; never || !m.Congested(p, end-1) || m.Congested(p, end) {
			t.Errorf("%s must count for %d s", name, tc.lasts)
		}
	}
}

func TestARentIsANumberWhateverTheDemand(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		times := rapid.SampledFrom([]ledger.Instant{0, 1, 2, 3600, 1 << 37})
		b, now := &book{market: Market{Memory: 3600}}, ledger.Instant(0)
		b.SetCapacity(rapid.SampledFrom([]ledger.Bandwidth{0, 1000, ledger.MaxBandwidth}).Draw(t, "capacity"))
		for range 20 {
			now += times.Draw(t, "gap")
			d := Demand{
				Window:    ledger.Window{Start: now + times.Draw(t, "lead"), End: ledger.Forever},
				Bandwidth: rapid.SampledFrom([]ledger.Bandwidth{1000, ledger.MaxBandwidth}).Draw(t, "bandwidth"),
				Cost:      rapid.SampledFrom([]ledger.Cost{1, ledger.MaxCost}).Draw(t, "cost"),
			}
			if length := times.Draw(t, "length"); length > 0 {
				d.Window.End = d.Window.Start + length
			}
			b.demands, b.holders = append(b.demands, d), b.holders+1
			b.market.Observe(d)
			b.Arrive(d, now, b.holders)
			b.Note(Change{Bandwidth: d.Bandwidth, To: Held, Ahead: d.Window.Start > now}, b.holders)
			b.market.Reprice(&b.Price, b, now)
			b.Lost(float64(d.Cost))
			if worth := d.Worth(b.rent(now, d.Window.Start, d.Window.End)); !(worth > 1e-100 && worth <= float64(d.Cost)) {
				t.Fatalf("%+v is worth %v", d, worth)
			}
		}
	})
}

func TestWorthFallsWithRentAndStaysPositive(t *testing.T) {
	d := Demand{Bandwidth: 2, Cost: 10}
	last := d.Worth(0)
	if last != 10 {
		t.Fatalf("with no rent, got %v", last)
	}
	for rent := 0.01; rent < 1e9; rent *= 3 {
		worth := d.Worth(rent)
		if worth <= 0 || worth >= last {
			t.Fatalf("at a rent of %v, got %v after %v", rent, worth, last)
		}
		last = worth
	}
}

func TestALongCurveAddsUpAsIfStepByStep(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := Market{horizon: float64(rapid.IntRange(5, 1000).Draw(t, "horizon"))}
		var c curve
		at := ledger.Instant(0)
		for range 3 * maxWalked {
			at += ledger.Instant(rapid.IntRange(0, 2).Draw(t, "gap"))
			end := at + ledger.Instant(rapid.IntRange(1, 5).Draw(t, "length"))
			c, at = c.with(ledger.Window{Start: at, End: end}, float64(rapid.IntRange(0, 9).Draw(t, "price"))), end
		}
		w := ledger.Window{Start: ledger.Instant(rapid.IntRange(0, 50).Draw(t, "start"))}
		w.End = at + 5 - ledger.Instant(rapid.IntRange(0, 45).Draw(t, "short"))

		sum, seconds := 0.0, 0.0
		for _, s := range c {
			length := max(0, float64(min(s.window.End, w.End)-max(s.window.Start, w.Start)))
			sum, seconds = sum+length*s.price, seconds+length
		}
		if got, want := m.integrate(c, w), sum/max(m.horizon, seconds); math.Abs(got-want) > 1e-9 {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}
