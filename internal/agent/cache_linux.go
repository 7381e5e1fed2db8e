package agent

import (
	"net/http"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
)

// RESTMapper knows the agent's kinds. Without discovery, an agent that starts while the API server
// is down waits for it, and does not exit into the kubelet's back-off.
func RESTMapper(*rest.Config, *http.Client) (meta.RESTMapper, error) {
	mapper := meta.NewDefaultRESTMapper(nil)
	mapper.Add(corev1.SchemeGroupVersion.WithKind("Node"), meta.RESTScopeRoot)
	mapper.Add(corev1.SchemeGroupVersion.WithKind("Namespace"), meta.RESTScopeRoot)
	mapper.Add(corev1.SchemeGroupVersion.WithKind("Pod"), meta.RESTScopeNamespace)
	mapper.Add(appsv1.SchemeGroupVersion.WithKind("DaemonSet"), meta.RESTScopeNamespace)
	mapper.Add(v1alpha1.GroupVersion.WithKind(v1alpha1.LinkKind), meta.RESTScopeRoot)
	mapper.Add(v1alpha1.GroupVersion.WithKind(v1alpha1.PathReservationKind), meta.RESTScopeNamespace)
	return mapper, nil
}

// CacheOptions returns those of a cache that holds only what the agent reads.
func CacheOptions(o Options) cache.Options {
	named := func(name string) fields.Selector { return fields.OneTermEqualSelector("metadata.name", name) }
	byObject := map[client.Object]cache.ByObject{
		&corev1.Node{}:              {Field: named(o.Node)},
		&v1alpha1.PathReservation{}: {Field: fields.OneTermEqualSelector("status.phase", string(v1alpha1.PhaseAdmitted))},
	}
	if o.DaemonSet != "" {
		byObject[&appsv1.DaemonSet{}] = cache.ByObject{Namespaces: map[string]cache.Config{o.Namespace: {FieldSelector: named(o.DaemonSet)}}}
	}
	return cache.Options{ByObject: byObject, DefaultTransform: slim, DefaultUnsafeDisableDeepCopy: new(true)}
}

func slim(object any) (any, error) {
	switch o := object.(type) {
	case *v1alpha1.PathReservation:
		r := &v1alpha1.PathReservation{ObjectMeta: metav1.ObjectMeta{Namespace: o.Namespace, Name: o.Name, UID: o.UID, ResourceVersion: o.ResourceVersion}}
		if r.Labels = binding.Labels(o); binding.Active(o) {
			r.Status.Grant, r.Status.Conditions = o.Status.Grant, active
		} else if _, claimed := binding.ClaimOf(o); claimed && binding.Scheduled(o) { // a run may be about to go on with it
			r.Status.Grant, r.Status.Conditions = o.Status.Grant, scheduled
		}
		return r, nil
	case *corev1.Node:
		o.Status = corev1.NodeStatus{}
	}
	if o, ok := object.(metav1.Object); ok {
		o.SetManagedFields(nil)
		o.SetAnnotations(nil)
	}
	return object, nil
}

var (
	active    = []metav1.Condition{{Type: v1alpha1.ConditionActive, Status: metav1.ConditionTrue}}
	scheduled = []metav1.Condition{{Type: v1alpha1.ConditionActive, Status: metav1.ConditionFalse, Reason: string(v1alpha1.ReasonScheduled)}}
)
