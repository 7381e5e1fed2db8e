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
	doubled, _, err := a.Arrive(Request{Edges: []Edge{e}, Demand: 1, Cost: 1, Start: worst, End: worst + 1})
	if err != nil {
		t.Fatal(err)
	}
	// Covering an instant takes a look at the whole crowd, and raises the one request that it has to itself.
	const promisedLooks = 1 << 18
	_, increases, err := a.Arrive(Request{Edges: []Edge{e}, Demand: 3, Cost: 1e9, Start: 0, End: 2 * crowd})
	if err != nil || len(increases) > promisedLooks/crowd+1 || a.Weight(doubled) == 0 {
		t.Errorf("%d weights were raised, and one at the worst instant to %v: %v", len(increases), a.Weight(doubled), err)
	}
}
