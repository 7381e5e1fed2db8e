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
	"k8s.io/cli-runtime/pkg/printers"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

const barWidth = 20

type topOptions struct {
	allNamespaces, byNamespace bool
	limit                      int
	output                     format
}

func (a *app) topCommand() *cobra.Command {
	var o topOptions
	command := &cobra.Command{
		Use:   "top [LINK]",
		Short: "List the links by use, the holders of one link, or the namespaces",
		Example: `  kubectl wayleave top --limit 10
  kubectl wayleave top fra-ams -A
  kubectl wayleave top --by-namespace`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: a.fromCluster(linkNames),
		RunE: func(command *cobra.Command, args []string) error {
			c, err := a.connect()
			if err != nil {
				return err
			}
			defer a.warnOfStall(command.Context(), c)
			switch link := ledger.LinkName(strings.Join(args, "")); {
			case o.byNamespace:
				return a.topNamespaces(command.Context(), c, link, !o.allNamespaces && command.Flags().Changed("namespace"), &o)
			case link != "":
				return a.topHolders(command.Context(), c, v1alpha1.LinkName(link), &o)
			default:
				return a.topLinks(command.Context(), c, &o)
			}
		},
	}
	command.Flags().BoolVarP(&o.allNamespaces, "all-namespaces", "A", false, "with LINK, list its holders in every namespace")
	command.Flags().BoolVar(&o.byNamespace, "by-namespace", false, "list what each namespace holds beside its quota, of all links or of LINK")
	command.Flags().IntVar(&o.limit, "limit", 0, "list only so many (default all)")
	outputFlag(command, &o.output, formatTable, formatJSON, formatYAML)
	return command
}

func reserved(link *v1alpha1.Link) ledger.Bandwidth {
	if link.Status.Reserved == nil {
		return 0
	}
	return convert.Bandwidth(*link.Status.Reserved)
}

func use(link *v1alpha1.Link) float64 {
	return float64(reserved(link)) / float64(max(1, convert.Bandwidth(link.Spec.Capacity)))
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
	return printTop(a, o, v1alpha1.LinkKind, links, []string{"LINK", "RESERVED", "CAPACITY", "HOLDERS", "PRICE", "REJECTED COST", "USE"},
		func(link *v1alpha1.Link) []string {
			return []string{
				link.Name, reserved(link).String(), convert.Bandwidth(link.Spec.Capacity).String(), fmt.Sprint(link.Status.Holders),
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

func (a *app) topHolders(ctx context.Context, c *cluster, link v1alpha1.LinkName, o *topOptions) error {
	holders, err := c.reservations(ctx, c.scope(o.allNamespaces))
	if err != nil {
		return err
	}
	holders = slices.DeleteFunc(holders, func(r v1alpha1.PathReservation) bool {
		return r.Status.Grant == nil || !slices.Contains(convert.HeldLinks(r.Status.Grant), link)
	})
	slices.SortStableFunc(holders, func(x, y v1alpha1.PathReservation) int { return y.Status.Grant.Bandwidth.Cmp(x.Status.Grant.Bandwidth) })
	return printTop(a, o, v1alpha1.PathReservationKind, holders, []string{"NAMESPACE", "NAME", "BANDWIDTH", "COST", "WINDOW"},
		func(r *v1alpha1.PathReservation) []string {
			grant, _ := convert.Grant(&r.Status)
			return []string{r.Namespace, r.Name, grant.Bandwidth.String(), fmt.Sprint(r.Status.Grant.Cost), grant.Window.String()}
		})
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
