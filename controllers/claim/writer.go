package claim

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/controllers/claim/planner"
	"wayleave.dev/wayleave/internal/watcher"
)

// mostWrites is how many namespaces are written to at once.
const mostWrites = 16

// writer makes each namespace's writes in order. Namespaces take turns, so that one's backlog holds up no other.
type writer struct {
	client  client.Writer
	done    func(planner.Batch, error)
	slots   *semaphore.Weighted
	running sync.WaitGroup

	mutex sync.Mutex
	// queues has an entry for each namespace whose goroutine is running.
	queues map[string][]planner.Batch
}

func newWriter(c client.Writer, done func(planner.Batch, error)) *writer {
	return &writer{client: c, done: done, slots: semaphore.NewWeighted(mostWrites), queues: map[string][]planner.Batch{}}
}

// submit never blocks.
func (w *writer) submit(ctx context.Context, batch planner.Batch) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	queue, running := w.queues[batch.Namespace]
	if w.queues[batch.Namespace] = append(queue, batch); !running {
		w.running.Go(func() { w.drain(ctx, batch.Namespace) })
	}
}

func (w *writer) wait() { w.running.Wait() }

func (w *writer) drain(ctx context.Context, namespace string) {
	for batch, ok := w.next(namespace); ok; batch, ok = w.next(namespace) {
		var err error
		for i := 0; i < len(batch.Writes) && err == nil; i++ {
			err = w.write(ctx, batch.Writes[i])
		}
		if watcher.IgnoreStale(err) != nil && ctx.Err() == nil {
			ctrl.LoggerFrom(ctx).Error(err, "Cannot write a claim's reservation", "namespace", namespace)
		}
		w.done(batch, err)
	}
}

func (w *writer) next(namespace string) (batch planner.Batch, ok bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	queue := w.queues[namespace]
	if len(queue) == 0 {
		delete(w.queues, namespace)
		return batch, false
	}
	w.queues[namespace] = queue[1:]
	return queue[0], true
}

func (w *writer) write(ctx context.Context, write planner.Write) error {
	if err := w.slots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer w.slots.Release(1)
	switch {
	case write.Old == nil:
		return w.client.Create(ctx, write.New)
	case write.New == nil:
		return w.client.Delete(ctx, write.Old, client.Preconditions{UID: &write.Old.UID, ResourceVersion: &write.Old.ResourceVersion})
	default:
		return w.client.Patch(ctx, write.New, client.MergeFromWithOptions(write.Old, client.MergeFromWithOptimisticLock{}))
	}
}
