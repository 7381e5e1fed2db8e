// Package convert translates between the API's objects and the engine's terms.
package convert

import (
	"cmp"
	"fmt"
	"strconv"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Bandwidth returns a quantity in whole bit/s, rounded up, and from 0 to the maximum.
func Bandwidth(q resource.Quantity) ledger.Bandwidth {
	if q.CmpInt64(int64(ledger.MaxBandwidth)) > 0 {
		return ledger.MaxBandwidth
	}
	return ledger.Bandwidth(max(0, q.Value()))
}

// Quantity is the inverse of Bandwidth.
func Quantity(b ledger.Bandwidth) resource.Quantity {
	return *resource.NewQuantity(int64(b), resource.DecimalSI)
}

// Path converts between the two types of a list of link names.
func Path[To, From ~string](path []From) []To {
	if len(path) == 0 {
		return nil
	}
	converted := make([]To, len(path))
	for i, name := range path {
		converted[i] = To(name)
	}
	return converted
}

// Time returns an instant as the API writes it, which is nil for ledger.Forever.
func Time(at ledger.Instant) *metav1.Time {
	if at == ledger.Forever {
		return nil
	}
	return &metav1.Time{Time: at.Time()}
}

func window(start, end *metav1.Time) ledger.Window {
	w := ledger.Window{End: ledger.Forever}
	if start != nil {
		w.Start = ledger.InstantOf(start.Time)
	}
	if end != nil {
		w.End = ledger.InstantOf(end.Time)
	}
	return w
}

// LinkSpec returns what a Link describes.
func LinkSpec(link *v1alpha1.Link) ledger.LinkSpec {
	return ledger.LinkSpec{
		Name:     ledger.LinkName(link.Name),
		From:     ledger.NodeName(link.Spec.From),
		To:       ledger.NodeName(link.Spec.To),
		Capacity: Bandwidth(link.Spec.Capacity),
		Labels:   link.Labels,
	}
}

// Link is the inverse of LinkSpec.
func Link(spec ledger.LinkSpec) *v1alpha1.Link {
	return &v1alpha1.Link{
		TypeMeta:   metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.LinkKind},
		ObjectMeta: metav1.ObjectMeta{Name: string(spec.Name), Labels: spec.Labels},
		Spec: v1alpha1.LinkSpec{
			From: v1alpha1.NodeName(spec.From), To: v1alpha1.NodeName(spec.To), Capacity: Quantity(spec.Capacity),
		},
	}
}

// Ask returns what a spec asks for.
func Ask(spec *v1alpha1.PathReservationSpec) ledger.Ask {
	return ledger.Ask{
		Path:       Path[ledger.LinkName](spec.Path),
		From:       ledger.NodeName(spec.From),
		To:         ledger.NodeName(spec.To),
		Bandwidth:  Bandwidth(spec.Bandwidth),
		Window:     window(spec.StartTime, spec.EndTime),
		Cost:       cost(spec),
		FreeOnly:   spec.PreemptionPolicy == v1alpha1.PreemptionPolicyNever,
		Guaranteed: spec.Guaranteed,
	}
}

// Reservation returns a reservation that asks for a.
func Reservation(namespace, name string, a ledger.Ask) *v1alpha1.PathReservation {
	r := &v1alpha1.PathReservation{
		TypeMeta:   metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.PathReservationKind},
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name},
		Spec: v1alpha1.PathReservationSpec{
			Path: Path[v1alpha1.LinkName](a.Path), From: v1alpha1.NodeName(a.From), To: v1alpha1.NodeName(a.To),
			Bandwidth: Quantity(a.Bandwidth), Cost: int64(a.Cost), EndTime: Time(a.Window.End), Guaranteed: a.Guaranteed,
		},
	}
	if a.Window.Start != 0 {
		r.Spec.StartTime = Time(a.Window.Start)
	}
	if a.FreeOnly {
		r.Spec.PreemptionPolicy = v1alpha1.PreemptionPolicyNever
	}
	return r
}

// Request returns what a stored reservation asks for.
func Request(r *v1alpha1.PathReservation) engine.Request {
	return engine.Request{ID: engine.ID(r.UID), Name: r.Namespace + "/" + r.Name, Tenant: quota.Tenant(r.Namespace), Ask: Ask(&r.Spec)}
}

// Grant returns what a status holds, or false if that is nothing.
func Grant(status *v1alpha1.PathReservationStatus) (ledger.Grant, bool) {
	if status.Phase != v1alpha1.PhaseAdmitted || status.Grant == nil {
		return ledger.Grant{}, false
	}
	grant := ledger.Grant{
		Path:      Path[ledger.LinkName](status.Grant.Path),
		Bandwidth: Bandwidth(status.Grant.Bandwidth),
		Window:    window(&status.Grant.StartTime, status.Grant.EndTime),
	}
	return grant, grant.Bandwidth > 0 && !grant.Window.Empty()
}

// Holding is Grant, for a ledger that is asked only about the present and the future. A
// reservation that asked for no start is entered as having always held its grant, which
// spares the ledger a boundary for every second in which one was admitted.
func Holding(spec *v1alpha1.PathReservationSpec, status *v1alpha1.PathReservationStatus) (ledger.Grant, bool) {
	grant, ok := Grant(status)
	if spec.StartTime == nil {
		grant.Window.Start = 0
	}
	return grant, ok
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
	Charge(e, r)
	switch status := &r.Status; {
	case status.Phase == v1alpha1.PhaseAdmitted:
		grant, ok := Grant(status)
		if !ok {
			e.Withdraw(engine.ID(r.UID))
			return engine.ErrMalformedGrant
		}
		request := Request(r)
		request.Cost, request.Displaced = ledger.Cost(status.Grant.Cost), min(ledger.Cost(status.DisplacedCost), mostDisplaced)
		request.Guaranteed = Guaranteed(r)
		return e.Adopt(request, grant)
	case status.Phase == v1alpha1.PhaseRejected && status.Bottleneck != nil:
		request := Request(r)
		request.Window, request.Cost = request.Window.From(ledger.InstantOf(r.CreationTimestamp.Time)), RejectedCost(r)
		path := request.Path
		if request.Routed() { // the rest of its route is not recorded
			path = []ledger.LinkName{ledger.LinkName(status.Bottleneck.Link)}
		}
		e.AdoptRejected(request, path, ledger.InstantOf(FinishedAt(r).Time))
	default:
		e.Withdraw(engine.ID(r.UID))
	}
	return nil
}

// CostCap returns the cap on costs in a namespace: its annotation, or else fallback, which
// is zero for none.
func CostCap(namespace string, annotations map[string]string, fallback ledger.Cost) (ledger.CostCap, error) {
	text, ok := annotations[v1alpha1.MaxCostAnnotation]
	if !ok {
		return ledger.CostCap{Limit: fallback, Source: "--max-cost"}, nil
	}
	source := fmt.Sprintf("the %s annotation of namespace %s", v1alpha1.MaxCostAnnotation, namespace)
	limit, err := strconv.ParseInt(text, 10, 64)
	if err != nil || limit < 1 {
		return ledger.CostCap{}, fmt.Errorf("%s is %q, but must be a whole number of at least 1", source, text)
	}
	return ledger.CostCap{Limit: ledger.Cost(limit), Source: source}, nil
}

// AllowsPreemption reports whether a Link may be shrunk below its grants, or deleted with them.
func AllowsPreemption(link *v1alpha1.Link) bool {
	return link.Annotations[v1alpha1.AllowPreemptionAnnotation] == "true"
}
