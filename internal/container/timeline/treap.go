package timeline

import (
	"math/rand/v2"
	"sort"
)

// change adjusts the boundary at an instant within subtree i, creating it if
// need be, and returns the subtree's new root.
func (t *tree[Time, Load]) change(i index, at Time, step Load, starts, ends int32) index {
	if i == 0 {
		i = t.allocate(at)
	}
	// The recursive calls may move t.nodes, so no pointer is kept across them.
	switch here := t.nodes[i].at; {
	case at < here:
		child := t.change(t.nodes[i].left, at, step, starts, ends)
		t.nodes[i].left = child
		if t.nodes[child].priority > t.nodes[i].priority {
			t.nodes[i].left, t.nodes[child].right = t.nodes[child].right, i
			t.summarize(i)
			i = child
		}
	case at > here:
		child := t.change(t.nodes[i].right, at, step, starts, ends)
		t.nodes[i].right = child
		if t.nodes[child].priority > t.nodes[i].priority {
			t.nodes[i].right, t.nodes[child].left = t.nodes[child].left, i
			t.summarize(i)
			i = child
		}
	default:
		n := &t.nodes[i]
		n.step += step
		n.starts += starts
		n.ends += ends
	}
	t.summarize(i)
	return i
}

// takeOut carries out removals, which are in order, within subtree i, and returns its new root.
func (t *tree[Time, Load]) takeOut(i index, removals []removal[Time, Load]) index {
	if len(removals) == 0 {
		return i
	}
	n := &t.nodes[i]
	from := sort.Search(len(removals), func(k int) bool { return removals[k].at >= n.at })
	to := from
	for ; to < len(removals) && removals[to].at == n.at; to++ {
		if n.step -= removals[to].step; removals[to].start {
			n.starts--
		} else {
			n.ends--
		}
	}
	n.left, n.right = t.takeOut(n.left, removals[:from]), t.takeOut(n.right, removals[to:])
	if n.starts == 0 && n.ends == 0 {
		merged := t.merge(n.left, n.right)
		n.left, t.free = t.free, i
		return merged
	}
	t.summarize(i)
	return i
}

func (t *tree[Time, Load]) allocate(at Time) index {
	// The priority shapes the tree and never a result, so it needs no seed.
	fresh := boundary[Time, Load]{at: at, priority: rand.Uint32()}
	if i := t.free; i != 0 {
		t.free, t.nodes[i] = t.nodes[i].left, fresh
		return i
	}
	t.nodes = append(t.nodes, fresh)
	return index(len(t.nodes) - 1)
}

func (t *tree[Time, Load]) merge(left, right index) index {
	switch {
	case left == 0:
		return right
	case right == 0:
		return left
	case t.nodes[left].priority > t.nodes[right].priority:
		t.nodes[left].right = t.merge(t.nodes[left].right, right)
		t.summarize(left)
		return left
	default:
		t.nodes[right].left = t.merge(left, t.nodes[right].left)
		t.summarize(right)
		return right
	}
}

func (t *tree[Time, Load]) summarize(i index) {
	n := &t.nodes[i]
	n.total, n.peak = n.step, n.step
	if n.left != 0 {
		left := &t.nodes[n.left]
		n.total += left.total
		n.peak = max(left.peak, n.total)
	}
	if n.right != 0 {
		right := &t.nodes[n.right]
		n.peak = max(n.peak, n.total+right.peak)
		n.total += right.total
	}
}
