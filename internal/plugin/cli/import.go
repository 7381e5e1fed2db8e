package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/internal/plugin/input"
	"wayleave.dev/wayleave/internal/plugin/manifest"
	"wayleave.dev/wayleave/internal/plugin/topology"
)

func (a *app) importCommand() *cobra.Command {
	var options topology.Options
	var output format
	var existing string
	reader := a.reader()
	command := &cobra.Command{
		Use:   "import FILE|-",
		Short: "Print Link manifests for a link list, a workbook or a graph",
		Long: `Reads link lists (CSV, TSV, separated by spaces), xlsx, GraphML, GML and node-link JSON.
Prints one Link for each direction of each edge. A speed is never guessed: one that is
missing or ambiguous is an error, unless --default-capacity or --unit settles it.

When you import a file again, pass the current Links to --existing, so that parallel circuits
keep their names even if rows were deleted, inserted or reordered.`,
		Example: `  kubectl wayleave import network.graphml --default-capacity 10G | kubectl apply -f -
  kubectl get links -o yaml | kubectl wayleave import links.csv --existing - | kubectl apply -f -
  kubectl wayleave import links.csv --from-column Von --to-column Nach --unit Mbps
  kubectl wayleave import circuits.xlsx --sheet Backbone --label provider --label tier="Service class"`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if existing != "" {
				if existing == input.Stdin && args[0] == input.Stdin {
					return errors.New("FILE and --existing cannot both be standard input")
				}
				objects, err := manifest.Load(a.reader(), manifest.Sources{Paths: []string{existing}}, metav1.NamespaceDefault, func() {})
				if err != nil {
					return fmt.Errorf("--existing: %w", err)
				}
				// A kubectl get that failed prints nothing, which must not pass for a cluster with no Links.
				if len(objects.Links) == 0 && !objects.HasList {
					return errors.New("--existing: the input holds no Link and no List")
				}
				options.Existing = objects.Links
			}
			result, err := topology.Import(reader, args[0], options)
			if err != nil {
				return err
			}
			if err := printObjects(a.Out, output, result.Links()); err != nil {
				return err
			}
			if existing == "" && result.HasParallelLinks() {
				a.note("parallel links are numbered in the order of the file, so deleting, inserting or reordering rows gives one circuit's name and grants to another; use --existing to keep their names")
			}
			fmt.Fprintln(a.ErrOut, result.Summary())
			return nil
		},
	}
	flags := command.Flags()
	flags.StringVar(&existing, "existing", "", "manifests of the Links from an earlier import, or -; each circuit keeps the name that it has there")
	flags.BoolVar(&options.Directed, "directed", false, "make one Link for each edge, not two")
	flags.BoolVar(&options.Undirected, "undirected", false, "make two Links for each edge, even if the file calls it directed")
	command.MarkFlagsMutuallyExclusive("directed", "undirected")
	flags.StringVar(&options.Sheet, "sheet", "", "name of the workbook's sheet to read (default: the one that lists links)")
	flags.StringArrayVar(&options.Labels, "label", nil, "COLUMN or KEY=COLUMN: make a column or an edge attribute a label on the Links (may be repeated)")
	flags.StringVar(&options.StatusColumn, "status-column", "", "heading of the column, or name of the attribute, that says if a link is in service")
	flags.BoolVar(&options.AnyStatus, "any-status", false, "give links that are planned, down or decommissioned their speed, not a capacity of 0")
	flags.StringVar(&options.DefaultCapacity, "default-capacity", "", "capacity of edges whose speed is missing or ambiguous, such as 10G")
	flags.StringVar(&options.Unit, "unit", "", "unit of speeds that are bare numbers, such as Mbps")
	flags.StringVar(&options.DecimalMark, "decimal-mark", "", "the file's decimal mark, . or , (default: as its numbers show)")
	flags.StringVar(&options.FromColumn, "from-column", "", "heading of the column with one end")
	flags.StringVar(&options.ToColumn, "to-column", "", "heading of the column with the other end")
	flags.StringVar(&options.CapacityColumn, "capacity-column", "", "heading of the column, or name of the attribute, with the speed")
	flags.StringVar(&options.ReverseCapacityColumn, "reverse-capacity-column", "", "the same for the reverse direction, if that differs")
	flags.StringVar(&reader.Encoding, "encoding", "", "encoding of a file that is not UTF-8 and has no byte-order mark, such as windows-1250")
	outputFlag(command, &output, formatYAML, formatJSON)
	return command
}
