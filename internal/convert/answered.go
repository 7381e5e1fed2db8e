package convert

import (
	"k8s.io/apimachinery/pkg/api/meta"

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

	asked, granted := Bandwidth(r.Spec.Bandwidth), Bandwidth(status.Grant.Bandwidth)
	askedEnd, grantedEnd := window(nil, r.Spec.EndTime).End, window(nil, status.Grant.EndTime).End
	resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized)
	// Only a quota refuses a higher cost.
	dearer := cost(&r.Spec) > ledger.Cost(status.Grant.Cost) && resized != nil && resized.Reason == string(v1alpha1.ReasonQuotaExceeded)
	grows := asked > granted || askedEnd > grantedEnd || dearer
	editedSinceRestore := r.Generation > 1 && r.Generation < status.ObservedGeneration
	switch {
	case ledger.Cost(status.Grant.Cost) != cost(&r.Spec) && !dearer || asked < granted || askedEnd < grantedEnd:
		return unanswered
	case grows != meta.IsStatusConditionFalse(status.Conditions, v1alpha1.ConditionResized), grows && editedSinceRestore:
		return unanswered
	default:
		return r.Generation
	}
}

func cost(spec *v1alpha1.PathReservationSpec) ledger.Cost { return ledger.Cost(max(1, spec.Cost)) }
