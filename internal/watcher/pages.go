package watcher

import (
	"context"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/tools/cache"
	"k8s.io/client-go/tools/pager"
)

// PageSize is how many of the tenants' objects to list at a time. A tenant can pad each one's managedFields to
// etcd's limit of 1.5 MiB, so a page may take 150 MiB before it is slimmed.
const PageSize = 100

// InPages returns a source that slims each page of a list in place, before it reads the next. An informer streams its
// list, and transforms each object as it arrives. If the API server cannot stream, as in Kubernetes 1.33, it
// would hold a whole list before transforming any of it, so one tenant's metadata could exhaust the memory.
func InPages(source cache.ListerWatcher, slim func(runtime.Object) error) cache.ListerWatcher {
	pages := pager.ListPager{PageSize: PageSize, PageFn: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
		page, err := cache.ToListerWithContext(source).ListWithContext(ctx, options)
		if err != nil {
			return nil, err
		}
		return page, meta.EachListItem(page, slim)
	}}
	return &cache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, _ metav1.ListOptions) (runtime.Object, error) {
			// The informer's options are dropped, because the API server ignores the limit at resourceVersion 0.
			list, _, err := pages.ListWithAlloc(ctx, metav1.ListOptions{})
			return list, err
		},
		WatchFuncWithContext: cache.ToWatcherWithContext(source).WatchWithContext,
	}
}
