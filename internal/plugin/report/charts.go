package report

import (
	"fmt"
	"slices"
	"strings"

	"wayleave.dev/wayleave/internal/container/timeline"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// chartSteps is how many steps a load is drawn in. Each shows the peak within it.
const chartSteps = 240

// loadChart is chartSteps wide and 100 high. Its top is the capacity.
type loadChart struct {
	Link *linkUse
	// Outline is an SVG path of the area under the load.
	Outline string
	// Times holds the labels of the time axis, by step.
	Times map[int]string
}

func chartLoads(links []*linkUse, scenario *simulate.Scenario) []loadChart {
	links = slices.DeleteFunc(slices.Clone(links), func(l *linkUse) bool { return l.Peak == 0 })
	var instants []ledger.Instant
	for _, link := range links {
		for _, grant := range link.grants {
			instants = append(instants, grant.Window.Start)
			if grant.Window.End != ledger.Forever {
				instants = append(instants, grant.Window.End)
			}
		}
	}
	if len(instants) == 0 {
		return nil
	}
	if len(scenario.Events) > 0 {
		instants = append(instants, scenario.Events[len(scenario.Events)-1].At)
	}
	first := slices.Min(instants)
	step := (slices.Max(instants)-first)/chartSteps + 1

	var charts []loadChart
	for _, link := range links {
		charts = append(charts, chartLoad(link, first, step))
	}
	return charts
}

func chartLoad(link *linkUse, first, step ledger.Instant) loadChart {
	var load timeline.Timeline[ledger.Instant, ledger.Bandwidth]
	for _, grant := range link.grants {
		load.Add(grant.Window.Start, grant.Window.End, grant.Bandwidth)
	}
	height := func(rate ledger.Bandwidth) float64 {
		return 100 * float64(min(rate, link.Capacity)) / float64(link.Capacity)
	}
	var path strings.Builder
	for i := range ledger.Instant(chartSteps) {
		at := first + i*step
		fmt.Fprintf(&path, "V%.1fh1", height(load.Peak(at, at+step)))
	}

	times := map[int]string{}
	for _, t := range ticksBetween(first.Time(), (first + chartSteps*step).Time()) {
		times[int((ledger.InstantOf(t.at)-first)/step)] = t.label
	}
	return loadChart{link, "M0 0" + path.String() + "V0", times}
}

// BarWidth returns a cost as a percentage of the highest that any policy rejects.
func (p page) BarWidth(cost ledger.Cost) string {
	highest := ledger.Cost(1)
	for _, result := range p.Comparison.Results {
		highest = max(highest, result.RejectedCost)
	}
	return fmt.Sprintf("%.1f%%", 100*float64(cost)/float64(highest))
}
