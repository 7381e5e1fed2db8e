// Command try decides some generated traffic under each policy. It is a newcomer's first command,
// so it uses only the standard library: there is nothing to download, and little to compile.
package main

import (
	"fmt"
	"log"
	"os"
	"text/tabwriter"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/generate"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

var (
	traffic = generate.Options{Kind: generate.Churn, Costs: generate.Spread, Seed: 1, Nodes: 30, Reservations: 3000}
	config  = engine.Config{Policy: engine.Randomized, Seed: 1, RejectedMemory: engine.DefaultRejectedMemory}
	// policies has the default first.
	policies = []engine.Policy{config.Policy, engine.Priority, engine.FirstCome}
)

func main() {
	if err := try(); err != nil {
		log.Fatal(err)
	}
}

func try() error {
	scenario, err := generate.Scenario(traffic)
	if err != nil {
		return err
	}
	fmt.Printf("%d reservations ask for %d links, and not all fit. The first decision of each kind:\n\n", len(scenario.Events), len(scenario.Links))
	shown := map[ledger.Reason]bool{}
	simulate.Run(scenario, config, func(step simulate.Step) {
		for _, v := range append(step.Victims, step.Verdict) {
			if !shown[v.Reason] {
				shown[v.Reason] = true
				fmt.Printf("%s is %s: %s\n", v.ID, v.Phase, v.Message)
			}
		}
	})

	comparison := simulate.Compare(scenario, config, policies, func() {})
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "\nPOLICY\tKEPT\tREJECTED COST\tOVER BOUND")
	for _, r := range comparison.Results {
		fmt.Fprintf(table, "%s\t%d\t%d\t%s\n", r.Policy, r.Kept, r.RejectedCost, r.RatioText())
	}
	fmt.Fprintf(table, "\nWayleave's default is %s. No policy can reject a cost below %d, even with hindsight.\n", config.Policy, comparison.LowerBound)
	return table.Flush()
}
