package cli

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/cli-runtime/pkg/printers"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	barWidth    = 20
	notMeasured = "-"
)

type topOptions struct {
	allNamespaces, byNamespace bool
	limit                      int
	output                     format
}

func (a *app) topCommand() *cobra.Command {
	var o topOptions
	command := &cobra.Command{
		Use:   "top [LINK]",
		Short: "Show what is reserved and what is sent, by link, by holder or by namespace",
		Example: `  kubectl wayleave top --limit 10
  kubectl wayleave top fra-ams
  kubectl wayleave top --by-namespace`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: a.fromCluster(linkNames),
		RunE: func(command *cobra.Command, args []string) error {
			c, err := a.connect()
			if err != nil {
				return err
			}
			defer a.warnOfStall(command.Context(), c)
			onlyOwn := !o.allNamespaces && command.Flags().Changed("namespace")
			switch link := ledger.LinkName(strings.Join(args, "")); {
			case o.byNamespace:
				return a.topNamespaces(command.Context(), c, link, onlyOwn, &o)
			case link != "":
				return a.topHolders(command.Context(), c, v1alpha1.LinkName(link), onlyOwn, &o)
			default:
				return a.topLinks(command.Context(), c, &o)
			}
		},
	}
	command.Flags().BoolVarP(&o.allNamespaces, "all-namespaces", "A", false, "show every namespace, which is the default if you may read them and do not give -n")
	command.Flags().BoolVar(&o.byNamespace, "by-namespace", false, "show each namespace's reserved bandwidth and its quota, on LINK or on its fullest link")
	command.Flags().IntVar(&o.limit, "limit", 0, "list only so many (default all)")
	outputFlag(command, &o.output, formatTable, formatJSON, formatYAML)
	return command
}

func use(link *v1alpha1.Link) float64 {
	return float64(convert.OptionalBandwidth(link.Status.Reserved)) / float64(max(1, convert.Bandwidth(link.Spec.Capacity)))
}

func (a *app) topLinks(ctx context.Context, c *cluster, o *topOptions) error {
	links, err := c.links(ctx)
	if err != nil {
		return err
	}
	slices.SortStableFunc(links, func(x, y v1alpha1.Link) int {
		return cmp.Or(cmp.Compare(use(&y), use(&x)), cmp.Compare(y.Status.RejectedCost, x.Status.RejectedCost))
	})
	// The bar comes last, where its colour codes cannot upset the alignment.
	return printTop(a, o, v1alpha1.LinkKind, links, []string{"LINK", "CAPACITY", "RESERVED", "GUARANTEED", "TRAFFIC", "HOLDERS", "PRICE", "REJECTED COST", "RESERVED%"},
		func(link *v1alpha1.Link) []string {
			var guaranteed ledger.Bandwidth
			if steps := convert.Profile(&link.Status).Steps; len(steps) > 0 {
				guaranteed = steps[0].Guaranteed
			}
			traffic := notMeasured
			if link.Status.Traffic != nil {
				traffic = convert.Bandwidth(link.Status.Traffic.Total).String()
			}
			return []string{
				link.Name, convert.Bandwidth(link.Spec.Capacity).String(), convert.OptionalBandwidth(link.Status.Reserved).String(), guaranteed.String(), traffic, fmt.Sprint(link.Status.Holders),
				printers.EscapeTerminal(cmp.Or(link.Status.Price, "-")), fmt.Sprint(link.Status.RejectedCost), a.bar(use(link)) + a.downNote(link),
			}
		})
}

func (a *app) downNote(link *v1alpha1.Link) string {
	if convert.Outages(link.Spec.Outages).Down(ledger.InstantOf(time.Now())) {
		return " " + a.paint(red, "outage")
	}
	return ""
}

func (a *app) topHolders(ctx context.Context, c *cluster, name v1alpha1.LinkName, onlyOwn bool, o *topOptions) error {
	var link v1alpha1.Link
	if err := c.Get(ctx, client.ObjectKey{Name: string(name)}, &link); err != nil && !apierrors.IsForbidden(err) {
		return err
	}
	holders, onlyOwn, err := a.visibleReservations(ctx, c, onlyOwn, o)
	if err != nil {
		return err
	}
	holders = slices.DeleteFunc(holders, func(r v1alpha1.PathReservation) bool {
		return r.Status.Grant == nil || !slices.Contains(convert.HeldLinks(r.Status.Grant), name)
	})
	if others := int(link.Status.Holders) - len(holders); onlyOwn && others > 0 {
		fmt.Fprintf(a.ErrOut, "Note: the link has %d holder(s) in other namespaces, and %s is reserved now in all\n", others, convert.OptionalBandwidth(link.Status.Reserved))
	}
	slices.SortStableFunc(holders, func(x, y v1alpha1.PathReservation) int { return y.Status.Grant.Bandwidth.Cmp(x.Status.Grant.Bandwidth) })
	return printTop(a, o, v1alpha1.PathReservationKind, holders, []string{"NAMESPACE", "NAME", "RESERVED", "TRAFFIC", "COST", "WINDOW"},
		func(r *v1alpha1.PathReservation) []string {
			grant, _ := convert.Grant(&r.Status)
			cost := fmt.Sprint(r.Status.Grant.Cost)
			if convert.Guaranteed(r) {
				cost = "guaranteed"
			}
			return []string{r.Namespace, r.Name, grant.Bandwidth.String(), describeSent(link.Status.Traffic, r), cost, grant.Window.String()}
		})
}

func describeSent(traffic *v1alpha1.Traffic, r *v1alpha1.PathReservation) string {
	if traffic == nil {
		return notMeasured
	}
	rate, exact := convert.Sent(traffic, r.UID)
	if !exact {
		return "<=" + rate.String()
	}
	return rate.String()
}

// visibleReservations lists those of every namespace, unless only the user's own are wanted or allowed. It reports which it did.
func (a *app) visibleReservations(ctx context.Context, c *cluster, onlyOwn bool, o *topOptions) ([]v1alpha1.PathReservation, bool, error) {
	reservations, err := c.reservations(ctx, c.scope(!onlyOwn))
	if !apierrors.IsForbidden(err) || onlyOwn || o.allNamespaces {
		return reservations, onlyOwn, err
	}
	fmt.Fprintf(a.ErrOut, "Note: only namespace %s is shown, since you may not list the others' reservations\n", c.namespace)
	return a.visibleReservations(ctx, c, true, o)
}

// printTop prints the first objects as a table, or as a List in the manner of kubectl get.
func printTop[Object any, Pointer interface {
	*Object
	client.Object
}](a *app, o *topOptions, kind string, objects []Object, header []string, row func(Pointer) []string) error {
	if o.limit > 0 {
		objects = objects[:min(len(objects), o.limit)]
	}
	rows, items := [][]string{header}, []Pointer{}
	for i := range objects {
		object := Pointer(&objects[i])
		object.GetObjectKind().SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(kind))
		object.SetManagedFields(nil)
		rows, items = append(rows, row(object)), append(items, object)
	}
	switch {
	case o.output.structured():
		return printValue(a.Out, o.output, struct {
			APIVersion string    `json:"apiVersion"`
			Kind       string    `json:"kind"`
			Items      []Pointer `json:"items"`
		}{"v1", "List", items})
	case len(objects) == 0:
		fmt.Fprintln(a.ErrOut, "No resources found")
		return nil
	}
	return printTable(a.Out, rows)
}

func (a *app) bar(use float64) string {
	filled := int(math.Round(min(1, use) * barWidth))
	return fmt.Sprintf("%s%s %3.0f%%", a.paint(colourOf(use), strings.Repeat("█", filled)), strings.Repeat("·", barWidth-filled), 100*use)
}

func colourOf(use float64) colour {
	switch {
	case use >= 0.9:
		return red
	case use >= 0.7:
		return yellow
	default:
		return green
	}
}
