package convert

import (
	"cmp"
	"slices"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Grant returns what a status holds, or false if that is nothing.
func Grant(status *v1alpha1.PathReservationStatus) (ledger.Grant, bool) {
	if status.Phase != v1alpha1.PhaseAdmitted || status.Grant == nil {
		return ledger.Grant{}, false
	}
	grant := LedgerGrant(status.Grant)
	return grant, grant.Bandwidth > 0 && !grant.Window.Empty()
}

// LedgerGrant returns a stored grant in the ledger's form.
func LedgerGrant(grant *v1alpha1.Grant) ledger.Grant {
	return ledger.Grant{
		Path:      Path[ledger.LinkName](HeldLinks(grant)),
		Back:      len(grant.ReturnPath),
		Bandwidth: Bandwidth(grant.Bandwidth),
		Window:    window(&grant.StartTime, grant.EndTime),
	}
}

// HeldLinks returns the links of a grant in both directions. The result is read-only.
func HeldLinks(grant *v1alpha1.Grant) []v1alpha1.LinkName {
	return append(slices.Clip(grant.Path), grant.ReturnPath...)
}

// Held returns what a reservation's grant counts for from now on, or false if it has none. Its cost
// counts for as long as the grant is stored. One that asked to start at once is entered as having always
// held its grant, which spares a ledger a boundary for every second in which one was admitted.
func Held(r *v1alpha1.PathReservation) (quota.Holding, bool) {
	grant, ok := Grant(&r.Status)
	if !ok {
		return quota.Holding{}, false
	}
	if r.Spec.StartTime == nil && !Times(&r.Spec).Flexible() && opened(&r.Status) {
		grant.Window.Start = 0
	}
	return quota.Holding{
		Tenant: quota.Tenant(r.Namespace), Guaranteed: Guaranteed(r), Grants: []ledger.Grant{grant}, Cost: ledger.Cost(r.Status.Grant.Cost), Until: ledger.Forever,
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

// OriginalEnd returns the end that a shortened grant had.
func OriginalEnd(s *v1alpha1.Shortening) ledger.Instant { return window(nil, s.OriginalEndTime).End }

// Bottleneck returns the stored form of a shortfall. Either may be nil.
func Bottleneck(short *ledger.Shortfall) *v1alpha1.Bottleneck {
	if short == nil {
		return nil
	}
	return &v1alpha1.Bottleneck{Link: v1alpha1.LinkName(short.Link), Shortfall: Quantity(short.Amount), Time: *Time(short.At)}
}

// Shortfall is the inverse of Bottleneck.
func Shortfall(b *v1alpha1.Bottleneck) *ledger.Shortfall {
	if b == nil {
		return nil
	}
	return &ledger.Shortfall{Link: ledger.LinkName(b.Link), Amount: Bandwidth(b.Shortfall), At: ledger.InstantOf(b.Time.Time)}
}

// PreemptedAt returns when a reservation was preempted, or false if its status records no preemption.
func PreemptedAt(r *v1alpha1.PathReservation) (ledger.Instant, bool) {
	by := r.Status.PreemptedBy
	if by == nil || by.Time == nil && r.Status.Phase != v1alpha1.PhaseRejected {
		return 0, false
	}
	return ledger.InstantOf(ptr.Deref(by.Time, FinishedAt(r)).Time), true
}
