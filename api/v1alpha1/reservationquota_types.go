package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// Reasons that go with a ReservationQuota's Ready.
const (
	ReasonEnforced        Reason = "Enforced"
	ReasonInvalidSelector Reason = "InvalidSelector"
)

// ConditionOverpromised is on a Link, and true, while the quotas guarantee more of it than it has.
const ConditionOverpromised = "Overpromised"

// ReasonGuaranteesAboveCapacity goes with Overpromised.
const ReasonGuaranteesAboveCapacity Reason = "GuaranteesAboveCapacity"

// Kubernetes 1.32 prices a rule that reads a whole quantity as if that were megabytes long, which a list
// cannot afford. So these have a pattern.

// LinkQuota limits a namespace on each of some Links.
type LinkQuota struct {
	// selector picks the Links; by default, all of them.
	// +optional
	Selector *LinkSelector `json:"selector,omitempty"`

	// bandwidth is the most that the namespace may hold on each such Link at any instant, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$`
	// +kubebuilder:validation:XValidation:rule="type(self) == int || !self.endsWith('m')",message="the suffix m means milli; did you mean M?"
	// +kubebuilder:validation:XValidation:rule="type(self) != int || self >= 0",message="cannot be negative"
	// +optional
	Bandwidth *resource.Quantity `json:"bandwidth,omitempty"`

	// guaranteed is how much the namespace may reserve with spec.guaranteed: true on each selected Link.
	// The default is none.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$`
	// +kubebuilder:validation:XValidation:rule="type(self) == int || !self.endsWith('m')",message="the suffix m means milli; did you mean M?"
	// +kubebuilder:validation:XValidation:rule="type(self) != int || self >= 0",message="cannot be negative"
	// +optional
	Guaranteed *resource.Quantity `json:"guaranteed,omitempty"`
}

// ReservationQuotaSpec holds the limits. Each is optional, and lowering one revokes nothing.
type ReservationQuotaSpec struct {
	// totalCost is the most that the costs of the namespace's admitted reservations may add up to. The same
	// limit applies separately to the cost that it has recently preempted in other namespaces, and to the cost
	// of its rejected requests that counts towards link prices.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000000000
	// +optional
	TotalCost *int64 `json:"totalCost,omitempty"`

	// maxDuration is the longest that one window may be. It rules out those with no end.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') && self != ''",message="write hours, minutes and seconds, such as 90m or 1h30m; there is no unit for days, so a week is 168h"
	// +optional
	MaxDuration *metav1.Duration `json:"maxDuration,omitempty"`

	// maxAdvance is how far ahead a window may open.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') && self != ''",message="write hours, minutes and seconds, such as 90m or 1h30m; there is no unit for days, so a week is 168h"
	// +optional
	MaxAdvance *metav1.Duration `json:"maxAdvance,omitempty"`

	// links limits bandwidth. Every entry that selects a Link applies to it.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=16
	// +optional
	Links []LinkQuota `json:"links,omitempty"`
}

// LinkUse is what a namespace holds of one Link, at the most, from now on.
type LinkUse struct {
	// link is the Link's name.
	// +required
	Link LinkName `json:"link"`

	// bandwidth is the peak of all its grants there, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Bandwidth resource.Quantity `json:"bandwidth"`

	// guaranteed is the peak of those that are guaranteed, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Guaranteed resource.Quantity `json:"guaranteed"`
}

// LinkQuotaStatus is the use of one entry of spec.links.
type LinkQuotaStatus struct {
	// linksInUse counts the selected Links on which the namespace holds anything.
	// +optional
	LinksInUse int32 `json:"linksInUse"`

	// fullest holds up to five of those, the nearest to a limit first.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=5
	// +optional
	Fullest []LinkUse `json:"fullest,omitempty"`
}

// ReservationQuotaStatus reports the namespace's use. It trails the reservations by a moment.
type ReservationQuotaStatus struct {
	// grantedCost is the sum of the costs of the namespace's grants.
	// +optional
	GrantedCost int64 `json:"grantedCost"`

	// displacedCost is the cost that it has displaced from other namespaces, within the
	// controller's rejectedMemory.
	// +optional
	DisplacedCost int64 `json:"displacedCost"`

	// rejectedCost is the cost of its recently rejected requests that counts towards link prices.
	// +optional
	RejectedCost int64 `json:"rejectedCost"`

	// longestWindow is the length of its longest grant, or "endless". It is set with maxDuration.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	LongestWindow string `json:"longestWindow,omitempty"`

	// latestStartTime is when the last of its windows opens. It is set with maxAdvance.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	LatestStartTime *metav1.Time `json:"latestStartTime,omitempty"`

	// links has an entry for each of spec.links, in the same order.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=16
	// +optional
	Links []LinkQuotaStatus `json:"links,omitempty"`

	// fullestLink says for a person which Link is nearest to a limit, and how near.
	// +kubebuilder:validation:MaxLength=512
	// +optional
	FullestLink string `json:"fullestLink,omitempty"`

	// observedGeneration is the generation of the spec that is enforced.
	// It is -1 until the controller has seen the object.
	// +kubebuilder:default=-1
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, which is true once the limits are enforced as written.
	// +listType=map
	// +listMapKey=type
	// +kubebuilder:validation:MaxItems=16
	// +kubebuilder:validation:items:XValidation:rule="self.lastTransitionTime >= timestamp(0)",message="lastTransitionTime must be an RFC 3339 time"
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`
}

// ReservationQuota limits what its namespace may reserve, and gives it a guaranteed share.
// Every quota in a namespace applies.
// +kubebuilder:object:root=true
// +kubebuilder:resource:path=reservationquotas,shortName=rquota,categories=wayleave
// +kubebuilder:subresource:status
// +kubebuilder:printcolumn:name="Total Cost",type=integer,JSONPath=`.spec.totalCost`
// +kubebuilder:printcolumn:name="Granted",type=integer,JSONPath=`.status.grantedCost`
// +kubebuilder:printcolumn:name="Displaced",type=integer,JSONPath=`.status.displacedCost`
// +kubebuilder:printcolumn:name="Fullest Link",type=string,JSONPath=`.status.fullestLink`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Rejected",type=integer,JSONPath=`.status.rejectedCost`,priority=1
// +kubebuilder:printcolumn:name="Max Duration",type=string,JSONPath=`.spec.maxDuration`,priority=1
// +kubebuilder:printcolumn:name="Max Advance",type=string,JSONPath=`.spec.maxAdvance`,priority=1
type ReservationQuota struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec holds the limits.
	// +kubebuilder:default={}
	// +optional
	Spec ReservationQuotaSpec `json:"spec"`

	// status reports the namespace's use.
	// +kubebuilder:default={}
	// +optional
	Status ReservationQuotaStatus `json:"status,omitzero"`
}

// ReservationQuotaList is a list of ReservationQuotas.
// +kubebuilder:object:root=true
type ReservationQuotaList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []ReservationQuota `json:"items"`
}
