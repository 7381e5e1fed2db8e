// Package bruteforce draws small admission problems and solves them by trying everything.
// It is the tests' reference for the optimum, and shares no code with what they test.
package bruteforce

import (
	"math"

	"pgregory.net/rapid"
)

// Forever is the end of a request that has none.
const Forever = math.MaxInt64

// Request wants Demand on each of Edges over [Start, End).
type Request struct {
	Edges        []int
	Demand, Cost int64
	Start, End   int64
}

// Instance is a set of edges and a sequence of requests.
type Instance struct {
	Capacities []int64
	Requests   []Request
}

// Shape says how an instance may depart from unit costs, unit demands and no time.
type Shape struct {
	MaxCost, Widest int64
	Timed           bool
}

// Draw returns an instance of at most a number of requests.
func Draw(t *rapid.T, shape Shape, requests int) Instance {
	in := Instance{Capacities: rapid.SliceOfN(rapid.Int64Range(shape.Widest, 3*shape.Widest), 1, 5).Draw(t, "capacities")}
	for range rapid.IntRange(requests/2, requests).Draw(t, "requests") {
		r := Request{
			Edges:  rapid.SliceOfNDistinct(rapid.IntRange(0, len(in.Capacities)-1), 1, -1, rapid.ID).Draw(t, "edges"),
			Demand: rapid.Int64Range(1, shape.Widest).Draw(t, "demand"),
			Cost:   rapid.Int64Range(1, shape.MaxCost).Draw(t, "cost"),
			End:    Forever,
		}
		if shape.Timed {
			r.Start = rapid.Int64Range(0, 8).Draw(t, "start")
			r.End = r.Start + rapid.Int64Range(1, 8).Draw(t, "length")
		}
		in.Requests = append(in.Requests, r)
	}
	return in
}

// Fits reports whether the requests that are kept fit together.
func (in Instance) Fits(kept func(request int) bool) bool {
	for _, at := range in.Requests {
		loads := make([]int64, len(in.Capacities))
		for i, r := range in.Requests {
			if !kept(i) || at.Start < r.Start || at.Start >= r.End {
				continue
			}
			for _, e := range r.Edges {
				if loads[e] += r.Demand; loads[e] > in.Capacities[e] {
					return false
				}
			}
		}
	}
	return true
}

// Optimum returns the least cost that must be rejected.
func (in Instance) Optimum() int64 {
	best := int64(math.MaxInt64)
	for rejected := range 1 << len(in.Requests) {
		var cost int64
		for i, r := range in.Requests {
			cost += r.Cost * int64(rejected>>i&1)
		}
		if cost < best && in.Fits(func(i int) bool { return rejected>>i&1 == 0 }) {
			best = cost
		}
	}
	return best
}
