package fractional

import "math"

// guess is α, the running estimate of the optimum's cost. The time between two changes of
// α is a phase. A new phase forgets the cost of the last but keeps its weights, so that
// every edge stays covered.
type guess struct {
	alpha float64 // zero until something must be rejected
	phase float64 // the cost added in this phase

	// live is the sum of weight times cost over the weighted requests that have not departed.
	live     float64
	weighted int
}

func (g *guess) double() { g.alpha, g.phase = 2*g.alpha, 0 }

// spend ends the phase once its cost shows that α is too low.
func (g *guess) spend(cost float64, scale Scale) {
	g.phase += cost
	if g.phase > g.alpha*scale.LogMC() {
		g.double()
	}
}

func (g *guess) accrue(cost float64, first bool) {
	g.live += cost
	if first {
		g.weighted++
	}
}

// release lets α fall as congestion passes. The paper has no departures, so none of this
// happens where its proof applies.
func (g *guess) release(cost float64) {
	if g.weighted--; g.weighted == 0 {
		*g = guess{}
		return
	}
	g.live, g.phase = max(g.live-cost, 0), max(g.phase-cost, 0)
	// The gap between a quarter and the doubling threshold keeps α from flapping.
	if g.live < g.alpha/4 {
		g.alpha, g.phase = g.alpha/2, 0
	}
}

// Class is how the guess of the optimum's cost, α, sorts a request.
type Class int

const (
	// Middle requests are those whose weights are augmented.
	Middle Class = iota
	// Small requests cost at most α/(mc), and are rejected whole when they arrive.
	Small
	// Big requests cost more than 2α, and are accepted whole.
	Big
)

// Class returns the class of a live request under the present guess.
func (a *Algorithm) Class(id ID) Class {
	r, scale := &a.requests[id], a.Scale()
	switch {
	case r.isBig(a.bigAbove(scale)):
		return Big
	case scale.Weighted && r.Cost <= a.guess.alpha/(scale.M*scale.C):
		return Small
	default:
		return Middle
	}
}

// bigAbove returns the highest cost that is not big.
func (a *Algorithm) bigAbove(scale Scale) float64 {
	if !scale.Weighted || a.guess.alpha == 0 {
		return math.MaxFloat64
	}
	return 2 * a.guess.alpha
}

// isBig is false for a request that gained weight before α fell, since its edges count on
// that weight.
func (r *request) isBig(above float64) bool { return r.weight == 0 && r.Cost > above }

// normalize returns the cost that counts as 1, and g, the highest middle cost in that unit.
func (a *Algorithm) normalize(scale Scale) (unit, g float64) {
	if !scale.Weighted {
		return a.seen.cheapest, 1
	}
	unit = max(a.seen.cheapest, a.guess.alpha/(scale.M*scale.C))
	return unit, max(1, min(a.seen.costliest, 2*a.guess.alpha)/unit)
}
