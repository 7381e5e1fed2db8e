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
	Fits     bool   `json:"fits"`
	Admitted bool   `json:"admitted"`
	Message  string `json:"message"`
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
	snapshot, unseen, err := c.snapshot(ctx, r.Namespace, o.policy)
	if err != nil {
		return err
	}
	if snapshot == nil {
		return errors.Join(denial, errors.New("a forecast needs permission to list Links"))
	}

	p := predict(snapshot, r.Namespace+"/"+r.Name, ask)
	if p.NotVisible = unseen; denial != nil {
		p.Admitted, p.placement, p.Displaces, p.Message = false, placement{}, nil, denial.Error()
	}
	if o.output.structured() {
		err = printValue(a.Out, o.output, p)
	} else {
		a.printPrediction(p)
	}
	if !p.Admitted {
		return errors.New("admission is not expected; nothing was created")
	}
	return err
}

func predict(s *forecast.Snapshot, name string, ask ledger.Ask) prediction {
	p := prediction{Reservation: name, Fits: s.Fits(ask)}
	if s.LinksOnly {
		p.Admitted, p.Message = p.Fits, "the links have free capacity even at their peaks"
		if excess := s.Excess(ask); excess != nil {
			p.Message, p.Limit = excess.Message, excess.Limit
		} else if !p.Fits {
			p.Message = fmt.Sprintf("only %s is sure to be free, though it may fit in its window or displace others", s.Widest(ask))
		}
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
	if start, ok := s.Earliest(ask); ok && !p.Fits {
		p.EarliestStart = start.String()
	}
	return p
}

func (a *app) printPrediction(p prediction) {
	outcome := a.paint(red, "is not expected to be admitted")
	switch {
	case p.Admitted && p.Fits:
		outcome = a.paint(green, "fits")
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
