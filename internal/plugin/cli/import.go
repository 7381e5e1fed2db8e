package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"wayleave.dev/wayleave/internal/plugin/input"
	"wayleave.dev/wayleave/internal/plugin/topology"
)

func (a *app) importCommand() *cobra.Command {
	var options topology.Options
	var output format
	reader := a.reader()
	command := &cobra.Command{
		Use:   "import FILE|-",
		Short: "Print Link manifests for a GraphML file or a CSV or TSV link list",
		Long: `Prints one Link for each direction of each edge. A speed is never guessed: one that is
missing or ambiguous is an error, unless --default-capacity or --unit settles it.`,
		Example: `  kubectl wayleave import network.graphml --default-capacity 10G | kubectl apply -f -
  kubectl wayleave import links.csv --from-column Von --to-column Nach --unit Mbps`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			text, err := reader.Read(args[0])
			if err != nil {
				return err
			}
			links, err := topology.Import(text, options, a.note)
			if err != nil {
				return fmt.Errorf("%s: %w", input.Name(args[0]), err)
			}
			return printObjects(a.Out, output, links)
		},
	}
	flags := command.Flags()
	flags.BoolVar(&options.Directed, "directed", false, "make one Link for each edge, not two")
	flags.StringVar(&options.DefaultCapacity, "default-capacity", "", "capacity of edges whose speed is missing or ambiguous, such as 10G")
	flags.StringVar(&options.Unit, "unit", "", "unit of speeds that are bare numbers, such as Mbps")
	flags.StringVar(&options.DecimalMark, "decimal-mark", "", "the file's decimal mark, . or , (default: as its numbers show)")
	flags.StringVar(&options.FromColumn, "from-column", "", "heading of the column with one end")
	flags.StringVar(&options.ToColumn, "to-column", "", "heading of the column with the other end")
	flags.StringVar(&options.CapacityColumn, "capacity-column", "", "heading of the column, or name of the GraphML attribute, with the speed")
	flags.StringVar(&options.ReverseCapacityColumn, "reverse-capacity-column", "", "the same for the reverse direction, if that differs")
	flags.StringVar(&reader.Encoding, "encoding", "", "encoding of a file that is not Unicode, such as windows-1250")
	outputFlag(command, &output, formatYAML, formatJSON)
	return command
}
