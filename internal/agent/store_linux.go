package agent

import (
	"context"
	"reflect"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/fields"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/internal/convert"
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

// watch sends a signal after each change that matters. The empty object stands for one
// that is not there.
func (s *store[T]) watch(ctx context.Context, objects cache.Cache, changed signal, empty T, matters func(old, current T) bool) error {
	informer, err := objects.GetInformer(ctx, empty)
	if err != nil {
		return err
	}
	s.Store = informer.(toolscache.SharedIndexInformer).GetStore()
	note := func(old, current any) {
		before, known := old.(T) // a tombstone is not
		if !known || matters(before, current.(T)) {
			changed.send()
		}
	}
	_, err = informer.AddEventHandler(toolscache.ResourceEventHandlerFuncs{
		AddFunc: func(object any) { note(empty, object) }, UpdateFunc: note, DeleteFunc: func(object any) { note(object, empty) },
	})
	return err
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

// otherPods is a watch on the labelled pods of other nodes.
type otherPods struct {
	store[*corev1.Pod]
	synced chan struct{}
	stop   context.CancelFunc
}

// podsElsewhere returns the labelled pods of other nodes, and is false until it has them all. They are
// watched only while they are wanted, which is while this node may forward their traffic.
func (a *Agent) podsElsewhere(ctx context.Context, wanted bool) (pods []*corev1.Pod, ok bool, err error) {
	switch {
	case !wanted && a.otherPods != nil:
		a.otherPods.stop()
		a.otherPods = nil
	case wanted && a.otherPods == nil:
		a.otherPods, err = a.watchOtherPods(ctx)
	}
	if a.otherPods == nil {
		return nil, !wanted, err
	}
	select {
	case <-a.otherPods.synced:
		return a.otherPods.list(nil), true, nil
	default:
		return nil, false, nil
	}
}

func (a *Agent) watchOtherPods(ctx context.Context) (*otherPods, error) {
	objects, err := cache.New(a.mgr.GetConfig(), cache.Options{
		HTTPClient: a.mgr.GetHTTPClient(), Scheme: a.mgr.GetScheme(), Mapper: a.mgr.GetRESTMapper(), DefaultTransform: slim,
		DefaultLabelSelector: convert.LabelledPods, DefaultFieldSelector: fields.OneTermNotEqualSelector(nodeField, a.Node),
	})
	if err != nil {
		return nil, err
	}
	others := &otherPods{synced: make(chan struct{})}
	if err := others.watch(ctx, objects, a.changed, &corev1.Pod{}, podMatters); err != nil {
		return nil, err
	}
	ctx, others.stop = context.WithCancel(ctx)
	go func() { _ = objects.Start(ctx) }() // it fails only if it is started twice
	go func() {
		if objects.WaitForCacheSync(ctx) {
			close(others.synced)
			a.changed.send()
		}
	}()
	return others, nil
}
