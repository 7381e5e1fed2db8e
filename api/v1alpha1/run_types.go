package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// ConditionLate is present, and true, on a claim with a run that has taken longer than spec.duration, or missed the deadline in spec.within.
const ConditionLate = "Late"

// Reasons of a claim and its runs. They also have Granted and Scheduled, and the reasons why a reservation may be kept out.
const (
	// ReasonIdle says that no pod uses the claim.
	ReasonIdle Reason = "Idle"
	// ReasonPending says that a run's request is not decided yet.
	ReasonPending Reason = "Pending"
	// ReasonReduced says that a run holds less than the claim's bandwidth.
	ReasonReduced Reason = "Reduced"
	// ReasonEnding says that a run has no pods left, and ends unless one appears.
	ReasonEnding Reason = "Ending"
	// ReasonWriteFailed says that the API server has refused to create or change a run's reservation.
	ReasonWriteFailed Reason = "WriteFailed"
	// ReasonCostAboveCap says that the claim's cost is more than its namespace allows.
	ReasonCostAboveCap Reason = "CostAboveCap"
	// ReasonAccepted goes with a claim's Ready=True.
	ReasonAccepted Reason = "Accepted"
	// ReasonOverdue goes with Late=True.
	ReasonOverdue Reason = "Overdue"
)

// MaxListedRuns is how many runs a claim's status describes.
const MaxListedRuns = 16

// BandwidthClaimStatus says what a claim's runs hold, and what they wait for.
type BandwidthClaimStatus struct {
	// reason sums the runs up in one word. It is that of the oldest run that waits, or else of the oldest that is Reduced.
	// +optional
	Reason Reason `json:"reason,omitempty"`

	// message explains the reason to a person.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	Message string `json:"message,omitempty"`

	// granted is what all the runs together hold now, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +optional
	Granted resource.Quantity `json:"granted,omitzero"`

	// activeRuns counts the runs that hold bandwidth now.
	// +optional
	ActiveRuns int32 `json:"activeRuns"`

	// waitingRuns counts the runs that have pods and no bandwidth.
	// +optional
	WaitingRuns int32 `json:"waitingRuns"`

	// runs describes the 16 oldest runs.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=16
	// +optional
	Runs []Run `json:"runs,omitempty"`

	// observedGeneration is the generation of the spec that the status describes. It is -1 at first.
	// +kubebuilder:default=-1
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready and Active, and where they apply Stalled and Late. Ready says that the claim
	// can be served, even while its runs wait for their turn. Active says that it has runs, and none waits.
	// +listType=map
	// +listMapKey=type
	// +kubebuilder:validation:MaxItems=16
	// +kubebuilder:validation:items:XValidation:rule="self.lastTransitionTime >= timestamp(0)",message="lastTransitionTime must be an RFC 3339 time"
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`
}

// Run is one use of a claim, from its first pod to its last.
type Run struct {
	// name is the value of the label wayleave.dev/run on the run's reservations.
	// +optional
	Name RunName `json:"name,omitempty"`

	// owner is the Job or other object whose run it is, as kind/name. The run of a Shared claim has none.
	// +kubebuilder:validation:MaxLength=320
	// +optional
	Owner string `json:"owner,omitempty"`

	// creationTime is when its first pod appeared.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp(0)",message="must be an RFC 3339 time"
	// +required
	CreationTime metav1.Time `json:"creationTime"`

	// reason says in one word what it holds, or what it waits for.
	// +required
	Reason Reason `json:"reason"`

	// message explains the reason to a person.
	// +kubebuilder:validation:MaxLength=2048
	// +optional
	Message string `json:"message,omitempty"`

	// late is set if it has taken longer than spec.duration, or missed the deadline in spec.within.
	// +optional
	Late bool `json:"late,omitempty"`

	// current is what it holds now.
	// +optional
	Current *Slot `json:"current,omitempty"`

	// next is its next booked slot.
	// +optional
	Next *Slot `json:"next,omitempty"`
}

// Slot is the grant of one of a run's reservations.
type Slot struct {
	// reservation is the name of the PathReservation.
	// +kubebuilder:validation:MaxLength=253
	// +required
	Reservation string `json:"reservation"`

	// bandwidth is what it holds, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Bandwidth resource.Quantity `json:"bandwidth"`

	// startTime is when its window opens.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp(0)",message="must be an RFC 3339 time"
	// +required
	StartTime metav1.Time `json:"startTime"`

	// endTime is when its window closes. Without one, it lasts until the run ends.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp(0)",message="must be an RFC 3339 time"
	// +optional
	EndTime *metav1.Time `json:"endTime,omitempty"`
}
