package conditions

import (
	"slices"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// shapingGrace is how many seconds a Link may wait for its agents before its holders are told. Every edit
// of a Link and every restart of an agent causes such a wait, during which the old rules stay in force.
const shapingGrace = 30

// Links returns the Link of a name, or nil if there is none.
type Links func(ledger.LinkName) *v1alpha1.Link

// ShapingFault says why packets on a link may not obey the grants.
type ShapingFault struct {
	// Reason is the one that Enforced gives for it.
	Reason v1alpha1.Reason
	// Cause is a sentence about the link, which may name nodes and change often.
	Cause string
	// GraceEnd is when the fault stops counting as brief. It is zero for one that never does count so,
	// and Forever if another write by the controller is sure to end or replace it.
	GraceEnd ledger.Instant
}

// ShapingFaultOf returns the fault of a Link, which may be nil, or false if it is shaped.
func ShapingFaultOf(link *v1alpha1.Link) (ShapingFault, bool) {
	if link == nil { // its holders are about to be moved or rejected
		return ShapingFault{v1alpha1.ReasonShapingNotInForce, "it does not exist", ledger.Forever}, true
	}
	if link.Spec.Shaping == nil {
		return ShapingFault{Reason: v1alpha1.ReasonShapingNotConfigured, Cause: "it has no spec.shaping"}, true
	}
	fault := ShapingFault{v1alpha1.ReasonShapingNotInForce, "its shaping has not been reported on yet", ledger.Forever}
	shaped := meta.FindStatusCondition(link.Status.Conditions, v1alpha1.ConditionShaped)
	if shaped == nil {
		return fault, true
	}
	current := shaped.ObservedGeneration == link.Generation
	if shaped.Status == metav1.ConditionTrue {
		if current {
			return ShapingFault{}, false
		}
		return fault, true
	}
	if fault.GraceEnd = 0; current {
		fault.Cause = shaped.Message
	}
	if reason := v1alpha1.Reason(shaped.Reason); reason == v1alpha1.ReasonApplying || reason == v1alpha1.ReasonAgentNotReady {
		fault.GraceEnd = ledger.InstantOf(shaped.LastTransitionTime.Time) + shapingGrace
	}
	return fault, true
}

// Enforcement is the reason and the message of Enforced. If it is zero, the condition is absent.
type Enforcement struct {
	Reason  v1alpha1.Reason
	Message string
}

// EnforcementAt returns that of a status which is to replace a stored one, and when time alone may next
// change it. Links is nil if shaping is off.
//
// It ignores the window, so that opening one changes nothing. While a grant's links have only brief faults,
// what is stored about those links stands. It depends on the API objects alone, so every leader agrees on it.
func EnforcementAt(now ledger.Instant, status, stored *v1alpha1.PathReservationStatus, links Links) (e Enforcement, until ledger.Instant) {
	if links == nil {
		return Enforcement{}, ledger.Forever
	}
	grant, held := convert.Grant(status)
	if !held {
		return Enforcement{}, ledger.Forever
	}
	var brief Enforcement
	until = ledger.Forever
	for _, name := range grant.Path {
		fault, found := ShapingFaultOf(links(name))
		if !found {
			continue
		}
		if fault.GraceEnd <= now {
			return notEnforced(name, fault.Reason), until
		}
		if until = min(until, fault.GraceEnd); brief.Reason == "" {
			brief = notEnforced(name, fault.Reason)
		}
	}
	if brief.Reason == "" {
		return Enforcement{Reason: v1alpha1.ReasonLinksShaped}, until
	}
	before, _ := convert.Grant(stored)
	if standing := StoredEnforcement(stored); standing.Reason != "" && slices.Equal(before.Path, grant.Path) {
		return standing, until
	}
	return brief, until
}

// notEnforced leaves the cause out, or each change of that would cost a write for every holder.
func notEnforced(link ledger.LinkName, reason v1alpha1.Reason) Enforcement {
	if reason == v1alpha1.ReasonShapingNotConfigured {
		return Enforcement{reason, "link " + string(link) + " has no spec.shaping"}
	}
	return Enforcement{reason, "the shaping of link " + string(link) + " is not in force"}
}

// StoredEnforcement returns what a status says, which may be nothing.
func StoredEnforcement(status *v1alpha1.PathReservationStatus) Enforcement {
	if c := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionEnforced); c != nil {
		return Enforcement{v1alpha1.Reason(c.Reason), c.Message}
	}
	return Enforcement{}
}
