package decider

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"
)

const (
	// lookahead is how many of the coming writes one declaration covers.
	lookahead = 256
	// mostIntentBytes keeps the fence within the 256 KiB that an object's annotations may
	// have. A lane's unsettled writes may take up mostLaneBytes of that.
	mostIntentBytes = 224 << 10
	mostLaneBytes   = 32 << 10
	// spareBytes is kept for the writes that would end a doubt, and so free some bytes.
	spareBytes = 24 << 10
	// fullPause is how long a fence that is full is left alone.
	fullPause = 100 * time.Millisecond
)

// fence is what the decider knows of the fence's content. No write is sent unless the fence
// lists it, and it stays listed until it can no longer land.
type fence struct {
	// declared holds the intents that the fence has, whichever of the declarations since
	// the last one that was confirmed has taken effect.
	declared sets.Set[Intent]
	// pending is the declaration that awaits its reply, or nil.
	pending sets.Set[Intent]
	// wanted is set if a write is waiting for a declaration.
	wanted bool
	// sent counts the attempts begun since the last declaration.
	sent int

	attempts  sets.Set[*attempt]
	laneBytes map[string]int

	failures         int
	triedAt, retryAt time.Time
}

// allows reports whether an attempt may be sent.
func (f *fence) allows(a *attempt) bool {
	if f.laneBytes[a.entry.stored.Namespace] >= mostLaneBytes && !a.entry.delivery.inDoubt() {
		return false
	}
	listed := f.declared.HasAll(a.intents...)
	f.wanted = f.wanted || !listed
	return listed
}

func (f *fence) hold(a *attempt) {
	f.attempts.Insert(a)
	f.laneBytes[a.entry.stored.Namespace] += a.intents.size()
}

func (f *fence) letGo(a *attempt) {
	f.attempts.Delete(a)
	if f.laneBytes[a.entry.stored.Namespace] -= a.intents.size(); f.laneBytes[a.entry.stored.Namespace] == 0 {
		delete(f.laneBytes, a.entry.stored.Namespace)
	}
}

// declare returns the next declaration, or nil if none is due. It is made before the last
// runs out, so that a backlog's writes do not pause for it.
func (d *Decider) declare() Intents {
	f, now := &d.fence, d.clock.Now()
	wanted, runningOut := f.wanted, f.sent >= lookahead/2 && len(d.outbox.rota) > 0
	if f.wanted = false; f.pending != nil || now.Before(f.retryAt) {
		return nil
	}
	if f.triedAt = now; !wanted && !runningOut {
		return nil
	}
	intents := d.intents()
	if f.sent = 0; f.declared.IsSuperset(intents) {
		if wanted { // the fence is full, and working that out takes too long to do at every step
			f.retryAt = now.Add(fullPause)
		}
		return nil
	}
	f.pending, f.declared = intents, f.declared.Intersection(intents)
	return sets.List(intents)
}

// intents returns those of every write that may yet land, and of as many coming ones as fit.
func (d *Decider) intents() sets.Set[Intent] {
	intents, size := sets.New[Intent](), 0
	add := func(more Intents) {
		for _, intent := range more {
			if !intents.Has(intent) {
				intents.Insert(intent)
				size += len(intent) + 1
			}
		}
	}
	// A successor takes every intent for a write under way, so these count against a lane too.
	laneBytes := maps.Clone(d.fence.laneBytes)
	offer := func(e *entry, c *change) {
		limit, in := mostIntentBytes, e.stored.Namespace
		if e.delivery.inDoubt() {
			limit += spareBytes
		} else if laneBytes[in] >= mostLaneBytes {
			return
		}
		if more, before := intentsFor(e, c), size; size+more.size() <= limit {
			add(more)
			laneBytes[in] += size - before
		}
	}
	// A subject is declared with its victims, so that it can follow them at once.
	var subjects []*change
	expect := func(c *change) {
		if c != nil && c.awaited && c.unit.subject().state == planned {
			subjects = append(subjects, c.unit.subject())
		}
	}

	for a := range d.fence.attempts {
		add(a.intents)
		expect(a.change)
	}
	// The order of a set is random, and a run must repeat exactly.
	slices.SortFunc(subjects, func(a, b *change) int { return cmp.Compare(a.unit.serial, b.unit.serial) })
	for t := range d.outbox.upcoming(lookahead) {
		offer(t.entry, t.change)
		expect(t.change)
	}
	for _, c := range slices.Compact(subjects) {
		offer(c.entry, c)
	}
	return intents
}

// Declared takes in the reply to the last declaration. One that failed may have taken effect.
func (d *Decider) Declared(ok bool) {
	f := &d.fence
	if ok {
		f.declared, f.failures = f.pending, 0
	} else {
		f.retryAt = d.clock.Now().Add(pause(f.failures, briskPause))
		f.failures++
	}
	f.pending = nil
}
