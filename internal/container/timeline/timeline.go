// Package timeline adds up amounts that are held over half-open spans of time.
//
// The work for each span that is added or removed, and for each query, is at most logarithmic in
// the number of spans, and does not depend on how long they are.
package timeline

import (
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/container/bag"
)

// Limit is the largest load that a Timeline supports. Callers keep their sums within it,
// which leaves capacity to add one more amount of at most Limit without overflow.
const Limit = 1<<62 - 1

// maxListed is how many spans are kept in a plain list.
const maxListed = 256

// Timeline is a load that varies in steps over time. The zero value is empty. Queries may
// reorganise it, so not even they are safe for concurrent use.
//
// Most timelines are short, and are asked only about times when every span has started.
// The load can then only fall, so a list and its total answer everything, at a fraction of
// the cache misses. Any other use moves the spans into a tree.
type Timeline[Time, Load ~int64] struct {
	tree *tree[Time, Load]

	list  []span[Time, Load]
	total Load
	// Every listed span holds all of [allFrom, allUntil).
	allFrom, allUntil Time
}

type span[Time, Load ~int64] struct {
	start, end Time
	amount     Load
}

// Add holds an amount, which must not be negative, over [start, end).
func (t *Timeline[Time, Load]) Add(start, end Time, amount Load) {
	if len(t.list) == maxListed || t.total > Limit-amount {
		t.plant()
	}
	if t.tree != nil {
		t.tree.add(start, end, amount)
		return
	}
	if len(t.list) == 0 {
		t.allFrom, t.allUntil = start, end
	}
	t.list = bag.Append(t.list, span[Time, Load]{start, end, amount})
	t.total, t.allFrom, t.allUntil = t.total+amount, max(t.allFrom, start), min(t.allUntil, end)
}

// Remove undoes an Add with the same arguments.
func (t *Timeline[Time, Load]) Remove(start, end Time, amount Load) {
	if t.tree != nil {
		if t.tree.remove(start, end, amount); t.tree.spans == 0 {
			t.tree = nil
		}
		return
	}
	last := len(t.list) - 1
	t.list[slices.Index(t.list, span[Time, Load]{start, end, amount})] = t.list[last]
	t.list, t.total = t.list[:last], t.total-amount
}

// Ceiling returns at once a load that is never exceeded. It is above Limit only if the
// load itself is.
func (t *Timeline[Time, Load]) Ceiling() Load {
	if t.tree != nil {
		return t.tree.ceiling()
	}
	return t.total
}

// At returns the load at an instant.
func (t *Timeline[Time, Load]) At(at Time) Load {
	switch {
	case t.tree != nil:
		return t.tree.at(at)
	case t.allFrom <= at && at < t.allUntil:
		return t.total
	}
	var load Load
	t.allFrom, t.allUntil = math.MinInt64, math.MaxInt64
	for _, s := range t.list {
		t.allFrom, t.allUntil = max(t.allFrom, s.start), min(t.allUntil, s.end)
		if s.start <= at && at < s.end {
			load += s.amount
		}
	}
	return load
}

// Peak returns the highest load in [start, end).
func (t *Timeline[Time, Load]) Peak(start, end Time) Load {
	if t.onlyFallsFrom(start) {
		return t.At(start)
	}
	return t.tree.peak(start, end)
}

// Crest is the load at an instant.
type Crest[Time, Load ~int64] struct {
	At   Time
	Load Load
}

// AppendCrests appends, in order, instants of [start, end) at which the load is above limit.
// Whatever is held at any other such instant is all held at one of those, so
// relieving the crests relieves the whole span.
func (t *Timeline[Time, Load]) AppendCrests(crests []Crest[Time, Load], start, end Time, limit Load) []Crest[Time, Load] {
	switch {
	case t.Ceiling() <= limit:
	case !t.onlyFallsFrom(start):
		return t.tree.appendCrests(crests, start, end, limit)
	case t.At(start) > limit:
		return append(crests, Crest[Time, Load]{start, t.At(start)})
	}
	return crests
}

// FirstAbove returns the first instant of [start, end) at which the load is above limit, or end if there is none.
func (t *Timeline[Time, Load]) FirstAbove(start, end Time, limit Load) Time {
	switch {
	case t.Ceiling() <= limit:
	case t.At(start) > limit:
		return start
	case !t.onlyFallsFrom(start):
		return t.tree.firstAbove(t.tree.root, 0, start, end, limit)
	}
	return end
}

// Skip returns start if the load is at most limit, which must not be negative, throughout [start, end).
// Otherwise it returns a later time, before which no span of that length can begin and stay within limit.
// Any two skips pass a boundary and the whole length, so a search takes as many as the fewer of those.
func (t *Timeline[Time, Load]) Skip(start, end Time, limit Load) Time {
	if t.Ceiling() <= limit || t.onlyFallsFrom(start) && t.At(start) <= limit {
		return start
	}
	t.plant()
	t.tree.catchUp()
	if at, found := t.tree.lastAbove(t.tree.root, 0, start, end, limit); found {
		return t.tree.after(at)
	}
	if t.tree.at(start) > limit {
		return t.tree.after(start)
	}
	return start
}

// onlyFallsFrom reports whether the list can answer for times from start on. If it cannot,
// there is a tree afterwards.
func (t *Timeline[Time, Load]) onlyFallsFrom(start Time) bool {
	if len(t.list) > 0 && start < t.allFrom {
		t.plant()
	}
	return t.tree == nil
}

func (t *Timeline[Time, Load]) plant() {
	if t.tree == nil {
		planted := &tree[Time, Load]{nodes: make([]boundary[Time, Load], 1)}
		for _, s := range t.list {
			planted.add(s.start, s.end, s.amount)
		}
		*t = Timeline[Time, Load]{tree: planted}
	}
}
