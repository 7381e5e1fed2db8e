package controllers

import (
	"context"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	toolscache "k8s.io/client-go/tools/cache"
	"k8s.io/client-go/tools/pager"
	"sigs.k8s.io/controller-runtime/pkg/cache"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/slim"
)

// CacheOptions returns the options of a cache that keeps its objects small.
func CacheOptions() cache.Options {
	return cache.Options{DefaultTransform: slim.Transform, NewInformer: newInformer}
}

// newInformer returns client-go's informer, which streams its list and transforms each object as it
// arrives. If the API server cannot stream, as in Kubernetes 1.33, that informer would hold a whole
// list before transforming any of it, so one tenant's metadata could exhaust the replica's memory.
func newInformer(source toolscache.ListerWatcher, example runtime.Object, resync time.Duration, indexers toolscache.Indexers) toolscache.SharedIndexInformer {
	switch example.(type) {
	case *v1alpha1.PathReservation, *v1alpha1.BandwidthClaim:
		source = &toolscache.ListWatch{
			ListWithContextFunc:  listInPages(toolscache.ToListerWithContext(source)),
			WatchFuncWithContext: toolscache.ToWatcherWithContext(source).WatchWithContext,
		}
	}
	return toolscache.NewSharedIndexInformer(source, example, resync, indexers)
}

// listInPages slims each page before it reads the next.
func listInPages(source toolscache.ListerWithContext) toolscache.ListWithContextFunc {
	pages := pager.ListPager{PageSize: slim.PageSize, PageFn: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
		page, err := source.ListWithContext(ctx, options)
		if err != nil {
			return nil, err
		}
		return page, meta.EachListItem(page, func(item runtime.Object) error {
			_, err := slim.Transform(item) // which works in place
			return err
		})
	}}
	return func(ctx context.Context, _ metav1.ListOptions) (runtime.Object, error) {
		// The informer's options are dropped, because the API server ignores the limit at resourceVersion 0.
		list, _, err := pages.ListWithAlloc(ctx, metav1.ListOptions{})
		return list, err
	}
}
