package generate

import (
	"math"
	"math/rand/v2"

	"wayleave.dev/wayleave/internal/ledger"
)

// shape is what tells one kind of traffic on a random network from another. Times are in seconds.
type shape struct {
	// gap returns the time from an arrival to the next.
	gap func(elapsed float64) float64
	// length returns the length of a window. It is nil if nothing ends.
	length func() float64
	// copies returns how many reservations arrive together, between the same sites.
	copies func() int
	// eras is how many times the sites' masses are drawn.
	eras  int
	sizes []ledger.Bandwidth
	// refused is the share of the reservations that first-come is to refuse.
	refused float64
}

func shapeOf(random *rand.Rand, o Options) shape {
	span := float64(o.Reservations)
	exponential := func(mean float64) func() float64 { return func() float64 { return mean * random.ExpFloat64() } }
	logNormal := func(median, spread float64) float64 { return median * math.Exp(spread*random.NormFloat64()) }
	s := shape{
		gap: func(float64) float64 { return random.ExpFloat64() }, length: exponential(span / 10), copies: func() int { return 1 },
		eras: 1, sizes: []ledger.Bandwidth{1, 1, 1, 2, 2, 5}, refused: 0.1,
	}
	switch o.Kind {
	case Fill, Churn:
		s.gap, s.length, s.refused = func(float64) float64 { return 1 }, exponential(span/8), 0.08
		s.sizes = []ledger.Bandwidth{1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 5, 5, 5, 5, 10, 10, 25}
		if o.Kind == Fill {
			s.length, s.refused = nil, 0.15
		}
	case Daily:
		const days = 3
		s.gap = func(elapsed float64) float64 {
			return random.ExpFloat64() / (1 + 0.7*math.Sin(2*math.Pi*days*elapsed/span))
		}
	case Shift:
		s.eras = 5
	case Bursts:
		s.copies = func() int {
			if random.IntN(80) > 0 {
				return 1
			}
			return 10 + random.IntN(50)
		}
	case Overload:
		s.length, s.refused = exponential(span/15), 0.3
	case Tail:
		s.length = func() float64 { return logNormal(span/30, 1.6) }
	case Small:
		s.length, s.refused = exponential(20), 0.12
	case Jobs:
		const year = 365 * 24 * 3600
		s.gap = func(float64) float64 { return logNormal(600, 2) }
		s.length = func() float64 { return min(year, logNormal(1800, 3)) }
		s.copies = func() int { return int(min(100, math.Pow(1-random.Float64(), -0.8))) }
	case Hard:
	}
	return s
}
