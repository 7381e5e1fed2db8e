package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

// Limits on the lists in a Link's status.
const (
	MaxTimelineSteps = 64
	MaxListedSenders = 32
)

// Timeline is the bandwidth that is reserved on a Link from now on. It names no reservation.
// +structType=atomic
type Timeline struct {
	// steps has an entry for the present, and one for each later change. Each lasts until the next begins.
	// +listType=atomic
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=64
	// +required
	Steps []TimelineStep `json:"steps"`

	// endTime is when the first change that is not listed happens. It is absent if all are listed.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp(0)",message="must be an RFC 3339 time"
	// +optional
	EndTime *metav1.Time `json:"endTime,omitempty"`
}

// TimelineStep is what is reserved on a Link from some time on.
type TimelineStep struct {
	// startTime is when the step begins. The first step has none.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp(0)",message="must be an RFC 3339 time"
	// +optional
	StartTime *metav1.Time `json:"startTime,omitempty"`

	// reserved is the bandwidth of all the grants, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Reserved resource.Quantity `json:"reserved"`

	// guaranteed is the part of reserved that cannot be preempted, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +optional
	Guaranteed resource.Quantity `json:"guaranteed,omitzero"`
}

// Traffic is what the agents have measured on a Link, as a mean over ten seconds. It is updated when a
// reservation's rate changes by more than 10% and 10 kbit/s, or the total by more than 10% and 1% of lineRate.
// +structType=atomic
type Traffic struct {
	// total is all the traffic, reserved or not, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Total resource.Quantity `json:"total"`

	// senders lists the 32 reservations that have the most traffic. It leaves out those that have none.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=32
	// +optional
	Senders []Sender `json:"senders,omitempty"`
}

// Sender is the traffic of one reservation.
type Sender struct {
	// uid identifies the reservation. Its name is left out, because every tenant may be able to read Links.
	// +required
	UID types.UID `json:"uid"`

	// rate is its traffic, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Rate resource.Quantity `json:"rate"`
}
