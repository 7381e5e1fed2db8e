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

// objects reads the Shared links from the caches.
type objects struct {
	cache, nodes cache.Cache
	pods         *labelled.Pods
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
	note := func(*corev1.Pod) { o.changed.Store(true) }
	synced, err := o.pods.Watch(watcher.Handler[*corev1.Pod]{Stored: note, Deleted: note})
	if err != nil || !toolscache.WaitForCacheSync(ctx.Done(), synced) {
		return cmp.Or(err, ctx.Err())
	}
	return errors.Join(
		on(o.cache, &v1alpha1.Link{}, always), on(o.cache, &v1alpha1.PathReservation{}, always),
		on(o.nodes, node, func(old, current client.Object) bool { return !maps.Equal(old.GetLabels(), current.GetLabels()) }),
	)
}

func (o *objects) links(ctx context.Context, now time.Time) (map[ledger.LinkName]allocation.Link, error) {
	links, err := o.sharedLinks(ctx)
	if err != nil || len(links) == 0 {
		return nil, err
	}
	for _, pod := range o.pods.List() {
		if pod.Spec.NodeName == "" || binding.Finished(pod) {
			continue
		}
		reservations, err := lookup.Reservations(ctx, o.cache, binding.OfPod(pod)...)
		if err != nil {
			return nil, err
		}
		if r := binding.InForceAt(now, reservations).For(pod); r != nil {
			place(links, r, allocation.NodeName(pod.Spec.NodeName))
		}
	}
	return links, nil
}

// place records that a node has a pod of a reservation.
func place(links map[ledger.LinkName]allocation.Link, r *v1alpha1.PathReservation, node allocation.NodeName) {
	holder := binding.OfReservation(r)
	class := allocation.ClassOf(holder.Namespace, holder.Name)
	for _, name := range convert.HeldLinks(r.Status.Grant) {
		link, shared := links[ledger.LinkName(name)]
		if grant, known := link.Grants[class]; known {
			grant.Nodes.Insert(node)
		} else if shared {
			link.Grants[class] = allocation.Grant{Bandwidth: min(convert.Bandwidth(r.Status.Grant.Bandwidth), link.LineRate), Nodes: sets.New(node)}
		}
	}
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
