// Package v1alpha1 holds the types of the wayleave.dev/v1alpha1 API.
//
// Every rule that one object is enough to check lives in the schema, so that it holds
// while the webhook is down. The schema accepts nothing that these types cannot decode:
// one such object would stop every informer's list.
//
// +kubebuilder:object:generate=true
// +groupName=wayleave.dev
package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// The kinds of this API.
const (
	BandwidthClaimKind   = "BandwidthClaim"
	LinkKind             = "Link"
	PathReservationKind  = "PathReservation"
	ReservationQuotaKind = "ReservationQuota"
)

// GroupVersion identifies this API.
var GroupVersion = schema.GroupVersion{Group: "wayleave.dev", Version: "v1alpha1"}

// AddToScheme registers this API's types.
func AddToScheme(scheme *runtime.Scheme) error {
	scheme.AddKnownTypes(GroupVersion, &BandwidthClaim{}, &BandwidthClaimList{})
	scheme.AddKnownTypes(GroupVersion, &Link{}, &LinkList{}, &PathReservation{}, &PathReservationList{}, &ReservationQuota{}, &ReservationQuotaList{})
	metav1.AddToGroupVersion(scheme, GroupVersion)
	return nil
}
