package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// LinkName is the name of a Link.
// +kubebuilder:validation:MaxLength=253
// +kubebuilder:validation:Pattern=`^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$`
type LinkName string

// NodeName is the name of a site, such as an office or a cloud region, at one end of a Link. It is not a
// Kubernetes Node. Sites are not objects: one exists as long as some Link names it.
// +kubebuilder:validation:MinLength=1
// +kubebuilder:validation:MaxLength=253
// +kubebuilder:validation:Pattern=`^\P{C}*$`
type NodeName string

// LinkSpec describes one direction of one link.
// +kubebuilder:validation:XValidation:rule="has(self.from) == has(self.to)",message="set both from and to, or neither"
// +kubebuilder:validation:XValidation:rule="!has(self.from) || !has(self.to) || self.from != self.to",message="from and to must be different sites"
// +kubebuilder:validation:XValidation:rule="(has(self.from) ? has(oldSelf.from) && self.from == oldSelf.from : !has(oldSelf.from)) && (has(self.to) ? has(oldSelf.to) && self.to == oldSelf.to : !has(oldSelf.to))",message="from and to cannot be changed; create another Link"
// +kubebuilder:validation:XValidation:rule="!has(self.shaping) || string(self.capacity).matches('[eE].{4}') || string(self.shaping.lineRate).matches('[eE].{4}') || !isQuantity(string(self.capacity)) || !isQuantity(string(self.shaping.lineRate)) || quantity(string(self.capacity)).asApproximateFloat() * 20.0 <= quantity(string(self.shaping.lineRate)).asApproximateFloat() * 19.0",message="may be at most 95% of shaping.lineRate, which leaves the rest for unreserved traffic",fieldPath=".capacity"
type LinkSpec struct {
	// from is the site where traffic enters. A Link without from and to can be
	// named anywhere in a path, but routing never chooses it.
	// +optional
	From NodeName `json:"from,omitempty"`

	// to is the site where traffic leaves.
	// +optional
	To NodeName `json:"to,omitempty"`

	// capacity is the bandwidth that may be reserved, in bit/s, from 0 (down) to 1P.
	// Write it as a quantity with no unit: 100M, 2.5G.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')",messageExpression="self.matches('^[0-9.]+m$') ? 'the suffix m means milli; did you mean %s?'.format([self.upperAscii()]) : 'write bit/s as a number with an optional suffix k, M, G, T or P and no unit, such as 100M or 10G'"
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self >= 0 && self <= 1000000000000000 : !self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$') || (!quantity(self).isLessThan(quantity('0')) && !quantity(self).isGreaterThan(quantity('1P')))",message="must be from 0 to 1P bit/s"
	// +required
	Capacity resource.Quantity `json:"capacity"`

	// shaping has the cluster's nodes enforce the grants on this link. Without it, reservations are only recorded.
	// +optional
	Shaping *Shaping `json:"shaping,omitempty"`

	// outages lists the times at which the link carries nothing. They may overlap. Reservations
	// move out of their way where they can, and otherwise keep their grants and are suspended.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=32
	// +optional
	Outages []Outage `json:"outages,omitempty"`
}

// Outage is a time during which a Link carries nothing.
// +kubebuilder:validation:XValidation:rule="!has(self.startTime) || !has(self.endTime) || int(self.startTime) < int(self.endTime)",message="must be at least a second after startTime; leave it out if the end is not known",fieldPath=".endTime"
type Outage struct {
	// startTime is when the link goes down. Without it, the link is down already.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	StartTime *metav1.Time `json:"startTime,omitempty"`

	// endTime is when the link is back. Without it, the link is down until this entry is removed.
	// +kubebuilder:validation:XValidation:rule="self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')",message="must be an RFC 3339 time in the years 1970 to 9998, such as 2030-01-31T22:00:00Z"
	// +optional
	EndTime *metav1.Time `json:"endTime,omitempty"`

	// reason tells people why, in one line.
	// +kubebuilder:validation:MaxLength=256
	// +kubebuilder:validation:Pattern=`^\P{C}*$`
	// +optional
	Reason string `json:"reason,omitempty"`
}

// LinkStatus reports a Link's use. It trails the reservations' own statuses by a moment.
type LinkStatus struct {
	// reserved is the bandwidth of the grants whose windows are open now, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +optional
	Reserved *resource.Quantity `json:"reserved,omitempty"`

	// available is the capacity less what is reserved now, in bit/s, or 0 during an outage.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +optional
	Available *resource.Quantity `json:"available,omitempty"`

	// peakReserved is the most that is reserved at any instant from now on, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +optional
	PeakReserved *resource.Quantity `json:"peakReserved,omitempty"`

	// guaranteed is the most that guaranteed reservations hold at any instant from now on, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +optional
	Guaranteed *resource.Quantity `json:"guaranteed,omitempty"`

	// promised is the sum of the shares that the namespaces' quotas guarantee, in bit/s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[0-9]+[kMGTPE]?$`
	// +optional
	Promised *resource.Quantity `json:"promised,omitempty"`

	// timeline is what is reserved from now on, for up to 64 changes. It is absent if nothing is.
	// +optional
	Timeline *Timeline `json:"timeline,omitempty"`

	// traffic is what is really being sent. It is present only where the link is shaped.
	// +optional
	Traffic *Traffic `json:"traffic,omitempty"`

	// requireQuota is true if the controller grants nothing to a namespace that has no ReservationQuota.
	// +optional
	RequireQuota bool `json:"requireQuota,omitempty"`

	// holders counts the admitted reservations that use the link, now or later.
	// +optional
	Holders int32 `json:"holders"`

	// price shows how contested the link is: it is about the cost that a typical reservation needs for each
	// Gbit/s. It is a decimal number, is 0 while there is free capacity, and is updated when demand changes.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	Price string `json:"price,omitempty"`

	// rejectedCost is the total cost of the Rejected reservations, not yet deleted, whose
	// bottleneck was this link.
	// +optional
	RejectedCost int64 `json:"rejectedCost,omitempty"`

	// observedGeneration is the generation of the spec that this status describes.
	// It is -1 until the controller has seen the object.
	// +kubebuilder:default=-1
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// selectedNodes counts the nodes that the link's shaping selects.
	// +optional
	SelectedNodes int32 `json:"selectedNodes,omitempty"`

	// shapedNodes counts those of them on which it is in force.
	// +optional
	ShapedNodes int32 `json:"shapedNodes,omitempty"`

	// agents holds the reports of the agents on up to eight nodes. If more are selected, it has
	// only those that report a problem. The condition Shaped sums them all up.
	// +listType=map
	// +listMapKey=node
	// +kubebuilder:validation:MaxItems=64
	// +optional
	Agents []AgentReport `json:"agents,omitempty"`

	// conditions holds Ready, which is true once the capacity is in force, and where they apply
	// Shaped and Overpromised.
	// +listType=map
	// +listMapKey=type
	// +kubebuilder:validation:MaxItems=16
	// +kubebuilder:validation:items:XValidation:rule="self.lastTransitionTime >= timestamp(0)",message="lastTransitionTime must be an RFC 3339 time"
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`
}

// Link is one direction of a network link whose bandwidth can be reserved.
// +kubebuilder:object:root=true
// +kubebuilder:resource:scope=Cluster,shortName=lnk,categories=wayleave
// +kubebuilder:subresource:status
// +kubebuilder:printcolumn:name="From",type=string,JSONPath=`.spec.from`
// +kubebuilder:printcolumn:name="To",type=string,JSONPath=`.spec.to`
// +kubebuilder:printcolumn:name="Capacity",type=string,JSONPath=`.spec.capacity`
// +kubebuilder:printcolumn:name="Reserved",type=string,JSONPath=`.status.reserved`
// +kubebuilder:printcolumn:name="Available",type=string,JSONPath=`.status.available`
// +kubebuilder:printcolumn:name="Holders",type=integer,JSONPath=`.status.holders`
// +kubebuilder:printcolumn:name="Price",type=string,JSONPath=`.status.price`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Guaranteed",type=string,JSONPath=`.status.guaranteed`,priority=1
// +kubebuilder:printcolumn:name="Promised",type=string,JSONPath=`.status.promised`,priority=1
// +kubebuilder:printcolumn:name="Shaped",type=string,JSONPath=`.status.conditions[?(@.type=="Shaped")].reason`,priority=1
type Link struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec describes the link.
	// +required
	Spec LinkSpec `json:"spec"`

	// status reports the link's use.
	// +kubebuilder:default={}
	// +optional
	Status LinkStatus `json:"status,omitzero"`
}

// LinkList is a list of Links.
// +kubebuilder:object:root=true
type LinkList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []Link `json:"items"`
}
