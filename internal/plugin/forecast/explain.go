package forecast

import (
	"fmt"

	"k8s.io/apimachinery/pkg/api/meta"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// Remedies says in plain words what would get a reservation what it asks for.
func Remedies(r *v1alpha1.PathReservation, s *Snapshot) []string {
	ask, status := convert.Ask(&r.Spec), &r.Status
	grant, admitted := convert.Grant(status)
	switch {
	case admitted && status.Shortening != nil:
		return append([]string{"Nothing, if its grant is long enough. It has the rest back if that comes free before " + grant.Window.End.String() + ".",
			"Use a BandwidthClaim in its place, which books the time after a conflict by itself."}, advise(r, s)...)
	case admitted && !meta.IsStatusConditionFalse(status.Conditions, v1alpha1.ConditionResized):
		return nil
	case admitted && grant.Window.Start <= s.Now && movedInVain(status):
		return []string{"Its window has opened. Set its times back to those of its grant, or recreate it."}
	case admitted: // what is lacking is capacity for the edit
	case status.Phase == v1alpha1.PhasePending:
		return []string{whileWaiting(ask, status.Reason)}
	case status.Reason == v1alpha1.ReasonInvalidPath || status.Reason == v1alpha1.ReasonLinkRemoved && !ask.Routed():
		return []string{"Recreate it on a path that exists, or with from and to in place of a path."}
	case status.Phase == v1alpha1.PhaseExpired || status.Reason == v1alpha1.ReasonWindowPassed || ask.Deadline() <= s.Now:
		return []string{"Its window is over. Recreate it with a later endTime."}
	}

	return advise(r, s)
}

func movedInVain(status *v1alpha1.PathReservationStatus) bool {
	return meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized).Reason == string(v1alpha1.ReasonRescheduleRefused)
}

func whileWaiting(ask ledger.Ask, reason v1alpha1.Reason) string {
	const then = " It is then decided at once."
	switch {
	case reason == v1alpha1.ReasonLinkNotFound:
		return "Correct the path, or have the missing Link created." + then
	case reason != v1alpha1.ReasonNoRoute:
		return "It has not been decided yet. If that lasts, check that the controller is running."
	case ask.Selector != nil:
		return fmt.Sprintf("Check the spelling of %q, %q and linkSelector, or have Links created or labelled that join them.", ask.From, ask.To) + then
	default:
		return fmt.Sprintf("Check the spelling of %q and %q, or have Links created that join them.", ask.From, ask.To) + then
	}
}

// costIsNoHelp is for a reservation that guaranteed ones keep out.
const costIsNoHelp = "A higher cost would not help: guaranteed reservations are in its way, and they are never preempted."

// advise is Remedies for a reservation that lacks only capacity, or quota.
func advise(r *v1alpha1.PathReservation, s *Snapshot) []string {
	ask, status := convert.Ask(&r.Spec), &r.Status
	if len(s.Links) == 0 || overQuota(status) && !s.stored().Book.Tracks(s.Tenant) { // it may be hidden, or missing and required
		return fromStatus(ask, status, s)
	}
	if s = s.Without(r); status.Grant != nil {
		ask = ask.Edit(s.replaced.Window, s.Now).Ask
	}
	if s.MaxCost == 0 || ask.Cost <= s.MaxCost {
		return adviser{s, ask, status}.remedies()
	}
	ask.Cost = s.MaxCost
	return append([]string{fmt.Sprintf("Lower its cost to the namespace's cap of %d. The rest of this advice assumes that.", s.MaxCost)}, adviser{s, ask, status}.remedies()...)
}

func verbFor(status *v1alpha1.PathReservationStatus) string {
	if status.Grant != nil {
		return "Edit it"
	}
	return "Recreate it"
}

// overQuota reports whether a quota is why a reservation, or its last edit, was refused.
func overQuota(status *v1alpha1.PathReservationStatus) bool {
	resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized)
	return status.Reason == v1alpha1.ReasonQuotaExceeded || resized != nil && resized.Reason == string(v1alpha1.ReasonQuotaExceeded)
}

// fromStatus is advise for a user who may not read the Links, so nothing can be tried out.
func fromStatus(ask ledger.Ask, status *v1alpha1.PathReservationStatus, s *Snapshot) (remedies []string) {
	verb := verbFor(status)
	if overQuota(status) {
		return []string{verb + " within the limit that is named above, or ask an administrator for a quota that allows it."}
	}
	if share, name := s.unusedShare(ask, status); share > 0 && !ask.Guaranteed {
		narrower := ""
		if share < ask.Bandwidth {
			narrower = " and a bandwidth of " + share.String()
		}
		remedies = append(remedies, fmt.Sprintf("Recreate it with guaranteed: true%s, if the guaranteed share in quota %s covers its links.", narrower, name))
	}
	if short := status.Bottleneck; short != nil && status.PreemptedBy == nil {
		if fitted := ask.Bandwidth - convert.Bandwidth(short.Shortfall); fitted >= ledger.Kbps {
			remedies = append(remedies, fmt.Sprintf("%s with a bandwidth of %s, which would have fitted on %s at the time.", verb, fitted, short.Link))
		}
	}
	switch by := status.PreemptedBy; {
	case engine.BlamesGuarantees(status.Message):
		return append(remedies, verb+" for another time.", costIsNoHelp)
	case by != nil:
		return append(remedies, fmt.Sprintf("%s with a higher cost: the reservation that displaced it had %d.", verb, by.Cost))
	case ask.FreeOnly:
		return append(remedies, "Recreate it with preemptionPolicy: Preempt, or for another time.")
	}
	return append(remedies, verb+" with a higher cost, or for another time.")
}
