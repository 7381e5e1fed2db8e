package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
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
	length, timeout            time.Duration
	preemption                 v1alpha1.PreemptionPolicy
	guaranteed, dryRun         bool
	policy                     engine.Policy
	output                     format
}

func (a *app) reserveCommand() *cobra.Command {
	var o reserveOptions
	command := &cobra.Command{
		Use:   "reserve NAME (--from NODE --to NODE | --path LINK,...) --bandwidth RATE",
		Short: "Create a reservation and wait for its decision",
		Long:  "Exits with 0 only if the reservation is admitted or, with --dry-run, is expected to be.",
		Example: `  kubectl wayleave reserve video --from fra --to lon --bandwidth 2G --cost 10 --for 2h
  kubectl wayleave reserve backup --path fra-ams --bandwidth 8G --start +6h --for 1h --dry-run`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("for") && o.length < time.Second {
				return errors.New("--for must be at least 1s")
			}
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
	flags.StringVar(&o.from, "from", "", "node to start from; the controller picks the route")
	flags.StringVar(&o.to, "to", "", "node to reach")
	flags.StringVar(&o.bandwidth, "bandwidth", "", "bit/s to reserve, such as 2G")
	flags.Int64Var(&o.cost, "cost", 1, "what rejecting it costs")
	flags.StringVar(&o.start, "start", "", `when it starts: RFC 3339, a local "2006-01-02 15:04", or +DURATION (default now)`)
	flags.DurationVar(&o.length, "for", 0, "how long it lasts, such as 2h (default for ever)")
	flags.BoolVar(&o.guaranteed, "guaranteed", false, "take it from the namespace's guaranteed share, so that it is never preempted")
	flags.DurationVar(&o.timeout, "timeout", 30*time.Second, "how long to wait for the decision")
	flags.BoolVar(&o.dryRun, "dry-run", false, "change nothing, and forecast the decision")
	choiceFlag(command, &o.preemption, "preemption-policy", "", "whether it may displace others", v1alpha1.PreemptionPolicyPreempt, v1alpha1.PreemptionPolicyNever)
	policyFlag(command, &o.policy, "the controller's policy, for --dry-run")
	outputFlag(command, &o.output, formatText, formatJSON, formatYAML)
	cobra.CheckErr(command.MarkFlagRequired("bandwidth"))
	command.MarkFlagsRequiredTogether("from", "to")
	command.MarkFlagsOneRequired("path", "from")
	command.MarkFlagsMutuallyExclusive("path", "from")
	completeFlag(command, "path", a.fromCluster(linkNames))
	completeFlag(command, "from", a.fromCluster(nodeNames))
	completeFlag(command, "to", a.fromCluster(nodeNames))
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
	window, start := ledger.Window{End: ledger.Forever}, now
	if o.start != "" {
		if start, err = parseStart(o.start, now); err != nil {
			return nil, err
		}
		window.Start = ledger.InstantOf(start)
	}
	if o.length > 0 {
		window.End = ledger.InstantOf(start.Add(o.length))
	}
	r := convert.Reservation("", name, ledger.Ask{
		Path: convert.Path[ledger.LinkName](o.path), From: ledger.NodeName(o.from), To: ledger.NodeName(o.to),
		Window: window, Cost: ledger.Cost(o.cost), Guaranteed: o.guaranteed,
	})
	r.Spec.Bandwidth, r.Spec.PreemptionPolicy = bandwidth, o.preemption
	return r, nil
}

func parseStart(text string, now time.Time) (time.Time, error) {
	if delay, err := time.ParseDuration(text); err == nil && strings.HasPrefix(text, "+") {
		return now.Add(delay), nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if start, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), now.Location()); err == nil {
			return start, nil
		}
	}
	return now, fmt.Errorf(`--start is %q, but must be like 2030-01-31T22:00:00Z, "2030-01-31 22:00" or +6h`, text)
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
