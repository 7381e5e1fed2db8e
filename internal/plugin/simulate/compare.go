package simulate

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// Comparison is some policies' results on one scenario. Its JSON form is the simulator's output.
type Comparison struct {
	Seed       uint64      `json:"seed"`
	LowerBound ledger.Cost `json:"lowerBound"`
	// BoundIgnores is set if the bound is too weak to give ratios, and names what it leaves out.
	BoundIgnores []string `json:"boundIgnores,omitempty"`
	Results      []Result `json:"results"`
}

// Result is a run's totals, and how far from the best they can be.
type Result struct {
	Totals
	// Ratio is the rejected cost over the lower bound. It is left out if only the bound is zero, or if the bound is too weak.
	Ratio float64 `json:"ratio,omitempty"`
}

// RatioText rounds the ratio up, so that "at most" stays true.
func (r Result) RatioText() string {
	if r.Ratio == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f", math.Ceil(r.Ratio*100-1e-9)/100)
}

// tellingRatio is how near some policy must come to a bound that leaves a part of the problem out. A higher ratio
// may say more about the bound than about the policy.
const tellingRatio = 2

// NoRatio says why no ratio is given, or nothing if one is.
func (c Comparison) NoRatio() string {
	switch {
	case c.BoundIgnores != nil:
		return "The distance from the best possible is unknown, because the lower bound leaves out " + strings.Join(c.BoundIgnores, " and ") + "."
	case c.LowerBound == 0:
		return "No lower bound above 0 was found, so the distance from the best possible is unknown."
	}
	return ""
}

// Compare runs a scenario under each policy. Progress is told of each step.
func Compare(s *Scenario, config engine.Config, policies []engine.Policy, progress func()) Comparison {
	c := Comparison{Seed: config.Seed, LowerBound: LowerBound(s)}
	for _, config.Policy = range policies {
		result := Result{Totals: Run(s, config, func(Step) { progress() })}
		if c.LowerBound > 0 {
			result.Ratio = float64(result.RejectedCost) / float64(c.LowerBound)
		} else if result.RejectedCost == 0 {
			result.Ratio = 1
		}
		c.Results = append(c.Results, result)
	}
	if !slices.ContainsFunc(c.Results, func(r Result) bool { return 0 < r.Ratio && r.Ratio <= tellingRatio }) {
		c.BoundIgnores = ignoredByBound(s, config)
	}
	for i := range c.Results {
		if c.BoundIgnores != nil {
			c.Results[i].Ratio = 0
		}
	}
	return c
}
