// Package slim cuts objects down to what the controller reads. Tenants choose the size of
// their metadata, and every replica caches every reservation.
package slim

import (
	"cmp"
	"slices"
	"unique"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/claim/planner"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/convert"
)

// Transform is an informer's transform. It may be applied to an object more than once.
func Transform(object any) (any, error) {
	switch o := object.(type) {
	case *v1alpha1.PathReservation:
		Reservation(o)
	case *v1alpha1.Link:
		labels := o.Labels
		o.ObjectMeta = identity(&o.ObjectMeta)
		o.Labels = labels
	case *v1alpha1.ReservationQuota:
		o.ObjectMeta = identity(&o.ObjectMeta)
	case *v1alpha1.BandwidthClaim:
		o.ObjectMeta = identity(&o.ObjectMeta)
	case *metav1.PartialObjectMetadata: // a Namespace
		limit, capped := o.Annotations[v1alpha1.MaxCostAnnotation]
		if o.ObjectMeta = identity(&o.ObjectMeta); capped {
			o.Annotations = map[string]string{v1alpha1.MaxCostAnnotation: limit}
		}
	case metav1.Object:
		o.SetManagedFields(nil)
	}
	return object, nil
}

// Pod returns the part of a pod that the controller reads.
func Pod(p *corev1.Pod) *corev1.Pod {
	slim := &corev1.Pod{ObjectMeta: identity(&p.ObjectMeta), Status: corev1.PodStatus{Phase: p.Status.Phase}}
	slim.Labels, slim.OwnerReferences, slim.Spec.NodeName = binding.Labels(p), binding.Owners(p), p.Spec.NodeName
	if !convert.Waits(p) {
		slim.Annotations = map[string]string{v1alpha1.WaitAnnotation: "false"}
	}
	for _, gate := range p.Spec.SchedulingGates {
		if gate.Name == v1alpha1.ReservationGate || gate.Name == binding.KueueGate {
			slim.Spec.SchedulingGates = append(slim.Spec.SchedulingGates, gate)
		}
	}
	return slim
}

func identity(m *metav1.ObjectMeta) metav1.ObjectMeta {
	return metav1.ObjectMeta{
		Namespace: m.Namespace, Name: m.Name, UID: m.UID, ResourceVersion: m.ResourceVersion, Generation: m.Generation,
		CreationTimestamp: m.CreationTimestamp, DeletionTimestamp: m.DeletionTimestamp,
	}
}

// Reservation slims a reservation in place. It also makes equal strings share their bytes, because
// reservations take most of the controller's memory.
func Reservation(r *v1alpha1.PathReservation) {
	labels, annotations := binding.Labels(r), planner.Annotations(r)
	r.TypeMeta, r.ObjectMeta = metav1.TypeMeta{}, identity(&r.ObjectMeta)
	r.Labels, r.Annotations = labels, annotations
	intern(&r.Namespace)
	intern(&r.Spec.PreemptionPolicy)
	r.Spec.Path = slices.Clone(r.Spec.Path) // sheds the decoder's spare capacity
	for i := range r.Spec.Path {
		intern(&r.Spec.Path[i])
	}

	status := &r.Status
	intern(&status.Phase)
	intern(&status.Reason)
	if grant := cmp.Or(status.Grant, status.LastGrant); grant != nil && slices.Equal(grant.Path, r.Spec.Path) {
		grant.Path = r.Spec.Path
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
