// Package load puts stored objects into an engine.
package load

import (
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// maxDisplaced keeps a forged figure from overflowing. It is far above any cost.
const maxDisplaced = ledger.MaxCost * ledger.MaxCost

// Engine returns one that knows some objects, whose reservations should come in order of creation.
func Engine(objects inventory.Objects, config engine.Config, now ledger.Instant) *engine.Engine {
	config.RequireQuota = objects.RequireQuota
	e := engine.New(config, now)
	for _, link := range objects.Links {
		e.SetLink(convert.LinkSpec(link))
	}
	e.SetQuotas(convert.Quotas(objects.Quotas...))
	for _, r := range objects.Reservations {
		_ = Reservation(e, r) // a malformed grant holds nothing
	}
	return e
}

// Request returns what a stored reservation asks for.
func Request(r *v1alpha1.PathReservation) engine.Request {
	return engine.Request{ID: engine.ID(r.UID), Name: r.Namespace + "/" + r.Name, Tenant: quota.Tenant(r.Namespace), Ask: convert.Ask(&r.Spec)}
}

// Reservation tells an engine what was decided earlier about a reservation, in place of whatever it knew of it.
func Reservation(e *engine.Engine, r *v1alpha1.PathReservation) error {
	switch status := &r.Status; {
	case status.Phase == v1alpha1.PhaseAdmitted:
		grant, ok := convert.Grant(status)
		if !ok {
			e.Withdraw(engine.ID(r.UID))
			return engine.ErrMalformedGrant
		}
		request := Request(r)
		request.Cost, request.Displaced = ledger.Cost(status.Grant.Cost), min(ledger.Cost(status.DisplacedCost), maxDisplaced)
		request.Guaranteed, request.Misdated = convert.Guaranteed(r), convert.EditRefusal(status) == v1alpha1.ReasonRescheduleRefused
		if s := status.Shortening; s != nil {
			request.Cut = &engine.Cut{End: convert.OriginalEnd(s), Reason: ledger.Reason(s.Reason), Message: s.Message, Bottleneck: convert.Shortfall(s.Bottleneck)}
			if by := status.PreemptedBy; by != nil {
				request.Cut.By = engine.ID(by.UID)
			}
		}
		return e.Adopt(request, grant)
	case status.Phase == v1alpha1.PhaseRejected && status.Bottleneck != nil:
		rejected(e, r)
	default:
		e.Withdraw(engine.ID(r.UID))
	}
	return nil
}

// rejected goes by the bottleneck, since neither the route nor the slot that was refused is recorded.
func rejected(e *engine.Engine, r *v1alpha1.PathReservation) {
	request, short := Request(r), r.Status.Bottleneck
	start := ledger.InstantOf(r.CreationTimestamp.Time)
	if request.Flexible() {
		start = min(ledger.InstantOf(short.Time.Time), request.Deadline()-1)
	}
	request.Ask = request.Earliest(start)
	request.Cost = convert.RejectedCost(r)
	path := request.Path
	if link := ledger.LinkName(short.Link); !slices.Contains(path, link) {
		path = []ledger.LinkName{link}
	}
	e.AdoptRejected(request, path, ledger.InstantOf(convert.FinishedAt(r).Time))
}
