package allocator

import (
	"context"
	"errors"
	"maps"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// objects reads the Shared links from the caches.
type objects struct {
	cache, nodes cache.Cache
	// changed is set when links may return something else.
	changed atomic.Bool
}

func (o *objects) watch(ctx context.Context) error {
	on := func(from cache.Cache, kind client.Object, matters func(old, current client.Object) bool) error {
		informer, err := from.GetInformer(ctx, kind)
		if err != nil {
			return err
		}
		note := func(any) { o.changed.Store(true) }
		_, err = informer.AddEventHandler(toolscache.ResourceEventHandlerFuncs{AddFunc: note, DeleteFunc: note, UpdateFunc: func(old, current any) {
			if matters(old.(client.Object), current.(client.Object)) {
				note(current)
			}
		}})
		return err
	}
	always := func(_, _ client.Object) bool { return true }
	node := &metav1.PartialObjectMetadata{}
	node.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("Node"))
	return errors.Join(
		on(o.cache, &v1alpha1.Link{}, always), on(o.cache, &v1alpha1.PathReservation{}, always), on(o.cache, &corev1.Pod{}, always),
		on(o.nodes, node, func(old, current client.Object) bool { return !maps.Equal(old.GetLabels(), current.GetLabels()) }),
	)
}

func (o *objects) links(ctx context.Context) (map[ledger.LinkName]allocation.Link, error) {
	links, err := o.sharedLinks(ctx)
	if err != nil || len(links) == 0 {
		return nil, err
	}
	placed, err := o.placements(ctx)
	if err != nil {
		return nil, err
	}
	for key, nodes := range placed {
		var r v1alpha1.PathReservation
		if err := o.cache.Get(ctx, key, &r, client.UnsafeDisableDeepCopy); apierrors.IsNotFound(err) {
			continue
		} else if err != nil {
			return nil, err
		}
		if r.Status.Grant == nil || !meta.IsStatusConditionTrue(r.Status.Conditions, v1alpha1.ConditionActive) {
			continue
		}
		for _, name := range convert.HeldLinks(r.Status.Grant) {
			if link, shared := links[ledger.LinkName(name)]; shared {
				link.Grants[allocation.ClassOf(key.Namespace, key.Name)] = allocation.Grant{
					Bandwidth: min(convert.Bandwidth(r.Status.Grant.Bandwidth), link.LineRate), Nodes: nodes,
				}
			}
		}
	}
	return links, nil
}

// sharedLinks returns the links with their nodes, and no grants.
func (o *objects) sharedLinks(ctx context.Context) (map[ledger.LinkName]allocation.Link, error) {
	var (
		all   v1alpha1.LinkList
		nodes metav1.PartialObjectMetadataList
	)
	nodes.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("NodeList"))
	if err := errors.Join(o.cache.List(ctx, &all, client.UnsafeDisableDeepCopy), o.nodes.List(ctx, &nodes, client.UnsafeDisableDeepCopy)); err != nil {
		return nil, err
	}
	links := map[ledger.LinkName]allocation.Link{}
	for i := range all.Items {
		object := &all.Items[i]
		if !convert.Shared(object) {
			continue
		}
		link := allocation.Link{
			LineRate: convert.Bandwidth(object.Spec.Shaping.LineRate), Capacity: convert.Bandwidth(object.Spec.Capacity),
			Nodes: sets.New[allocation.NodeName](), Grants: map[allocation.Class]allocation.Grant{},
		}
		for j := range nodes.Items {
			if node := &nodes.Items[j]; convert.Selects(object, node.Labels) {
				link.Nodes.Insert(allocation.NodeName(node.Name))
			}
		}
		links[ledger.LinkName(object.Name)] = link
	}
	return links, nil
}

// placements returns the nodes that have an unfinished pod of each reservation.
func (o *objects) placements(ctx context.Context) (map[client.ObjectKey]sets.Set[allocation.NodeName], error) {
	var pods corev1.PodList
	if err := o.cache.List(ctx, &pods, client.UnsafeDisableDeepCopy); err != nil {
		return nil, err
	}
	placed := map[client.ObjectKey]sets.Set[allocation.NodeName]{}
	for i := range pods.Items {
		pod := &pods.Items[i]
		if pod.Spec.NodeName == "" || pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed {
			continue
		}
		key := client.ObjectKey{Namespace: pod.Namespace, Name: pod.Labels[v1alpha1.ReservationLabel]}
		if placed[key] == nil {
			placed[key] = sets.New[allocation.NodeName]()
		}
		placed[key].Insert(allocation.NodeName(pod.Spec.NodeName))
	}
	return placed, nil
}
