// Package board holds a loop's latest snapshots of objects, so that the status controllers
// and the metrics can read them without blocking the loop.
package board

import (
	"context"
	"maps"
	"sync"
	"time"

	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
)

// Board holds the latest snapshot of each object of one kind.
type Board[Snapshot any] struct {
	mutex     sync.Mutex
	snapshots map[client.ObjectKey]Snapshot
	// changed is called for each snapshot that is posted or removed. It must not block.
	changed func(client.ObjectKey)
}

// Links is the board of the links.
type Links = Board[decider.Usage]

// Quotas is the board of the quotas.
type Quotas = Board[decider.QuotaUsage]

// Traffic is the board of what is measured on the links.
type Traffic = Board[*v1alpha1.Traffic]

// New returns an empty Board.
func New[Snapshot any]() *Board[Snapshot] {
	return &Board[Snapshot]{snapshots: map[client.ObjectKey]Snapshot{}, changed: func(client.ObjectKey) {}}
}

// Changes returns a source of the objects that get a snapshot. Each is delayed by coalesceFor,
// so that several snapshots share one write. A board supports only one source.
func (b *Board[Snapshot]) Changes(coalesceFor time.Duration) source.Source {
	return source.Func(func(_ context.Context, queue workqueue.TypedRateLimitingInterface[ctrl.Request]) error {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		b.changed = func(key client.ObjectKey) { queue.AddAfter(ctrl.Request{NamespacedName: key}, coalesceFor) }
		for key := range b.snapshots {
			b.changed(key)
		}
		return nil
	})
}

// Post replaces an object's snapshot, or removes it if the object is gone.
func (b *Board[Snapshot]) Post(key client.ObjectKey, snapshot Snapshot, gone bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if gone {
		if _, known := b.snapshots[key]; !known {
			return
		}
		delete(b.snapshots, key)
	} else {
		b.snapshots[key] = snapshot
	}
	b.changed(key)
}

// Get returns an object's snapshot, which is zero if there is none.
func (b *Board[Snapshot]) Get(key client.ObjectKey) Snapshot {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.snapshots[key]
}

// All returns every snapshot.
func (b *Board[Snapshot]) All() map[client.ObjectKey]Snapshot {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return maps.Clone(b.snapshots)
}
