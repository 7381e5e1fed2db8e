package v1alpha1

// LinkSelector picks Links by their labels, as any Kubernetes label selector does. An empty one
// picks every Link.
// +structType=atomic
type LinkSelector struct {
	// matchLabels holds the labels that a Link must have.
	// +kubebuilder:validation:MaxProperties=16
	// +optional
	MatchLabels map[string]LabelValue `json:"matchLabels,omitempty"`

	// matchExpressions holds further requirements, all of which a Link must meet.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=16
	// +optional
	MatchExpressions []LinkSelectorRequirement `json:"matchExpressions,omitempty"`
}

// LinkSelectorOperator relates a label to some values.
// +kubebuilder:validation:Enum=In;NotIn;Exists;DoesNotExist
type LinkSelectorOperator string

// The operators.
const (
	LinkSelectorOpIn           LinkSelectorOperator = "In"
	LinkSelectorOpNotIn        LinkSelectorOperator = "NotIn"
	LinkSelectorOpExists       LinkSelectorOperator = "Exists"
	LinkSelectorOpDoesNotExist LinkSelectorOperator = "DoesNotExist"
)

// LinkSelectorRequirement is a requirement on one label.
// +kubebuilder:validation:XValidation:rule="(has(self.values) && size(self.values) > 0) == (self.operator in ['In', 'NotIn'])",message="In and NotIn need values, and Exists and DoesNotExist take none"
type LinkSelectorRequirement struct {
	// key is the label's key.
	// +kubebuilder:validation:MaxLength=317
	// +kubebuilder:validation:Pattern=`^([a-z0-9]([-.a-z0-9]*[a-z0-9])?/)?[A-Za-z0-9]([-_.A-Za-z0-9]*[A-Za-z0-9])?$`
	// +required
	Key string `json:"key"`

	// operator is In, NotIn, Exists or DoesNotExist.
	// +required
	Operator LinkSelectorOperator `json:"operator"`

	// values goes with In and NotIn.
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=64
	// +optional
	Values []LabelValue `json:"values,omitempty"`
}
