package controllers

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/slim"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/internal/convert"
)

// CacheOptions returns the options of a cache that keeps its objects small.
func CacheOptions() cache.Options {
	return cache.Options{DefaultTransform: slim.Transform, ByObject: map[client.Object]cache.ByObject{&corev1.Pod{}: {Label: convert.LabelledPods}}}
}

// NewCache is a cache.NewCacheFunc for CacheOptions. Its watch of the reservations does not decode
// what the cache would not keep.
func NewCache(config *rest.Config, options cache.Options) (cache.Cache, error) {
	api, err := statuses.NewREST(config, options.HTTPClient)
	if err != nil {
		return nil, err
	}
	options.NewInformer = func(
		source toolscache.ListerWatcher, example runtime.Object, resync time.Duration, indexers toolscache.Indexers,
	) toolscache.SharedIndexInformer {
		if _, reservations := example.(*v1alpha1.PathReservation); reservations {
			source = &toolscache.ListWatch{
				ListWithContextFunc: toolscache.ToListerWithContext(source).ListWithContext,
				WatchFuncWithContext: func(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
					return slim.WatchReservations(ctx, api.Get().Resource(statuses.ReservationResource.Resource), options)
				},
			}
		}
		return toolscache.NewSharedIndexInformer(source, example, resync, indexers)
	}
	return cache.New(config, options)
}
