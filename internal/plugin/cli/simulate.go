package cli

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/utils/ptr"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/manifest"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// replayOptions are the flags that simulate and report share.
type replayOptions struct {
	files     []string
	recursive bool
	config    engine.Config
	maxCost   int64
}

func (o *replayOptions) bind(command *cobra.Command) {
	flags := command.Flags()
	flags.StringArrayVarP(&o.files, "filename", "f", nil, "manifests: a file, a folder, or - for standard input (may be repeated)")
	flags.BoolVarP(&o.recursive, "recursive", "R", false, "also read the subfolders of each folder given with -f")
	policyFlag(command, &o.config.Policy, "who gives way when a link is full")
	flags.Uint64Var(&o.config.Seed, "seed", 1, "seed of the random choices")
	flags.DurationVar(&o.config.RejectedMemory, "rejected-memory", engine.DefaultRejectedMemory, "how long a rejected reservation counts towards link prices")
	flags.Int64Var(&o.maxCost, "max-cost", 0, "highest cost allowed in namespaces without a cap of their own (default no cap)")
	flags.BoolVar(&o.config.RequireQuota, "require-quota", false, "grant nothing to a namespace that has no ReservationQuota")
}

func (o *replayOptions) scenario(objects *manifest.Objects) (*simulate.Scenario, error) {
	if o.maxCost < 0 || o.config.RejectedMemory < 0 {
		return nil, errors.New("--max-cost and --rejected-memory cannot be negative")
	}
	return objects.Scenario(ledger.InstantOf(time.Now()), ledger.Cost(o.maxCost))
}

func (a *app) loadScenario(o *replayOptions) (*simulate.Scenario, error) {
	step, done := a.progress("Objects read")
	defer done()
	sources := manifest.Sources{Paths: o.files, Recursive: o.recursive}
	objects, err := manifest.Load(a.reader(), sources, cmp.Or(ptr.Deref(a.kube.Namespace, ""), "default"), step)
	if err != nil {
		return nil, err
	}
	if len(objects.Links)+len(objects.Reservations) == 0 {
		return nil, errors.New("the input holds no Link and no PathReservation")
	}
	return o.scenario(objects)
}

func (a *app) simulateCommand() *cobra.Command {
	var options replayOptions
	var output format
	var compare bool
	command := &cobra.Command{
		Use:   "simulate -f FILE|DIR|-",
		Short: "Decide the reservations in some manifests, with no cluster",
		Long: `Runs the controller's own validation and engine on manifests of Links, PathReservations and ReservationQuotas.
Reservations arrive at their creationTimestamp, or else in file order at one instant.
The input may be up to 256 MiB, after decompression and with YAML aliases expanded.`,
		Example: `  kubectl wayleave simulate -f config/samples
  kubectl wayleave generate --kind churn | kubectl wayleave simulate -f - --compare`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if compare && output == formatJSONL {
				return errors.New("-o jsonl lists one policy's decisions, so it does not go with --compare")
			}
			scenario, err := a.loadScenario(&options)
			if err != nil {
				return err
			}
			if output == formatJSONL {
				return a.printDecisionLines(scenario, options.config)
			}
			policies := []engine.Policy{options.config.Policy}
			if compare {
				policies = engine.Policies()
			}
			step, done := a.progress("Decisions made")
			comparison := simulate.Compare(scenario, options.config, policies, step)
			done()
			if output.structured() {
				return printValue(a.Out, output, comparison)
			}
			if !compare && len(scenario.Events) > 0 && len(scenario.Events) <= maxTableRows {
				if err := a.printDecisionTable(scenario, options.config); err != nil {
					return err
				}
			}
			if chosen := comparison.Results[slices.Index(policies, options.config.Policy)]; chosen.Tenanted() {
				if err := a.printNamespaceTotals(chosen.Totals); err != nil {
					return err
				}
			}
			return a.printComparison(comparison, options.config.Policy)
		},
	}
	options.bind(command)
	outputFlag(command, &output, formatTable, formatJSON, formatJSONL, formatYAML)
	command.Flags().BoolVar(&compare, "compare", false, "run all five policies side by side")
	cobra.CheckErr(command.MarkFlagRequired("filename"))
	return command
}
