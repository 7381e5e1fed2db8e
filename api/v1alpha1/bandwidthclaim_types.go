package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// What ties pods and reservations to a claim.
const (
	// ClaimLabel, on a Pod, names the BandwidthClaim in its namespace that it uses. The claim's reservations have it too.
	ClaimLabel = "wayleave.dev/claim"
	// RunLabel, on a claim's reservation, says which run it is for. A Pod that has it belongs to that run,
	// whatever the claim's scope. The admission check for Kueue sets it on a Workload's pods.
	RunLabel = "wayleave.dev/run"
)

// RunName identifies a run among those of one claim. It is empty for the run of a Shared claim.
// +kubebuilder:validation:MaxLength=63
type RunName string

// ClaimScope says which of a claim's pods share its bandwidth.
// +kubebuilder:validation:Enum=Shared;PerOwner
type ClaimScope string

const (
	// ScopeShared has all the pods share one run.
	ScopeShared ClaimScope = "Shared"
	// ScopePerOwner gives each Job, or other controller of pods, a run of its own.
	ScopePerOwner ClaimScope = "PerOwner"
)

// BandwidthClaimSpec says what some pods need, each time that they run. An edit of bandwidth, cost, duration
// or within applies to the reservations that a run already has. Any other edit applies to those that it makes later.
// +kubebuilder:validation:XValidation:rule="has(self.path) ? !has(self.from) && !has(self.to) : has(self.from) && has(self.to)",message="set either path, or both from and to"
// +kubebuilder:validation:XValidation:rule="!has(self.from) || !has(self.to) || self.from != self.to",message="from and to must be different sites"
// +kubebuilder:validation:XValidation:rule="!has(self.linkSelector) || !has(self.path)",message="picks the Links of a route, so it goes with from and to; remove it, or path",fieldPath=".linkSelector"
// +kubebuilder:validation:XValidation:rule="!has(self.minBandwidth) || !string(self.minBandwidth).matches(r'^\\d+(\\.\\d+)?([kMGTP]|[KMGTP]i|[eE]\\+?\\d\\d?)?$') || !string(self.bandwidth).matches(r'^\\d+(\\.\\d+)?([kMGTP]|[KMGTP]i|[eE]\\+?\\d\\d?)?$') || !quantity(string(self.minBandwidth)).isGreaterThan(quantity(string(self.bandwidth)))",message="cannot be more than bandwidth",fieldPath=".minBandwidth"
// +kubebuilder:validation:XValidation:rule="!has(self.within) || has(self.duration)",message="needs a duration, so set spec.duration too",fieldPath=".within"
// +kubebuilder:validation:XValidation:rule="!has(self.within) || !has(self.duration) || size(self.within) == 0 || size(self.duration) == 0 || !self.within.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') || !self.duration.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') || duration(self.within) >= duration(self.duration)",message="cannot be shorter than duration",fieldPath=".within"
type BandwidthClaimSpec struct {
	// path names 1 to 64 distinct Links, in order. Set either path, or from and to.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:XValidation:rule="size(self) > 0",message="must name at least one Link"
	// +kubebuilder:validation:XValidation:rule="self.all(a, self.indexOf(a) == self.lastIndexOf(a))",message="must not name a Link twice; remove the repeat"
	// +optional
	Path []LinkName `json:"path,omitempty"`

	// from is the site where the traffic starts. The controller picks the route.
	// +optional
	From NodeName `json:"from,omitempty"`

	// to is the site where the traffic ends.
	// +optional
	To NodeName `json:"to,omitempty"`

	// linkSelector keeps the route, and its way back, to the Links with these labels.
	// +kubebuilder:validation:XValidation:rule="!has(self.matchLabels) || self.matchLabels.all(key, size(key) <= 317)",message="a label's key may have 317 characters"
	// +kubebuilder:validation:XValidation:rule="!has(self.matchExpressions) || self.matchExpressions.all(e, !has(e.values) || size(e.values) > 0)",message="leave out an empty list of values"
	// +optional
	LinkSelector *LinkSelector `json:"linkSelector,omitempty"`

	// bidirectional asks for the same bandwidth in the opposite direction too.
	// +optional
	Bidirectional bool `json:"bidirectional,omitempty"`

	// bandwidth is what each run asks for, in bit/s, from 1k to 1P.
	// Write it as a quantity with no unit: 100M, 2.5G.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')",messageExpression="self.matches('^[0-9.]+m$') ? 'the suffix m means milli; did you mean %s?'.format([self.upperAscii()]) : 'write bit/s as a number with an optional suffix k, M, G, T or P and no unit, such as 100M or 10G'"
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self >= 1000 && self <= 1000000000000000 : !self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$') || (!quantity(self).isLessThan(quantity('1k')) && !quantity(self).isGreaterThan(quantity('1P')))",message="must be from 1k to 1P bit/s, such as 100M or 10G"
	// +required
	Bandwidth resource.Quantity `json:"bandwidth"`

	// minBandwidth is the least that is of any use. A run that cannot have its bandwidth takes what
	// is free, down to this. By default it takes all or nothing.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')",messageExpression="self.matches('^[0-9.]+m$') ? 'the suffix m means milli; did you mean %s?'.format([self.upperAscii()]) : 'write bit/s as a number with an optional suffix k, M, G, T or P and no unit, such as 100M or 10G'"
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self >= 1000 && self <= 1000000000000000 : !self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$') || (!quantity(self).isLessThan(quantity('1k')) && !quantity(self).isGreaterThan(quantity('1P')))",message="must be from 1k to 1P bit/s, such as 100M or 10G"
	// +optional
	MinBandwidth *resource.Quantity `json:"minBandwidth,omitempty"`

	// cost is what going without the bandwidth costs, from 1 to 1000000000. A run may preempt lower-cost
	// reservations only when it begins. Higher-cost ones may preempt it at any time. Waiting runs are served highest cost first.
	// +kubebuilder:default=1
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	Cost int64 `json:"cost,omitempty"`

	// preemptionPolicy is Preempt if a run may displace other reservations when it begins, or Never if
	// it takes free capacity only.
	// +kubebuilder:default=Preempt
	// +optional
	PreemptionPolicy PreemptionPolicy `json:"preemptionPolicy,omitempty"`

	// guaranteed takes the bandwidth from the share that a ReservationQuota guarantees to the namespace.
	// +optional
	Guaranteed bool `json:"guaranteed,omitempty"`

	// duration is how long a run should take, such as 2h or 1h30m. A run that takes longer is late, and
	// goes on with free capacity. Without a duration, a run holds its bandwidth until its pods end.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="self.startsWith('-') || self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') && self != ''",message="write hours, minutes and seconds, such as 90m or 1h30m; there is no unit for days, so a day is 24h"
	// +kubebuilder:validation:XValidation:rule="!self.startsWith('-') && (self == '' || !self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') || duration(self) >= duration('1s') && duration(self) <= duration('87600h'))",message="must be positive, from 1s to 87600h"
	// +optional
	Duration *metav1.Duration `json:"duration,omitempty"`

	// within is how soon after its first pod appears a run should be over. The run gets the earliest
	// free slot in that time, and preempts others only if there is none. It needs a duration.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="self.startsWith('-') || self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') && self != ''",message="write hours, minutes and seconds, such as 90m or 1h30m; there is no unit for days, so a day is 24h"
	// +kubebuilder:validation:XValidation:rule="!self.startsWith('-') && (self == '' || !self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') || duration(self) >= duration('1s') && duration(self) <= duration('87600h'))",message="must be positive, from 1s to 87600h"
	// +optional
	Within *metav1.Duration `json:"within,omitempty"`

	// scope is Shared if all the pods share one run, or PerOwner to give each Job, or other controller
	// of pods, a run of its own. It cannot be changed.
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="cannot be changed, because pods that are running would be booked twice; create another claim"
	// +kubebuilder:default=Shared
	// +optional
	Scope ClaimScope `json:"scope,omitempty"`
}

// BandwidthClaim reserves bandwidth for the pods that have its name in the label wayleave.dev/claim,
// each time that they run. A run begins when such a pod appears, and ends 30 seconds after the last has finished.
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=bwc,categories=wayleave
// +kubebuilder:subresource:status
// +kubebuilder:printcolumn:name="Bandwidth",type=string,JSONPath=`.spec.bandwidth`
// +kubebuilder:printcolumn:name="Granted",type=string,JSONPath=`.status.granted`
// +kubebuilder:printcolumn:name="Active",type=integer,JSONPath=`.status.activeRuns`
// +kubebuilder:printcolumn:name="Waiting",type=integer,JSONPath=`.status.waitingRuns`
// +kubebuilder:printcolumn:name="Reason",type=string,JSONPath=`.status.reason`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Cost",type=integer,JSONPath=`.spec.cost`,priority=1
// +kubebuilder:printcolumn:name="Scope",type=string,JSONPath=`.spec.scope`,priority=1
// +kubebuilder:printcolumn:name="Message",type=string,JSONPath=`.status.message`,priority=1
// +kubebuilder:validation:XValidation:rule="size(self.metadata.name) <= 63",message="a claim's name may have 63 characters at most, because pods give it in a label"
type BandwidthClaim struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec is what each run needs.
	// +required
	Spec BandwidthClaimSpec `json:"spec"`

	// status is what the runs hold, and what they wait for.
	// +kubebuilder:default={}
	// +optional
	Status BandwidthClaimStatus `json:"status,omitzero"`
}

// BandwidthClaimList is a list of BandwidthClaims.
// +kubebuilder:object:root=true
type BandwidthClaimList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []BandwidthClaim `json:"items"`
}
