package linkstatus

import (
	"cmp"
	"context"
	"errors"
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/cluster"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
)

// +kubebuilder:rbac:groups="",resources=nodes;pods,verbs=list;watch,roleName=shaping

var nodeKind = corev1.SchemeGroupVersion.WithKind("Node")

// Fleet knows the nodes' labels, and where an agent is ready. It reads the readiness of the agents'
// pods, so that the agents need no heartbeat.
type Fleet struct{ cache cache.Cache }

// NewFleet makes a manager watch the nodes, and the agents in a namespace.
func NewFleet(mgr ctrl.Manager, namespace string) (*Fleet, error) {
	objects, err := cluster.New(mgr.GetConfig(), func(o *cluster.Options) {
		o.HTTPClient, o.Cache.DefaultTransform = mgr.GetHTTPClient(), cache.TransformStripManagedFields()
		o.Cache.ByObject = map[client.Object]cache.ByObject{&corev1.Pod{}: {Namespaces: map[string]cache.Config{
			namespace: {LabelSelector: labels.SelectorFromSet(labels.Set{"app.kubernetes.io/name": "wayleave-agent"})},
		}}}
	})
	if err != nil {
		return nil, err
	}
	return &Fleet{objects.GetCache()}, mgr.Add(objects)
}

// Cache returns the cache that holds the nodes' metadata.
func (f *Fleet) Cache() cache.Cache { return f.cache }

// notify makes a controller reconcile every Link with shaping whenever the fleet changes.
func (f *Fleet) notify(controller *builder.Builder, links client.Reader) {
	shaped := handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, _ client.Object) (requests []ctrl.Request) {
		var list v1alpha1.LinkList
		if err := links.List(ctx, &list, client.UnsafeDisableDeepCopy); err != nil {
			ctrl.LoggerFrom(ctx).Error(err, "Cannot list the Links")
		}
		for i := range list.Items {
			if link := &list.Items[i]; link.Spec.Shaping != nil {
				requests = append(requests, ctrl.Request{NamespacedName: client.ObjectKeyFromObject(link)})
			}
		}
		return requests
	})
	node := &metav1.PartialObjectMetadata{}
	node.SetGroupVersionKind(nodeKind)
	controller.WatchesRawSource(source.Kind[client.Object](f.cache, node, shaped, predicate.LabelChangedPredicate{})).
		WatchesRawSource(source.Kind[client.Object](f.cache, &corev1.Pod{}, shaped))
}

// selected returns the nodes that a Link selects, in order of name.
func (f *Fleet) selected(ctx context.Context, link *v1alpha1.Link) (selected []selectedNode, err error) {
	if f == nil || link.Spec.Shaping == nil {
		return nil, nil
	}
	var (
		nodes  metav1.PartialObjectMetadataList
		agents corev1.PodList
	)
	nodes.SetGroupVersionKind(nodeKind.GroupVersion().WithKind("NodeList"))
	if err := errors.Join(f.cache.List(ctx, &nodes, client.UnsafeDisableDeepCopy), f.cache.List(ctx, &agents, client.UnsafeDisableDeepCopy)); err != nil {
		return nil, err
	}
	ready := map[string]bool{}
	for i := range agents.Items {
		pod := &agents.Items[i]
		for _, condition := range pod.Status.Conditions {
			if condition.Type == corev1.PodReady && condition.Status == corev1.ConditionTrue && pod.DeletionTimestamp == nil {
				ready[pod.Spec.NodeName] = true
			}
		}
	}
	for i := range nodes.Items {
		if node := &nodes.Items[i]; convert.Selects(link, node.Labels) {
			selected = append(selected, selectedNode{node.Name, ready[node.Name]})
		}
	}
	slices.SortFunc(selected, func(a, b selectedNode) int { return cmp.Compare(a.name, b.name) })
	return selected, nil
}
