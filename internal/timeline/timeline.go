// Package timeline adds up amounts that are held over half-open spans of time.
//
// The work of each operation is logarithmic in the number of distinct boundaries, and
// does not depend on how long a span is.
package timeline

// Limit is the largest load that a Timeline supports. Callers keep their sums within it,
// which leaves room to add one more amount of at most Limit without overflow.
const Limit = 1<<62 - 1

// Timeline is a load that varies in steps over time. The zero value is empty.
type Timeline[Time, Load ~int64] struct {
	// The boundaries form a treap, pooled in one slice for locality. Index 0 is nil.
	nodes      []boundary[Time, Load]
	root, free index
}

type index int32

type boundary[Time, Load ~int64] struct {
	at    Time
	step  Load // the change of load at this instant
	total Load // the sum of the steps in this subtree
	peak  Load // the highest running sum of the steps in this subtree

	starts, ends int32
	left, right  index
	priority     uint32
}

// Add holds amount over [start, end).
func (t *Timeline[Time, Load]) Add(start, end Time, amount Load) {
	if t.nodes == nil {
		t.nodes = make([]boundary[Time, Load], 1, 4)
	}
	t.root = t.change(t.root, start, amount, 1, 0)
	t.root = t.change(t.root, end, -amount, 0, 1)
}

// Remove undoes an Add with the same arguments.
func (t *Timeline[Time, Load]) Remove(start, end Time, amount Load) {
	t.root = t.change(t.root, end, amount, 0, -1)
	t.root = t.change(t.root, start, -amount, -1, 0)
	if t.root == 0 {
		*t = Timeline[Time, Load]{}
	}
}

// At returns the load at an instant.
func (t *Timeline[Time, Load]) At(at Time) Load {
	var load Load
	for i := t.root; i != 0; {
		n := &t.nodes[i]
		if n.at > at {
			i = n.left
			continue
		}
		load += t.nodes[n.left].total + n.step
		i = n.right
	}
	return load
}

// Highest returns the highest load at any time.
func (t *Timeline[Time, Load]) Highest() Load {
	if t.root == 0 {
		return 0
	}
	return t.nodes[t.root].peak
}

// Peak returns the highest load in [start, end).
func (t *Timeline[Time, Load]) Peak(start, end Time) Load {
	return t.peakWithin(t.root, 0, start, end, t.At(start))
}

// peakWithin raises best to the highest load at a boundary of subtree i that lies in
// (start, end), given the load before the subtree.
func (t *Timeline[Time, Load]) peakWithin(i index, before Load, start, end Time, best Load) Load {
	if i == 0 || before+t.nodes[i].peak <= best {
		return best
	}
	n := &t.nodes[i]
	here := before + t.nodes[n.left].total + n.step
	switch {
	case n.at <= start:
		return t.peakWithin(n.right, here, start, end, best)
	case n.at >= end:
		return t.peakWithin(n.left, before, start, end, best)
	}
	best = max(best, here)
	// Taking the higher side first lets the other be pruned, so that a rising load is not
	// walked one boundary at a time.
	if n.right != 0 && here+t.nodes[n.right].peak == before+n.peak {
		return t.peakWithin(n.left, before, start, end, t.peakWithin(n.right, here, start, end, best))
	}
	return t.peakWithin(n.right, here, start, end, t.peakWithin(n.left, before, start, end, best))
}

// Crest is the load at an instant.
type Crest[Time, Load ~int64] struct {
	At   Time
	Load Load
}

// Crests returns, in order, instants of [start, end) at which the load is above limit.
// Whatever is held at any other such instant is all held at one of those returned, so
// relieving the crests relieves the whole span.
func (t *Timeline[Time, Load]) Crests(start, end Time, limit Load) []Crest[Time, Load] {
	if t.Highest() <= limit {
		return nil
	}
	var crests []Crest[Time, Load]
	rising := false // nothing has ended since the last crest
	if load := t.At(start); load > limit {
		crests, rising = append(crests, Crest[Time, Load]{start, load}), true
	}
	var visit func(i index, before Load)
	visit = func(i index, before Load) {
		if i == 0 {
			return
		}
		n := &t.nodes[i]
		here := before + t.nodes[n.left].total + n.step
		switch {
		case n.at <= start:
			visit(n.right, here)
		case n.at >= end:
			visit(n.left, before)
		case before+n.peak <= limit:
			rising = false
		default:
			visit(n.left, before)
			rising = rising && n.ends == 0
			if n.starts > 0 && here > limit {
				if rising {
					crests = crests[:len(crests)-1]
				}
				crests, rising = append(crests, Crest[Time, Load]{n.at, here}), true
			}
			visit(n.right, here)
		}
	}
	visit(t.root, 0)
	return crests
}
