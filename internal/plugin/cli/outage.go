package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// maxOutages is the schema's limit on the outages of one Link.
const maxOutages = 32

type outageOptions struct {
	start, reason string
	length        length
	end, dryRun   bool
	output        format
}

// outageReport is the JSON output of outage.
type outageReport struct {
	Links []linkOutages `json:"links"`
	// Affected is set by a dry run.
	Affected   []affected `json:"affected,omitempty"`
	NotVisible []string   `json:"notVisible,omitempty"`
}

type linkOutages struct {
	Link    ledger.LinkName   `json:"link"`
	Outages []v1alpha1.Outage `json:"outages"`
}

func (a *app) outageCommand() *cobra.Command {
	var o outageOptions
	command := &cobra.Command{
		Use:   "outage LINK... [--start TIME] [--for DURATION | --end]",
		Short: "Take links down for a while, or bring them back",
		Long:  "An outage rejects nobody. Reservations move out of its way where they can, and the rest are suspended while it lasts.",
		Example: `  kubectl wayleave outage fra-ams ams-fra --start 22:00 --for 2h --reason "fibre works" --dry-run
  kubectl wayleave outage fra-ams
  kubectl wayleave outage fra-ams --end`,
		Args:              cobra.MinimumNArgs(1),
		ValidArgsFunction: a.fromCluster(linkNames),
		RunE: func(command *cobra.Command, names []string) error {
			edit, err := o.edit(time.Now())
			if err != nil {
				return err
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			return a.outage(command.Context(), c, slices.Compact(slices.Sorted(slices.Values(names))), edit, &o)
		},
	}
	flags := command.Flags()
	flags.StringVar(&o.start, "start", "", "when the links go down: "+timeFormats+" (default now)")
	flags.Var(&o.length, "for", "how long they are down, such as 2h (default until --end)")
	flags.StringVar(&o.reason, "reason", "", "why, in one line")
	flags.BoolVar(&o.end, "end", false, "remove the outages that are in force now, or at --start")
	flags.BoolVar(&o.dryRun, "dry-run", false, "change nothing, and list who would be moved or suspended")
	outputFlag(command, &o.output, formatText, formatJSON, formatYAML)
	command.MarkFlagsMutuallyExclusive("end", "for")
	command.MarkFlagsMutuallyExclusive("end", "reason")
	return command
}

// outageEdit adds an outage to a Link, or removes those in force at its start.
type outageEdit struct {
	now     ledger.Instant
	window  ledger.Window
	reason  string
	removes bool
}

func (o *outageOptions) edit(now time.Time) (outageEdit, error) {
	start, err := parseTime("start", o.start, now, now)
	e := outageEdit{ledger.InstantOf(now), ledger.Window{Start: ledger.InstantOf(start), End: ledger.Forever}, o.reason, o.end}
	if o.length > 0 {
		e.window.End = ledger.InstantOf(start.Add(time.Duration(o.length)))
	}
	if err == nil && e.window.End <= e.now {
		err = fmt.Errorf("the outage would have ended at %s, which has passed", e.window.End)
	}
	return e, err
}

func (e outageEdit) apply(link *v1alpha1.Link) error {
	all := &link.Spec.Outages
	if e.removes {
		before, next := len(*all), convert.Outages(*all).NextChange(e.window.Start)
		switch *all = slices.DeleteFunc(*all, func(o v1alpha1.Outage) bool { return convert.Outage(o).Contains(e.window.Start) }); {
		case len(*all) < before:
			return nil
		case next == ledger.Forever:
			return fmt.Errorf("link %s has no outage at %s, or later", link.Name, e.window.Start)
		default:
			return fmt.Errorf("link %s has no outage at %s; to cancel its next, add --start %s", link.Name, e.window.Start, next)
		}
	}
	if len(*all) >= maxOutages {
		*all = slices.DeleteFunc(*all, func(o v1alpha1.Outage) bool { return convert.Outage(o).End <= e.now })
	}
	if len(*all) >= maxOutages {
		return fmt.Errorf("link %s has %d outages that are not over, which is the most; remove one with --end", link.Name, len(*all))
	}
	*all = append(*all, v1alpha1.Outage{StartTime: convert.Time(e.window.Start), EndTime: convert.Time(e.window.End), Reason: e.reason})
	return nil
}

func (e outageEdit) describe(link ledger.LinkName) string {
	if e.removes {
		return fmt.Sprintf("link %s no longer has an outage at %s", link, e.window.Start)
	}
	return ledger.DescribeOutage(link, e.window, e.now)
}

func (a *app) outage(ctx context.Context, c *cluster, names []string, edit outageEdit, o *outageOptions) error {
	// Try the edit on every Link before changing any, so that a misspelt name changes nothing.
	for _, name := range names {
		var link v1alpha1.Link
		if err := c.Get(ctx, client.ObjectKey{Name: name}, &link); err != nil {
			return err
		}
		if err := edit.apply(&link); err != nil {
			return err
		}
	}
	var report outageReport
	for _, name := range names {
		outages, err := c.editOutages(ctx, name, edit, o.dryRun)
		if err != nil {
			return err
		}
		report.Links = append(report.Links, linkOutages{ledger.LinkName(name), outages})
		switch done := edit.describe(ledger.LinkName(name)); {
		case o.output.structured():
		case o.dryRun:
			fmt.Fprintln(a.Out, done, "(dry run)")
		default:
			fmt.Fprintln(a.Out, done)
		}
	}
	if o.dryRun && !o.end {
		if err := a.listAffected(ctx, c, &report, o.output); err != nil {
			return err
		}
	}
	if o.output.structured() {
		return printValue(a.Out, o.output, report)
	}
	return nil
}

// editOutages returns the Link's outages after the edit.
func (c *cluster) editOutages(ctx context.Context, name string, edit outageEdit, dryRun bool) ([]v1alpha1.Outage, error) {
	var options []client.PatchOption
	if dryRun {
		options = append(options, client.DryRunAll)
	}
	var link v1alpha1.Link
	err := retry.OnError(retry.DefaultRetry, isFailedTest, func() error {
		link = v1alpha1.Link{}
		if err := c.Get(ctx, client.ObjectKey{Name: name}, &link); err != nil {
			return err
		}
		if err := edit.apply(&link); err != nil {
			return err
		}
		outages, err := json.Marshal(append([]v1alpha1.Outage{}, link.Spec.Outages...))
		if err != nil {
			return err
		}
		// Test the generation and not the resourceVersion, because a busy Link's status changes faster
		// than the webhook can count its holders.
		patch := fmt.Sprintf(`[{"op":"test","path":"/metadata/generation","value":%d},{"op":"add","path":"/spec/outages","value":%s}]`, link.Generation, outages)
		return c.Patch(ctx, &link, client.RawPatch(types.JSONPatchType, []byte(patch)), options...)
	})
	return link.Spec.Outages, err
}

// isFailedTest reports whether a JSON patch was refused with no field named, which is how a failed test is reported.
func isFailedTest(err error) bool {
	var refusal *apierrors.StatusError
	return errors.As(err, &refusal) && apierrors.IsInvalid(err) && (refusal.ErrStatus.Details == nil || len(refusal.ErrStatus.Details.Causes) == 0)
}
