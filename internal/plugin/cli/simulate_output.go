package cli

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// maxTableRows is the most events whose decisions the table lists one by one, and the most namespaces.
const maxTableRows = 25

// decisionLine is a line of -o jsonl. In the simulator, a reservation's ID is its name.
type decisionLine struct {
	Reservation engine.ID       `json:"reservation,omitempty"`
	Link        ledger.LinkName `json:"link,omitempty"`
	Quota       string          `json:"quota,omitempty"`
	Admitted    bool            `json:"admitted"`
	Preempted   []engine.ID     `json:"preempted"`
	Shortened   []engine.ID     `json:"shortened,omitempty"`
	Rerouted    []engine.ID     `json:"rerouted,omitempty"`
	Event       simulate.Kind   `json:"event"`
	Time        string          `json:"time"`
	Phase       engine.Phase    `json:"phase,omitempty"`
	Reason      ledger.Reason   `json:"reason,omitempty"`
	Message     string          `json:"message,omitempty"`
	Cost        ledger.Cost     `json:"cost,omitempty"`
	placement
	Bottleneck ledger.LinkName `json:"bottleneck,omitempty"`
	Limit      quota.Limit     `json:"limit,omitempty"`
	Moves      []move          `json:"moves,omitempty"`
}

// placement is a grant in machine-readable output.
type placement struct {
	Path       []ledger.LinkName `json:"path,omitempty"`
	ReturnPath []ledger.LinkName `json:"returnPath,omitempty"`
	Bandwidth  ledger.Bandwidth  `json:"bandwidth,omitempty"`
	StartTime  string            `json:"startTime,omitempty"`
	EndTime    string            `json:"endTime,omitempty"`
}

// placementOf returns an empty placement for nil.
func placementOf(grant *ledger.Grant) placement {
	if grant == nil {
		return placement{}
	}
	p := placement{Path: grant.Forward(), ReturnPath: grant.Return(), Bandwidth: grant.Bandwidth, StartTime: grant.Window.Start.String()}
	if grant.Window.End != ledger.Forever {
		p.EndTime = grant.Window.End.String()
	}
	return p
}

// move says where a reservation has gone.
type move struct {
	Reservation engine.ID `json:"reservation"`
	placement
}

func lineOf(step simulate.Step) decisionLine {
	line := decisionLine{
		Reservation: step.Request.ID, Link: step.Link.Name, Preempted: []engine.ID{},
		Admitted: step.Phase == engine.Admitted && !step.EditRefused(),
		Event:    step.Kind, Time: step.At.String(), Phase: step.Phase, Cost: step.Cost,
		Limit: step.Exceeded, placement: placementOf(step.Grant),
	}
	line.Reason, line.Message = step.Summary()
	if edit := step.Quota; edit != nil {
		line.Quota = string(edit.Tenant) + "/" + edit.Name
	}
	if step.Bottleneck != nil {
		line.Bottleneck = step.Bottleneck.Link
	}
	for _, victim := range step.Victims {
		if victim.Phase == engine.Admitted {
			line.Moves = append(line.Moves, move{victim.ID, placementOf(victim.Grant)})
		}
		switch {
		case victim.Reason == engine.Shortened:
			line.Shortened = append(line.Shortened, victim.ID)
		case victim.Phase != engine.Admitted:
			line.Preempted = append(line.Preempted, victim.ID)
		case victim.PreemptedBy != "":
			line.Preempted = append(line.Preempted, victim.ID)
			fallthrough
		default:
			line.Rerouted = append(line.Rerouted, victim.ID)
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
			if reason, message := v.Summary(); reason != "" {
				name := cmp.Or(string(v.ID), "link/"+string(step.Link.Name))
				rows = append(rows, []string{name, cmp.Or(string(v.Phase), "(denied)"), string(reason), message})
			}
		}
	})
	defer fmt.Fprintln(a.Out)
	return printTable(a.Out, rows)
}

func (a *app) printNamespaceTotals(totals simulate.Totals) error {
	rows := [][]string{{"NAMESPACE", "KEPT", "REFUSED", "OVER QUOTA", "PREEMPTED", "PENDING", "REJECTED COST"}}
	for _, n := range totals.Namespaces[:min(len(totals.Namespaces), maxTableRows)] {
		rows = append(rows, []string{
			string(n.Namespace), strconv.Itoa(n.Kept), strconv.Itoa(n.Refused), strconv.Itoa(n.OverQuota), strconv.Itoa(n.Preempted),
			strconv.Itoa(n.Pending), fmt.Sprint(n.RejectedCost),
		})
	}
	defer fmt.Fprintln(a.Out)
	if more := len(totals.Namespaces) - maxTableRows; more > 0 {
		defer fmt.Fprintf(a.Out, "... and %d more, which -o json lists\n", more)
	}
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
			verdict = c.NoRatio()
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
