package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

// PreemptionPolicy says whether a reservation may displace others.
// +kubebuilder:validation:Enum=Preempt;Never
type PreemptionPolicy string

// The preemption policies.
const (
	PreemptionPolicyPreempt PreemptionPolicy = "Preempt"
	PreemptionPolicyNever   PreemptionPolicy = "Never"
)

// PathReservationSpec asks for bandwidth along a path, or between two nodes.
// Only bandwidth, cost and endTime can be edited.
// +kubebuilder:validation:XValidation:rule="has(self.path) ? !has(self.from) && !has(self.to) : has(self.from) && has(self.to)",message="set either path, or both from and to"
// +kubebuilder:validation:XValidation:rule="!has(self.from) || !has(self.to) || self.from != self.to",message="from and to must be different nodes"
// +kubebuilder:validation:XValidation:rule="!has(self.startTime) || !has(self.endTime) || int(self.startTime) < int(self.endTime)",message="must be at least a second after startTime",fieldPath=".endTime"
// +kubebuilder:validation:XValidation:rule="(has(self.path) ? has(oldSelf.path) && self.path == oldSelf.path : !has(oldSelf.path)) && (has(self.from) ? has(oldSelf.from) && self.from == oldSelf.from : !has(oldSelf.from)) && (has(self.to) ? has(oldSelf.to) && self.to == oldSelf.to : !has(oldSelf.to)) && self.preemptionPolicy == oldSelf.preemptionPolicy && (has(self.guaranteed) && self.guaranteed) == (has(oldSelf.guaranteed) && oldSelf.guaranteed) && (has(self.startTime) ? has(oldSelf.startTime) && int(self.startTime) == int(oldSelf.startTime) : !has(oldSelf.startTime))",message="only bandwidth, cost and endTime can be edited; to change anything else, delete the reservation and recreate it"
type PathReservationSpec struct {
	// path names 1 to 64 distinct Links, in order. Neighbours that name their ends must
	// join up, and no node may come twice. Set either path, or from and to.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:XValidation:rule="size(self) > 0",message="must name at least one Link"
	// +kubebuilder:validation:XValidation:rule="self.all(a, self.indexOf(a) == self.lastIndexOf(a))",message="must not name a Link twice; remove the repeat"
	// +optional
	Path []LinkName `json:"path,omitempty"`

	// from is the node where the traffic starts. The controller picks the route, shows it
	// in status.grant.path, and moves it if it has to grow, to make room, or to leave a link
	// that shrinks or goes away.
	// +optional
	From NodeName `json:"from,omitempty"`

	// to is the node where the traffic ends.
	// +optional
	To NodeName `json:"to,omitempty"`

	// bandwidth is what to reserve on every link, in bit/s, from 1k to 1P.
	// Write it as a quantity with no unit: 100M, 2.5G.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')",messageExpression="self.matches('^[0-9.]+m$') ? 'the suffix m means milli; did you mean %s?'.format([self.upperAscii()]) : 'write bit/s as a number with an optional suffix k, M, G, T or P and no unit, such as 100M or 10G'"
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self >= 1000 && self <= 1000000000000000 : !self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$') || (!quantity(self).isLessThan(quantity('1k')) && !quantity(self).isGreaterThan(quantity('1P')))",message="must be from 1k to 1P bit/s, such as 100M or 10G"
	// +required
	Bandwidth resource.Quantity `json:"bandwidth"`

	// cost is what rejecting this reservation costs, from 1 to 1000000000. The controller
	// keeps the total cost of what it rejects low. Cost is not a strict priority: two
	// reservations of cost 6 outweigh one of cost 10.
	// +kubebuilder:default=1
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	Cost int64 `json:"cost,omitempty"`

	// preemptionPolicy is Preempt if the reservation may displace others, or Never if it
	// takes free capacity only. Under either, it can be displaced itself unless it is guaranteed.
	// +kubebuilder:default=Preempt
	// +optional
	PreemptionPolicy PreemptionPolicy `json:"preemptionPolicy,omitempty"`

	// guaranteed takes the bandwidth from the share that a ReservationQuota guarantees to the
	// namespace. The reservation is then never preempted, and displaces holders that are not
	// guaranteed whatever they cost.
	// +optional
	Guaranteed bool `json:"guaranteed,omitempty"`

	// startTime is when the bandwidth is first needed; by default, now. The reservation is
	// decided at once for its whole window. Fractions of a second are ignored.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	StartTime *metav1.Time `json:"startTime,omitempty"`

	// endTime is the first instant at which the bandwidth is free again; by default, never.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	EndTime *metav1.Time `json:"endTime,omitempty"`
}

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

	// bandwidth is what is held on each link, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +required
	Bandwidth resource.Quantity `json:"bandwidth"`

	// cost is the cost with which the grant is defended.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000000
	// +required
	Cost int64 `json:"cost"`

	// guaranteed is set if the grant is never preempted. A release that has no quotas does not set it.
	// +optional
	Guaranteed bool `json:"guaranteed,omitempty"`

	// startTime is when the window opens: the spec's startTime, or the time of admission
	// if that is later.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +required
	StartTime metav1.Time `json:"startTime"`

	// endTime is when the window closes. Without it, the window never does.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	EndTime *metav1.Time `json:"endTime,omitempty"`
}

// Bottleneck is where a reservation, or its growth, lacked room.
// +structType=atomic
type Bottleneck struct {
	// link is the Link that was shortest of room.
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

// Preemptor identifies the reservation that displaced another.
// +structType=atomic
type Preemptor struct {
	// namespace is the preemptor's namespace.
	// +kubebuilder:validation:MaxLength=63
	// +required
	Namespace string `json:"namespace"`

	// name is the preemptor's name.
	// +kubebuilder:validation:MaxLength=253
	// +required
	Name string `json:"name"`

	// uid tells the preemptor from a later reservation of the same name.
	// +required
	UID types.UID `json:"uid"`

	// generation is that of the preemptor's spec which needed the room.
	// +required
	Generation int64 `json:"generation"`

	// cost is the preemptor's cost at the time.
	// +required
	Cost int64 `json:"cost"`

	// chargedCost is what this preemption counts against the totalCost of the preemptor's namespace.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	ChargedCost int64 `json:"chargedCost,omitempty"`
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

	// bottleneck is where the reservation, or its last growth, lacked room.
	// +optional
	Bottleneck *Bottleneck `json:"bottleneck,omitempty"`

	// preemptedBy is the reservation that displaced this one.
	// +optional
	PreemptedBy *Preemptor `json:"preemptedBy,omitempty"`

	// displacedCost is the cost of all that an Admitted reservation has preempted, to be admitted
	// or to grow. A growth competes with the reservation's cost less this.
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

	// conditions holds Admitted, Active, Ready, and where they apply Resized and Stalled.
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
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Granted",type=string,JSONPath=`.status.grant.bandwidth`,priority=1
// +kubebuilder:printcolumn:name="Start",type=string,JSONPath=`.status.grant.startTime`,priority=1
// +kubebuilder:printcolumn:name="End",type=string,JSONPath=`.status.grant.endTime`,priority=1
// +kubebuilder:printcolumn:name="Guaranteed",type=boolean,JSONPath=`.spec.guaranteed`,priority=1
// +kubebuilder:printcolumn:name="Message",type=string,JSONPath=`.status.message`,priority=1
// +kubebuilder:validation:XValidation:rule="!(oldSelf.?status.?phase.orValue('Pending') in ['Rejected', 'Expired']) || self.spec == oldSelf.spec || (self.spec.cost == oldSelf.spec.cost && (has(self.spec.endTime) ? has(oldSelf.spec.endTime) && int(self.spec.endTime) == int(oldSelf.spec.endTime) : !has(oldSelf.spec.endTime)) && string(self.spec.bandwidth).matches('^[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$') && quantity(string(self.spec.bandwidth)).compareTo(quantity(string(oldSelf.spec.bandwidth))) == 0)",message="a Rejected or Expired reservation cannot be edited back to life; delete it and recreate it",fieldPath=".spec"
type PathReservation struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec is what is asked for. The controller never writes it.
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
