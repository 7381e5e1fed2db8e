package generate

import (
	"math"
	"math/rand/v2"
	"slices"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// gravity makes arrivals between ends that are drawn in proportion to their mass.
func gravity(random *rand.Rand, o Options) *simulate.Scenario {
	s, shape := &simulate.Scenario{Links: topology(random, o.Nodes)}, shapeOf(random, o)
	network := ledger.New()
	for _, link := range s.Links {
		network.SetLink(link)
	}
	var masses masses
	for elapsed, era := 0.0, 0; len(s.Events) < o.Reservations; {
		if len(s.Events)*shape.eras >= era*o.Reservations {
			masses, era = drawMasses(random, o.Nodes), era+1
		}
		cost := drawCost(random, o.Costs)
		path := network.Route(masses.draw(random), masses.draw(random), func(*ledger.Link) (float64, bool) { return 1, true })
		if path == nil {
			continue
		}
		at := Epoch + ledger.Instant(elapsed)
		for i := range min(shape.copies(), o.Reservations-len(s.Events)) {
			if i > 0 {
				cost = drawCost(random, o.Costs)
			}
			addArrival(s, at, shape.complete(random, o, at, ledger.Ask{Path: path, Cost: cost}))
		}
		elapsed += shape.gap(elapsed)
	}

	calibrate(s, shape.refused)
	if o.Flexible {
		makeFlexible(random, s)
	}
	if o.Routed {
		for i := range s.Events {
			ask := &s.Events[i].Request.Ask
			ask.From, ask.To, ask.Path = network.Link(ask.Path[0]).From, network.Link(ask.Path[len(ask.Path)-1]).To, nil
		}
	}
	return s
}

// makeFlexible lets half of the reservations start up to four times their length late.
func makeFlexible(random *rand.Rand, s *simulate.Scenario) {
	const lengthsLate = 4
	for i := range s.Events {
		if ask := &s.Events[i].Request.Ask; random.IntN(2) == 0 {
			ask.Length = ask.Window.From(s.Events[i].At).Length()
			ask.Window.End += lengthsLate * ledger.Instant(ask.Length)
		}
	}
}

// masses holds the running sum of the sites' masses.
type masses []float64

func drawMasses(random *rand.Rand, sites int) masses {
	m := make(masses, sites)
	for i := range m {
		m[i] = m[max(0, i-1)] + math.Exp(random.NormFloat64())
	}
	return m
}

func (m masses) draw(random *rand.Rand) ledger.SiteName {
	i, _ := slices.BinarySearch(m, random.Float64()*m[len(m)-1])
	return siteName(i)
}

// complete gives an ask its size and its window.
func (s *shape) complete(random *rand.Rand, o Options, at ledger.Instant, ask ledger.Ask) ledger.Ask {
	ask.Window.End, ask.Bandwidth = ledger.Forever, 1
	if !o.EqualSizes {
		ask.Bandwidth = pick(random, s.sizes)
	}
	if o.BookAhead && random.IntN(2) == 0 {
		ask.Window.Start = at + 1 + ledger.Instant(float64(o.Reservations)/4*random.Float64())
	}
	if s.length == nil {
		return ask
	}
	length := 1 + ledger.Instant(s.length())
	ask.Window.End = max(at, ask.Window.Start) + length
	if o.Costs == Volume {
		ask.Cost = 1 + ledger.Cost(length)*ledger.Cost(ask.Bandwidth)/30
	}
	return ask
}

func drawCost(random *rand.Rand, costs Costs) ledger.Cost {
	switch costs {
	case Tiers:
		return pick(random, []ledger.Cost{1, 1, 1, 1, 1, 1, 3, 3, 3, 10})
	case Spread:
		return 1 + ledger.Cost(10*math.Exp(0.9*random.NormFloat64()))
	case Classes:
		return pick(random, []ledger.Cost{1, 1, 1, 1, 1, 1, 1, 100, 100, 10_000})
	case Unit, Volume:
	}
	return 1
}

func pick[T ~int64](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

// calibrate multiplies every bandwidth by the largest unit at which first-come refuses no
// more than a share of the reservations.
func calibrate(s *simulate.Scenario, share float64) {
	const grain = 100 * ledger.Kbps
	unit := ledger.Bandwidth(1)
	rescale := func(to ledger.Bandwidth) {
		for i := range s.Events {
			s.Events[i].Request.Bandwidth = s.Events[i].Request.Bandwidth / unit * to
		}
		unit = to
	}
	low, high := ledger.Bandwidth(1), 10*ledger.Gbps/grain
	for high-low > max(1, low/200) {
		middle := max(low+1, ledger.Bandwidth(math.Sqrt(float64(low*high))))
		rescale(middle * grain)
		totals := simulate.Run(s, engine.Config{Policy: engine.FirstCome}, nil)
		if float64(totals.Refused) > share*float64(totals.Reservations) {
			high = middle
		} else {
			low = middle
		}
	}
	rescale(low * grain)
}
