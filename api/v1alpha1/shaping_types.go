package v1alpha1

import "k8s.io/apimachinery/pkg/api/resource"

// What ties a pod to a reservation.
const (
	// ReservationLabel, on a Pod, names the reservation in its namespace that its traffic belongs to.
	ReservationLabel = "wayleave.dev/reservation"
	// ReservationGate is the scheduling gate behind which a labelled Pod waits until its reservation, or its claim, has bandwidth for it.
	ReservationGate = "wayleave.dev/reservation"
	// WaitAnnotation, set to "false" on a labelled Pod, lets it start at once.
	WaitAnnotation = "wayleave.dev/wait"
)

// ConditionShaped is on a Link that has shaping. It is true while an agent on every selected
// node has the present spec in force, and sees no traffic miss its class.
const ConditionShaped = "Shaped"

// Reasons that an agent reports, which also go with Shaped.
const (
	ReasonInForce            Reason = "InForce"
	ReasonInterfaceNotFound  Reason = "InterfaceNotFound"
	ReasonInterfaceUnusable  Reason = "InterfaceUnusable"
	ReasonInterfaceAmbiguous Reason = "InterfaceAmbiguous"
	ReasonInvalidPeers       Reason = "InvalidPeers"
	ReasonForeignQdisc       Reason = "ForeignQdisc"
	ReasonPeersOverlap       Reason = "PeersOverlap"
	ReasonLimitExceeded      Reason = "LimitExceeded"
	ReasonKernelError        Reason = "KernelError"

	ReasonAllocatorUnreachable Reason = "AllocatorUnreachable"
	ReasonDirectionUnsupported Reason = "DirectionUnsupported"
)

// Reasons that an agent reports when its counters show traffic that may belong to a grant, and
// has missed its class.
const (
	ReasonTrafficUnclassified Reason = "TrafficUnclassified"
	ReasonTrafficMasqueraded  Reason = "TrafficMasqueraded"
	ReasonTrafficMisrouted    Reason = "TrafficMisrouted"
	ReasonTrafficEncapsulated Reason = "TrafficEncapsulated"
)

// Other reasons that go with Shaped=False.
const (
	ReasonShapingDisabled Reason = "ShapingDisabled"
	ReasonNoNodeSelected  Reason = "NoNodeSelected"
	ReasonAgentNotReady   Reason = "AgentNotReady"
	ReasonApplying        Reason = "Applying"
)

// InterfaceName is the name of a network interface on Linux.
// +kubebuilder:validation:MaxLength=15
// +kubebuilder:validation:Pattern=`^[A-Za-z0-9_][-A-Za-z0-9_.+]*$`
type InterfaceName string

// CIDR is a range of IPv4 or IPv6 addresses.
// +kubebuilder:validation:MaxLength=49
// +kubebuilder:validation:XValidation:rule="isCIDR(self)",message="must be a range of addresses, such as 10.99.0.0/16, 192.0.2.7/32 or 2001:db8::/32"
type CIDR string

// LabelValue is the value of a label.
// +kubebuilder:validation:MaxLength=63
type LabelValue string

// ShapingMode says how the selected nodes divide a line.
// +kubebuilder:validation:Enum=PerNode;Shared
type ShapingMode string

const (
	// ShapingPerNode has each node shape the whole rate. An empty mode means the same.
	ShapingPerNode ShapingMode = "PerNode"
	// ShapingShared divides the rate among the nodes, by their demand.
	ShapingShared ShapingMode = "Shared"
)

// Direction says which of a node's traffic crosses a link.
// +kubebuilder:validation:Enum=Out;In
type Direction string

const (
	// DirectionOut is what the node sends to the peers. An empty direction means the same.
	DirectionOut Direction = "Out"
	// DirectionIn is what arrives from the peers.
	DirectionIn Direction = "In"
)

// Shaping says where a Link's packets can be made to obey its grants.
// +kubebuilder:validation:XValidation:rule="!has(self.mode) || self.mode != 'Shared' || has(self.peers)",message="is required when mode is Shared",fieldPath=".peers",reason=FieldValueRequired
// +kubebuilder:validation:XValidation:rule="!has(self.direction) || self.direction != 'In' || !has(self.dscp)",message="cannot be set when direction is In, since what arrives has already crossed the link",fieldPath=".dscp",reason=FieldValueForbidden
type Shaping struct {
	// mode is PerNode, the default, if each selected node is to shape the whole rate, as a gateway does.
	// It is Shared if the nodes all send over one line, which is then divided among them by their demand.
	// Shared requires peers.
	// +optional
	Mode ShapingMode `json:"mode,omitempty"`

	// direction is Out, the default, to shape what the nodes send to the peers, or In to shape what
	// arrives from them. In slows TCP and QUIC senders down, but cannot stop a flood from outside.
	// +optional
	Direction Direction `json:"direction,omitempty"`

	// nodeSelector holds the labels of the Kubernetes nodes that the link passes through.
	// +mapType=atomic
	// +kubebuilder:validation:MinProperties=1
	// +kubebuilder:validation:MaxProperties=16
	// +required
	NodeSelector map[string]LabelValue `json:"nodeSelector"`

	// interface is the network interface by which the link's traffic leaves those nodes. By default
	// it is the one by which each node reaches the peers, or that of its default route if there are none.
	// +optional
	Interface InterfaceName `json:"interface,omitempty"`

	// lineRate is what the link really carries, in bit/s, from 100k to 1T.
	// The capacity may be 95% of it at most.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')",messageExpression="self.matches('^[0-9.]+m$') ? 'the suffix m means milli; did you mean %s?'.format([self.upperAscii()]) : 'write bit/s as a number with an optional suffix k, M, G or T and no unit, such as 100M or 10G'"
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self >= 100000 && self <= 1000000000000 : !self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$') || (!quantity(self).isLessThan(quantity('100k')) && !quantity(self).isGreaterThan(quantity('1T')))",message="must be from 100k to 1T bit/s"
	// +required
	LineRate resource.Quantity `json:"lineRate"`

	// peers limits the link to traffic to or from these addresses; by default it is all that
	// leaves the interface. Links may share an interface if their peers do not overlap.
	// +listType=atomic
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=64
	// +optional
	Peers []CIDR `json:"peers,omitempty"`

	// exceptPeers takes addresses out of peers, or out of all addresses if there are no peers. With
	// the cluster's own ranges here, the link is for what leaves the cluster.
	// +listType=atomic
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=64
	// +optional
	ExceptPeers []CIDR `json:"exceptPeers,omitempty"`

	// dscp is the mark that reserved traffic carries on the link, so that a router further on can
	// protect it. The mark is taken off any other traffic that has it.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=63
	// +optional
	DSCP int32 `json:"dscp,omitempty"`
}

// AgentReport is what the agent on one node last made of a Link.
type AgentReport struct {
	// node is the name of the Kubernetes node.
	// +kubebuilder:validation:MaxLength=253
	// +required
	Node string `json:"node"`

	// observedGeneration is the generation of the spec that the report is about.
	// +required
	ObservedGeneration int64 `json:"observedGeneration"`

	// reason is InForce, or says in one word why the spec is not.
	// +kubebuilder:validation:Pattern=`^[A-Za-z]+$`
	// +required
	Reason Reason `json:"reason"`

	// message explains the reason to a person.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	Message string `json:"message,omitempty"`
}
