package v1alpha1

// Annotations that Wayleave reads.
const (
	// MaxCostAnnotation, on a Namespace, caps the cost of its reservations.
	MaxCostAnnotation = "wayleave.dev/max-cost"
	// AllowPreemptionAnnotation, set to "true" on a Link, lets its next change shrink it below its
	// grants, or delete it while it has any.
	AllowPreemptionAnnotation = "wayleave.dev/allow-preemption"
	// AllowPreemptionUsedAnnotation is set by the webhook on a Link whose AllowPreemptionAnnotation has
	// covered a change. Its value is the resourceVersion that the change replaced.
	AllowPreemptionUsedAnnotation = "wayleave.dev/allow-preemption-used"
)

// Condition types.
const (
	// ConditionReady is true when the current spec is in force, or has run to its end.
	ConditionReady = "Ready"
	// ConditionStalled is present, and true, when waiting will not put the spec in force.
	ConditionStalled = "Stalled"
	// ConditionAdmitted is true while a reservation holds a grant.
	ConditionAdmitted = "Admitted"
	// ConditionActive is true while the window of a reservation's grant is open, and none of its Links has an outage.
	ConditionActive = "Active"
	// ConditionResized reports whether the last edit of an admitted reservation was granted.
	ConditionResized = "Resized"
	// ConditionOutageInWindow is present, and true, while an outage takes some of what is left of a grant's window.
	ConditionOutageInWindow = "OutageInWindow"
	// ConditionSelectorMismatch is present, and true, while a grant is on a Link that its linkSelector does not pick.
	ConditionSelectorMismatch = "SelectorMismatch"
	// ConditionEnforced is present while a reservation holds a grant, if the controller runs with shaping.
	// It is true while every Link of the grant is Shaped.
	ConditionEnforced = "Enforced"
)

// Phase is where a reservation stands.
// +kubebuilder:validation:Enum=Pending;Admitted;Rejected;Expired
type Phase string

// A reservation goes from Pending to Admitted or Rejected, and from Admitted to Rejected
// or Expired. One that is created after its window goes from Pending to Expired.
const (
	PhasePending  Phase = "Pending"
	PhaseAdmitted Phase = "Admitted"
	PhaseRejected Phase = "Rejected"
	PhaseExpired  Phase = "Expired"
)

// Final reports whether a reservation can never leave the phase.
func (p Phase) Final() bool { return p == PhaseRejected || p == PhaseExpired }

// Reason says why a reservation is in its phase. Later releases may add reasons.
// +kubebuilder:validation:MaxLength=64
type Reason string

// Reasons of a Pending reservation.
const (
	ReasonLinkNotFound Reason = "LinkNotFound"
	ReasonNoRoute      Reason = "NoRoute"
)

// Reasons of an Admitted reservation.
const (
	ReasonFits            Reason = "Fits"
	ReasonPreemptedOthers Reason = "PreemptedOthers"
	ReasonResized         Reason = "Resized"
	ReasonGrowthRefused   Reason = "GrowthRefused"
	ReasonRerouted        Reason = "Rerouted"
	// ReasonRescheduled says that its window was moved within its range.
	ReasonRescheduled Reason = "Rescheduled"
	// ReasonRescheduleRefused says that an edit asked for another time, and it keeps the one that it had.
	ReasonRescheduleRefused Reason = "RescheduleRefused"
	// ReasonShortened says that its grant ends early, and that it is to be Rejected then.
	ReasonShortened Reason = "Shortened"
	// ReasonRestored says that it was shortened, and has its whole window back.
	ReasonRestored Reason = "Restored"
)

// Reasons of a Rejected reservation.
const (
	ReasonInsufficientCapacity Reason = "InsufficientCapacity"
	ReasonPreempted            Reason = "Preempted"
	ReasonCapacityReduced      Reason = "CapacityReduced"
	ReasonLinkRemoved          Reason = "LinkRemoved"
	ReasonInvalidPath          Reason = "InvalidPath"
	ReasonInvalidGrant         Reason = "InvalidGrant"
	ReasonWindowPassed         Reason = "WindowPassed"
	ReasonQuotaExceeded        Reason = "QuotaExceeded"
)

// ReasonLinkOutage goes with Active=False, and with a Link's Ready=True, during an outage. It is also
// the reason of a reservation that was Rejected because its whole window lay within one.
const ReasonLinkOutage Reason = "LinkOutage"

// ReasonEnded is the reason of an Expired reservation that held a grant. One that was created
// after its window has ReasonWindowPassed.
const ReasonEnded Reason = "Ended"

// Reasons that appear in conditions only.
const (
	// ReasonGranted goes with Admitted=True.
	ReasonGranted Reason = "Granted"
	// ReasonScheduled goes with Active=False, before the window opens.
	ReasonScheduled Reason = "Scheduled"
	// ReasonWindowOpen goes with Active=True.
	ReasonWindowOpen Reason = "WindowOpen"
	// ReasonLinkNotSelected goes with SelectorMismatch=True.
	ReasonLinkNotSelected Reason = "LinkNotSelected"
	// ReasonLinksShaped goes with Enforced=True.
	ReasonLinksShaped Reason = "LinksShaped"
	// ReasonShapingNotConfigured goes with Enforced=False, if a Link has no spec.shaping.
	ReasonShapingNotConfigured Reason = "ShapingNotConfigured"
	// ReasonShapingNotInForce goes with Enforced=False, if a Link has spec.shaping and is not Shaped.
	ReasonShapingNotInForce Reason = "ShapingNotInForce"
	// ReasonInService goes with a Link's Ready=True.
	ReasonInService Reason = "InService"
	// ReasonDown goes with a Link's Ready=True, if its capacity is 0.
	ReasonDown Reason = "Down"
	// ReasonOverbooked goes with a Link's Ready=False, until a forced shrink is repaired.
	ReasonOverbooked Reason = "Overbooked"
)
