package fractional

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"wayleave.dev/wayleave/internal/container/timeline"
)

// A sum or a weight is driven to reach and is taken for 1 from enough on. The gap between
// the two makes sure that rounding cannot stall the loop.
const (
	reach  = 1 - 1e-9
	enough = 1 - 2e-9
)

// Outside the paper's model, mostLooks bounds how often an arrival looks at a request: once in
// gathering rows, and again in augmenting them.
const mostLooks = 1 << 18

// row is the covering constraint of one edge at one instant:
//
//	Σ min(demand_i, n_e) · f_i ≥ n_e
//
// over the alive requests that are not big, where n_e is the excess demand. With equal
// demands that is the paper's Σ f_i ≥ n_e.
type row struct {
	terms  []term
	excess int64
	fast   []term // scratch space of stepsToCover
}

type term struct {
	id     ID
	demand int64
	weight float64
	cost   float64
	ease   float64 // 1/p_i, the inverse of the normalised cost
	share  float64 // min(demand_i, n_e) / n_e
	rate   float64 // the logarithm of what one augmentation multiplies the weight by
}

// crestsToCover returns the instants at which a newcomer overloads an edge, or if those are
// too many, the worst. They are valid until the next call.
func (a *Algorithm) crestsToCover(e Edge, r *Request) []timeline.Crest[int64, int64] {
	edge := &a.edges[e]
	crests := edge.load.AppendCrests(a.crests[:0], r.Start, r.End, edge.capacity)
	a.crests = crests
	if len(crests) <= 1 {
		return crests
	}
	most := max(1, mostLooks/(len(r.Edges)*max(1, edge.alive.Len())))
	if len(crests) > most {
		slices.SortFunc(crests, func(x, y timeline.Crest[int64, int64]) int {
			return cmp.Or(cmp.Compare(y.Load, x.Load), cmp.Compare(x.At, y.At))
		})
	}
	return crests[:min(most, len(crests))]
}

// cover performs the weight augmentations that edge e needs at an instant.
func (a *Algorithm) cover(e Edge, at int64, newcomer ID) {
	row := &a.row
	row.excess = a.edges[e].load.At(at) - a.edges[e].capacity
	if row.excess <= 0 {
		return
	}
	if !a.gather(e, at) {
		if a.requests[newcomer].weight < 1 {
			a.raise(newcomer, 1)
		}
		return
	}
	if row.covered() {
		return
	}

	scale := a.Scale()
	unit, g := a.normalize(scale)
	for i := range row.terms {
		t := &row.terms[i]
		t.ease = min(1, unit/t.cost)
		if t.weight == 0 { // step 2a
			t.weight = 1 / (g * scale.C)
			if a.seen.beyondPaper {
				// 1/(gc) is then so small that a request tends to end before its weight
				// matters. This start costs no more: at most 1 for the whole row.
				t.weight = max(t.weight, t.ease/float64(len(row.terms)))
			}
		}
	}
	for {
		if a.looks += len(row.terms); a.seen.beyondPaper && a.looks > mostLooks {
			row.roundUpHeaviest()
		} else {
			a.augmentations += row.augment() // step 2b
		}
		row.takeOutRejected(func(id ID) { a.raise(id, 1) }) // step 2c
		if row.covered() {
			break
		}
	}
	for i := range row.terms {
		a.raise(row.terms[i].id, row.terms[i].weight)
	}
}

// gather fills the row, and doubles α for as long as the big requests alone overfill the
// edge. It returns false if requests of infinite cost do.
func (a *Algorithm) gather(e Edge, at int64) bool {
	for {
		bigAbove := a.bigAbove(a.Scale())
		if a.guess.alpha == 0 {
			bigAbove = 0 // the first guess is the cheapest cost
		}
		if a.fillRow(e, at, bigAbove) >= a.row.excess {
			return true
		}
		cheapestBig := math.Inf(1)
		for _, id := range a.edges[e].alive.Values() {
			if r := &a.requests[id]; r.Start <= at && at < r.End && r.isBig(bigAbove) {
				cheapestBig = min(cheapestBig, r.Cost)
			}
		}
		if math.IsInf(cheapestBig, 1) {
			return false
		}
		if a.guess.alpha == 0 {
			a.guess.alpha = cheapestBig
		}
		for 2*a.guess.alpha < cheapestBig {
			a.guess.double()
		}
	}
}

// fillRow returns the demand of the row's terms. This is the hottest loop on a crowded edge,
// and whether a request is big cannot be predicted, so it writes every term and keeps some.
func (a *Algorithm) fillRow(e Edge, at int64, bigAbove float64) (demand int64) {
	alive := a.edges[e].alive.Values()
	terms, count := slices.Grow(a.row.terms[:0], len(alive))[:len(alive)], int64(0)
	for _, id := range alive {
		if r := &a.requests[id]; r.Start <= at && at < r.End {
			t := &terms[count]
			t.id, t.demand, t.weight, t.cost = id, r.Demand, r.weight, r.Cost
			keep := bit(r.weight > 0) | bit(r.Cost <= bigAbove) // !r.isBig(bigAbove), with no branch
			count, demand = count+keep, demand+keep*r.Demand
		}
	}
	a.row.terms = terms[:count]
	return demand
}

func bit(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

// covered is step 1. It also brings the shares up to date.
func (r *row) covered() bool {
	if r.excess <= 0 {
		return true
	}
	sum, perUnit := 0.0, 1/float64(r.excess)
	for i := range r.terms {
		t := &r.terms[i]
		t.share = float64(min(t.demand, r.excess)) * perUnit
		sum += t.share * t.weight
	}
	return sum >= enough
}

// roundUpHeaviest gives the weight 1 to the heaviest requests, as few as cover the row. It
// stands in for the augmentations that would take thousands there one by one.
func (r *row) roundUpHeaviest() {
	slices.SortFunc(r.terms, func(x, y term) int { return cmp.Or(cmp.Compare(y.weight, x.weight), cmp.Compare(y.id, x.id)) })
	count := sort.Search(len(r.terms), func(count int) bool {
		rest := row{terms: r.terms[count:], excess: r.excess}
		for _, t := range r.terms[:count] {
			rest.excess -= t.demand
		}
		return rest.covered()
	})
	for i := range count {
		r.terms[i].weight = 1
	}
}

// takeOutRejected takes out the requests whose weight has reached 1.
func (r *row) takeOutRejected(rejected func(ID)) {
	for i := len(r.terms) - 1; i >= 0; i-- {
		if t := &r.terms[i]; t.weight >= enough {
			rejected(t.id)
			r.excess -= t.demand
			*t = r.terms[len(r.terms)-1]
			r.terms = r.terms[:len(r.terms)-1]
		}
	}
}
