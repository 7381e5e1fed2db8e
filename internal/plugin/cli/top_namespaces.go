package cli

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/forecast"
)

// topNamespaces lists the namespaces' use of one link or, if that is empty, of all.
func (a *app) topNamespaces(ctx context.Context, c *cluster, link ledger.LinkName, onlyOwn bool, o *topOptions) error {
	s := forecast.Snapshot{Now: ledger.InstantOf(time.Now())}
	var err error
	if s.Reservations, onlyOwn, err = a.visibleReservations(ctx, c, onlyOwn, o); err == nil {
		err = a.readLimits(ctx, c, &s, c.scope(!onlyOwn))
	}
	if err != nil {
		return err
	}
	if link != "" && s.Ledger().Link(link) == nil {
		return fmt.Errorf("there is no Link %q", link)
	}

	uses := s.Namespaces(link)
	if o.limit > 0 {
		uses = uses[:min(len(uses), o.limit)]
	}
	switch {
	case o.output.structured():
		return printValue(a.Out, o.output, struct {
			Namespaces []forecast.NamespaceUse `json:"namespaces"`
		}{uses})
	case len(uses) == 0:
		fmt.Fprintln(a.ErrOut, "No resources found")
		return nil
	}
	rows := [][]string{{"NAMESPACE", "GRANTS", "COST", "DISPLACED", "REJECTED COST", "FULLEST LINK", "PEAK", "GUARANTEED"}}
	for _, u := range uses {
		rows = append(rows, []string{
			string(u.Namespace), strconv.Itoa(u.Grants), ofLimit(u.Cost, u.TotalCost), ofLimit(u.DisplacedCost, u.TotalCost), fmt.Sprint(u.RejectedCost),
			cmp.Or(string(u.Link), "-"), ofLimit(u.Peak, u.BandwidthLimit), ofLimit(u.Guaranteed, u.GuaranteedShare),
		})
	}
	if link != "" {
		rows[0][5] = "LINK"
	}
	return printTable(a.Out, rows)
}

// readLimits adds the Links and some quotas to a snapshot, as far as the user may list them.
func (a *app) readLimits(ctx context.Context, c *cluster, s *forecast.Snapshot, scope client.ListOption) (err error) {
	if s.Links, err = c.links(ctx); err != nil {
		return err
	}
	if s.Quotas, err = c.quotas(ctx, scope); apierrors.IsForbidden(err) {
		fmt.Fprintln(a.ErrOut, "Note: no limits are shown, since you may not list ReservationQuotas")
		return nil
	}
	return err
}

func ofLimit[Amount ledger.Cost | ledger.Bandwidth](used Amount, limit *Amount) string {
	if limit == nil {
		return fmt.Sprint(used)
	}
	return fmt.Sprint(used, "/", *limit)
}
