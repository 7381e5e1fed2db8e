package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/cli-runtime/pkg/printers"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/forecast"
)

// explanation is the JSON output of explain.
type explanation struct {
	Reservation   string               `json:"reservation"`
	Phase         v1alpha1.Phase       `json:"phase"`
	Reason        v1alpha1.Reason      `json:"reason,omitempty"`
	Message       string               `json:"message,omitempty"`
	Grant         *v1alpha1.Grant      `json:"grant,omitempty"`
	LastGrant     *v1alpha1.Grant      `json:"lastGrant,omitempty"`
	Bottleneck    *v1alpha1.Bottleneck `json:"bottleneck,omitempty"`
	Shortening    *v1alpha1.Shortening `json:"shortening,omitempty"`
	PreemptedBy   *v1alpha1.Preemptor  `json:"preemptedBy,omitempty"`
	Pods          []podSummary         `json:"pods,omitempty"`
	UnshapedLinks []unshapedLink       `json:"unshapedLinks,omitempty"`
	Details       []string             `json:"details,omitempty"`
	Remedies      []string             `json:"remedies,omitempty"`
	NotVisible    []string             `json:"notVisible,omitempty"`
}

// finding is what explain has found out.
type finding interface{ print(*app) }

func (e *explanation) print(a *app) {
	fmt.Fprintln(a.Out, a.headline(e.Reservation, e.Phase, e.Reason, e.Message))
	a.printList("Details:", e.Details)
	a.printList("Its pods:", describeAll(e.Pods))
	a.printList("Links on which nothing shapes its traffic:", describeAll(e.UnshapedLinks))
	a.printList("What would get it in:", e.Remedies)
	a.printList("Not visible to you:", e.NotVisible)
}

func (a *app) explainCommand() *cobra.Command {
	var allNamespaces bool
	var policy engine.Policy
	var output format
	command := &cobra.Command{
		Use:   "explain [TYPE/]NAME",
		Short: "Say why a reservation, a claim, a pod or a Job is waiting, until when, and what would help",
		Long: "TYPE is pres, bwc, pod or job. With none, NAME is a reservation, or else a claim.\n\n" +
			"It needs only permission to get the object. It uses whatever else you may read, and says what it could not.",
		Example:           "  kubectl wayleave explain nightly-backup\n  kubectl wayleave explain job/restore",
		Args:              cobra.RangeArgs(1, 2),
		ValidArgsFunction: a.fromCluster(reservationNames),
		RunE: func(command *cobra.Command, args []string) error {
			c, err := a.connect()
			if err != nil {
				return err
			}
			r, err := c.explainAny(command.Context(), strings.Join(args, "/"), allNamespaces, policy)
			if err != nil {
				return err
			}
			if output.structured() {
				return printValue(a.Out, output, r)
			}
			r.print(a)
			return nil
		},
	}
	command.Flags().BoolVarP(&allNamespaces, "all-namespaces", "A", false, "look for a reservation of that name in every namespace")
	policyFlag(command, &policy, "the policy that the controller runs, which affects only the advice on cost")
	outputFlag(command, &output, formatText, formatJSON, formatYAML)
	return command
}

// explainAny takes a name, or a type and a name as kubectl does.
func (c *cluster) explainAny(ctx context.Context, target string, allNamespaces bool, policy engine.Policy) (finding, error) {
	kind, name, typed := strings.Cut(target, "/")
	if !typed {
		kind, name = "", target
	}
	key := client.ObjectKey{Namespace: c.namespace, Name: name}
	reservation := func(name string) (finding, error) {
		r, err := c.find(ctx, name, allNamespaces)
		if err != nil {
			return nil, err
		}
		e, err := c.explain(ctx, r, policy)
		return &e, err
	}
	var claim v1alpha1.BandwidthClaim
	switch resource, _, _ := strings.Cut(strings.ToLower(kind), "."); resource {
	case "":
		r, err := reservation(name)
		if apierrors.IsNotFound(err) && c.Get(ctx, key, &claim) == nil {
			return c.explainClaim(ctx, &claim)
		}
		return r, err
	case "pres", "pathreservation", "pathreservations":
		return reservation(name)
	case "bwc", "claim", "bandwidthclaim", "bandwidthclaims":
		if err := c.Get(ctx, key, &claim); err != nil {
			return nil, err
		}
		return c.explainClaim(ctx, &claim)
	case "po", "pod", "pods":
		return c.explainPod(ctx, key, reservation)
	case "job", "jobs":
		return c.explainJob(ctx, key, reservation)
	default:
		return nil, fmt.Errorf("cannot explain the type %q; use pres, bwc, pod or job", kind)
	}
}

func (c *cluster) find(ctx context.Context, name string, allNamespaces bool) (*v1alpha1.PathReservation, error) {
	if !allNamespaces {
		r := &v1alpha1.PathReservation{}
		return r, c.Get(ctx, client.ObjectKey{Namespace: c.namespace, Name: name}, r)
	}
	found, err := c.reservations(ctx, client.MatchingFields{"metadata.name": name})
	switch {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, fmt.Errorf("no namespace has a reservation %q", name)
	case len(found) > 1:
		return nil, fmt.Errorf("%d namespaces have a reservation %q, among them %s and %s; choose one with -n",
			len(found), name, found[0].Namespace, found[1].Namespace)
	}
	return &found[0], nil
}

func (c *cluster) explain(ctx context.Context, r *v1alpha1.PathReservation, policy engine.Policy) (explanation, error) {
	status := &r.Status
	e := explanation{
		Reservation: r.Namespace + "/" + r.Name, Phase: status.Phase, Reason: status.Reason, Message: status.Message,
		Grant: status.Grant, LastGrant: status.LastGrant, Bottleneck: status.Bottleneck, Shortening: status.Shortening, PreemptedBy: status.PreemptedBy.DeepCopy(),
	}
	snapshot, unseen, err := c.snapshot(ctx, r.Namespace, convert.Ask(&r.Spec), policy)
	if err != nil {
		return e, err
	}
	if meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionStalled) {
		snapshot.MaxCost = c.costCap(ctx, r)
	}
	e.NotVisible, e.Remedies = unseen, forecast.Remedies(r, snapshot)
	if e.Pods, err = c.podsOf(ctx, r); apierrors.IsForbidden(err) {
		e.NotVisible = append(e.NotVisible, "its pods, which you may not list")
	} else if err != nil {
		return e, err
	}
	if !slices.Contains(unseen, hiddenLinks) {
		e.UnshapedLinks = unshapedLinks(status, snapshot)
	}

	if grant, ok := convert.Grant(status); ok {
		e.Details = append(e.Details, describeGrant(grant, status, snapshot)...)
	}
	if last := status.LastGrant; last != nil {
		held := convert.LedgerGrant(last)
		e.Details = append(e.Details, fmt.Sprintf("It last held %s on %s, and its window was %s.", held.Bandwidth, describeWay(held), held.Window))
	}
	if short := status.Bottleneck; short != nil {
		detail := fmt.Sprintf("The bottleneck was link %s, which lacked %s at %s.", short.Link, convert.Bandwidth(short.Shortfall), ledger.InstantOf(short.Time.Time))
		if link := snapshot.Ledger().Link(ledger.LinkName(short.Link)); link != nil && link.Exists() {
			detail += fmt.Sprintf(" It now has %s of %s reserved.", link.ReservedAt(snapshot.Now), link.Capacity)
		}
		e.Details = append(e.Details, detail)
	}
	err = c.explainRivals(ctx, &e, snapshot)
	return e, err
}

// describeGrant says what is held, and which outage suspends it.
func describeGrant(grant ledger.Grant, status *v1alpha1.PathReservationStatus, snapshot *forecast.Snapshot) []string {
	details := []string{fmt.Sprintf("It holds %s %s, on %s.", grant.Bandwidth, grant.Window, describeWay(grant))}
	activity := conditions.StoredActivity(status)
	if len(snapshot.Links) > 0 {
		if link, outage := snapshot.Ledger().FirstOutage(grant.From(snapshot.Now)); link != "" {
			details = append(details, "It is suspended while "+ledger.DescribeOutage(link, outage, snapshot.Now)+".")
		}
	} else if activity.Outage != "" {
		details = append(details, "It is suspended while "+printers.EscapeTerminal(activity.Outage)+".")
	}
	if activity.Mismatch != "" {
		details = append(details, "Its "+printers.EscapeTerminal(activity.Mismatch)+".")
	}
	if cause := conditions.StoredEnforcement(status).Message; cause != "" {
		details = append(details, "It is not enforced, because "+printers.EscapeTerminal(cause)+".")
	}
	if status.Shortening != nil {
		details = append(details, "It is shortened, and will be rejected at "+grant.Window.End.String()+".")
	}
	return details
}

func describeWay(grant ledger.Grant) string {
	way := strings.Join(convert.Path[string](grant.Forward()), ", ")
	if grant.Back > 0 {
		way += " and back on " + strings.Join(convert.Path[string](grant.Return()), ", ")
	}
	return way
}

func (a *app) printList(title string, items []string) {
	if len(items) > 0 {
		fmt.Fprintf(a.Out, "\n%s\n  - %s\n", title, strings.Join(items, "\n  - "))
	}
}
