package simulate

import (
	"fmt"
	"math"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// Comparison is some policies' results on one scenario. Its JSON form is the simulator's output.
type Comparison struct {
	Seed       uint64      `json:"seed"`
	LowerBound ledger.Cost `json:"lowerBound"`
	Results    []Result    `json:"results"`
}

// Result is a run's totals, and how far from the best they can be.
type Result struct {
	Totals
	// Ratio is the rejected cost over the lower bound. It is left out if only the bound is zero.
	Ratio float64 `json:"ratio,omitempty"`
}

// RatioText rounds the ratio up, so that "at most" stays true.
func (r Result) RatioText() string {
	if r.Ratio == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f", math.Ceil(r.Ratio*100-1e-9)/100)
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
	return c
}
