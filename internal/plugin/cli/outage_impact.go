package cli

import (
	"context"
	"fmt"
	"slices"

	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/impact"
	"wayleave.dev/wayleave/internal/ledger"
)

type affected struct {
	Reservation string     `json:"reservation"`
	Suspended   bool       `json:"suspended"`
	MovedTo     *placement `json:"movedTo,omitempty"`
}

// listAffected adds the holders to a report, and prints them unless the output is to be structured.
func (a *app) listAffected(ctx context.Context, c *cluster, report *outageReport, output format) error {
	snapshot, unseen, err := c.snapshot(ctx, c.namespace, ledger.Ask{}, engine.FirstCome)
	if err != nil {
		return err
	}
	if slices.Contains(unseen, hiddenLinks) {
		return errNeedsLinks
	}
	outages := map[ledger.LinkName]ledger.Outages{}
	for _, link := range report.Links {
		outages[link.Link] = convert.Outages(link.Outages)
	}
	effects, err := snapshot.Impact(ctx, outages)
	if err != nil {
		return err
	}
	report.NotVisible = unseen
	rows := [][]string{{"RESERVATION", "BANDWIDTH", "COST", "EFFECT"}}
	for _, effect := range effects {
		r := effect.Reservation
		holder := affected{Reservation: r.Namespace + "/" + r.Name, Suspended: effect.Suspended}
		if effect.Moved != nil {
			holder.MovedTo = new(placementOf(effect.Moved))
		}
		report.Affected = append(report.Affected, holder)
		rows = append(rows, []string{holder.Reservation, convert.Bandwidth(r.Status.Grant.Bandwidth).String(), fmt.Sprint(r.Status.Grant.Cost), describeEffect(effect)})
	}
	if output.structured() {
		return nil
	}
	defer a.printList("Not visible to you:", unseen)
	moved, suspended := impact.Count(effects)
	if fmt.Fprintf(a.Out, "It would move %d reservation(s) and suspend %d.\n", moved, suspended); len(effects) == 0 {
		return nil
	}
	fmt.Fprintln(a.Out)
	return printTable(a.Out, rows)
}

func describeEffect(effect impact.Effect) string {
	if effect.Moved == nil {
		return "suspended"
	}
	text := fmt.Sprintf("moved to %s, %s", describeWay(*effect.Moved), effect.Moved.Window)
	if effect.Suspended {
		text += ", and suspended for less of that"
	}
	return text
}
