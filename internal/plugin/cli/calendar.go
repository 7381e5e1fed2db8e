package cli

import (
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
	"wayleave.dev/wayleave/internal/plugin/forecast"
)

const (
	cellMinutes = 30
	cellsPerDay = 24 * 60 / cellMinutes
	maxDays     = 366
)

// calendar is a link's coming days. It is also the JSON output of calendar.
type calendar struct {
	Link     ledger.LinkName  `json:"link"`
	Capacity ledger.Bandwidth `json:"capacity"`
	Days     []calendarDay    `json:"days"`
	// Outages holds the outages that have not ended.
	Outages    []v1alpha1.Outage `json:"outages,omitempty"`
	NotVisible []string          `json:"notVisible,omitempty"`
}

type calendarDay struct {
	Date string `json:"date"`
	// Cells omits the half hours that have passed, and any that daylight saving skips.
	Cells []calendarCell `json:"cells"`
}

type calendarCell struct {
	StartTime time.Time `json:"startTime"`
	// Reserved is the peak, and Outage is set if any part of the cell has one.
	Reserved ledger.Bandwidth `json:"reserved"`
	Outage   bool             `json:"outage,omitempty"`
	// Unknown is set if the user cannot see all of the load. Reserved is then the most that it can be.
	Unknown bool `json:"unknown,omitempty"`
	column  int
}

func (a *app) calendarCommand() *cobra.Command {
	var days int
	var output format
	command := &cobra.Command{
		Use:               "calendar LINK",
		Short:             "Draw a link's load and outages over the coming days",
		Example:           "  kubectl wayleave calendar fra-ams --days 14",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: a.fromCluster(linkNames),
		RunE: func(command *cobra.Command, args []string) error {
			if days < 1 || days > maxDays {
				return fmt.Errorf("--days must be from 1 to %d", maxDays)
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			now := time.Now()
			cal, err := c.calendar(command.Context(), args[0], now, days)
			switch {
			case err != nil:
				return err
			case output.structured():
				return printValue(a.Out, output, cal)
			}
			a.printCalendar(cal, now)
			return nil
		},
	}
	command.Flags().IntVar(&days, "days", 7, "how many days to draw, from today")
	outputFlag(command, &output, formatText, formatJSON, formatYAML)
	return command
}

func (c *cluster) calendar(ctx context.Context, name string, now time.Time, days int) (calendar, error) {
	var link v1alpha1.Link
	if err := c.Get(ctx, client.ObjectKey{Name: name}, &link); err != nil {
		return calendar{}, err
	}
	reservations, all, err := listWidest(ctx, c.reservations, c.namespace)
	if err != nil && !apierrors.IsForbidden(err) {
		return calendar{}, err
	}
	snapshot := &forecast.Snapshot{Now: ledger.InstantOf(now), Links: []v1alpha1.Link{link}, Reservations: reservations}
	if !all {
		snapshot.HideOthers(ledger.Ask{})
	}
	return calendarOf(snapshot, now, days), nil
}

// calendarOf lays out the days of a snapshot's only link, by the clock of now's time zone.
func calendarOf(snapshot *forecast.Snapshot, now time.Time, days int) calendar {
	object, knownUntil := &snapshot.Links[0], ledger.Forever
	link := snapshot.Ledger().Link(ledger.LinkName(object.Name))
	cal := calendar{Link: link.Name, Capacity: link.Capacity}
	if snapshot.Hidden() {
		knownUntil = convert.Profile(&object.Status).End
	}
	if knownUntil != ledger.Forever {
		cal.NotVisible = []string{fmt.Sprintf("the load after %s, where the timeline in the Link's status ends; it is at most %s",
			max(knownUntil, snapshot.Now), convert.OptionalBandwidth(object.Status.PeakReserved))}
	}
	for _, outage := range object.Spec.Outages {
		if outage.EndTime == nil || outage.EndTime.After(now) {
			cal.Outages = append(cal.Outages, outage)
		}
	}
	year, month, today := now.Date()
	for date := today; date < today+days; date++ {
		edge := func(column int) time.Time {
			return time.Date(year, month, date, 0, column*cellMinutes, 0, 0, now.Location())
		}
		day := calendarDay{Date: edge(cellsPerDay / 2).Format(time.DateOnly)}
		end := edge(cellsPerDay)
		for column := cellsPerDay - 1; column >= 0; column-- {
			start := edge(column)
			if start.Hour()*60+start.Minute() != column*cellMinutes || !end.After(now) {
				continue
			}
			w := ledger.Window{Start: ledger.InstantOf(start), End: ledger.InstantOf(end)}.From(ledger.InstantOf(now))
			day.Cells, end = append(day.Cells, calendarCell{start, link.Peak(w), link.Outages.Lost(w) > 0, w.End > knownUntil, column}), start
		}
		slices.Reverse(day.Cells)
		cal.Days = append(cal.Days, day)
	}
	return cal
}

func (a *app) printCalendar(cal calendar, now time.Time) {
	const dayLayout = "Mon Jan 02"
	fmt.Fprintf(a.Out, "Link %s has a capacity of %s. A column is half an hour, in %s.\n\n%*s", cal.Link, cal.Capacity, now.Format("MST"), len(dayLayout)+2, "")
	for hour := 0; hour < 24; hour += 3 {
		fmt.Fprintf(a.Out, "%-*s", 3*60/cellMinutes, fmt.Sprintf("%02d", hour))
	}
	fmt.Fprintln(a.Out, "  FREE")
	for _, day := range cal.Days {
		if len(day.Cells) == 0 {
			continue
		}
		row, least, most := slices.Repeat([]string{" "}, cellsPerDay), cal.Capacity, ledger.Bandwidth(0)
		for _, cell := range day.Cells {
			free := max(0, cal.Capacity-cell.Reserved)
			if cell.Outage {
				free = 0
			}
			row[cell.column], least, most = a.glyph(cell, cal.Capacity), min(least, free), max(most, free)
		}
		free := least.String()
		if slices.ContainsFunc(day.Cells, func(cell calendarCell) bool { return cell.Unknown }) {
			free = "at least " + free
		} else if most > least {
			free += " to " + most.String()
		}
		fmt.Fprintf(a.Out, "%s  %s  %s\n", day.Cells[0].StartTime.Format(dayLayout), strings.Join(row, ""), free)
	}
	fmt.Fprintln(a.Out, "\n· empty   ▁▂▃▄▅▆▇ partly reserved   █ full   × outage   ? not known")
	var outages []string
	for _, outage := range cal.Outages {
		outages = append(outages, describeOutage(outage, now.Location()))
	}
	a.printList("Outages:", outages)
	a.printList("Not visible to you:", cal.NotVisible)
}

func (a *app) glyph(cell calendarCell, capacity ledger.Bandwidth) string {
	partly, use := []rune("▁▂▃▄▅▆▇"), float64(cell.Reserved)/float64(max(1, capacity))
	switch {
	case cell.Outage:
		return a.paint(red, "×")
	case cell.Unknown:
		return "?"
	case cell.Reserved >= capacity:
		return a.paint(red, "█")
	case cell.Reserved == 0:
		return "·"
	default:
		return a.paint(colourOf(use), string(partly[min(len(partly), int(math.Ceil(use*float64(len(partly)))))-1]))
	}
}

func describeOutage(outage v1alpha1.Outage, zone *time.Location) string {
	const layout = "Mon Jan 02 2006 15:04"
	from, until := "now", "further notice"
	if outage.StartTime != nil {
		from = outage.StartTime.In(zone).Format(layout)
	}
	if outage.EndTime != nil {
		until = outage.EndTime.In(zone).Format(layout)
	}
	text := "from " + from + " until " + until
	if outage.Reason != "" {
		text += ": " + printers.EscapeTerminal(outage.Reason)
	}
	return text
}
