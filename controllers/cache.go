package controllers

import (
	"slices"
	"unique"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/cache"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// CacheOptions returns the options of a cache that keeps its objects small.
func CacheOptions() cache.Options {
	strip := cache.TransformStripManagedFields()
	return cache.Options{DefaultTransform: func(object any) (any, error) {
		if r, ok := object.(*v1alpha1.PathReservation); ok {
			slimReservation(r)
		}
		return strip(object)
	}}
}

// slimReservation makes equal strings share their bytes, since the reservations are
// most of the controller's memory.
func slimReservation(r *v1alpha1.PathReservation) {
	r.TypeMeta = metav1.TypeMeta{}
	intern(&r.Namespace)
	intern(&r.Spec.PreemptionPolicy)
	r.Spec.Path = slices.Clone(r.Spec.Path) // sheds the decoder's spare capacity
	for i := range r.Spec.Path {
		intern(&r.Spec.Path[i])
	}

	status := &r.Status
	intern(&status.Phase)
	intern(&status.Reason)
	if status.Grant != nil && slices.Equal(status.Grant.Path, r.Spec.Path) {
		status.Grant.Path = r.Spec.Path
	}
	status.Conditions = slices.Clone(status.Conditions)
	for i := range status.Conditions {
		condition := &status.Conditions[i]
		intern(&condition.Type)
		intern(&condition.Status)
		intern(&condition.Reason)
		if condition.Message == status.Message {
			condition.Message = status.Message
		}
	}
}

func intern[S ~string](s *S) { *s = unique.Make(*s).Value() }
