package nodes_test

import (
	"fmt"
	"testing"
	"time"
)

// scorecard prints a benchmark's figures beside their targets, and fails it for each that is missed.
type scorecard struct{ t *testing.T }

func (s scorecard) row(measure string, value float64, unit, relation string, target float64) {
	verdict := "ok"
	if relation == ">=" && value < target || relation == "<" && value >= target {
		verdict = "MISSED"
		s.t.Fail()
	}
	fmt.Printf("  %-68s %7.1f %-3s (%2s %g)  %s\n", measure, value, unit, relation, target, verdict)
}

// baseline prints what the row above is to be compared with.
func (scorecard) baseline(measure string, value float64, unit string) {
	fmt.Printf("    %-66s %7.1f %s\n", measure, value, unit)
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
