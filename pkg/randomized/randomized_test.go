package randomized

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/pkg/fractional"
	"wayleave.dev/wayleave/test/bruteforce"
)

// run returns the rejected cost, and checks every decision on the way.
func run(t *rapid.T, in bruteforce.Instance, seed uint64) (cost float64) {
	a := New(rand.NewPCG(seed, 0))
	for _, capacity := range in.Capacities {
		a.AddEdge(capacity)
	}
	gone := map[int]bool{}
	for last, r := range in.Requests {
		request := fractional.Request{Demand: r.Demand, Cost: float64(r.Cost), Start: r.Start, End: r.End}
		for _, e := range r.Edges {
			request.Edges = append(request.Edges, fractional.Edge(e))
		}
		_, rejections, err := a.Arrive(request)
		if err != nil {
			t.Fatal(err)
		}
		for _, id := range rejections {
			if gone[int(id)] || a.weights.Class(id) == fractional.Big {
				t.Fatalf("request %d is rejected twice, or is big", id)
			}
			gone[int(id)] = true
			cost += float64(in.Requests[id].Cost)
		}
		if !in.Fits(func(i int) bool { return i <= last && !gone[i] }) {
			t.Fatalf("over capacity after request %d", last)
		}
		if cost > 0 && in.Fits(func(i int) bool { return i <= last }) {
			t.Fatalf("request %d causes a rejection although everything fits", last)
		}
	}
	return cost
}

func TestTheAcceptedAlwaysFit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		shape := bruteforce.Shape{
			MaxCost: rapid.SampledFrom([]int64{1, 20, 1e9}).Draw(t, "highest cost"),
			Widest:  rapid.SampledFrom([]int64{1, 10, 1e12}).Draw(t, "widest"),
			Timed:   rapid.Bool().Draw(t, "timed"),
		}
		run(t, bruteforce.Draw(t, shape, 40), rapid.Uint64().Draw(t, "seed"))
	})
}

// Theorems 3 and 4 are asymptotic, and their own constants are too generous to test on
// instances that brute force can solve. This asks for their form with a constant of 4.
func TestMeanCostIsWithinTheCompetitiveRatio(t *testing.T) {
	const seeds = 10
	rapid.Check(t, func(t *rapid.T) {
		dearest := rapid.SampledFrom([]int64{1, 1000}).Draw(t, "highest cost")
		in := bruteforce.Draw(t, bruteforce.Shape{MaxCost: dearest, Widest: 1}, 11)
		log := func(x float64) float64 { return max(1, math.Log2(2*x)) }
		m, c := float64(len(in.Capacities)), float64(slices.Max(in.Capacities))
		ratio := 4 * log(m*c) * log(m*c)
		if dearest == 1 {
			ratio = 4 * log(m) * log(c)
		}
		mean := 0.0
		for seed := range uint64(seeds) {
			mean += run(t, in, seed) / seeds
		}
		if optimum := float64(in.Optimum()); mean < optimum*(1-1e-9) || mean > ratio*optimum {
			t.Fatalf("the mean cost is %v, for an optimum of %v and a ratio of %v", mean, optimum, ratio)
		}
	})
}

func TestRoundingUsesThePapersConstants(t *testing.T) {
	const trials = 20000
	for name, tc := range map[string]struct {
		scale    fractional.Scale
		from, to float64
		want     float64
	}{
		"weighted, step 3":   {fractional.Scale{M: 10, C: 10, Weighted: true}, 0.001, 0.006, 12 * math.Log(100) * 0.005},
		"weighted, step 2":   {fractional.Scale{M: 10, C: 10, Weighted: true}, 0.018, 0.0181, 1},
		"unweighted, step 3": {fractional.Scale{M: 10, C: 10}, 0.01, 0.06, 4 * math.Log(10) * 0.05},
		"unweighted, step 2": {fractional.Scale{M: 10, C: 10}, 0.108, 0.109, 1},
		"one edge":           {fractional.Scale{M: 1, C: 1}, 0, 0.1, 0.4},
	} {
		a := New(rand.NewPCG(1, 0))
		for range trials {
			a.requests = []request{{state: arriving}}
			a.round([]fractional.Increase{{From: tc.from, To: tc.to}}, tc.scale)
		}
		if got := float64(len(a.rejected)) / trials; math.Abs(got-tc.want) > 0.015 {
			t.Errorf("%s: rejected %.3f of the time, want %.3f", name, got, tc.want)
		}
	}
}

// The rule shows only on requests that rounding has spared, so this sets them up by hand.
func TestASwampedEdgeIsAbandoned(t *testing.T) {
	a := New(rand.NewPCG(1, 0))
	edges := []fractional.Edge{a.AddEdge(100)}
	scale := fractional.Scale{M: 1, C: 1, Weighted: true} // 4mc² = 4
	arrive := func() fractional.ID {
		id, _, err := a.Arrive(fractional.Request{Edges: edges, Demand: 1, Cost: 1})
		if err != nil {
			t.Fatal(err)
		}
		a.abandonSwampedEdges(id, scale)
		return id
	}
	a.Depart(arrive())
	for range 3 {
		if arrive(); len(a.rejected) > 0 {
			t.Fatalf("rejected %v with fewer than 4 live requests", a.rejected)
		}
	}
	if arrive(); len(a.rejected) != 4 {
		t.Errorf("rejected %v, want all 4", a.rejected)
	}
}
