package forecast

import (
	"fmt"

	"k8s.io/apimachinery/pkg/api/meta"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Remedies says in plain words what would get a reservation what it asks for. The snapshot
// is nil if not even the Links could be read.
func Remedies(r *v1alpha1.PathReservation, s *Snapshot) []string {
	ask, status := convert.Ask(&r.Spec), &r.Status
	grant, admitted := convert.Grant(status)
	switch {
	case admitted && status.Shortening != nil:
		return []string{"Nothing, if its grant is long enough. It has the rest back if that comes free before " + grant.Window.End.String() + ".",
			"Edit it with a higher cost, to compete for the rest, or create another reservation for the time after the conflict."}
	case admitted && !meta.IsStatusConditionFalse(status.Conditions, v1alpha1.ConditionResized):
		return nil
	case admitted && s != nil && grant.Window.Start <= s.Now && movedInVain(status):
		return []string{"Its window has opened. Set its times back to those of its grant, or recreate it."}
	case admitted: // what is lacking is capacity for the edit
	case status.Phase == v1alpha1.PhasePending:
		return []string{whileWaiting(ask, status.Reason)}
	case status.Reason == v1alpha1.ReasonInvalidPath || status.Reason == v1alpha1.ReasonLinkRemoved && !ask.Routed():
		return []string{"Recreate it on a path that exists, or with from and to in place of a path."}
	case status.Phase == v1alpha1.PhaseExpired || status.Reason == v1alpha1.ReasonWindowPassed || s != nil && ask.Deadline() <= s.Now:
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

// advise is Remedies for a reservation that lacks only capacity, or quota.
func advise(r *v1alpha1.PathReservation, s *Snapshot) []string {
	ask, status := convert.Ask(&r.Spec), &r.Status
	admitted, verb := status.Grant != nil, "Recreate it"
	if admitted {
		verb = "Edit it"
	}
	if s == nil || overQuota(status) && !s.stored().Book.Tracks(s.Tenant) { // it may be hidden, or missing and required
		return fromStatus(verb, ask, status)
	}
	s = s.Without(r)
	if admitted {
		ask = ask.Edit(s.replaced.Window, s.Now).Ask
	}
	if excess := s.Excess(ask); excess != nil {
		return s.quotaRemedies(verb, ask, excess, admitted)
	}
	if s.LinksOnly && admitted { // a link's own figures would count the grant against itself
		return fromStatus(verb, ask, status)
	}
	return s.remedies(verb, ask, status)
}

// quotaRemedies is for an ask that is over a limit as things stand.
func (s *Snapshot) quotaRemedies(verb string, ask ledger.Ask, excess *quota.Excess, admitted bool) (remedies []string) {
	suggest := func(how string) { remedies = append(remedies, verb+" "+how) }
	switch excess.Limit {
	case quota.TotalCost:
		if highest := s.HighestCost(); highest > 0 {
			suggest(fmt.Sprintf("with a cost of %d or less, which is what is left of totalCost.", highest))
		}
	case quota.Bandwidth, quota.Guaranteed:
		if widest := s.Widest(ask); widest > 0 {
			suggest("with a bandwidth of " + widest.String() + " or less, which fits now.")
		}
		if admitted {
			break
		}
		if start, ok := s.Earliest(ask); ok {
			suggest("to start at " + start.String() + ", the earliest time that it fits.")
		}
		if ask.Guaranteed = false; excess.Limit == quota.Guaranteed && s.Excess(ask) == nil {
			suggest("without guaranteed, to compete by its cost.")
		}
	case quota.MaxDuration:
		suggest("with a shorter window.")
	case quota.MaxAdvance:
		suggest("nearer the time.")
	case quota.DisplacedCost, quota.Required, quota.Invalid:
	}
	return append(remedies, "Ask an administrator to change the quota. As things stand, "+excess.Message+".")
}

// overQuota reports whether a quota is why a reservation, or its last edit, was refused.
func overQuota(status *v1alpha1.PathReservationStatus) bool {
	resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized)
	return status.Reason == v1alpha1.ReasonQuotaExceeded || resized != nil && resized.Reason == string(v1alpha1.ReasonQuotaExceeded)
}

func fromStatus(verb string, ask ledger.Ask, status *v1alpha1.PathReservationStatus) []string {
	if overQuota(status) {
		return []string{verb + " within the limit that is named above, or ask an administrator for a quota that allows it."}
	}
	var remedies []string
	if short := status.Bottleneck; short != nil && status.PreemptedBy == nil {
		if fitted := ask.Bandwidth - convert.Bandwidth(short.Shortfall); fitted >= ledger.Kbps {
			remedies = append(remedies, fmt.Sprintf("%s with a bandwidth of %s, which would have fitted on %s at the time.", verb, fitted, short.Link))
		}
	}
	if by := status.PreemptedBy; by != nil && status.Phase == v1alpha1.PhaseRejected {
		return append(remedies, fmt.Sprintf("%s with a higher cost: the reservation that displaced it had %d.", verb, by.Cost))
	}
	return append(remedies, verb+" with a higher cost, or for another time.")
}

func (s *Snapshot) remedies(verb string, ask ledger.Ask, status *v1alpha1.PathReservationStatus) []string {
	displaced, admitted := ledger.Cost(status.DisplacedCost), status.Grant != nil
	if s.Fits(ask) {
		if admitted {
			return []string{"There is free capacity now. An edit is tried once, so edit it again."}
		}
		return []string{"Recreate it as it is: there is free capacity now."}
	}
	var remedies []string
	if widest := s.Widest(ask); widest > 0 {
		remedies = append(remedies, fmt.Sprintf("%s with a bandwidth of %s or less, which fits now.", verb, widest))
	}
	switch {
	case s.LinksOnly && overQuota(status):
		return append(remedies, verb+" later, when the namespace may displace others again, or ask an administrator to change the quota.")
	case s.LinksOnly:
		return append(remedies, verb+" with a higher cost, or for another time.")
	}
	if start, ok := s.Earliest(ask); ok && !admitted {
		remedies = append(remedies, fmt.Sprintf("Recreate it to start at %s, the earliest time that it fits.", start))
	}
	if cost, ok := s.WinningCost(ask); ok {
		remedies = append(remedies, fmt.Sprintf("%s with a cost of about %d and preemptionPolicy Preempt, to displace others.", verb, min(cost+displaced, ledger.MaxCost)))
	}
	if decision := s.Decide("", ask); decision.Exceeded == quota.DisplacedCost {
		remedies = append(remedies, "Wait until the namespace may displace others again, or ask an administrator to change the quota. As things stand, "+decision.Message+".")
	}
	if len(remedies) == 0 {
		return []string{"No bandwidth, time or cost gets it in on these links. They need more capacity."}
	}
	return remedies
}
