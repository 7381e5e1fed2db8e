// Package simulate replays manifests through the engine, with no cluster.
package simulate

import (
	"cmp"
	"fmt"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/plugin/manifest"
)

// Scenario is a network and what happens to it.
type Scenario struct {
	// Links and Quotas exist from the beginning.
	Links  []ledger.LinkSpec
	Quotas map[quota.Tenant][]quota.Quota
	// Events are in order of time.
	Events []Event
}

// Kind says what an event is. The values appear in machine-readable output.
type Kind string

// The kinds of event.
const (
	Arrival     Kind = "arrival"
	Edit        Kind = "edit"
	LinkChange  Kind = "link-change"
	QuotaChange Kind = "quota-change"
	// Retry is a waiting reservation's next try, and Move a holder's to room that has come free out of
	// an outage's way. Neither is ever part of a Scenario.
	Retry Kind = "retry"
	Move  Kind = "move"
)

// Event is one thing that a user does.
type Event struct {
	Kind Kind
	At   ledger.Instant
	// Request and CostCap belong to an arrival or an edit.
	Request engine.Request
	CostCap ledger.CostCap
	// Link and Forced belong to a link change. Forced lets it shrink below the grants.
	Link   ledger.LinkSpec
	Forced bool
	// Quota belongs to a quota change.
	Quota *QuotaEdit

	rank int
}

// QuotaEdit is a new version of one of a tenant's quotas.
type QuotaEdit struct {
	Tenant quota.Tenant
	quota.Quota
}

// NewScenario orders manifests in time. Reservations with no creationTimestamp arrive in
// the order read, after the last that has one, or at now if none has. MaxCost is the cap
// for namespaces without their own, or zero.
func NewScenario(objects *manifest.Objects, now ledger.Instant, maxCost ledger.Cost) (*Scenario, error) {
	var s Scenario
	for _, link := range objects.Links {
		if at, isEdit := editedAt(link); isEdit {
			s.Events = append(s.Events, Event{Kind: LinkChange, At: at, Link: convert.LinkSpec(link), Forced: convert.AllowsPreemption(link)})
		} else {
			s.Links = append(s.Links, convert.LinkSpec(link))
		}
	}

	var quotas []*v1alpha1.ReservationQuota
	for _, q := range objects.Quotas {
		if at, isEdit := editedAt(q); isEdit {
			s.Events = append(s.Events, Event{Kind: QuotaChange, At: at, Quota: &QuotaEdit{quota.Tenant(q.Namespace), convert.Quota(q)}})
		} else {
			quotas = append(quotas, q)
		}
	}
	s.Quotas = convert.Quotas(quotas...)

	var undated []Event
	var created []ledger.Instant
	firstEdit := ledger.Forever
	for _, r := range objects.Reservations {
		costCap, err := convert.CostCap(r.Namespace, objects.NamespaceAnnotations[r.Namespace], maxCost)
		if err != nil {
			return nil, err
		}
		if err := convert.CheckSelector(&r.Spec); err != nil {
			return nil, fmt.Errorf("PathReservation %s/%s: %w", r.Namespace, r.Name, err)
		}
		event := Event{Kind: Arrival, Request: convert.Request(r), CostCap: costCap}
		event.Request.ID = engine.ID(event.Request.Name)
		switch at, isEdit := editedAt(r); {
		case isEdit:
			event.Kind, event.At = Edit, at
			firstEdit = min(firstEdit, at)
		case r.CreationTimestamp.IsZero():
			undated = append(undated, event)
			continue
		default:
			event.At = ledger.InstantOf(r.CreationTimestamp.Time)
			created = append(created, event.At)
		}
		s.Events = append(s.Events, event)
	}
	if len(created) > 0 {
		now = slices.Max(created)
	}
	for _, event := range undated {
		event.At = min(now, firstEdit) // nothing is edited before it exists
		s.Events = append(s.Events, event)
	}

	s.sortEvents()
	return &s, nil
}

// The order of the events at one instant. What is given up comes before any contest.
const (
	limiting = iota
	giving
	givingAndTaking
	arriving
	others
)

func (s *Scenario) sortEvents() {
	events := s.Events
	rank := func(e Event) int {
		switch e.Kind {
		case QuotaChange:
			return limiting
		case Arrival:
			return arriving
		default:
			return others
		}
	}
	slices.SortStableFunc(events, func(a, b Event) int { return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(rank(a), rank(b))) })

	last := map[engine.ID]*Event{}
	for i := range events {
		e := &events[i]
		e.rank = rank(*e)
		if before := last[e.Request.ID]; e.Kind == Edit && before != nil && before.At < e.At {
			ask, old := e.Request.Ask, before.Request.Ask
			if !ask.Grows(old) && (ask.Cost <= old.Cost || s.Quotas[e.Request.Tenant] == nil) || ask.Window.End <= e.At {
				e.rank = giving
			} else if old.Grows(ask) || old.Cost != ask.Cost {
				e.rank = givingAndTaking
			}
		}
		last[e.Request.ID] = e
	}
	slices.SortStableFunc(events, func(a, b Event) int { return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(a.rank, b.rank)) })
}

func editedAt(object metav1.Object) (ledger.Instant, bool) {
	at, isEdit, _ := manifest.EditedAt(object) // loading has refused a bad time
	return ledger.InstantOf(at), isEdit
}
