package conditions

import (
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// Activity is what time and the Links have to say about a grant. It can change with no decision.
type Activity struct {
	// Reason and Message are those of Active.
	Reason  v1alpha1.Reason
	Message string
	// Outage and Mismatch are the messages of OutageInWindow and SelectorMismatch. Without one, the condition is absent.
	Outage, Mismatch string
}

// ActivityAt returns that of a reservation's grant at an instant, and when time next changes it other than by the grant's end.
// No message gives the end of an outage, or each edit of that would cost a write for every holder.
func ActivityAt(now ledger.Instant, spec *v1alpha1.PathReservationSpec, grant ledger.Grant, network *ledger.Ledger) (a Activity, until ledger.Instant) {
	if link, outage := network.FirstOutage(grant.From(now)); link != "" {
		if a.Outage = "link " + string(link) + " has an outage during this reservation's window"; outage.Start > 0 {
			a.Outage += ", from " + outage.Start.String()
		}
	}
	if spec.LinkSelector != nil {
		if link := network.Excluded(grant.Path, convert.Ask(spec).Selector); link != "" {
			a.Mismatch = "linkSelector no longer picks link " + string(link) + "; the grant stays there until another route has free capacity"
		}
	}
	if now < grant.Window.Start {
		a.Reason = v1alpha1.ReasonScheduled
		return a, grant.Window.Start
	}
	down, until := network.Suspension(grant.Path, now)
	if a.Reason = v1alpha1.ReasonWindowOpen; down != "" {
		a.Reason, a.Message = v1alpha1.ReasonLinkOutage, "link "+string(down)+" has an outage"
	}
	return a, until
}

// StoredActivity returns what a status says, which may be nothing.
func StoredActivity(status *v1alpha1.PathReservationStatus) Activity {
	a := Activity{Outage: messageOf(status, v1alpha1.ConditionOutageInWindow), Mismatch: messageOf(status, v1alpha1.ConditionSelectorMismatch)}
	switch active := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionActive); {
	case active == nil:
	case active.Status == metav1.ConditionTrue:
		a.Reason = v1alpha1.ReasonWindowOpen
	case active.Reason != string(v1alpha1.ReasonWindowOpen):
		a.Reason, a.Message = v1alpha1.Reason(active.Reason), active.Message
	}
	return a
}

// NewWarnings returns the conditions of a status that warn its owner of something which the previous one did not.
func NewWarnings(previous, status *v1alpha1.PathReservationStatus) (warnings []metav1.Condition) {
	for _, conditionType := range []string{v1alpha1.ConditionOutageInWindow, v1alpha1.ConditionSelectorMismatch} {
		if c := meta.FindStatusCondition(status.Conditions, conditionType); c != nil && c.Message != messageOf(previous, conditionType) {
			warnings = append(warnings, *c)
		}
	}
	return warnings
}

func messageOf(status *v1alpha1.PathReservationStatus, conditionType string) string {
	if c := meta.FindStatusCondition(status.Conditions, conditionType); c != nil {
		return c.Message
	}
	return ""
}
