// Package labelled watches the pods that name a reservation or a claim, and no others.
package labelled

import (
	"context"
	"errors"
	"net/http"
	"sync"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	coreclient "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/cache"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/watcher"
)

const byHolder = "holder"

// Pods is a cache of those pods, which are read-only. A label selector cannot say "or", so it has an
// informer for each label.
type Pods struct{ informers []cache.SharedIndexInformer }

// NewPods returns a cache of the pods with some fields. It keeps what slim returns of each, and may call that on its own result.
func NewPods(config *rest.Config, httpClient *http.Client, which fields.Selector, slim func(*corev1.Pod) *corev1.Pod) (*Pods, error) {
	api, err := coreclient.NewForConfigAndClient(config, httpClient)
	if err != nil {
		return nil, err
	}
	indexers := cache.Indexers{byHolder: func(pod any) (holders []string, _ error) {
		for _, holder := range binding.OfPod(pod.(*corev1.Pod)) {
			holders = append(holders, holder.String())
		}
		return holders, nil
	}}
	p := &Pods{}
	for _, selector := range []string{v1alpha1.ReservationLabel, v1alpha1.ClaimLabel + ",!" + v1alpha1.ReservationLabel} {
		source := cache.NewFilteredListWatchFromClient(api.RESTClient(), "pods", metav1.NamespaceAll, func(o *metav1.ListOptions) {
			o.LabelSelector, o.FieldSelector = selector, which.String()
		})
		informer := cache.NewSharedIndexInformer(watcher.InPages(source, func(item runtime.Object) error {
			pod := item.(*corev1.Pod)
			*pod = *slim(pod)
			return nil
		}), &corev1.Pod{}, 0, cache.Indexers{})
		err = errors.Join(err, informer.AddIndexers(indexers), informer.SetTransform(func(pod any) (any, error) { return slim(pod.(*corev1.Pod)), nil }))
		p.informers = append(p.informers, informer)
	}
	return p, err
}

// Start implements manager.Runnable.
func (p *Pods) Start(ctx context.Context) error {
	var running sync.WaitGroup
	for _, informer := range p.informers {
		running.Go(func() { informer.RunWithContext(ctx) })
	}
	running.Wait()
	return nil
}

// NeedLeaderElection has a standby fill the cache too.
func (*Pods) NeedLeaderElection() bool { return false }

// Watch adds a handler. The function that it returns reports whether that has been given every pod.
func (p *Pods) Watch(handler cache.ResourceEventHandler) (cache.InformerSynced, error) {
	first, firstErr := p.informers[0].AddEventHandler(handler)
	second, secondErr := p.informers[1].AddEventHandler(handler)
	return func() bool { return first.HasSynced() && second.HasSynced() }, errors.Join(firstErr, secondErr)
}

// Get returns a pod, or nil.
func (p *Pods) Get(key types.NamespacedName) *corev1.Pod {
	for _, informer := range p.informers {
		if pod, found, _ := informer.GetStore().GetByKey(key.String()); found { // a store in memory cannot fail
			return pod.(*corev1.Pod)
		}
	}
	return nil
}

// List returns all the pods.
func (p *Pods) List() []*corev1.Pod { return p.collect(cache.Indexer.List) }

// Of returns the pods that may belong to a holder.
func (p *Pods) Of(holder binding.Holder) []*corev1.Pod {
	return p.collect(func(indexer cache.Indexer) []any {
		pods, _ := indexer.ByIndex(byHolder, holder.String()) // the index exists
		return pods
	})
}

func (p *Pods) collect(from func(cache.Indexer) []any) (pods []*corev1.Pod) {
	for _, informer := range p.informers {
		for _, pod := range from(informer.GetIndexer()) {
			pods = append(pods, pod.(*corev1.Pod))
		}
	}
	return pods
}
