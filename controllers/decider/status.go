package decider

import (
	"slices"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// mostConditions is the schema's limit on the conditions of one object.
const mostConditions = 16

// statusAfter returns the status that records a change, and those before it, on top of what
// is stored. The change may be one that its entry does not have yet.
func (d *Decider) statusAfter(last *change) *v1alpha1.PathReservationStatus {
	old, now := &last.entry.stored.Status, d.engine.Now()
	earlier := last.entry.changes
	if i := slices.Index(earlier, last); i >= 0 {
		earlier = earlier[:i]
	}
	status := *old
	for _, c := range append(slices.Clip(earlier), last) {
		switch c.kind {
		case ruling:
			status = decided(&status, &c.verdict, c.generation, now)
			status.PreemptedBy, status.Fence = c.by, old.Fence
		case trimming:
			status.Grant, status.Message = granted(&c.verdict), c.verdict.Message
		case refreshing:
		}
	}
	status = withForeignConditions(refreshed(status, now), old)
	if !sameStatus(&status, old) {
		status.Fence = ""
	}
	return &status
}

// voided returns a status that changes no decision, and breaks the condition of every write
// that was made against a version.
func voided(r *v1alpha1.PathReservation) *v1alpha1.PathReservationStatus {
	status := r.Status
	status.Fence = r.ResourceVersion
	return &status
}

func granted(v *engine.Verdict) *v1alpha1.Grant {
	g := v.Grant
	if g == nil {
		return nil
	}
	return &v1alpha1.Grant{
		Path: convert.Path[v1alpha1.LinkName](g.Path), Bandwidth: convert.Quantity(g.Bandwidth), Cost: int64(v.Cost),
		StartTime: *convert.Time(g.Window.Start), EndTime: convert.Time(g.Window.End),
	}
}

// decided returns the status that records a verdict on a generation of the spec. It has yet
// to be refreshed.
func decided(old *v1alpha1.PathReservationStatus, v *engine.Verdict, generation int64, now ledger.Instant) v1alpha1.PathReservationStatus {
	status := v1alpha1.PathReservationStatus{
		Phase: v1alpha1.Phase(v.Phase), Reason: v1alpha1.Reason(v.Reason), Message: v.Message, Grant: granted(v),
		ObservedGeneration: generation, Conditions: slices.Clone(old.Conditions),
	}
	if short := v.Bottleneck; short != nil {
		status.Bottleneck = &v1alpha1.Bottleneck{
			Link: v1alpha1.LinkName(short.Link), Shortfall: convert.Quantity(short.Amount), Time: *convert.Time(short.At),
		}
	}

	switch set := setter(&status, now); {
	case status.Reason == v1alpha1.ReasonResized:
		set(v1alpha1.ConditionResized, metav1.ConditionTrue, status.Reason, "")
	case status.Reason == v1alpha1.ReasonGrowthRefused:
		set(v1alpha1.ConditionResized, metav1.ConditionFalse, v1alpha1.ReasonInsufficientCapacity, status.Message)
	case status.Phase != v1alpha1.PhaseAdmitted:
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionResized)
	}
	return status
}

// refreshed derives the other conditions from the rest of a status. It is the one place
// that sets them. Only Ready, Stalled and Resized repeat the message, to keep objects small.
func refreshed(status v1alpha1.PathReservationStatus, now ledger.Instant) v1alpha1.PathReservationStatus {
	status.Conditions = slices.Clone(status.Conditions)
	set := setter(&status, now)

	switch status.Phase {
	case v1alpha1.PhasePending:
		set(v1alpha1.ConditionAdmitted, metav1.ConditionUnknown, status.Reason, "")
	case v1alpha1.PhaseAdmitted:
		set(v1alpha1.ConditionAdmitted, metav1.ConditionTrue, v1alpha1.ReasonGranted, "")
	case v1alpha1.PhaseRejected, v1alpha1.PhaseExpired:
		set(v1alpha1.ConditionAdmitted, metav1.ConditionFalse, status.Reason, "")
	}

	switch grant, held := convert.Grant(&status); {
	case !held:
		set(v1alpha1.ConditionActive, metav1.ConditionFalse, status.Reason, "")
	case now < grant.Window.Start:
		set(v1alpha1.ConditionActive, metav1.ConditionFalse, v1alpha1.ReasonScheduled, "")
	default:
		set(v1alpha1.ConditionActive, metav1.ConditionTrue, v1alpha1.ReasonWindowOpen, "")
	}

	reason, message := status.Reason, status.Message
	stalled := status.Phase.Final()
	if resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized); resized != nil && resized.Status == metav1.ConditionFalse {
		reason, message, stalled = v1alpha1.ReasonGrowthRefused, resized.Message, true
	}
	if status.Phase == v1alpha1.PhaseAdmitted && !stalled {
		set(v1alpha1.ConditionReady, metav1.ConditionTrue, reason, message)
	} else {
		set(v1alpha1.ConditionReady, metav1.ConditionFalse, reason, message)
	}
	if stalled {
		set(v1alpha1.ConditionStalled, metav1.ConditionTrue, reason, message)
	} else {
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionStalled)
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

// nextTransition returns when time alone next changes a status, other than by the end of a
// grant, which the engine looks after.
func nextTransition(status *v1alpha1.PathReservationStatus, spec *v1alpha1.PathReservationSpec) ledger.Instant {
	switch {
	case status.Phase == v1alpha1.PhasePending && spec.EndTime != nil:
		return ledger.InstantOf(spec.EndTime.Time)
	case status.Grant != nil && !meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionActive):
		return ledger.InstantOf(status.Grant.StartTime.Time)
	default:
		return ledger.Forever
	}
}

// withForeignConditions keeps the conditions that others, such as an agent that programs
// the network, have put on the stored status.
func withForeignConditions(status v1alpha1.PathReservationStatus, stored *v1alpha1.PathReservationStatus) v1alpha1.PathReservationStatus {
	ours := func(c metav1.Condition) bool {
		return slices.Contains([]string{
			v1alpha1.ConditionAdmitted, v1alpha1.ConditionActive, v1alpha1.ConditionReady, v1alpha1.ConditionStalled, v1alpha1.ConditionResized,
		}, c.Type)
	}
	status.Conditions = slices.DeleteFunc(slices.Clone(status.Conditions), func(c metav1.Condition) bool { return !ours(c) })
	for _, condition := range stored.Conditions {
		if !ours(condition) && len(status.Conditions) < mostConditions {
			status.Conditions = append(status.Conditions, condition)
		}
	}
	return status
}
