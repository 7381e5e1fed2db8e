package decider

import (
	"context"
	"fmt"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/resourceversion"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/metadata"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/internal/watcher"
)

const (
	listPageSize = 2000
	// catchUpTimeout is how long a feed may take to reflect a list before it lists again.
	catchUpTimeout = 10 * time.Second
	catchUpPoll    = 20 * time.Millisecond
)

// change is the latest news of one object.
type change[T client.Object] struct {
	object  T
	deleted bool
	seen    time.Time
}

// feed collects an informer's events for the decision loop. It keeps one change for each
// object, in the order in which the objects first changed.
type feed[T client.Object] struct {
	informer cache.Informer
	api      metadata.ResourceInterface
	// wake has a value whenever there may be changes to drain.
	wake chan struct{}

	mutex   sync.Mutex
	changes []change[T]
	index   map[types.UID]int
}

func newFeed[T client.Object](informer cache.Informer, api metadata.ResourceInterface) *feed[T] {
	return &feed[T]{informer: informer, api: api, wake: make(chan struct{}, 1), index: map[types.UID]int{}}
}

// subscribe starts the feed, with a change for every object that the informer has.
func (f *feed[T]) subscribe(now func() time.Time) error {
	_, err := f.informer.AddEventHandler(watcher.Handler[T]{
		Stored:  func(object T) { f.add(change[T]{object: object, seen: now()}) },
		Deleted: func(object T) { f.add(change[T]{object: object, deleted: true}) },
	})
	return err
}

func (f *feed[T]) add(c change[T]) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if i, known := f.index[c.object.GetUID()]; known {
		f.changes[i] = c
	} else {
		f.index[c.object.GetUID()] = len(f.changes)
		f.changes = append(f.changes, c)
	}
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *feed[T]) drain() []change[T] {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	changes := f.changes
	if len(changes) > 0 {
		f.changes, f.index = nil, map[types.UID]int{}
	}
	return changes
}

// catchUp returns once the undrained feed is at least as fresh as the API server was at
// the time of the call. A watch gives no such promise, so this holds it against a list.
func (f *feed[T]) catchUp(ctx context.Context) error {
	listed := map[types.UID]string{}
	var listVersion string
	// With no resourceVersion, the list is a consistent read.
	for options := (metav1.ListOptions{Limit: listPageSize}); ; {
		page, err := f.api.List(ctx, options)
		if err != nil {
			return fmt.Errorf("listing: %w", err)
		}
		for i := range page.Items {
			listed[page.Items[i].UID] = page.Items[i].ResourceVersion
		}
		if listVersion, options.Continue = page.ResourceVersion, page.Continue; page.Continue == "" {
			break
		}
	}
	err := wait.PollUntilContextTimeout(ctx, catchUpPoll, catchUpTimeout, true, func(context.Context) (bool, error) {
		return f.reflects(listed, listVersion), nil
	})
	if err != nil {
		return fmt.Errorf("waiting for the watch to reach version %s: %w", listVersion, err)
	}
	return nil
}

func (f *feed[T]) reflects(listed map[types.UID]string, listVersion string) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	found := 0
	for _, c := range f.changes {
		version, isListed := listed[c.object.GetUID()]
		if isListed {
			found++
		}
		switch have := c.object.GetResourceVersion(); {
		case c.deleted:
		case isListed && newer(version, have):
			return false
		case !isListed && !newer(have, listVersion): // deleted, but not yet seen to be
			return false
		}
	}
	return found == len(listed)
}

// newer reports whether one resourceVersion of a kind is later than another.
func newer(version, than string) bool {
	order, err := resourceversion.CompareResourceVersion(version, than)
	return err == nil && order > 0
}
