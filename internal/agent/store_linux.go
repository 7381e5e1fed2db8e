package agent

import (
	"context"
	"reflect"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/fields"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/labelled"
)

const nodeField = "spec.nodeName"

// signal wakes a goroutine. Several signals may wake it once.
type signal chan struct{}

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// store is an informer's objects of one kind.
type store[T client.Object] struct{ toolscache.Store }

func (s *store[T]) watch(ctx context.Context, objects cache.Cache, changed signal, empty T, matters func(old, current T) bool) error {
	informer, err := objects.GetInformer(ctx, empty)
	if err != nil {
		return err
	}
	s.Store = informer.(toolscache.SharedIndexInformer).GetStore()
	_, err = informer.AddEventHandler(signalOn(changed, empty, matters))
	return err
}

// signalOn returns a handler that sends a signal after each change that matters. The empty object stands for one
// that is not there.
func signalOn[T client.Object](changed signal, empty T, matters func(old, current T) bool) toolscache.ResourceEventHandler {
	note := func(old, current any) {
		before, known := old.(T) // a tombstone is not
		if !known || matters(before, current.(T)) {
			changed.send()
		}
	}
	return toolscache.ResourceEventHandlerFuncs{AddFunc: func(object any) { note(empty, object) }, UpdateFunc: note, DeleteFunc: func(object any) { note(object, empty) }}
}

func (s *store[T]) list(wanted func(T) bool) (objects []T) {
	for _, object := range s.List() {
		if o := object.(T); wanted == nil || wanted(o) {
			objects = append(objects, o)
		}
	}
	return objects
}

func podMatters(old, pod *corev1.Pod) bool {
	same := *old
	same.ResourceVersion = pod.ResourceVersion
	return len(old.Status.PodIPs)+len(pod.Status.PodIPs) > 0 && !reflect.DeepEqual(&same, pod)
}

// podWatch is a watch on some labelled pods.
type podWatch struct {
	*labelled.Pods
	synced atomic.Bool
	stop   context.CancelFunc
}

func (a *Agent) watchPods(ctx context.Context, which fields.Selector) (*podWatch, error) {
	pods, err := labelled.NewPods(a.mgr.GetConfig(), a.mgr.GetHTTPClient(), which, plan.SlimPod)
	if err != nil {
		return nil, err
	}
	synced, err := pods.Watch(signalOn(a.changed, &corev1.Pod{}, podMatters))
	if err != nil {
		return nil, err
	}
	w := &podWatch{Pods: pods}
	ctx, w.stop = context.WithCancel(ctx)
	go func() { _ = pods.Start(ctx) }() // it never fails
	go func() {
		w.synced.Store(toolscache.WaitForCacheSync(ctx.Done(), synced))
		a.changed.send()
	}()
	return w, nil
}

// labelledPods returns this node's, and is false until it has them all. Those of other nodes are
// watched only while they are wanted too, which is while this node may forward their traffic.
func (a *Agent) labelledPods(ctx context.Context, othersToo bool) (pods []*corev1.Pod, ok bool, err error) {
	switch {
	case !othersToo && a.otherPods != nil:
		a.otherPods.stop()
		a.otherPods = nil
	case othersToo && a.otherPods == nil:
		a.otherPods, err = a.watchPods(ctx, fields.OneTermNotEqualSelector(nodeField, a.Node))
	}
	if err != nil || !a.ownPods.synced.Load() || othersToo && !a.otherPods.synced.Load() {
		return nil, false, err
	}
	if pods = a.ownPods.List(); othersToo {
		pods = append(pods, a.otherPods.List()...)
	}
	return pods, true, nil
}
