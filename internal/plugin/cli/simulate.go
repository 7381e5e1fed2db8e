package cli

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/utils/ptr"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/manifest"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// mostTabled is the most events whose decisions the table lists one by one.
const mostTabled = 25

// replayOptions are the flags that simulate and report share.
type replayOptions struct {
	files   []string
	config  engine.Config
	maxCost int64
}

func (o *replayOptions) bind(command *cobra.Command) {
	flags := command.Flags()
	flags.StringArrayVarP(&o.files, "filename", "f", nil, "manifests: a file, a folder, or - for standard input (may be repeated)")
	policyFlag(command, &o.config.Policy, "who gives way when a link is full")
	flags.Uint64Var(&o.config.Seed, "seed", 1, "seed of the random choices")
	flags.DurationVar(&o.config.RejectedMemory, "rejected-memory", engine.DefaultRejectedMemory, "how long a rejected reservation counts towards link prices")
	flags.Int64Var(&o.maxCost, "max-cost", 0, "highest cost allowed in namespaces without a cap of their own (default no cap)")
}

func (o *replayOptions) scenario(objects *manifest.Objects) (*simulate.Scenario, error) {
	if o.maxCost < 0 || o.config.RejectedMemory < 0 {
		return nil, errors.New("--max-cost and --rejected-memory cannot be negative")
	}
	return simulate.NewScenario(objects, ledger.InstantOf(time.Now()), ledger.Cost(o.maxCost))
}

func (a *app) loadScenario(o *replayOptions) (*simulate.Scenario, error) {
	step, done := a.progress("Objects read")
	defer done()
	objects, err := manifest.Load(a.reader(), o.files, cmp.Or(ptr.Deref(a.kube.Namespace, ""), "default"), step)
	if err != nil {
		return nil, err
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
		Long: `Runs the controller's own validation and engine on manifests of Links and PathReservations.
Reservations arrive at their creationTimestamp, or else in file order at one instant.
The input may be up to 256 MiB, after decompression.`,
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
			if !compare && len(scenario.Events) > 0 && len(scenario.Events) <= mostTabled {
				if err := a.printDecisionTable(scenario, options.config); err != nil {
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

// decisionLine is a line of -o jsonl. In the simulator, a reservation's ID is its name.
type decisionLine struct {
	Reservation engine.ID         `json:"reservation,omitempty"`
	Link        ledger.LinkName   `json:"link,omitempty"`
	Admitted    bool              `json:"admitted"`
	Preempted   []engine.ID       `json:"preempted"`
	Rerouted    []engine.ID       `json:"rerouted,omitempty"`
	Event       simulate.Kind     `json:"event"`
	Time        string            `json:"time"`
	Phase       engine.Phase      `json:"phase,omitempty"`
	Reason      ledger.Reason     `json:"reason,omitempty"`
	Message     string            `json:"message,omitempty"`
	Cost        ledger.Cost       `json:"cost,omitempty"`
	Path        []ledger.LinkName `json:"path,omitempty"`
	Bandwidth   ledger.Bandwidth  `json:"bandwidth,omitempty"`
	Bottleneck  ledger.LinkName   `json:"bottleneck,omitempty"`
}

func lineOf(step simulate.Step) decisionLine {
	line := decisionLine{
		Reservation: step.Request.ID, Link: step.Link.Name, Preempted: []engine.ID{},
		Admitted: step.Phase == engine.Admitted && step.Reason != engine.GrowthRefused,
		Event:    step.Kind, Time: step.At.String(), Phase: step.Phase, Reason: step.Reason, Message: step.Message, Cost: step.Cost,
	}
	if step.Grant != nil {
		line.Path, line.Bandwidth = step.Grant.Path, step.Grant.Bandwidth
	}
	if step.Bottleneck != nil {
		line.Bottleneck = step.Bottleneck.Link
	}
	for _, victim := range step.Victims {
		if victim.Phase == engine.Admitted {
			line.Rerouted = append(line.Rerouted, victim.ID)
		} else {
			line.Preempted = append(line.Preempted, victim.ID)
		}
	}
	return line
}

func (a *app) printDecisionLines(scenario *simulate.Scenario, config engine.Config) error {
	tick, done := a.progress("Decisions made")
	defer done()
	out := bufio.NewWriter(a.Out)
	encoder, piped := json.NewEncoder(out), !isTerminal(a.Out)
	var err error
	simulate.Run(scenario, config, func(step simulate.Step) {
		if err = cmp.Or(err, encoder.Encode(lineOf(step))); piped {
			tick()
		}
	})
	return cmp.Or(err, out.Flush())
}

func (a *app) printDecisionTable(scenario *simulate.Scenario, config engine.Config) error {
	rows := [][]string{{"RESERVATION", "PHASE", "REASON", "MESSAGE"}}
	simulate.Run(scenario, config, func(step simulate.Step) {
		for _, v := range append(step.Victims, step.Verdict) {
			if v.Reason != "" {
				name := cmp.Or(string(v.ID), "link/"+string(step.Link.Name))
				rows = append(rows, []string{name, cmp.Or(string(v.Phase), "(denied)"), string(v.Reason), v.Message})
			}
		}
	})
	defer fmt.Fprintln(a.Out)
	return printTable(a.Out, rows)
}

func (a *app) printComparison(c simulate.Comparison, chosen engine.Policy) error {
	rows := [][]string{{"POLICY", "KEPT", "REFUSED", "PREEMPTED", "PENDING", "REJECTED COST", "OVER BOUND"}}
	var verdict string
	for _, r := range c.Results {
		rows = append(rows, []string{
			string(r.Policy), strconv.Itoa(r.Kept), strconv.Itoa(r.Refused), strconv.Itoa(r.Preempted), strconv.Itoa(r.Pending),
			fmt.Sprint(r.RejectedCost), r.RatioText(),
		})
		switch {
		case r.Policy != chosen:
		case r.RejectedCost == 0:
			verdict = fmt.Sprintf("Under %s nothing is rejected.", chosen)
		case r.Ratio == 0:
			verdict = "No lower bound above 0 was found, so the distance from the best possible is unknown."
		default:
			verdict = fmt.Sprintf("No policy can reject a cost below %d, so %s is at most %s times the best possible.", c.LowerBound, chosen, r.RatioText())
		}
	}
	if err := printTable(a.Out, rows); err != nil {
		return err
	}
	_, err := fmt.Fprintf(a.Out, "\n%s\n", verdict)
	return err
}
