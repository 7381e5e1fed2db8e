package manifest

import (
	"fmt"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/load"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// Scenario orders the objects in time. Reservations with no creationTimestamp arrive in
// the order read, after the last that has one, or at now if none has. MaxCost is the cap
// for namespaces without their own, or zero.
func (o *Objects) Scenario(now ledger.Instant, maxCost ledger.Cost) (*simulate.Scenario, error) {
	var s simulate.Scenario
	for _, link := range o.Links {
		if at, isEdit := editInstant(link); isEdit {
			s.Events = append(s.Events, simulate.Event{Kind: simulate.LinkChange, At: at, Link: convert.LinkSpec(link), Forced: convert.AllowsPreemption(link)})
		} else {
			s.Links = append(s.Links, convert.LinkSpec(link))
		}
	}

	var quotas []*v1alpha1.ReservationQuota
	for _, q := range o.Quotas {
		if at, isEdit := editInstant(q); isEdit {
			s.Events = append(s.Events, simulate.Event{Kind: simulate.QuotaChange, At: at, Quota: &simulate.QuotaEdit{Tenant: quota.Tenant(q.Namespace), Quota: convert.Quota(q)}})
		} else {
			quotas = append(quotas, q)
		}
	}
	s.Quotas = convert.Quotas(quotas...)

	var undated []simulate.Event
	var created []ledger.Instant
	firstEdit := ledger.Forever
	for _, r := range o.Reservations {
		costCap, err := convert.CostCap(r.Namespace, o.NamespaceAnnotations[r.Namespace], maxCost)
		if err != nil {
			return nil, err
		}
		if err := convert.CheckSelector(&r.Spec); err != nil {
			return nil, fmt.Errorf("PathReservation %s/%s: %w", r.Namespace, r.Name, err)
		}
		event := simulate.Event{Kind: simulate.Arrival, Request: load.Request(r), CostCap: costCap}
		event.Request.ID = engine.ID(event.Request.Name)
		switch at, isEdit := editInstant(r); {
		case isEdit:
			event.Kind, event.At = simulate.Edit, at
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

	s.SortEvents()
	return &s, nil
}

func editInstant(object metav1.Object) (ledger.Instant, bool) {
	at, isEdit, _ := editedAt(object) // loading has refused a bad time
	return ledger.InstantOf(at), isEdit
}
