// Package kueueapi has the few fields of Kueue's API, kueue.x-k8s.io/v1beta2, that the admission check reads and
// writes. Importing Kueue's own types would bring its whole module graph into every program that imports Wayleave.
//
// +kubebuilder:object:generate=true
package kueueapi

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// GroupVersion identifies Kueue's API.
var GroupVersion = schema.GroupVersion{Group: "kueue.x-k8s.io", Version: "v1beta2"}

// NewScheme returns a scheme with only these types.
func NewScheme() *runtime.Scheme {
	scheme := runtime.NewScheme()
	scheme.AddKnownTypes(GroupVersion, &Workload{}, &WorkloadList{}, &AdmissionCheck{}, &AdmissionCheckList{})
	metav1.AddToGroupVersion(scheme, GroupVersion)
	return scheme
}

// The conditions of a Workload.
const (
	QuotaReserved = "QuotaReserved"
	Admitted      = "Admitted"
	Evicted       = "Evicted"
	Requeued      = "Requeued"
	Finished      = "Finished"
)

// EvictedByCheck is the reason of an eviction that a Retry has caused.
const EvictedByCheck = "AdmissionCheck"

// CheckActive is the condition without which an AdmissionCheck stops its ClusterQueues.
const CheckActive = "Active"

// Workload is a Job or the like, as Kueue queues it.
// +kubebuilder:object:root=true
type Workload struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`
	Spec              WorkloadSpec   `json:"spec,omitzero"`
	Status            WorkloadStatus `json:"status,omitzero"`
}

// WorkloadSpec is what a Workload runs.
type WorkloadSpec struct {
	PodSets []PodSet `json:"podSets,omitempty"`
	Active  *bool    `json:"active,omitempty"`
}

// PodSet is some pods that are alike.
type PodSet struct {
	Name     string      `json:"name"`
	Template PodTemplate `json:"template"`
}

// PodTemplate is the part of a pod template that has its labels.
type PodTemplate struct {
	metav1.ObjectMeta `json:"metadata,omitzero"`
}

// WorkloadStatus is where a Workload stands.
type WorkloadStatus struct {
	Conditions      []metav1.Condition `json:"conditions,omitempty"`
	RequeueState    *RequeueState      `json:"requeueState,omitempty"`
	AdmissionChecks []CheckState       `json:"admissionChecks,omitempty"`
}

// RequeueState says when a Workload that was evicted returns to its queue.
type RequeueState struct {
	RequeueAt *metav1.Time `json:"requeueAt,omitempty"`
}

// State is a check's answer.
type State string

// Pending holds the Workload's compute quota. Retry gives that up, and evicts the Workload.
const (
	Pending State = "Pending"
	Ready   State = "Ready"
	Retry   State = "Retry"
)

// CheckState is one check's answer for a Workload.
type CheckState struct {
	Name                string         `json:"name"`
	State               State          `json:"state"`
	LastTransitionTime  metav1.Time    `json:"lastTransitionTime"`
	Message             string         `json:"message"`
	RequeueAfterSeconds *int32         `json:"requeueAfterSeconds,omitempty"`
	RetryCount          *int32         `json:"retryCount,omitempty"`
	PodSetUpdates       []PodSetUpdate `json:"podSetUpdates,omitempty"`
}

// PodSetUpdate holds the labels that Kueue is to give some pods.
type PodSetUpdate struct {
	Name   string            `json:"name"`
	Labels map[string]string `json:"labels,omitempty"`
}

// WorkloadList is a list of Workloads.
// +kubebuilder:object:root=true
type WorkloadList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []Workload `json:"items"`
}

// AdmissionCheck names a controller that must agree before a Workload starts.
// +kubebuilder:object:root=true
type AdmissionCheck struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`
	Spec              AdmissionCheckSpec   `json:"spec,omitzero"`
	Status            AdmissionCheckStatus `json:"status,omitzero"`
}

// AdmissionCheckSpec says whose check it is.
type AdmissionCheckSpec struct {
	ControllerName string `json:"controllerName"`
}

// AdmissionCheckStatus says whether that controller is at work.
type AdmissionCheckStatus struct {
	Conditions []metav1.Condition `json:"conditions,omitempty"`
}

// AdmissionCheckList is a list of AdmissionChecks.
// +kubebuilder:object:root=true
type AdmissionCheckList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []AdmissionCheck `json:"items"`
}
