package planner

import (
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// freeAttempts is how many batches may follow each other at once. From then on the wait doubles each time, up
	// to longestBackoff. So a run whose requests keep being refused makes one a minute.
	freeAttempts                  = 6
	longestBackoff ledger.Instant = 64
	// watchTimeout ends the wait for a write that the watch does not show, as when it is undone at once.
	watchTimeout ledger.Instant = 10
)

// Batch is some writes in one namespace. They are to be made in order until one fails, and the result given to Planner.Done.
type Batch struct {
	Namespace string
	Writes    []Write
	writer    *writer
}

// writer follows one batch at a time.
type writer struct {
	inFlight bool
	// awaited holds the version that each reservation had before it was written, until awaitedUntil.
	awaited      map[string]string
	awaitedUntil ledger.Instant
	// attempts counts the batches since there was last nothing to do.
	attempts int
	retryAt  ledger.Instant
	// failure is the error of the last batch, unless that only met a newer version.
	failure error
}

func (w *writer) begin(namespace string, writes []Write) Batch {
	w.inFlight, w.awaited, w.attempts = true, make(map[string]string, len(writes)), w.attempts+1
	for _, write := range writes {
		if write.Old == nil {
			w.awaited[write.New.Name] = ""
		} else {
			w.awaited[write.Old.Name] = write.Old.ResourceVersion
		}
	}
	return Batch{namespace, writes, w}
}

func (w *writer) done(err error, now ledger.Instant) {
	w.inFlight, w.awaitedUntil, w.failure = false, now+watchTimeout, nil
	if err != nil {
		w.awaited = nil
	}
	// A conflict only means that the watch is behind. So does a name that is taken, unless that goes on.
	if stale := apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err) && w.attempts <= freeAttempts; err != nil && !stale {
		w.failure, w.attempts = err, max(w.attempts, freeAttempts+1)
	}
	if w.attempts > freeAttempts {
		w.retryAt = now + min(1<<min(w.attempts-freeAttempts-1, 16), longestBackoff)
	}
}

// resetBackoff notes that there is nothing to do, or that what there is to do has changed.
func (w *writer) resetBackoff() { w.attempts, w.retryAt, w.failure = 0, 0, nil }

// unseen reports whether the last batch has yet to show in some bookings.
func (w *writer) unseen(bookings map[string]booking, now ledger.Instant) bool {
	for name, version := range w.awaited {
		if b, exists := bookings[name]; exists && b.ResourceVersion != version || !exists && version != "" || !w.inFlight && now >= w.awaitedUntil {
			delete(w.awaited, name)
		}
	}
	return w.inFlight || len(w.awaited) > 0
}

// wakeAt returns when the passing of time next lets it write.
func (w *writer) wakeAt(now ledger.Instant) ledger.Instant {
	if len(w.awaited) > 0 {
		return firstAfter(now, w.awaitedUntil, w.retryAt)
	}
	return firstAfter(now, w.retryAt)
}

// firstAfter returns the first of some instants that is still to come, or ledger.Forever.
func firstAfter(now ledger.Instant, instants ...ledger.Instant) ledger.Instant {
	first := ledger.Forever
	for _, at := range instants {
		if at > now {
			first = min(first, at)
		}
	}
	return first
}
