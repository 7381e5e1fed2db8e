package fractional

import (
	"math/rand/v2"
	"testing"
)

const crowd = 3000

// fill adds requests of demand 1 and random costs.
func fill(t *testing.T, a *Algorithm, e Edge, span func(i int64) (start, end int64)) {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 0))
	for i := range int64(crowd) {
		r := Request{Edges: []Edge{e}, Demand: 1, Cost: 1 + random.Float64()}
		r.Start, r.End = span(i)
		if _, _, err := a.Arrive(r); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAWideRequestInACrowdIsCoveredWithBoundedWork(t *testing.T) {
	var a Algorithm
	e := a.AddEdge(crowd)
	fill(t, &a, e, func(int64) (int64, int64) { return 0, 0 })
	wide, _, err := a.Arrive(Request{Edges: []Edge{e}, Demand: crowd / 2, Cost: 1e9})
	kept := 0.0
	for id := range wide + 1 {
		kept += float64(a.requests[id].Demand) * (1 - a.Weight(id))
	}
	if err != nil || kept > crowd+1e-3 || a.Weight(wide) > 0 || a.looks > mostLooks+2*crowd {
		t.Errorf("the edge keeps %v of %d after %d looks, and the newcomer weighs %v: %v", kept, crowd, a.looks, a.Weight(wide), err)
	}
}

func TestALongRequestInACrowdHasItsWorstInstantsCovered(t *testing.T) {
	var a Algorithm
	e := a.AddEdge(3)
	fill(t, &a, e, func(i int64) (int64, int64) { return 2 * i, 2*i + 1 })
	const worst = 2 * (crowd - 1)
	if _, _, err := a.Arrive(Request{Edges: []Edge{e}, Demand: 1, Cost: 1, Start: worst, End: worst + 1}); err != nil {
		t.Fatal(err)
	}
	long := Request{Edges: []Edge{e}, Demand: 3, Start: 0, End: 2 * crowd}
	a.edges[e].load.Add(long.Start, long.End, long.Demand)
	if crests := a.crestsToCover(e, &long); len(crests)*crowd > mostLooks || crests[0].At != worst {
		t.Errorf("%d instants are to be covered, %d first", len(crests), crests[0].At)
	}
}
