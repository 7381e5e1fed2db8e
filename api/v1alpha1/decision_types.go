package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

// Grant is what an admitted reservation really holds. It differs from the spec while an
// edit is undecided, and after growth was refused.
// +structType=atomic
type Grant struct {
	// path names the Links that carry the reservation, in order.
	// +listType=atomic
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=64
	// +required
	Path []LinkName `json:"path"`

	// returnPath names the Links that carry a bidirectional reservation back, in order. A Link
	// with no ends counts once, so it is in path only.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=64
	// +optional
	ReturnPath []LinkName `json:"returnPath,omitempty"`

	// bandwidth is what is held on each link, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Bandwidth resource.Quantity `json:"bandwidth"`

	// cost is the cost that counts when another reservation tries to preempt this one.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000000
	// +required
	Cost int64 `json:"cost"`

	// guaranteed is set if the grant is never preempted.
	// +optional
	Guaranteed bool `json:"guaranteed,omitempty"`

	// startTime is when the window opens: the spec's startTime, or the time of admission
	// if that is later, or the present slot of a reservation that has a duration and an endTime.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +required
	StartTime metav1.Time `json:"startTime"`

	// endTime is when the window closes, or when a shortened reservation is to be rejected.
	// Without it, the window never closes.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	EndTime *metav1.Time `json:"endTime,omitempty"`
}

// Shortening says why a grant ends early. The reservation keeps its grant until the capacity is
// needed, and is Rejected then. If the capacity comes free first, it has its window back.
// +structType=atomic
type Shortening struct {
	// originalEndTime is the endTime that the grant had. It is absent if there was none.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	OriginalEndTime *metav1.Time `json:"originalEndTime,omitempty"`

	// reason is that of the rejection: Preempted or CapacityReduced.
	// +required
	Reason Reason `json:"reason"`

	// message explains the rejection to a person.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	Message string `json:"message,omitempty"`

	// bottleneck is where the rest of the window lacks capacity.
	// +optional
	Bottleneck *Bottleneck `json:"bottleneck,omitempty"`
}

// Bottleneck is where a reservation, or its growth, lacked capacity.
// +structType=atomic
type Bottleneck struct {
	// link is the Link that stood in its way.
	// +required
	Link LinkName `json:"link"`

	// shortfall is how much it lacked, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Shortfall resource.Quantity `json:"shortfall"`

	// time is an instant at which it lacked that much.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +required
	Time metav1.Time `json:"time"`
}

// Preemptor identifies the reservation that displaced another. One in another namespace is
// identified by its UID alone, since the victim's owner may have no right to know its name.
// +structType=atomic
type Preemptor struct {
	// namespace is set if the preemptor is in the same namespace.
	// +kubebuilder:validation:MaxLength=63
	// +optional
	Namespace string `json:"namespace,omitempty"`

	// name is set if the preemptor is in the same namespace.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	Name string `json:"name,omitempty"`

	// uid is the preemptor's UID. kubectl wayleave explain looks it up, for those who may list it.
	// +required
	UID types.UID `json:"uid"`

	// generation is that of the preemptor's spec which needed the capacity.
	// +required
	Generation int64 `json:"generation"`

	// cost is the preemptor's cost at the time.
	// +required
	Cost int64 `json:"cost"`

	// time is when the victim was shortened or moved. It is absent if the victim was rejected at once.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	Time *metav1.Time `json:"time,omitempty"`

	// chargedCost is what this preemption counts against the totalCost of the preemptor's namespace.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	ChargedCost int64 `json:"chargedCost,omitempty"`

	// chargedTo stands for the namespace that chargedCost counts against. Only the controller can read it.
	// +optional
	ChargedTo Pseudonym `json:"chargedTo,omitempty"`
}

// Pseudonym stands for a namespace without revealing its name.
// +kubebuilder:validation:MaxLength=64
type Pseudonym string
