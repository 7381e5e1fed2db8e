package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/load"
	"wayleave.dev/wayleave/internal/plugin/forecast"
)

// prediction is the JSON output of reserve --dry-run.
type prediction struct {
	Reservation string `json:"reservation"`
	// Fits says that it needs nobody to give way, and Admitted that it is expected to get in.
	Fits     bool `json:"fits"`
	Admitted bool `json:"admitted"`
	// Unknown is set if the answer depends on something that the user may not read.
	Unknown bool   `json:"unknown,omitempty"`
	Message string `json:"message"`
	// Limit is set if a quota is what keeps it out.
	Limit quota.Limit `json:"limit,omitempty"`
	placement
	Displaces []string `json:"displaces,omitempty"`
	// EarliestStart is set if it does not fit now, but would later.
	EarliestStart string   `json:"earliestStart,omitempty"`
	NotVisible    []string `json:"notVisible,omitempty"`
}

func (a *app) dryRun(ctx context.Context, c *cluster, r *v1alpha1.PathReservation, o *reserveOptions) error {
	ask := convert.Ask(&r.Spec)
	// A denial by the webhook is part of the forecast. Any other refusal is plain error.
	denial := c.Create(ctx, r.DeepCopy(), client.DryRunAll)
	if denial != nil && (!apierrors.IsForbidden(denial) || !strings.Contains(denial.Error(), "denied the request")) {
		return denial
	}
	snapshot, unseen, err := c.snapshot(ctx, r.Namespace, ask, o.policy)
	if err != nil {
		return err
	}
	if slices.Contains(unseen, hiddenLinks) {
		return errors.Join(denial, errNeedsLinks)
	}

	p := predict(snapshot, r.Namespace+"/"+r.Name, ask)
	if p.NotVisible = unseen; denial != nil {
		p.Admitted, p.Unknown, p.placement, p.Displaces, p.Message = false, false, placement{}, nil, denial.Error()
	}
	if o.output.structured() {
		err = printValue(a.Out, o.output, p)
	} else {
		a.printPrediction(p)
	}
	switch {
	case p.Unknown:
		return errors.New("admission is not certain; nothing was created")
	case !p.Admitted:
		return errors.New("admission is not expected; nothing was created")
	}
	return err
}

func predict(s *forecast.Snapshot, name string, ask ledger.Ask) prediction {
	p := prediction{Reservation: name, Fits: s.Fits(ask)}
	if start, ok := s.Earliest(ask); ok && !p.Fits {
		p.EarliestStart = start.String()
	}
	if s.Hidden() {
		p.predictFromTimelines(s, ask)
		return p
	}
	decision := s.Decide(name, ask)
	p.Admitted, p.Message, p.Limit = decision.Phase == engine.Admitted, decision.Message, decision.Exceeded
	p.placement = placementOf(decision.Grant)
	for i := range s.Reservations {
		other := load.Request(&s.Reservations[i])
		if slices.ContainsFunc(decision.Victims, func(victim engine.Verdict) bool { return victim.PreemptedBy != "" && victim.ID == other.ID }) {
			p.Displaces = append(p.Displaces, other.Name)
		}
	}
	return p
}

// predictFromTimelines is for a user who can see what others hold, and not what it costs.
func (p *prediction) predictFromTimelines(s *forecast.Snapshot, ask ledger.Ask) {
	if g, fits := s.Place(ask); fits {
		p.Admitted, p.placement, p.Message = true, placementOf(&g), fmt.Sprintf("%s is free on %s, %s", g.Bandwidth, describeWay(g), g.Window)
		if link, outage := s.Ledger().FirstOutage(g); link != "" {
			p.Message += ", but " + ledger.DescribeOutage(link, outage, s.Now)
		}
		return
	}
	obstacle, excess, doubt := s.Ledger().Check(ask, s.Now), s.Excess(ask), s.Doubt(ask)
	switch free := fmt.Sprintf("only %s is free", s.Widest(ask)); {
	case obstacle != nil:
		p.Message = obstacle.Message
	case excess != nil:
		p.Message, p.Limit = excess.Message, excess.Limit
	case doubt != "":
		p.Unknown, p.Message = true, "it is not known whether it fits, because "+doubt
	case ask.FreeOnly || s.Policy == engine.FirstCome && !ask.Guaranteed:
		p.Message = free + ", and it may not preempt"
	case !s.AtBest().CanPreempt(ask):
		p.Message = free + ", and guarantees or an outage keep it from preempting enough"
	case !s.CanPreempt(ask):
		p.Unknown, p.Message = true, free+", and guarantees past the end of a Link's timeline may keep it from preempting enough"
	case ask.Guaranteed:
		p.Admitted, p.Message = true, free+", so it would displace others to take its guaranteed share"
	default:
		p.Unknown, p.Message = true, free+", so it would have to displace others, whose costs you may not see"
	}
}

func (a *app) printPrediction(p prediction) {
	outcome := a.paint(red, "is not expected to be admitted")
	switch {
	case p.Admitted && p.Fits:
		outcome = a.paint(green, "fits")
	case p.Unknown:
		outcome = a.paint(yellow, "may or may not be admitted")
	case p.Admitted:
		outcome = a.paint(yellow, "would probably be admitted")
	}
	fmt.Fprintf(a.Out, "%s %s (dry run): %s.\n", p.Reservation, outcome, p.Message)
	a.printList("It would displace:", p.Displaces)
	if p.EarliestStart != "" {
		fmt.Fprintf(a.Out, "\nThe earliest start at which it fits without displacing anyone is %s.\n", p.EarliestStart)
	}
	a.printList("Not visible to you:", p.NotVisible)
}
