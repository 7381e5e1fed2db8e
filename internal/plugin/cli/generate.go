package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/runtime"

	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/plugin/generate"
)

func (a *app) generateCommand() *cobra.Command {
	var options generate.Options
	var output format
	command := &cobra.Command{
		Use:   "generate",
		Short: "Generate example Links and reservations for simulate",
		Long: `Prints manifests of Links and PathReservations. The same flags always give the same output.

  fill      reservations arrive and stay, until first-come would refuse 15% of them
  churn     reservations end, and first-come would refuse 8% of them
  hard      two cases in which a greedy policy does badly; reads only --seed and --reservations
  daily     arrivals rise and fall in a cycle
  shift     the hot spots move
  bursts    now and then, dozens arrive between the same sites at once
  overload  first-come would refuse 30%
  tail      a few reservations last far longer than the rest
  small     a link has few holders; try it with few --nodes
  jobs      sharp bursts, and lengths from seconds to months`,
		Example: "  kubectl wayleave generate --kind churn --nodes 60 --seed 7 > traffic.yaml",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			scenario, err := generate.Scenario(options)
			if err != nil {
				return err
			}
			var objects []runtime.Object
			for _, link := range scenario.Links {
				objects = append(objects, convert.Link(link))
			}
			for _, event := range scenario.Events {
				_, name, _ := strings.Cut(event.Request.Name, "/")
				r := convert.Reservation("", name, event.Request.Ask)
				r.CreationTimestamp = *convert.Time(event.At)
				objects = append(objects, r)
			}
			return printObjects(a.Out, output, slices.Values(objects))
		},
	}
	flags := command.Flags()
	choiceFlag(command, &options.Kind, "kind", "", "shape of the traffic", generate.Kinds()...)
	choiceFlag(command, &options.Costs, "costs", "", "distribution of the costs", generate.AllCosts()...)
	flags.Uint64Var(&options.Seed, "seed", 1, "seed of the network and the traffic")
	flags.IntVar(&options.Nodes, "nodes", 40, "number of sites")
	flags.IntVar(&options.Reservations, "reservations", 3000, "number of reservations")
	flags.BoolVar(&options.EqualSizes, "equal-sizes", false, "give every reservation the same bandwidth")
	flags.BoolVar(&options.Routed, "routed", false, "write from and to in place of the shortest path")
	flags.BoolVar(&options.BookAhead, "book-ahead", false, "give half of a churn's reservations a later start")
	flags.BoolVar(&options.Flexible, "flexible", false, "let half of the reservations start up to four times their length late")
	outputFlag(command, &output, formatYAML, formatJSON)
	return command
}
