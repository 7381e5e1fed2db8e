package timeline

import (
	"cmp"
	"slices"
)

// tree keeps the boundaries of spans in a treap, pooled in one slice for locality. Its
// methods are those of Timeline.
type tree[Time, Load ~int64] struct {
	nodes      []boundary[Time, Load] // index 0 is nil
	root, free index
	spans      int
	// removed holds what has yet to be taken out of the nodes. Many go faster together than one by one.
	removed []span[Time, Load]
}

// removal is the start or the end of a span that is gone.
type removal[Time, Load ~int64] struct {
	at    Time
	step  Load
	start bool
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

func (t *tree[Time, Load]) add(start, end Time, amount Load) {
	t.workOff()
	t.spans++
	t.root = t.change(t.root, start, amount, 1, 0)
	t.root = t.change(t.root, end, -amount, 0, 1)
}

func (t *tree[Time, Load]) remove(start, end Time, amount Load) {
	t.spans--
	t.removed = append(roomy(t.removed), span[Time, Load]{start, end, amount})
}

// roomy doubles a list that is full. Append adds only a quarter to a long one, and leaves that much more garbage.
func roomy[Value any](list []Value) []Value {
	if len(list) < cap(list) {
		return list
	}
	return slices.Grow(list, len(list))
}

// catchUp makes the nodes exact.
func (t *tree[Time, Load]) catchUp() { t.takeOutLatest(len(t.removed)) }

// workOff takes out a bounded part of what is removed, so that one who replaces thousands of spans need not
// wait for them all. The nodes may then overstate the load, but not to above Limit.
func (t *tree[Time, Load]) workOff() {
	if t.takeOutLatest(min(len(t.removed), maxListed)); t.nodes[t.root].peak > Limit {
		t.catchUp()
	}
}

func (t *tree[Time, Load]) takeOutLatest(count int) {
	if count == 0 {
		return
	}
	rest := len(t.removed) - count
	var few [8]removal[Time, Load]
	removals := slices.Grow(few[:0], 2*count)
	for _, s := range t.removed[rest:] {
		removals = append(removals, removal[Time, Load]{s.start, s.amount, true}, removal[Time, Load]{s.end, -s.amount, false})
	}
	slices.SortFunc(removals, func(a, b removal[Time, Load]) int { return cmp.Compare(a.at, b.at) })
	t.root = t.takeOut(t.root, removals)
	if t.removed = t.removed[:rest]; rest == 0 && cap(t.removed) > maxListed {
		t.removed = nil
	}
}

func (t *tree[Time, Load]) at(at Time) Load {
	t.catchUp()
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

func (t *tree[Time, Load]) ceiling() Load {
	if t.workOff(); t.root == 0 {
		return 0
	}
	return t.nodes[t.root].peak
}

func (t *tree[Time, Load]) peak(start, end Time) Load {
	first := t.at(start) // which may change the root
	return t.peakWithin(t.root, 0, start, end, first)
}

// peakWithin raises best to the highest load at a boundary of subtree i that lies in
// (start, end), given the load before the subtree.
func (t *tree[Time, Load]) peakWithin(i index, before Load, start, end Time, best Load) Load {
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

// climb is a walk through a tree, in order of time, that collects its crests.
type climb[Time, Load ~int64] struct {
	nodes       []boundary[Time, Load]
	start, end  Time
	load, limit Load
	crests      []Crest[Time, Load]
	// rising is set while nothing has ended since the last crest.
	rising bool
}

func (t *tree[Time, Load]) appendCrests(crests []Crest[Time, Load], start, end Time, limit Load) []Crest[Time, Load] {
	first := t.at(start)
	c := climb[Time, Load]{nodes: t.nodes, start: start, end: end, limit: limit, crests: crests, rising: first > limit}
	if c.rising {
		c.crests = append(c.crests, Crest[Time, Load]{start, first})
	}
	c.through(t.root)
	return c.crests
}

// through walks subtree i, and leaves the load as it is after that, unless the walk has reached its end.
func (c *climb[Time, Load]) through(i index) {
	for i != 0 {
		switch n := &c.nodes[i]; {
		case n.at <= c.start:
			c.load, i = c.load+c.nodes[n.left].total+n.step, n.right
		case n.at >= c.end:
			i = n.left
		case c.load+n.peak <= c.limit:
			c.load, c.rising = c.load+n.total, false
			return
		default:
			if n.left != 0 {
				c.through(n.left)
			}
			c.load, c.rising, i = c.load+n.step, c.rising && n.ends == 0, n.right
			if n.starts > 0 && c.load > c.limit {
				if c.rising {
					c.crests = c.crests[:len(c.crests)-1]
				}
				c.crests, c.rising = append(c.crests, Crest[Time, Load]{n.at, c.load}), true
			}
		}
	}
}

// lastAbove returns the last boundary of subtree i that lies in (start, end) and has a load above
// limit, given the load before the subtree.
func (t *tree[Time, Load]) lastAbove(i index, before Load, start, end Time, limit Load) (Time, bool) {
	if i == 0 || before+t.nodes[i].peak <= limit {
		return 0, false
	}
	n := &t.nodes[i]
	if n.at < end {
		here := before + t.nodes[n.left].total + n.step
		if at, found := t.lastAbove(n.right, here, start, end, limit); found || n.at <= start {
			return at, found
		}
		if here > limit {
			return n.at, true
		}
	}
	return t.lastAbove(n.left, before, start, end, limit)
}

// firstAbove is lastAbove for the first such boundary. It returns end if there is none.
func (t *tree[Time, Load]) firstAbove(i index, before Load, start, end Time, limit Load) Time {
	if i == 0 || before+t.nodes[i].peak <= limit {
		return end
	}
	n := &t.nodes[i]
	here := before + t.nodes[n.left].total + n.step
	if n.at > start {
		if at := t.firstAbove(n.left, before, start, end, limit); at < end || n.at >= end {
			return at
		}
		if here > limit {
			return n.at
		}
	}
	return t.firstAbove(n.right, here, start, end, limit)
}

// after returns the first boundary that is later than an instant. There must be one.
func (t *tree[Time, Load]) after(at Time) (next Time) {
	for i := t.root; i != 0; {
		if n := &t.nodes[i]; n.at > at {
			next, i = n.at, n.left
		} else {
			i = n.right
		}
	}
	return next
}
