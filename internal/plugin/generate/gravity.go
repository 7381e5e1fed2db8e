package generate

import (
	"math"
	"math/rand/v2"
	"slices"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// gravity makes one arrival a second, between ends drawn in proportion to their mass.
func gravity(random *rand.Rand, o Options) *simulate.Scenario {
	s := &simulate.Scenario{Links: topology(random, o.Nodes)}
	network := ledger.New()
	for _, link := range s.Links {
		network.SetLink(link)
	}
	masses := make([]float64, o.Nodes) // a running sum
	for i := range masses {
		masses[i] = masses[max(0, i-1)] + math.Exp(random.NormFloat64())
	}
	drawNode := func() ledger.NodeName {
		i, _ := slices.BinarySearch(masses, random.Float64()*masses[len(masses)-1])
		return nodeName(i)
	}

	meanLength := float64(o.Reservations) / 8
	for len(s.Events) < o.Reservations {
		at := Epoch + ledger.Instant(len(s.Events))
		ask := ledger.Ask{Window: ledger.Window{End: ledger.Forever}, Bandwidth: 1, Cost: drawCost(random, o.Costs)}
		ask.Path = network.Route(drawNode(), drawNode(), func(*ledger.Link) (float64, bool) { return 1, true })
		if ask.Path == nil {
			continue
		}
		if !o.EqualSizes {
			ask.Bandwidth = pick(random, []ledger.Bandwidth{1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 5, 5, 5, 5, 10, 10, 25})
		}
		if o.BookAhead && random.IntN(2) == 0 {
			ask.Window.Start = at + 1 + ledger.Instant(2*meanLength*random.Float64())
		}
		if o.Kind == Churn {
			ask.Window.End = max(at, ask.Window.Start) + 1 + ledger.Instant(meanLength*random.ExpFloat64())
		}
		addArrival(s, at, ask)
	}

	calibrate(s, map[Kind]float64{Fill: 0.15, Churn: 0.08}[o.Kind])
	if o.Routed {
		for i := range s.Events {
			ask := &s.Events[i].Request.Ask
			ask.From, ask.To, ask.Path = network.Link(ask.Path[0]).From, network.Link(ask.Path[len(ask.Path)-1]).To, nil
		}
	}
	return s
}

func drawCost(random *rand.Rand, costs Costs) ledger.Cost {
	switch costs {
	case Tiers:
		return pick(random, []ledger.Cost{1, 1, 1, 1, 1, 1, 3, 3, 3, 10})
	case Spread:
		return 1 + ledger.Cost(10*math.Exp(0.9*random.NormFloat64()))
	case Unit:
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
