package controllers

import (
	"time"

	"k8s.io/apimachinery/pkg/runtime"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/slim"
	"wayleave.dev/wayleave/internal/watcher"
)

// CacheOptions returns the options of a cache that keeps its objects small.
func CacheOptions() cache.Options {
	return cache.Options{DefaultTransform: slim.Transform, NewInformer: newInformer}
}

// newInformer returns client-go's informer, with the kinds that tenants write listed in pages.
func newInformer(source toolscache.ListerWatcher, example runtime.Object, resync time.Duration, indexers toolscache.Indexers) toolscache.SharedIndexInformer {
	switch example.(type) {
	case *v1alpha1.PathReservation, *v1alpha1.BandwidthClaim:
		source = watcher.InPages(source, func(item runtime.Object) error {
			_, err := slim.Transform(item) // which works in place
			return err
		})
	}
	return toolscache.NewSharedIndexInformer(source, example, resync, indexers)
}
