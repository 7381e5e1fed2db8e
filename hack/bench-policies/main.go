// Command bench-policies prints the rejected cost that docs/performance.md reports. Each scenario is one that
// "kubectl wayleave generate" writes with the same options.
package main

import (
	"cmp"
	"fmt"
	"log"
	"strings"

	"gonum.org/v1/gonum/stat"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/generate"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

var config = engine.Config{Policy: engine.Randomized, Seed: 1, RejectedMemory: engine.DefaultRejectedMemory}

// row is a line of the table.
type row struct {
	name    string
	options generate.Options
}

var (
	usualCosts = []generate.Costs{generate.Spread, generate.Tiers, generate.Unit}
	rows       = []row{
		{"fill", generate.Options{Kind: generate.Fill}},
		{"churn", generate.Options{Kind: generate.Churn}},
		{"churn, half booked ahead", generate.Options{Kind: generate.Churn, BookAhead: true}},
		{"hard", generate.Options{Kind: generate.Hard}},
		{"daily", generate.Options{Kind: generate.Daily}},
		{"shift", generate.Options{Kind: generate.Shift}},
		{"bursts", generate.Options{Kind: generate.Bursts}},
		{"overload", generate.Options{Kind: generate.Overload}},
		{"tail", generate.Options{Kind: generate.Tail}},
		{"tail, costs by volume", generate.Options{Kind: generate.Tail, Costs: generate.Volume}},
		{"churn, costs in classes", generate.Options{Kind: generate.Churn, Costs: generate.Classes}},
		{"small", generate.Options{Kind: generate.Small}},
		{"jobs", generate.Options{Kind: generate.Jobs}},
	}
)

// family returns twelve scenarios: the usual costs, or three times those that the options name, with
// equal and mixed sizes, on two sizes of network, each with a seed of its own.
func family(options generate.Options) (scenarios []*simulate.Scenario) {
	options.Reservations = 3000
	named, sizes := options.Costs, []int{30, 80}
	if options.Kind == generate.Small || options.Kind == generate.Jobs {
		sizes = []int{2, 12}
	}
	for _, costs := range usualCosts {
		options.Costs = cmp.Or(named, costs)
		for _, options.EqualSizes = range []bool{true, false} {
			for _, options.Nodes = range sizes {
				options.Seed++
				scenario, err := generate.Scenario(options)
				if err != nil {
					log.Fatal(err)
				}
				scenarios = append(scenarios, scenario)
			}
		}
	}
	return scenarios
}

func main() {
	fmt.Print("Rejected cost over the lower bound, and in brackets the preemptions of a scenario\n\n| Traffic |")
	for _, policy := range engine.Policies() {
		fmt.Printf(" `%s` |", policy)
	}
	fmt.Printf("\n|%s\n", strings.Repeat(" --- |", 1+len(engine.Policies())))
	for _, r := range rows {
		comparePolicies(r)
	}

	fmt.Print("\nTotal rejected cost under the default policy\n\n| Traffic | Fixed shortest paths | Routed | Ratio |\n| --- | --- | --- | --- |\n")
	for _, kind := range []generate.Kind{generate.Fill, generate.Churn} {
		fixed, routed := totalCost(generate.Options{Kind: kind}), totalCost(generate.Options{Kind: kind, Routed: true})
		fmt.Printf("| %s | %d | %d | %.2f |\n", kind, fixed, routed, float64(routed)/float64(fixed))
	}
	compareFlexible()
}

func compareFlexible() {
	fmt.Print("\n| Traffic | Fixed windows | Half flexible | Ratio |\n| --- | --- | --- | --- |\n")
	for _, r := range []row{{"churn", generate.Options{Kind: generate.Churn}}, {"bursts", generate.Options{Kind: generate.Bursts}}, {"daily", generate.Options{Kind: generate.Daily}}} {
		fixed := totalCost(r.options)
		r.options.Flexible = true
		flexible := totalCost(r.options)
		fmt.Printf("| %s | %d | %d | %.2f |\n", r.name, fixed, flexible, float64(flexible)/float64(fixed))
	}
}

func comparePolicies(r row) {
	ratios, preemptions := map[engine.Policy][]float64{}, map[engine.Policy][]float64{}
	for _, scenario := range family(r.options) {
		for _, result := range simulate.Compare(scenario, config, engine.Policies(), func() {}).Results {
			ratios[result.Policy] = append(ratios[result.Policy], result.Ratio)
			preemptions[result.Policy] = append(preemptions[result.Policy], float64(result.Preempted))
		}
	}
	fmt.Printf("| %s |", r.name)
	for _, policy := range engine.Policies() {
		fmt.Printf(" %.2f (%.0f) |", stat.GeometricMean(ratios[policy], nil), stat.Mean(preemptions[policy], nil))
	}
	fmt.Println()
}

func totalCost(options generate.Options) (total ledger.Cost) {
	for _, scenario := range family(options) {
		total += simulate.Run(scenario, config, nil).RejectedCost
	}
	return total
}
