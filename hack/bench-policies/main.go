// Command bench-policies prints the tables of docs/decisions.md. Each scenario is one that
// "kubectl wayleave generate" writes with the same options.
package main

import (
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

// family returns twelve scenarios: each kind of costs, with equal and mixed sizes, on two
// sizes of network, each with a seed of its own.
func family(options generate.Options) (scenarios []*simulate.Scenario) {
	options.Reservations = 3000
	for _, options.Costs = range generate.AllCosts() {
		for _, options.EqualSizes = range []bool{true, false} {
			for _, options.Nodes = range []int{30, 80} {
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
	fmt.Print("Rejected cost over the lower bound, as a geometric mean\n\n| Traffic |")
	for _, policy := range engine.Policies() {
		fmt.Printf(" `%s` |", policy)
	}
	fmt.Printf("\n|%s\n", strings.Repeat(" --- |", 1+len(engine.Policies())))
	comparePolicies("fill", generate.Options{Kind: generate.Fill})
	comparePolicies("churn", generate.Options{Kind: generate.Churn})
	comparePolicies("churn, half booked ahead", generate.Options{Kind: generate.Churn, BookAhead: true})
	comparePolicies("hard", generate.Options{Kind: generate.Hard})

	fmt.Print("\nTotal rejected cost under the default policy\n\n| Traffic | Fixed shortest paths | Routed | Ratio |\n| --- | --- | --- | --- |\n")
	for _, kind := range []generate.Kind{generate.Fill, generate.Churn} {
		fixed, routed := totalCost(generate.Options{Kind: kind}), totalCost(generate.Options{Kind: kind, Routed: true})
		fmt.Printf("| %s | %d | %d | %.2f |\n", kind, fixed, routed, float64(routed)/float64(fixed))
	}
}

func comparePolicies(name string, options generate.Options) {
	ratios := map[engine.Policy][]float64{}
	for _, scenario := range family(options) {
		for _, result := range simulate.Compare(scenario, config, engine.Policies(), func() {}).Results {
			ratios[result.Policy] = append(ratios[result.Policy], result.Ratio)
		}
	}
	fmt.Printf("| %s |", name)
	for _, policy := range engine.Policies() {
		fmt.Printf(" %.2f |", stat.GeometricMean(ratios[policy], nil))
	}
	fmt.Println()
}

func totalCost(options generate.Options) (total ledger.Cost) {
	for _, scenario := range family(options) {
		total += simulate.Run(scenario, config, nil).RejectedCost
	}
	return total
}
