package fractional

import (
	"errors"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/test/bruteforce"
)

// run feeds an instance to a new algorithm. With no departures, IDs are positions.
func run(t *rapid.T, in bruteforce.Instance, after func(*Algorithm, ID, []Increase)) *Algorithm {
	a := &Algorithm{}
	for _, capacity := range in.Capacities {
		a.AddEdge(capacity)
	}
	for _, r := range in.Requests {
		request := Request{Demand: r.Demand, Cost: float64(r.Cost), Start: r.Start, End: r.End}
		for _, e := range r.Edges {
			request.Edges = append(request.Edges, Edge(e))
		}
		id, increases, err := a.Arrive(request)
		if err != nil {
			t.Fatal(err)
		}
		after(a, id, increases)
	}
	return a
}

var anyShape = rapid.SampledFrom([]bruteforce.Shape{
	{MaxCost: 1, Widest: 1}, {MaxCost: 20, Widest: 1}, {MaxCost: 1e9, Widest: 1},
	{MaxCost: 1, Widest: 10}, {MaxCost: 1e9, Widest: 1e12}, {MaxCost: 20, Widest: 10, Timed: true},
})

func TestEveryEdgeIsCoveredAfterEachArrival(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := bruteforce.Draw(t, anyShape.Draw(t, "shape"), 40)
		run(t, in, func(a *Algorithm, last ID, _ []Increase) {
			for e, capacity := range in.Capacities {
				for _, at := range in.Requests[:last+1] {
					var demand, rejected float64
					for i, r := range in.Requests[:last+1] {
						if slices.Contains(r.Edges, e) && r.Start <= at.Start && at.Start < r.End {
							demand += float64(r.Demand)
							rejected += float64(r.Demand) * a.Weight(ID(i))
						}
					}
					if demand-rejected > float64(capacity)+1e-8*demand {
						t.Fatalf("edge %d keeps %v of its %d after request %d", e, demand-rejected, capacity, last)
					}
				}
			}
		})
	})
}

func TestWeightsOnlyRiseAndEveryRiseIsReported(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var weights []float64
		run(t, bruteforce.Draw(t, anyShape.Draw(t, "shape"), 40), func(a *Algorithm, _ ID, increases []Increase) {
			weights = append(weights, 0)
			for _, increase := range increases {
				if increase.From != weights[increase.ID] || increase.To < increase.From || increase.To > 1 {
					t.Fatalf("%+v from a weight of %v", increase, weights[increase.ID])
				}
				weights[increase.ID] = increase.To
			}
			for id, weight := range weights {
				if a.Weight(ID(id)) != weight {
					t.Fatalf("request %d went from %v to %v unreported", id, weight, a.Weight(ID(id)))
				}
			}
		})
	})
}

func TestNothingIsRejectedWhileEverythingFits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := bruteforce.Draw(t, anyShape.Draw(t, "shape"), 12)
		run(t, in, func(a *Algorithm, last ID, _ []Increase) {
			if fits := in.Fits(func(i int) bool { return ID(i) <= last }); fits != (a.Cost() == 0) {
				t.Fatalf("after request %d: fits is %t, but the cost is %v", last, fits, a.Cost())
			}
		})
	})
}

// Lemma 1 allows log₂(2gc) augmentations for each unit of the optimum's normalised cost,
// and theorem 2 charges 3 + 2/c for each. With unit costs there are no classes, so the
// constants apply as they stand.
func TestUnweightedBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := bruteforce.Draw(t, bruteforce.Shape{MaxCost: 1, Widest: 1}, 11)
		a := run(t, in, func(*Algorithm, ID, []Increase) {})
		c := float64(slices.Max(in.Capacities))
		steps := float64(in.Optimum()) * math.Log2(2*c)
		if a.augmentations > steps || a.Cost() > steps*(3+2/c) {
			t.Fatalf("%v augmentations at a cost of %v, but the bound is %v augmentations", a.augmentations, a.Cost(), steps)
		}
	})
}

// With costs, g ≤ 2mc and the unit of cost is at least the cheapest. Setting the big
// requests aside doubles the optimum, and the phases before the last double it again.
func TestWeightedBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := bruteforce.Draw(t, bruteforce.Shape{MaxCost: rapid.SampledFrom([]int64{5, 1000}).Draw(t, "highest cost"), Widest: 1}, 11)
		a := run(t, in, func(*Algorithm, ID, []Increase) {})
		m, c := float64(len(in.Capacities)), float64(slices.Max(in.Capacities))
		perUnit := 4 * float64(in.Optimum()) * math.Log2(4*m*c*c)
		if steps := perUnit / a.seen.cheapest; a.augmentations > steps {
			t.Fatalf("%v augmentations, but the bound is %v", a.augmentations, steps)
		}
		if bound := perUnit * (3 + 2/c); a.Cost() > bound {
			t.Fatalf("the cost is %v, but the bound is %v", a.Cost(), bound)
		}
	})
}

func TestJumpAgreesWithTheLiteralLoop(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var r row
		var total int64
		for id := range ID(rapid.IntRange(1, 12).Draw(t, "terms")) {
			demand := rapid.Int64Range(1, 30).Draw(t, "demand")
			total += demand
			r.terms = append(r.terms, term{
				id: id, demand: demand,
				weight: rapid.Float64Range(1e-6, 0.05).Draw(t, "weight"),
				ease:   1 / rapid.Float64Range(1, 3000).Draw(t, "cost"),
			})
		}
		r.excess = rapid.Int64Range(1, total).Draw(t, "excess")

		for !r.covered() {
			literal := row{terms: slices.Clone(r.terms), excess: r.excess}
			want := 0.0
			for done := false; !done; done = done || literal.covered() {
				want++
				for i := range literal.terms {
					l := &literal.terms[i]
					l.weight *= 1 + l.share*l.ease
					done = done || l.weight >= enough
				}
			}
			if got := r.augment(); got != want {
				t.Fatalf("jumped %v steps, but the loop takes %v", got, want)
			}
			for i, l := range literal.terms {
				if got := r.terms[i].weight; math.Abs(got/l.weight-1) > 1e-8 {
					t.Fatalf("weight %d is %v, but the loop gives %v", i, got, l.weight)
				}
			}
			r.takeOutRejected(func(ID) {})
		}
	})
}

func arrive(t *testing.T, a *Algorithm, cost float64, edges ...Edge) ID {
	t.Helper()
	id, _, err := a.Arrive(Request{Edges: edges, Demand: 1, Cost: cost})
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func TestClassesFollowTheGuess(t *testing.T) {
	a := &Algorithm{}
	e, idle := a.AddEdge(1), a.AddEdge(1)
	cheap, dear := arrive(t, a, 1, e), arrive(t, a, 1000, e)
	if a.Class(dear) != Big || a.Weight(dear) != 0 || a.Weight(cheap) != 1 {
		t.Errorf("a big request should be kept whole: weights are %v and %v", a.Weight(cheap), a.Weight(dear))
	}
	dearer := arrive(t, a, 1000, e)
	if a.guess.alpha < 500 {
		t.Errorf("big requests overfill the edge, but α is %v", a.guess.alpha)
	}
	small := arrive(t, a, 1, idle)
	if a.Class(small) != Small || a.Weight(small) != 1 {
		t.Errorf("a small request should be rejected whole, but weighs %v", a.Weight(small))
	}

	for _, id := range []ID{cheap, dear, dearer, small} {
		a.Depart(id)
	}
	if again := arrive(t, a, 1, idle); a.guess.alpha != 0 || a.Weight(again) != 0 || len(a.requests) != 4 {
		t.Errorf("after the congestion: α is %v, the weight is %v, and there are %d slots", a.guess.alpha, a.Weight(again), len(a.requests))
	}
}

func TestBadRequests(t *testing.T) {
	a := &Algorithm{}
	e := a.AddEdge(1)
	for name, r := range map[string]Request{
		"no demand":     {Edges: []Edge{e}, Cost: 1},
		"no cost":       {Edges: []Edge{e}, Demand: 1},
		"NaN cost":      {Edges: []Edge{e}, Demand: 1, Cost: math.NaN()},
		"unknown edge":  {Edges: []Edge{e + 1}, Demand: 1, Cost: 1},
		"repeated edge": {Edges: []Edge{e, e}, Demand: 1, Cost: 1},
		"empty span":    {Edges: []Edge{e}, Demand: 1, Cost: 1, Start: 2, End: 2},
	} {
		if _, _, err := a.Arrive(r); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: got %v, want ErrInvalid", name, err)
		}
	}
	arrive(t, a, 1, e)
	if err := a.RemoveEdge(e); !errors.Is(err, ErrInvalid) {
		t.Errorf("removing an edge in use: got %v, want ErrInvalid", err)
	}
}
