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
	if status.Shortening != nil {
		granted.End = OriginalEnd(status.Shortening)
	}
	moreBandwidth := Bandwidth(r.Spec.Bandwidth) - Bandwidth(status.Grant.Bandwidth)
	moreCost := cost(&r.Spec) - ledger.Cost(status.Grant.Cost)
	refusal := EditRefusal(status)
	editedSinceRestore := r.Generation > 1 && r.Generation < status.ObservedGeneration

	writtenAt := granted.Start // it matters only whether the window had opened
	if !opened(status) {
		writtenAt--
	}

	var could bool
	switch edit := ask.Edit(granted, writtenAt); {
	case moreBandwidth < 0 || moreCost < 0 || refusal != "" && editedSinceRestore:
	case refusal == v1alpha1.ReasonRescheduleRefused:
		could = ask.Window != granted || ask.Length > 0
	case !edit.InPlace || edit.Window.End < granted.End:
	case moreCost > 0: // only a quota refuses that
		could = refusal == v1alpha1.ReasonQuotaExceeded
	default:
		could = (moreBandwidth > 0 || edit.Window.End > granted.End) == (refusal != "")
	}
	if !could {
		return unanswered
	}
	return r.Generation
}

// EditRefusal returns why the last edit was refused, or nothing.
func EditRefusal(status *v1alpha1.PathReservationStatus) v1alpha1.Reason {
	resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized)
	if resized == nil || resized.Status != metav1.ConditionFalse {
		return ""
	}
	return cmp.Or(v1alpha1.Reason(resized.Reason), v1alpha1.ReasonGrowthRefused)
}
