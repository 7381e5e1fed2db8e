package convert

import (
	"cmp"
	"slices"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Grant returns what a status holds, or false if that is nothing.
func Grant(status *v1alpha1.PathReservationStatus) (ledger.Grant, bool) {
	if status.Phase != v1alpha1.PhaseAdmitted || status.Grant == nil {
		return ledger.Grant{}, false
	}
	grant := ledger.Grant{
		Path:      Path[ledger.LinkName](HeldLinks(status.Grant)),
		Back:      len(status.Grant.ReturnPath),
		Bandwidth: Bandwidth(status.Grant.Bandwidth),
		Window:    window(&status.Grant.StartTime, status.Grant.EndTime),
	}
	return grant, grant.Bandwidth > 0 && !grant.Window.Empty()
}

// HeldLinks returns the links of a grant in both directions. The result is read-only.
func HeldLinks(grant *v1alpha1.Grant) []v1alpha1.LinkName {
	return append(slices.Clip(grant.Path), grant.ReturnPath...)
}

// Holding is Grant, for a ledger that is asked only about the present and the future. A
// reservation that asked to start at once is entered as having always held its grant, which
// spares the ledger a boundary for every second in which one was admitted.
func Holding(spec *v1alpha1.PathReservationSpec, status *v1alpha1.PathReservationStatus) (ledger.Grant, bool) {
	grant, ok := Grant(status)
	if spec.StartTime == nil && !Times(spec).Flexible() && opened(status) {
		grant.Window.Start = 0
	}
	return grant, ok
}

// Held returns what a reservation's grant counts against its namespace's quota, or false if it has none.
func Held(r *v1alpha1.PathReservation) (quota.Holding, bool) {
	grant, ok := Grant(&r.Status)
	if !ok {
		return quota.Holding{}, false
	}
	return quota.Holding{
		Tenant: quota.Tenant(r.Namespace), Guaranteed: Guaranteed(r), Room: []ledger.Grant{grant}, Cost: ledger.Cost(r.Status.Grant.Cost), Until: grant.Window.End,
	}, true
}

// opened reports whether the window of a status's grant had opened when it was written.
func opened(status *v1alpha1.PathReservationStatus) bool {
	active := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionActive)
	return active == nil || active.Reason != string(v1alpha1.ReasonScheduled)
}

// FinishedAt returns when a Rejected or Expired reservation became so.
func FinishedAt(r *v1alpha1.PathReservation) metav1.Time {
	if admitted := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionAdmitted); admitted != nil {
		return admitted.LastTransitionTime
	}
	return r.CreationTimestamp
}

// RejectedCost returns what the rejection of a reservation has cost.
func RejectedCost(r *v1alpha1.PathReservation) ledger.Cost {
	return cmp.Or(ledger.Cost(r.Status.RejectedCost), cost(&r.Spec))
}

// Guaranteed reports whether a reservation's grant is guaranteed or, if it has none, would be.
func Guaranteed(r *v1alpha1.PathReservation) bool {
	return r.Spec.Guaranteed && (r.Status.Grant == nil || r.Status.Grant.Guaranteed)
}

// mostDisplaced keeps a forged figure from overflowing. It is far above any cost.
const mostDisplaced = ledger.MaxCost * ledger.MaxCost

// Adopt tells an engine what was decided earlier about a reservation, in place of
// whatever it knew of it.
func Adopt(e *engine.Engine, r *v1alpha1.PathReservation) error {
	switch status := &r.Status; {
	case status.Phase == v1alpha1.PhaseAdmitted:
		grant, ok := Grant(status)
		if !ok {
			e.Withdraw(engine.ID(r.UID))
			return engine.ErrMalformedGrant
		}
		request := Request(r)
		request.Cost, request.Displaced = ledger.Cost(status.Grant.Cost), min(ledger.Cost(status.DisplacedCost), mostDisplaced)
		request.Guaranteed, request.Misdated = Guaranteed(r), editRefusal(status) == v1alpha1.ReasonRescheduleRefused
		return e.Adopt(request, grant)
	case status.Phase == v1alpha1.PhaseRejected && status.Bottleneck != nil:
		adoptRejected(e, r)
	default:
		e.Withdraw(engine.ID(r.UID))
	}
	return nil
}

// adoptRejected makes do with the bottleneck, since neither the route nor the slot that was refused is recorded.
func adoptRejected(e *engine.Engine, r *v1alpha1.PathReservation) {
	request, short := Request(r), r.Status.Bottleneck
	start := ledger.InstantOf(r.CreationTimestamp.Time)
	if request.Flexible() {
		start = min(ledger.InstantOf(short.Time.Time), request.Deadline()-1)
	}
	request.Ask = request.Earliest(start)
	request.Cost = RejectedCost(r)
	path := request.Path
	if link := ledger.LinkName(short.Link); !slices.Contains(path, link) {
		path = []ledger.LinkName{link}
	}
	e.AdoptRejected(request, path, ledger.InstantOf(FinishedAt(r).Time))
}
