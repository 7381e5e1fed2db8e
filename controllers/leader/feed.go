package leader

import (
	"context"
	"fmt"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/internal/watcher"
)

const (
	// catchUpTimeout is how long a feed may take to reflect a list before it lists again.
	catchUpTimeout = 10 * time.Second
	catchUpPoll    = 20 * time.Millisecond
)

// feed collects an informer's events for the decision loop. It keeps the latest event for each
// object, in the order in which the objects first changed.
type feed[T client.Object] struct {
	informer cache.Informer
	reader   client.Reader
	kind     string
	// wake has a value whenever there may be changes to drain.
	wake chan struct{}

	mutex   sync.Mutex
	changes []decider.Event[T]
	index   map[types.UID]int
}

func newFeed[T client.Object](informer cache.Informer, reader client.Reader, kind string) *feed[T] {
	return &feed[T]{informer: informer, reader: reader, kind: kind, wake: make(chan struct{}, 1), index: map[types.UID]int{}}
}

// subscribe starts the feed, with an event for every object that the informer has.
func (f *feed[T]) subscribe() error {
	_, err := f.informer.AddEventHandler(watcher.Handler[T]{
		Stored:  func(object T) { f.add(decider.Event[T]{Object: object, Seen: time.Now()}) },
		Deleted: func(object T) { f.add(decider.Event[T]{Object: object, Deleted: true}) },
	})
	return err
}

func (f *feed[T]) add(c decider.Event[T]) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if i, known := f.index[c.Object.GetUID()]; known {
		f.changes[i] = c
	} else {
		f.index[c.Object.GetUID()] = len(f.changes)
		f.changes = append(f.changes, c)
	}
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *feed[T]) drain() []decider.Event[T] {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	changes := f.changes
	if len(changes) > 0 {
		f.changes, f.index = nil, map[types.UID]int{}
	}
	return changes
}

// catchUp returns once the undrained feed is at least as fresh as the API server was at
// the time of the call. A watch does not guarantee that, so this compares it with a list.
func (f *feed[T]) catchUp(ctx context.Context) error {
	listed, listVersion, err := f.list(ctx)
	if err != nil {
		return fmt.Errorf("listing: %w", err)
	}
	err = wait.PollUntilContextTimeout(ctx, catchUpPoll, catchUpTimeout, true, func(context.Context) (bool, error) {
		return f.reflects(listed, listVersion), nil
	})
	if err != nil {
		return fmt.Errorf("waiting for the watch to reach version %s: %w", listVersion, err)
	}
	return nil
}

// list returns the version of every object, and that of the list. It names no resourceVersion,
// which makes it a consistent read.
func (f *feed[T]) list(ctx context.Context) (map[types.UID]string, string, error) {
	versions := map[types.UID]string{}
	for next := ""; ; {
		var page metav1.PartialObjectMetadataList
		page.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(f.kind + "List"))
		if err := f.reader.List(ctx, &page, client.Limit(watcher.PageSize), client.Continue(next)); err != nil {
			return nil, "", err
		}
		for i := range page.Items {
			versions[page.Items[i].UID] = page.Items[i].ResourceVersion
		}
		if next = page.Continue; next == "" {
			return versions, page.ResourceVersion, nil
		}
	}
}

func (f *feed[T]) reflects(listed map[types.UID]string, listVersion string) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	found := 0
	for _, c := range f.changes {
		version, isListed := listed[c.Object.GetUID()]
		if isListed {
			found++
		}
		switch have := c.Object.GetResourceVersion(); {
		case c.Deleted:
		case isListed && commit.Newer(version, have):
			return false
		case !isListed && !commit.Newer(have, listVersion): // the watch has yet to deliver its deletion
			return false
		}
	}
	return found == len(listed)
}
