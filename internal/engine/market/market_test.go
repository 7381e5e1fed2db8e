package market

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
)

// book is the demand for a link whose bidders pay the same elsewhere.
type book struct {
	demands   []Demand
	elsewhere float64
}

func (b *book) Bidders() int                                          { return len(b.demands) }
func (b *book) Demand(i int) *Demand                                  { return &b.demands[i] }
func (b *book) Elsewhere(int, ledger.Instant, ledger.Instant) float64 { return b.elsewhere }

// priced returns the price of a link of 100 bit/s, for which some bidders each want 1.
func priced(m *Market, bidders int, w ledger.Window, cost ledger.Cost, elsewhere float64) *Price {
	p, b := &Price{}, &book{elsewhere: elsewhere}
	p.SetCapacity(100)
	for range bidders {
		d := Demand{Window: w, Bandwidth: 1, Cost: cost}
		b.demands = append(b.demands, d)
		m.Observe(d)
		p.Note(Change{Demand: d, To: Held, Ahead: w.Start > 0}, len(b.demands))
	}
	m.Reprice(p, b, 0)
	return p
}

func TestThePriceIsTheBidAtWhichCapacityRunsOut(t *testing.T) {
	const thin = 200.0 / (200 + thinMarket)
	for name, tc := range map[string]struct {
		bidders   int
		elsewhere float64
		want      float64
	}{
		"room to spare":           {80, 0, 0},
		"twice the capacity":      {200, 0, 10 * thin},
		"less what others charge": {200, 4, 6 * thin},
		"all spent elsewhere":     {200, 11, 0},
	} {
		var m Market
		if got := m.Quote(priced(&m, tc.bidders, ledger.Window{End: ledger.Forever}, 10, tc.elsewhere), 0); math.Abs(got-tc.want) > 1e-9 {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}

func TestOnlyTheCongestedTimeHasARent(t *testing.T) {
	var m Market
	p := priced(&m, 200, ledger.Window{Start: 100, End: 200}, 10, 0)
	rent := func(start, end ledger.Instant) float64 {
		return m.Rent(p, m.Stay(ledger.Window{Start: start, End: end}, 0))
	}
	if whole := rent(100, 200); whole <= 0 || rent(1, 100) != 0 || rent(200, 300) != 0 || math.Abs(rent(150, 250)-whole/2) > 1e-9 {
		t.Errorf("before, during, halfway and after: %v, %v, %v, %v", rent(1, 100), whole, rent(150, 250), rent(200, 300))
	}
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
		for range 3 * mostWalked {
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
