// Package maxtree is an array in which adding to a range, and finding the largest element of
// one, both take logarithmic time.
package maxtree

import (
	"math"
	"math/bits"
	"slices"
)

// Tree is a segment tree. Node 1 is the root, and the elements are the nodes from width on.
type Tree[Value ~int64] struct {
	width int
	nodes []node[Value]
}

type node[Value ~int64] struct {
	// added applies to every element below. Highest includes it, and nothing that is added above.
	highest, added Value
}

// Reset gives the tree some elements, in the memory that it has. The zero value needs this before use.
func (t *Tree[Value]) Reset(length int, element func(int) Value) {
	t.width = 1 << bits.Len(uint(max(1, length)-1))
	t.nodes = slices.Grow(t.nodes[:0], 2*t.width)[:2*t.width]
	clear(t.nodes)
	for i := range t.width {
		if t.nodes[t.width+i].highest = math.MinInt64; i < length {
			t.nodes[t.width+i].highest = element(i)
		}
	}
	for i := t.width - 1; i > 0; i-- {
		t.update(i)
	}
}

// Highest returns the largest element, or the least integer if there is none.
func (t *Tree[Value]) Highest() Value { return t.nodes[1].highest }

// Add adds an amount to the elements of [from, to), which must not be empty.
func (t *Tree[Value]) Add(from, to int, amount Value) {
	add := func(i int) { t.nodes[i].highest, t.nodes[i].added = t.nodes[i].highest+amount, t.nodes[i].added+amount }
	for left, right := from+t.width, to+t.width; left < right; left, right = (left+1)/2, right/2 {
		if left%2 == 1 {
			add(left)
		}
		if right%2 == 1 {
			add(right - 1)
		}
	}
	for left, right, span := (from+t.width)/2, (to-1+t.width)/2, 2; left > 0; left, right, span = left/2, right/2, 2*span {
		was := t.nodes[left].highest
		if t.update(left); right != left {
			t.update(right)
		} else if span > to-from && t.nodes[left].highest == was {
			return // the whole range is below this node, so nothing above changes either
		}
	}
}

// Max returns the first of the largest elements of [from, to), which must not be empty.
func (t *Tree[Value]) Max(from, to int) (index int, value Value) {
	best, value := 0, Value(math.MinInt64)
	var visit func(i, low, high int, above Value)
	visit = func(i, low, high int, above Value) {
		switch n := &t.nodes[i]; {
		case to <= low || high <= from || n.highest+above <= value:
		case from <= low && high <= to:
			best, value = i, n.highest+above
		default:
			visit(2*i, low, (low+high)/2, above+n.added)
			visit(2*i+1, (low+high)/2, high, above+n.added)
		}
	}
	visit(1, 0, t.width, 0)
	for best < t.width {
		if best *= 2; t.nodes[best+1].highest > t.nodes[best].highest {
			best++
		}
	}
	return best - t.width, value
}

// Exceeds reports whether some element of [from, to), which must not be empty, is above a limit.
func (t *Tree[Value]) Exceeds(from, to int, limit Value) bool {
	return t.exceeds(1, 0, t.width, from, to, limit)
}

// exceeds is Exceeds among the elements [low, high) below node i. The limit allows for what is added above that.
func (t *Tree[Value]) exceeds(i, low, high, from, to int, limit Value) bool {
	for t.nodes[i].highest > limit {
		if from <= low && high <= to {
			return true
		}
		middle := (low + high) / 2
		switch limit -= t.nodes[i].added; {
		case to <= middle:
			i, high = 2*i, middle
		case from < middle && t.exceeds(2*i, low, middle, from, to, limit):
			return true
		default:
			i, low = 2*i+1, middle
		}
	}
	return false
}

func (t *Tree[Value]) update(i int) {
	t.nodes[i].highest = max(t.nodes[2*i].highest, t.nodes[2*i+1].highest) + t.nodes[i].added
}
