package convert

import (
	"cmp"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
)

// unanswered is the observedGeneration of a reservation that has had no decision.
const unanswered = -1

// Answered returns the generation of the spec that a reservation's status answers. That is its
// observedGeneration, except that a restore counts generations from 1 again and leaves the status
// as it was. So a grant is believed to answer the present spec only if it could have.
func Answered(r *v1alpha1.PathReservation) int64 {
	status := &r.Status
	if status.Phase.Final() {
		return r.Generation
	}
	if status.Grant == nil || status.ObservedGeneration < r.Generation {
		return status.ObservedGeneration
	}

	ask, granted := Times(&r.Spec), window(&status.Grant.StartTime, status.Grant.EndTime)
	moreBandwidth := Bandwidth(r.Spec.Bandwidth) - Bandwidth(status.Grant.Bandwidth)
	moreCost := cost(&r.Spec) - ledger.Cost(status.Grant.Cost)
	refusal := editRefusal(status)
	editedSinceRestore := r.Generation > 1 && r.Generation < status.ObservedGeneration

	var could bool
	switch askedEnd := ask.At(granted.Start).Window.End; {
	case moreBandwidth < 0 || moreCost < 0 || refusal != "" && editedSinceRestore:
	case refusal == v1alpha1.ReasonRescheduleRefused:
		could = ask.Window != granted || ask.Length > 0
	case !ask.Keeps(granted.Start, opened(status)) || askedEnd < granted.End:
	case moreCost > 0: // only a quota refuses that
		could = refusal == v1alpha1.ReasonQuotaExceeded
	default:
		could = (moreBandwidth > 0 || askedEnd > granted.End) == (refusal != "")
	}
	if !could {
		return unanswered
	}
	return r.Generation
}

// editRefusal returns why the last edit was refused, or nothing.
func editRefusal(status *v1alpha1.PathReservationStatus) v1alpha1.Reason {
	resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized)
	if resized == nil || resized.Status != metav1.ConditionFalse {
		return ""
	}
	return cmp.Or(v1alpha1.Reason(resized.Reason), v1alpha1.ReasonGrowthRefused)
}
