package report

import (
	"math"

	"gonum.org/v1/gonum/graph"
	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/traverse"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize"
	"gonum.org/v1/gonum/spatial/r2"
	"gonum.org/v1/gonum/stat/mds"
)

// layout places the nodes 0 to n-1 of a graph so that their distances on the page follow
// their distances in hops, with a hop about 1 long. Classical scaling finds the overall
// shape, and minimising the stress then separates the nodes that it left on top of each other.
func layout(g *simple.UndirectedGraph) []r2.Vec {
	hops := hopCounts(g)
	n := hops.SymmetricDim()
	var scaled mat.Dense
	dimensions, _ := mds.TorgersonScaling(&scaled, nil, hops)
	coordinates := make([]float64, 2*n)
	for i := range coordinates {
		coordinates[i] = 0.1 * math.Sin(float64(i*i+1)) // a fixed nudge, since equal nodes would move as one
		if i%2 < dimensions {
			coordinates[i] += scaled.At(i/2, i%2)
		}
	}

	problem := optimize.Problem{
		Func: func(x []float64) float64 { return stress(hops, x, make([]float64, len(x))) },
		Grad: func(gradient, x []float64) { stress(hops, x, gradient) },
	}
	// A search that stops early has still improved on where it began.
	if result, _ := optimize.Minimize(problem, coordinates, &optimize.Settings{MajorIterations: 200}, &optimize.LBFGS{}); result != nil {
		coordinates = result.X
	}
	points := make([]r2.Vec, n)
	for i := range points {
		points[i] = r2.Vec{X: coordinates[2*i], Y: coordinates[2*i+1]}
	}
	return points
}

// hopCounts puts nodes that no path joins a little further apart than any that one does.
func hopCounts(g *simple.UndirectedGraph) *mat.SymDense {
	n := g.Nodes().Len()
	hops, longest := mat.NewSymDense(n, nil), 0
	for i := range n {
		new(traverse.BreadthFirst).Walk(g, simple.Node(i), func(to graph.Node, depth int) bool {
			hops.SetSym(i, int(to.ID()), float64(depth))
			longest = max(longest, depth)
			return false
		})
	}
	for i := range n {
		for j := range i {
			if hops.At(i, j) == 0 {
				hops.SetSym(i, j, float64(longest+1))
			}
		}
	}
	return hops
}

// stress is the sum of the squared relative errors of all distances.
func stress(hops *mat.SymDense, x, gradient []float64) float64 {
	clear(gradient)
	sum := 0.0
	for i := range hops.SymmetricDim() {
		for j := i + 1; j < hops.SymmetricDim(); j++ {
			dx, dy, want := x[2*i]-x[2*j], x[2*i+1]-x[2*j+1], hops.At(i, j)
			distance := math.Sqrt(dx*dx+dy*dy) + 1e-9
			miss := distance/want - 1
			sum += miss * miss
			pull := 2 * miss / (want * distance)
			gradient[2*i], gradient[2*j] = gradient[2*i]+pull*dx, gradient[2*j]-pull*dx
			gradient[2*i+1], gradient[2*j+1] = gradient[2*i+1]+pull*dy, gradient[2*j+1]-pull*dy
		}
	}
	return sum
}
