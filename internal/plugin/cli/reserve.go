package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/selection"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/cli-runtime/pkg/printers"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/manifest"
)

type reserveOptions struct {
	path                       []string
	from, to, bandwidth, start string
	cost                       int64
	by, linkSelector           string
	length                     length
	timeout                    time.Duration
	bidirectional              bool
	preemption                 v1alpha1.PreemptionPolicy
	guaranteed, dryRun         bool
	policy                     engine.Policy
	output                     format
}

func (a *app) reserveCommand() *cobra.Command {
	var o reserveOptions
	command := &cobra.Command{
		Use:   "reserve NAME (--from SITE --to SITE | --path LINK,...) --bandwidth RATE",
		Short: "Create a reservation and wait for its decision",
		Long:  "Exits with 0 only if the reservation is admitted or, with --dry-run, is expected to be.",
		Example: `  kubectl wayleave reserve video --from fra --to lon --bandwidth 2G --cost 10 --for 2h
  kubectl wayleave reserve backup --path fra-ams --bandwidth 8G --start +6h --for 1h --dry-run
  kubectl wayleave reserve sync --from fra --to lon --bandwidth 4G --for 2h --by 06:00 --bidirectional --link-selector 'medium!=satellite'`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, args []string) error {
			r, err := o.reservation(args[0], time.Now())
			if err != nil {
				return err
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			if r.Namespace = c.namespace; o.dryRun {
				return a.dryRun(command.Context(), c, r, &o)
			}
			return a.reserve(command.Context(), c, r, &o)
		},
	}
	flags := command.Flags()
	flags.StringSliceVar(&o.path, "path", nil, "Links to use, in order")
	flags.StringVar(&o.from, "from", "", "site to start from; the controller picks the route")
	flags.StringVar(&o.to, "to", "", "site to reach")
	flags.StringVar(&o.bandwidth, "bandwidth", "", "bit/s to reserve, such as 2G")
	flags.Int64Var(&o.cost, "cost", 1, "what going without it would cost you; on a full link, a higher cost is more likely to get in and to stay")
	flags.StringVar(&o.start, "start", "", "the start time, or with --by the earliest start: "+timeFormats+" (default now)")
	flags.StringVar(&o.by, "by", "", "the latest end time, in the same formats as --start; the controller picks the earliest free slot of the length --for")
	flags.BoolVar(&o.bidirectional, "bidirectional", false, "reserve the way back too")
	flags.StringVar(&o.linkSelector, "link-selector", "", "keep the route to the Links with these labels, such as region=eu,medium!=satellite")
	flags.Var(&o.length, "for", "how long it lasts, such as 2h (default: no end)")
	flags.BoolVar(&o.guaranteed, "guaranteed", false, "take it from the namespace's guaranteed share, so that it is never preempted")
	flags.DurationVar(&o.timeout, "timeout", 30*time.Second, "how long to wait for the decision")
	flags.BoolVar(&o.dryRun, "dry-run", false, "change nothing, and forecast the decision")
	choiceFlag(command, &o.preemption, "preemption-policy", "", "whether it may displace others", v1alpha1.PreemptionPolicyPreempt, v1alpha1.PreemptionPolicyNever)
	policyFlag(command, &o.policy, "the policy that the controller runs, which affects only the forecast of --dry-run")
	outputFlag(command, &o.output, formatText, formatJSON, formatYAML)
	cobra.CheckErr(command.MarkFlagRequired("bandwidth"))
	command.MarkFlagsRequiredTogether("from", "to")
	command.MarkFlagsOneRequired("path", "from")
	command.MarkFlagsMutuallyExclusive("path", "from")
	command.MarkFlagsMutuallyExclusive("path", "link-selector")
	completeFlag(command, "path", a.fromCluster(linkNames))
	completeFlag(command, "from", a.fromCluster(siteNames))
	completeFlag(command, "to", a.fromCluster(siteNames))
	return command
}

func (o *reserveOptions) reservation(name string, now time.Time) (*v1alpha1.PathReservation, error) {
	bandwidth, err := manifest.ParseBandwidth(o.bandwidth)
	if err != nil {
		return nil, fmt.Errorf("--bandwidth: %w", err)
	}
	if o.cost < 1 || ledger.Cost(o.cost) > ledger.MaxCost {
		return nil, fmt.Errorf("--cost must be from 1 to %d", ledger.MaxCost)
	}
	ask, err := o.times(now)
	if err != nil {
		return nil, err
	}
	ask.Path, ask.From, ask.To = convert.Path[ledger.LinkName](o.path), ledger.SiteName(o.from), ledger.SiteName(o.to)
	ask.Cost, ask.Guaranteed, ask.Bidirectional = ledger.Cost(o.cost), o.guaranteed, o.bidirectional
	r := convert.Reservation("", name, ask)
	r.Spec.Bandwidth, r.Spec.PreemptionPolicy = bandwidth, o.preemption
	r.Spec.LinkSelector, err = parseLinkSelector(o.linkSelector)
	return r, err
}

// times returns an ask with only its window and its length set.
func (o *reserveOptions) times(now time.Time) (ledger.Ask, error) {
	ask, length := ledger.Ask{Window: ledger.Window{End: ledger.Forever}}, time.Duration(o.length)
	if end, open := openRange(o.start, o.by, now); open && length > 0 {
		if left := ledger.InstantOf(end) - ledger.InstantOf(now); end.Before(now.Add(length)) {
			return ask, fmt.Errorf("the range from %s to %s is open now, and only %s of it is left; shorten --for, or give --start a date", o.start, o.by, ledger.Seconds(left))
		}
		return ledger.Ask{Window: ledger.Window{End: ledger.InstantOf(end)}, Length: ledger.Seconds(length / time.Second)}, nil
	}
	start, err := parseTime("start", o.start, now, now)
	if o.start != "" {
		ask.Window.Start = ledger.InstantOf(start)
	}
	switch {
	case err != nil:
		return ask, err
	case o.by != "" && length == 0:
		return ask, errors.New("--by needs --for, the length of the slot to find")
	case o.by != "":
		deadline, err := parseTime("by", o.by, now, start)
		if err == nil && deadline.Before(start.Add(length).Truncate(time.Second)) {
			err = fmt.Errorf("--for %s does not fit between %s and --by %s", length, ledger.InstantOf(start), ledger.InstantOf(deadline))
		}
		ask.Window.End, ask.Length = ledger.InstantOf(deadline), ledger.Seconds(length/time.Second)
		return ask, err
	case length > 0:
		ask.Window.End = ledger.InstantOf(start.Add(length))
	}
	return ask, nil
}

// parseLinkSelector reads a selector as kubectl's --selector does. It returns nil for no text.
func parseLinkSelector(text string) (*v1alpha1.LinkSelector, error) {
	requirements, err := labels.ParseToRequirements(text)
	if err != nil {
		return nil, fmt.Errorf("--link-selector: %w", err)
	}
	if len(requirements) == 0 {
		return nil, nil
	}
	operators := map[selection.Operator]v1alpha1.LinkSelectorOperator{
		selection.Equals: v1alpha1.LinkSelectorOpIn, selection.DoubleEquals: v1alpha1.LinkSelectorOpIn, selection.In: v1alpha1.LinkSelectorOpIn,
		selection.NotEquals: v1alpha1.LinkSelectorOpNotIn, selection.NotIn: v1alpha1.LinkSelectorOpNotIn,
		selection.Exists: v1alpha1.LinkSelectorOpExists, selection.DoesNotExist: v1alpha1.LinkSelectorOpDoesNotExist,
	}
	var selector v1alpha1.LinkSelector
	for _, r := range requirements {
		operator, known := operators[r.Operator()]
		if !known {
			return nil, fmt.Errorf("--link-selector: %s compares numbers, which a linkSelector cannot; list the values with in", r.String())
		}
		selector.MatchExpressions = append(selector.MatchExpressions, v1alpha1.LinkSelectorRequirement{
			Key: r.Key(), Operator: operator, Values: convert.Path[v1alpha1.LabelValue](r.Values().List()),
		})
	}
	return &selector, nil
}

func (a *app) reserve(ctx context.Context, c *cluster, r *v1alpha1.PathReservation, o *reserveOptions) error {
	if err := c.Create(ctx, r); err != nil {
		return err
	}
	err := wait.PollUntilContextTimeout(ctx, 100*time.Millisecond, o.timeout, true, func(context.Context) (bool, error) {
		err := c.Get(ctx, client.ObjectKeyFromObject(r), r)
		return r.Status.Phase != v1alpha1.PhasePending, err
	})
	if err != nil && !wait.Interrupted(err) {
		return fmt.Errorf("%s was created, but its decision could not be read: %w", r.Name, err)
	}

	if o.output.structured() {
		r.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.PathReservationKind))
		r.ManagedFields = nil
		err = printValue(a.Out, o.output, r)
	} else {
		_, err = fmt.Fprintln(a.Out, a.headline(r.Namespace+"/"+r.Name, r.Status.Phase, r.Status.Reason, r.Status.Message))
	}
	switch {
	case r.Status.Phase == v1alpha1.PhasePending:
		return fmt.Errorf("%s is undecided after %s; it stays, and may yet be admitted, unless you delete it", r.Name, o.timeout)
	case r.Status.Phase != v1alpha1.PhaseAdmitted:
		return fmt.Errorf("%s was not admitted; to see what would get it in, run: kubectl wayleave explain %s -n %s", r.Name, r.Name, r.Namespace)
	}
	return err
}

func (a *app) headline(name string, phase v1alpha1.Phase, reason v1alpha1.Reason, message string) string {
	shade := red
	switch phase {
	case v1alpha1.PhaseAdmitted:
		shade = green
	case v1alpha1.PhasePending:
		shade = yellow
	case v1alpha1.PhaseRejected, v1alpha1.PhaseExpired:
	}
	line := name + " is " + a.paint(shade, string(phase))
	if reason != "" {
		line += fmt.Sprintf(" (%s): %s", reason, printers.EscapeTerminal(message))
	}
	return line + "."
}
