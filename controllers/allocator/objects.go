package allocator

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"sync/atomic"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/lookup"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/labelled"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/watcher"
)

// view is what the objects say of the shaped links.
type view struct {
	// links has them all, and shared those that the allocator divides.
	links, shared map[ledger.LinkName]allocation.Link
	// holders has the reservation of each class.
	holders map[allocation.Class]types.UID
}

// objects reads the shaped links from the caches.
type objects struct {
	cache, nodes cache.Cache
	pods         *labelled.Pods
	// changed is set when view may return something else.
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
	note := func(*corev1.Pod) { o.changed.Store(true) }
	synced, err := o.pods.Watch(watcher.Handler[*corev1.Pod]{Stored: note, Deleted: note})
	if err != nil || !toolscache.WaitForCacheSync(ctx.Done(), synced) {
		return cmp.Or(err, ctx.Err())
	}
	return errors.Join(
		on(o.cache, &v1alpha1.Link{}, func(old, current client.Object) bool {
			return old.GetUID() != current.GetUID() || old.GetGeneration() != current.GetGeneration()
		}),
		on(o.cache, &v1alpha1.PathReservation{}, always),
		on(o.nodes, node, func(old, current client.Object) bool { return !maps.Equal(old.GetLabels(), current.GetLabels()) }),
	)
}

func (o *objects) view(ctx context.Context, now time.Time) (view, error) {
	v, err := o.shapedLinks(ctx)
	if err != nil || len(v.links) == 0 {
		return v, err
	}
	for _, pod := range o.pods.List() {
		if pod.Spec.NodeName == "" || binding.Finished(pod) {
			continue
		}
		reservations, err := lookup.Reservations(ctx, o.cache, binding.OfPod(pod)...)
		if err != nil {
			return v, err
		}
		if r := binding.InForceAt(now, reservations).For(pod); r != nil {
			v.place(r, allocation.NodeName(pod.Spec.NodeName))
		}
	}
	return v, nil
}

// place records that a node has a pod of a reservation.
func (v view) place(r *v1alpha1.PathReservation, node allocation.NodeName) {
	holder := binding.OfReservation(r)
	class := allocation.ClassOf(holder.Namespace, holder.Name)
	v.holders[class] = r.UID
	for _, name := range convert.HeldLinks(r.Status.Grant) {
		link, shaped := v.links[ledger.LinkName(name)]
		_, shared := v.shared[ledger.LinkName(name)]
		if grant, known := link.Grants[class]; known && shared {
			grant.Nodes.Insert(node)
		} else if !known && shaped {
			carriers := link.Nodes // a gateway forwards for pods on any node
			if shared {
				carriers = sets.New(node)
			}
			link.Grants[class] = allocation.Grant{Bandwidth: min(convert.Bandwidth(r.Status.Grant.Bandwidth), link.LineRate), Nodes: carriers}
		}
	}
}

// shapedLinks returns the links with their nodes, and no grants.
func (o *objects) shapedLinks(ctx context.Context) (view, error) {
	var (
		all   v1alpha1.LinkList
		nodes metav1.PartialObjectMetadataList
	)
	nodes.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("NodeList"))
	if err := errors.Join(o.cache.List(ctx, &all, client.UnsafeDisableDeepCopy), o.nodes.List(ctx, &nodes, client.UnsafeDisableDeepCopy)); err != nil {
		return view{}, err
	}
	v := view{map[ledger.LinkName]allocation.Link{}, map[ledger.LinkName]allocation.Link{}, map[allocation.Class]types.UID{}}
	for i := range all.Items {
		object := &all.Items[i]
		if object.Spec.Shaping == nil {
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
		name := ledger.LinkName(object.Name)
		if v.links[name] = link; convert.Shared(object) {
			v.shared[name] = link
		}
	}
	return v, nil
}
