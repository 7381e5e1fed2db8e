package controllers

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	toolscache "k8s.io/client-go/tools/cache"
	"k8s.io/client-go/tools/pager"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/slim"
	"wayleave.dev/wayleave/internal/convert"
)

// CacheOptions returns the options of a cache that keeps its objects small.
func CacheOptions() cache.Options {
	return cache.Options{
		DefaultTransform: slim.Transform,
		ByObject:         map[client.Object]cache.ByObject{&corev1.Pod{}: {Label: convert.LabelledPods}},
		NewInformer:      newInformer,
	}
}

// newInformer returns client-go's informer, which streams its list and transforms each object as it
// arrives. If the API server cannot stream, as in Kubernetes 1.33, that informer would hold a whole
// list before transforming any of it, so one tenant's metadata could exhaust the replica's memory.
func newInformer(source toolscache.ListerWatcher, example runtime.Object, resync time.Duration, indexers toolscache.Indexers) toolscache.SharedIndexInformer {
	if _, ok := example.(*v1alpha1.PathReservation); ok {
		source = &toolscache.ListWatch{
			ListWithContextFunc:  listInPages(toolscache.ToListerWithContext(source)),
			WatchFuncWithContext: toolscache.ToWatcherWithContext(source).WatchWithContext,
		}
	}
	return toolscache.NewSharedIndexInformer(source, example, resync, indexers)
}

// listInPages slims each page of reservations before it reads the next.
func listInPages(source toolscache.ListerWithContext) toolscache.ListWithContextFunc {
	pages := pager.ListPager{PageSize: slim.PageSize, PageFn: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
		page, err := source.ListWithContext(ctx, options)
		if list, ok := page.(*v1alpha1.PathReservationList); ok && err == nil {
			for i := range list.Items {
				slim.Reservation(&list.Items[i])
			}
		}
		return page, err
	}}
	return func(ctx context.Context, _ metav1.ListOptions) (runtime.Object, error) {
		// The informer's options are dropped, because the API server ignores the limit at resourceVersion 0.
		list, _, err := pages.ListWithAlloc(ctx, metav1.ListOptions{})
		return list, err
	}
}
