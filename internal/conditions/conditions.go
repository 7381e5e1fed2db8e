// Package conditions derives a reservation's conditions from the rest of its status. It is the
// one place that sets them.
package conditions

import (
	"slices"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// most is the schema's limit on the conditions of one object.
const most = 16

// Own lists the types of condition that the controller writes. Any other belongs to someone
// else, such as an agent that programs the network.
var Own = []string{
	v1alpha1.ConditionAdmitted, v1alpha1.ConditionActive, v1alpha1.ConditionReady, v1alpha1.ConditionStalled, v1alpha1.ConditionResized,
	v1alpha1.ConditionOutageInWindow, v1alpha1.ConditionSelectorMismatch, v1alpha1.ConditionEnforced,
}

func foreign(c metav1.Condition) bool { return !slices.Contains(Own, c.Type) }

// NoteVerdict sets Resized on a status that has just been decided. That outlasts the reason,
// which the next move replaces.
func NoteVerdict(status *v1alpha1.PathReservationStatus, overQuota bool, now ledger.Instant) {
	switch set := setter(status, now); {
	case status.Reason == v1alpha1.ReasonResized:
		set(v1alpha1.ConditionResized, metav1.ConditionTrue, status.Reason, "")
	case status.Reason == v1alpha1.ReasonRescheduleRefused:
		set(v1alpha1.ConditionResized, metav1.ConditionFalse, status.Reason, status.Message)
	case status.Reason == v1alpha1.ReasonGrowthRefused && overQuota:
		set(v1alpha1.ConditionResized, metav1.ConditionFalse, v1alpha1.ReasonQuotaExceeded, status.Message)
	case status.Reason == v1alpha1.ReasonGrowthRefused:
		set(v1alpha1.ConditionResized, metav1.ConditionFalse, v1alpha1.ReasonInsufficientCapacity, status.Message)
	case status.Phase != v1alpha1.PhaseAdmitted:
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionResized)
	}
}

// Refreshed returns a status with the other conditions up to date. Only Ready, Stalled and
// Resized repeat the message, to keep objects small.
func Refreshed(status v1alpha1.PathReservationStatus, activity Activity, enforcement Enforcement, now ledger.Instant) v1alpha1.PathReservationStatus {
	stored := status.Conditions
	status.Conditions = slices.DeleteFunc(slices.Clone(stored), foreign)
	set := setter(&status, now)

	switch status.Phase {
	case v1alpha1.PhasePending:
		set(v1alpha1.ConditionAdmitted, metav1.ConditionUnknown, status.Reason, "")
	case v1alpha1.PhaseAdmitted:
		set(v1alpha1.ConditionAdmitted, metav1.ConditionTrue, v1alpha1.ReasonGranted, "")
	case v1alpha1.PhaseRejected, v1alpha1.PhaseExpired:
		set(v1alpha1.ConditionAdmitted, metav1.ConditionFalse, status.Reason, "")
	}

	switch _, held := convert.Grant(&status); {
	case !held:
		activity = Activity{}
		set(v1alpha1.ConditionActive, metav1.ConditionFalse, status.Reason, "")
	case activity.Reason == v1alpha1.ReasonWindowOpen:
		set(v1alpha1.ConditionActive, metav1.ConditionTrue, activity.Reason, "")
	default:
		set(v1alpha1.ConditionActive, metav1.ConditionFalse, activity.Reason, activity.Message)
	}

	setOrRemove := func(conditionType string, present bool, reason v1alpha1.Reason, message string) {
		if present {
			set(conditionType, metav1.ConditionTrue, reason, message)
		} else {
			meta.RemoveStatusCondition(&status.Conditions, conditionType)
		}
	}
	setOrRemove(v1alpha1.ConditionOutageInWindow, activity.Outage != "", v1alpha1.ReasonLinkOutage, activity.Outage)
	setOrRemove(v1alpha1.ConditionSelectorMismatch, activity.Mismatch != "", v1alpha1.ReasonLinkNotSelected, activity.Mismatch)

	switch enforcement.Reason {
	case "":
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionEnforced)
	case v1alpha1.ReasonLinksShaped:
		set(v1alpha1.ConditionEnforced, metav1.ConditionTrue, enforcement.Reason, "")
	default:
		set(v1alpha1.ConditionEnforced, metav1.ConditionFalse, enforcement.Reason, enforcement.Message)
	}

	reason, message := status.Reason, status.Message
	stalled := status.Phase == v1alpha1.PhaseRejected || reason == v1alpha1.ReasonShortened
	if resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized); !stalled && resized != nil && resized.Status == metav1.ConditionFalse {
		reason, message, stalled = v1alpha1.ReasonGrowthRefused, resized.Message, true
		if resized.Reason == string(v1alpha1.ReasonRescheduleRefused) {
			reason = v1alpha1.ReasonRescheduleRefused
		}
	}
	if status.Phase == v1alpha1.PhasePending || stalled {
		set(v1alpha1.ConditionReady, metav1.ConditionFalse, reason, message)
	} else {
		set(v1alpha1.ConditionReady, metav1.ConditionTrue, reason, message)
	}
	setOrRemove(v1alpha1.ConditionStalled, stalled, reason, message)

	for _, condition := range stored {
		if foreign(condition) && len(status.Conditions) < most {
			status.Conditions = append(status.Conditions, condition)
		}
	}
	return status
}

func setter(status *v1alpha1.PathReservationStatus, now ledger.Instant) func(string, metav1.ConditionStatus, v1alpha1.Reason, string) {
	return func(conditionType string, value metav1.ConditionStatus, reason v1alpha1.Reason, message string) {
		if reason == "" { // a status that someone else wrote may have none
			reason = v1alpha1.Reason(status.Phase)
		}
		meta.SetStatusCondition(&status.Conditions, metav1.Condition{
			Type: conditionType, Status: value, Reason: string(reason), Message: message,
			ObservedGeneration: max(0, status.ObservedGeneration), LastTransitionTime: *convert.Time(now),
		})
	}
}
