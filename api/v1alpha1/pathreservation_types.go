package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// PreemptionPolicy says whether a reservation may displace others.
// +kubebuilder:validation:Enum=Preempt;Never
type PreemptionPolicy string

// The preemption policies.
const (
	PreemptionPolicyPreempt PreemptionPolicy = "Preempt"
	PreemptionPolicyNever   PreemptionPolicy = "Never"
)

// The API server runs the spec's rules on each write of the status too, and copies the spec's schema each
// time that one looks up a field. So a field's own rule keeps its value, and the spec's only its presence.
// That of from stands for to and path, which the first rule ties to it.

// PathReservationSpec asks for bandwidth along a path, or between two sites.
// Only bandwidth, cost and the times can be edited.
// +kubebuilder:validation:XValidation:rule="has(self.path) ? !has(self.from) && !has(self.to) : has(self.from) && has(self.to)",message="set either path, or both from and to"
// +kubebuilder:validation:XValidation:rule="!has(self.from) || !has(self.to) || self.from != self.to",message="from and to must be different sites"
// +kubebuilder:validation:XValidation:rule="!has(self.startTime) || !has(self.endTime) || int(self.startTime) < int(self.endTime)",message="must be at least a second after startTime",fieldPath=".endTime"
// +kubebuilder:validation:XValidation:rule="has(self.from) == has(oldSelf.from) && has(self.linkSelector) == has(oldSelf.linkSelector) && self.?guaranteed.orValue(false) == oldSelf.?guaranteed.orValue(false) && self.?bidirectional.orValue(false) == oldSelf.?bidirectional.orValue(false)",message="only bandwidth, cost, startTime, endTime and duration can be edited; to change anything else, delete the reservation and recreate it"
// +kubebuilder:validation:XValidation:rule="!has(self.linkSelector) || !has(self.path)",message="picks the Links of a route, so it goes with from and to; remove it, or path",fieldPath=".linkSelector"
// +kubebuilder:validation:XValidation:rule="!has(self.startTime) || !has(self.endTime) || !has(self.duration) || size(self.duration) == 0 || !self.duration.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') || duration(self.duration).getSeconds() <= int(self.endTime) - int(self.startTime)",message="is longer than the time from startTime to endTime; shorten it, or widen that range",fieldPath=".duration"
// +kubebuilder:validation:XValidation:rule="!has(self.startTime) || !has(self.duration) || size(self.duration) == 0 || !self.duration.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') || int(self.startTime) + duration(self.duration).getSeconds() < int(timestamp('9999-01-01T00:00:00Z'))",message="must end before the year 9999; shorten it, or start earlier",fieldPath=".duration"
type PathReservationSpec struct {
	// path names 1 to 64 distinct Links, in order. Neighbours that name their ends must
	// join up, and no site may come twice. Set either path, or from and to.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:XValidation:rule="size(self) > 0",message="must name at least one Link"
	// +kubebuilder:validation:XValidation:rule="oldSelf.hasValue() || self.all(a, self.indexOf(a) == self.lastIndexOf(a))",optionalOldSelf=true,message="must not name a Link twice; remove the repeat"
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="only bandwidth, cost, startTime, endTime and duration can be edited; to change anything else, delete the reservation and recreate it"
	// +optional
	Path []LinkName `json:"path,omitempty"`

	// from is the site where the traffic starts. The controller picks the route, and shows it
	// in status.grant.path. It may later move the reservation to another route.
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="only bandwidth, cost, startTime, endTime and duration can be edited; to change anything else, delete the reservation and recreate it"
	// +optional
	From NodeName `json:"from,omitempty"`

	// to is the site where the traffic ends.
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="only bandwidth, cost, startTime, endTime and duration can be edited; to change anything else, delete the reservation and recreate it"
	// +optional
	To NodeName `json:"to,omitempty"`

	// linkSelector restricts the route, in both directions, to the Links with these labels.
	// +kubebuilder:validation:XValidation:rule="!has(self.matchLabels) || self.matchLabels.all(key, size(key) <= 317)",message="a label's key may have 317 characters"
	// +kubebuilder:validation:XValidation:rule="!has(self.matchExpressions) || self.matchExpressions.all(e, !has(e.values) || size(e.values) > 0)",message="leave out an empty list of values"
	// +kubebuilder:validation:XValidation:rule="(has(self.matchLabels) && size(self.matchLabels) > 0 ? has(oldSelf.matchLabels) && self.matchLabels == oldSelf.matchLabels : !has(oldSelf.matchLabels) || size(oldSelf.matchLabels) == 0) && (has(self.matchExpressions) && size(self.matchExpressions) > 0 ? has(oldSelf.matchExpressions) && self.matchExpressions == oldSelf.matchExpressions : !has(oldSelf.matchExpressions) || size(oldSelf.matchExpressions) == 0)",message="cannot be edited; delete the reservation and recreate it"
	// +optional
	LinkSelector *LinkSelector `json:"linkSelector,omitempty"`

	// bidirectional reserves the same bandwidth back over the reverse Links of the same hops. Both
	// directions are granted, moved, resized and lost together.
	// +optional
	Bidirectional bool `json:"bidirectional,omitempty"`

	// bandwidth is what to reserve on every link, in bit/s, from 1k to 1P.
	// Write it as a quantity with no unit: 100M, 2.5G.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')",messageExpression="self.matches('^[0-9.]+m$') ? 'the suffix m means milli; did you mean %s?'.format([self.upperAscii()]) : 'write bit/s as a number with an optional suffix k, M, G, T or P and no unit, such as 100M or 10G'"
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self >= 1000 && self <= 1000000000000000 : !self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$') || (!quantity(self).isLessThan(quantity('1k')) && !quantity(self).isGreaterThan(quantity('1P')))",message="must be from 1k to 1P bit/s, such as 100M or 10G"
	// +required
	Bandwidth resource.Quantity `json:"bandwidth"`

	// cost is what going without this bandwidth would cost you, from 1 to 1000000000, in any unit that the
	// cluster's teams share. When a link is full, the controller rejects as little total cost as it can.
	// Costs add up, so two reservations of cost 6 outweigh one of cost 10.
	// +kubebuilder:default=1
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	Cost int64 `json:"cost,omitempty"`

	// preemptionPolicy is Preempt if the reservation may displace others, or Never if it
	// takes free capacity only. Under either, it can be displaced itself unless it is guaranteed.
	// +kubebuilder:default=Preempt
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="only bandwidth, cost, startTime, endTime and duration can be edited; to change anything else, delete the reservation and recreate it"
	// +optional
	PreemptionPolicy PreemptionPolicy `json:"preemptionPolicy,omitempty"`

	// guaranteed takes the bandwidth from the share that a ReservationQuota guarantees to the
	// namespace. The reservation is then never preempted, and displaces holders that are not
	// guaranteed whatever they cost.
	// +optional
	Guaranteed bool `json:"guaranteed,omitempty"`

	// startTime is when the bandwidth is first needed; by default, now. The reservation is
	// decided at once for its whole window. It can be edited until the window opens.
	// Fractions of a second are ignored.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	StartTime *metav1.Time `json:"startTime,omitempty"`

	// endTime is the first instant at which the bandwidth is free again; by default, never.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	EndTime *metav1.Time `json:"endTime,omitempty"`

	// duration is the window's length, such as 2h or 1h30m, from 1s to 87600h. With endTime, the window is
	// the earliest of that length that is free between startTime and endTime, and may be moved within
	// that range until it opens.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="self.startsWith('-') || self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') && self != ''",message="write hours, minutes and seconds, such as 90m or 1h30m; there is no unit for days, so a day is 24h"
	// +kubebuilder:validation:XValidation:rule="!self.startsWith('-') && (self == '' || !self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$') || duration(self) >= duration('1s') && duration(self) <= duration('87600h'))",message="must be positive, from 1s to 87600h; leave it out for a window with no end"
	// +optional
	Duration *metav1.Duration `json:"duration,omitempty"`
}

// PathReservationStatus is the controller's decision. It is the only durable record of
// who holds what.
// +kubebuilder:validation:XValidation:rule="has(self.grant) == (self.phase == 'Admitted')",message="a reservation has a grant if, and only if, it is Admitted"
type PathReservationStatus struct {
	// phase is Pending, then Admitted or Rejected. An Admitted reservation may later be
	// Rejected or Expired. One that is created after its window is Expired at once.
	// Rejected and Expired are final.
	// +kubebuilder:default=Pending
	// +kubebuilder:validation:XValidation:rule="self == oldSelf || !(oldSelf in ['Rejected', 'Expired'])",message="Rejected and Expired are final; delete the reservation and recreate it"
	// +optional
	Phase Phase `json:"phase,omitempty"`

	// reason says in one word why the reservation is in its phase.
	// +optional
	Reason Reason `json:"reason,omitempty"`

	// message explains the decision to a person.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	Message string `json:"message,omitempty"`

	// grant is what the reservation holds. It is set only while the phase is Admitted.
	// +optional
	Grant *Grant `json:"grant,omitempty"`

	// lastGrant is what a Rejected or Expired reservation held last. Its endTime is when it really ended.
	// It is absent if the reservation's window never opened.
	// +optional
	LastGrant *Grant `json:"lastGrant,omitempty"`

	// bottleneck is where the reservation, or its last growth, lacked capacity.
	// +optional
	Bottleneck *Bottleneck `json:"bottleneck,omitempty"`

	// shortening is set while the grant ends early, and after the rejection at that end.
	// +optional
	Shortening *Shortening `json:"shortening,omitempty"`

	// preemptedBy is the reservation that rejected this one, shortened it, or moved it into an outage.
	// +optional
	PreemptedBy *Preemptor `json:"preemptedBy,omitempty"`

	// displacedCost is the cost of all that an Admitted reservation has preempted, to be admitted
	// or to grow. When it asks for more, this is subtracted from its cost before that is compared with others.
	// +kubebuilder:validation:Minimum=0
	// +optional
	DisplacedCost int64 `json:"displacedCost,omitempty"`

	// rejectedCost is the cost with which a reservation was Rejected, if that was not the spec's.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	RejectedCost int64 `json:"rejectedCost,omitempty"`

	// observedGeneration is the generation of the spec that was last decided.
	// It is -1 until the controller has seen the object.
	// +kubebuilder:default=-1
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// fence means nothing to users. A new leader sets it in order to void a write that
	// its predecessor may still have in flight.
	// +kubebuilder:validation:MaxLength=64
	// +optional
	Fence string `json:"fence,omitempty"`

	// conditions holds Admitted, Active, Ready, and where they apply Resized, Stalled,
	// OutageInWindow, SelectorMismatch and Enforced.
	// +listType=map
	// +listMapKey=type
	// +kubebuilder:validation:MaxItems=16
	// +kubebuilder:validation:items:XValidation:rule="self.lastTransitionTime >= timestamp(0)",message="lastTransitionTime must be an RFC 3339 time"
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`
}

// PathReservation reserves bandwidth along a path of Links.
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=pres,categories=wayleave
// +kubebuilder:subresource:status
// +kubebuilder:selectablefield:JSONPath=`.status.phase`
// +kubebuilder:printcolumn:name="Bandwidth",type=string,JSONPath=`.spec.bandwidth`
// +kubebuilder:printcolumn:name="Cost",type=integer,JSONPath=`.spec.cost`
// +kubebuilder:printcolumn:name="Phase",type=string,JSONPath=`.status.phase`
// +kubebuilder:printcolumn:name="Reason",type=string,JSONPath=`.status.reason`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Active",type=string,JSONPath=`.status.conditions[?(@.type=="Active")].status`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Granted",type=string,JSONPath=`.status.grant.bandwidth`,priority=1
// +kubebuilder:printcolumn:name="Start",type=string,JSONPath=`.status.grant.startTime`,priority=1
// +kubebuilder:printcolumn:name="End",type=string,JSONPath=`.status.grant.endTime`,priority=1
// +kubebuilder:printcolumn:name="Guaranteed",type=boolean,JSONPath=`.spec.guaranteed`,priority=1
// +kubebuilder:printcolumn:name="Enforced",type=string,JSONPath=`.status.conditions[?(@.type=="Enforced")].status`,priority=1
// +kubebuilder:printcolumn:name="Message",type=string,JSONPath=`.status.message`,priority=1
// +kubebuilder:validation:XValidation:rule="!(oldSelf.?status.?phase.orValue('Pending') in ['Rejected', 'Expired']) || self.spec == oldSelf.spec || (self.spec.cost == oldSelf.spec.cost && (has(self.spec.endTime) ? has(oldSelf.spec.endTime) && int(self.spec.endTime) == int(oldSelf.spec.endTime) : !has(oldSelf.spec.endTime)) && (has(self.spec.startTime) ? has(oldSelf.spec.startTime) && int(self.spec.startTime) == int(oldSelf.spec.startTime) : !has(oldSelf.spec.startTime)) && (has(self.spec.duration) ? has(oldSelf.spec.duration) && duration(self.spec.duration) == duration(oldSelf.spec.duration) : !has(oldSelf.spec.duration)) && string(self.spec.bandwidth).matches('^[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$') && quantity(string(self.spec.bandwidth)).compareTo(quantity(string(oldSelf.spec.bandwidth))) == 0)",message="a Rejected or Expired reservation cannot be edited back to life; delete it and recreate it",fieldPath=".spec"
type PathReservation struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec is what is asked for. The controller writes it only for a BandwidthClaim's reservations.
	// +required
	Spec PathReservationSpec `json:"spec"`

	// status is what was decided.
	// +kubebuilder:default={phase: Pending}
	// +optional
	Status PathReservationStatus `json:"status,omitzero"`
}

// PathReservationList is a list of PathReservations.
// +kubebuilder:object:root=true
type PathReservationList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []PathReservation `json:"items"`
}
