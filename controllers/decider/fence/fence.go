// Package fence keeps a leader that has been replaced from overbooking a link. A leader declares each
// write in a Lease before it sends it, and a successor voids the declared writes before it decides
// anything. This package says what to declare, and how long a successor waits.
package fence

import (
	"iter"
	"maps"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"
)

const (
	// Lookahead is how many of the coming writes one declaration should cover.
	Lookahead = 256
	// maxBytes keeps the fence within the 256 KiB that an object's annotations may have. The writes to
	// one namespace may take up maxNamespaceBytes of that.
	maxBytes          = 224 << 10
	maxNamespaceBytes = 32 << 10
	// spareBytes is kept for the writes that resolve others, and so free some bytes.
	spareBytes = 24 << 10

	// fullPause is how long a fence that is full is left alone. Finding that out is too slow for every step.
	fullPause = 100 * time.Millisecond
	// The pause after a declaration has failed doubles from firstPause to maxPause.
	firstPause, maxPause = 10 * time.Millisecond, 500 * time.Millisecond
)

// Write is what the fence knows of a write.
type Write struct {
	Namespace string
	Intents   Intents
	// Resolves is set if it would settle what became of earlier writes. It may exceed its namespace's share.
	Resolves bool
}

// Fence is what a leader knows of the Lease's content. No write is sent unless that lists it, and it
// stays listed until it can no longer land.
type Fence struct {
	// declared holds the intents that the Lease has, whichever of the declarations since the last
	// confirmed one has taken effect.
	declared sets.Set[Intent]
	// pending is the declaration that awaits its reply, or nil.
	pending sets.Set[Intent]
	// wanted is set if a write is waiting for a declaration.
	wanted bool
	// sent counts the writes that have been held since the last declaration.
	sent int

	// held counts, for each intent, the writes with it that may yet land. heldBytes is their size, by namespace.
	held      map[Intent]int
	heldBytes map[string]int

	pause            time.Duration
	triedAt, retryAt time.Time
}

// New returns the fence of a leader that has seized a Lease with some intents.
func New(inherited Intents) *Fence {
	return &Fence{declared: sets.New(inherited...), held: map[Intent]int{}, heldBytes: map[string]int{}}
}

// Full reports whether a namespace has used up its share of the fence.
func (f *Fence) Full(namespace string) bool { return f.heldBytes[namespace] >= maxNamespaceBytes }

// Allows reports whether a write may be sent. If it only needs declaring, the next Declare does that.
func (f *Fence) Allows(w Write) bool {
	if f.Full(w.Namespace) && !w.Resolves {
		return false
	}
	listed := f.declared.HasAll(w.Intents...)
	f.wanted = f.wanted || !listed
	return listed
}

// Hold keeps a write listed, because it may land from now on.
func (f *Fence) Hold(w Write) {
	f.sent++
	for _, intent := range w.Intents {
		f.held[intent]++
	}
	f.heldBytes[w.Namespace] += w.Intents.size()
}

// Release undoes Hold, once a write has landed or never will.
func (f *Fence) Release(w Write) {
	for _, intent := range w.Intents {
		if f.held[intent]--; f.held[intent] == 0 {
			delete(f.held, intent)
		}
	}
	if f.heldBytes[w.Namespace] -= w.Intents.size(); f.heldBytes[w.Namespace] == 0 {
		delete(f.heldBytes, w.Namespace)
	}
}

// Declare returns the next declaration, or nil if none is due. While the leader is busy, one is made
// before the last runs out, so that its writes do not pause. Report the result to Declared.
func (f *Fence) Declare(now time.Time, busy bool, upcoming iter.Seq[Write]) Intents {
	wanted := f.wanted
	if f.wanted = false; f.pending != nil || now.Before(f.retryAt) {
		return nil
	}
	if f.triedAt = now; !wanted && (!busy || f.sent < Lookahead/2) {
		return nil
	}
	intents := f.content(upcoming)
	if f.sent = 0; f.declared.IsSuperset(intents) {
		if wanted {
			f.retryAt = now.Add(fullPause)
		}
		return nil
	}
	f.pending, f.declared = intents, f.declared.Intersection(intents)
	return sets.List(intents)
}

// content returns the intents of every write that may yet land, and of as many coming ones as fit.
func (f *Fence) content(upcoming iter.Seq[Write]) sets.Set[Intent] {
	intents, size := sets.New[Intent](), 0
	add := func(intent Intent) (bytes int) {
		if !intents.Has(intent) {
			intents.Insert(intent)
			bytes = len(intent) + 1
		}
		size += bytes
		return bytes
	}
	for intent := range f.held {
		add(intent)
	}
	// A successor takes every intent for a write under way, so these count against a namespace too.
	used := maps.Clone(f.heldBytes)
	for w := range upcoming {
		limit := maxBytes
		if w.Resolves {
			limit += spareBytes
		}
		if size+w.Intents.size() <= limit && (w.Resolves || used[w.Namespace] < maxNamespaceBytes) {
			for _, intent := range w.Intents {
				used[w.Namespace] += add(intent)
			}
		}
	}
	return intents
}

// Declared takes in the reply to the last declaration. One that failed may have taken effect.
func (f *Fence) Declared(now time.Time, ok bool) {
	if ok {
		f.declared, f.pause = f.pending, 0
	} else {
		f.pause = min(max(2*f.pause, firstPause), maxPause)
		f.retryAt = now.Add(f.pause)
	}
	f.pending = nil
}

// RetryAt returns when Declare should be called again, if it is pausing.
func (f *Fence) RetryAt() (time.Time, bool) { return f.retryAt, f.retryAt.After(f.triedAt) }
