package bound

import (
	"cmp"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// overload is an instant at which some demands ask a link for more than it has.
type overload struct {
	demands []int32
	excess  ledger.Bandwidth
}

// cut is a constraint that holds because demands are rejected whole. Assume that some are rejected:
// the rest must still cover the remaining excess, which takes a whole number of units of any size.
// This is a knapsack cover inequality, with mixed-integer rounding.
type cut struct {
	// rest is the demands that are not assumed to be rejected.
	rest         []int32
	excess, unit ledger.Bandwidth
}

// coefficient returns the part of the cut that rejecting some bandwidth meets.
func (c *cut) coefficient(bandwidth ledger.Bandwidth) float64 {
	bandwidth = min(bandwidth, c.excess)
	units := (c.excess + c.unit - 1) / c.unit
	last := c.excess - (units-1)*c.unit // what the last unit has to make up
	return (float64(bandwidth/c.unit) + float64(min(bandwidth%c.unit, last))/float64(last)) / float64(units)
}

func (c *cut) constraint(demands []Demand) constraint {
	terms := make([]term, len(c.rest))
	for k, i := range c.rest {
		terms[k] = term{i, c.coefficient(demands[i].Bandwidth)}
	}
	return constraint{terms: terms}
}

// plainCut assumes no rejection, and counts in the largest unit that all are multiples of.
func (c *overload) plainCut(demands []Demand) *cut {
	var unit ledger.Bandwidth
	for _, i := range c.demands {
		for other := demands[i].Bandwidth; other > 0; {
			unit, other = other, unit%other
		}
	}
	return &cut{c.demands, c.excess, unit}
}

const (
	// The search for a cut assumes as many rejections as it can, and then up to maxSpared fewer.
	maxSpared = 4
	// maxUnits is how many bandwidths it tries as the unit.
	maxUnits = 4
	// minViolation is the part of a cut that must be unmet for it to be worth adding.
	minViolation = 0.02
)

// deepestCut returns the cut that some fractional rejections fall furthest short of, or nil.
func (c *overload) deepestCut(demands []Demand, rejected func(int32) float64) (deepest *cut) {
	slices.SortStableFunc(c.demands, func(i, j int32) int { return cmp.Compare(rejected(j), rejected(i)) })
	partly := c.demands
	if kept := slices.IndexFunc(partly, func(i int32) bool { return rejected(i) == 0 }); kept >= 0 {
		partly = partly[:kept]
	}
	givenUp, excess := 0, c.excess
	for ; givenUp < len(partly) && demands[partly[givenUp]].Bandwidth < excess; givenUp++ {
		excess -= demands[partly[givenUp]].Bandwidth
	}

	least := 1 - minViolation
	for spared := 0; ; spared++ {
		units := []ledger.Bandwidth{excess}
		for _, i := range partly[givenUp:] {
			if unit := demands[i].Bandwidth; len(units) <= maxUnits && unit < excess && !slices.Contains(units, unit) {
				units = append(units, unit)
			}
		}
		for _, unit := range units {
			trial, met := cut{c.demands[givenUp:], excess, unit}, 0.0
			for _, i := range partly[givenUp:] {
				met += trial.coefficient(demands[i].Bandwidth) * rejected(i)
			}
			if met < least {
				deepest, least = &trial, met
			}
		}
		if spared == maxSpared || givenUp == 0 {
			return deepest
		}
		givenUp--
		excess += demands[partly[givenUp]].Bandwidth
	}
}
