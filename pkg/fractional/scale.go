package fractional

import "math"

// Scale holds the sizes that the paper's constants are written in. They are not known in
// advance, so they describe what has been seen so far.
type Scale struct {
	// M is the number of edges, and at least 1.
	M float64
	// C is the most requests that any edge could fit, and at least 1.
	C float64
	// Weighted is false while all the finite costs seen are equal.
	Weighted bool
}

// LogMC returns the natural logarithm of mc, or 1 if that is more.
func (s Scale) LogMC() float64 { return max(1, math.Log(s.M*s.C)) }

// LogM returns the natural logarithm of m, or 1 if that is more.
func (s Scale) LogM() float64 { return max(1, math.Log(s.M)) }

// Scale returns the present scale.
func (a *Algorithm) Scale() Scale {
	scale := Scale{
		M:        float64(max(1, len(a.edges)-len(a.freeEdges))),
		C:        1,
		Weighted: a.seen.cheapest != a.seen.costliest,
	}
	if a.seen.demand > 0 {
		scale.C = float64(max(1, a.seen.capacity/a.seen.demand))
	}
	return scale
}

// extremes are taken over the requests since there last were none. Zero means none seen.
type extremes struct {
	cheapest, costliest float64
	demand              int64 // the smallest
	// beyondPaper is set if demands differ, or some request ends.
	beyondPaper bool

	capacity        int64 // the largest, over the edges that exist
	capacityIsStale bool
}

func (x *extremes) forgetRequests() {
	*x = extremes{capacity: x.capacity, capacityIsStale: x.capacityIsStale}
}

func (a *Algorithm) observe(r *Request) {
	seen := &a.seen
	if r.End != math.MaxInt64 || seen.demand != 0 && r.Demand != seen.demand {
		seen.beyondPaper = true
	}
	if seen.demand == 0 || r.Demand < seen.demand {
		seen.demand = r.Demand
	}
	if !math.IsInf(r.Cost, 1) {
		if seen.cheapest == 0 || r.Cost < seen.cheapest {
			seen.cheapest = r.Cost
		}
		seen.costliest = max(seen.costliest, r.Cost)
	}
	if seen.capacityIsStale {
		seen.capacity, seen.capacityIsStale = 0, false
		for i := range a.edges {
			seen.capacity = max(seen.capacity, a.edges[i].capacity)
		}
	}
}
