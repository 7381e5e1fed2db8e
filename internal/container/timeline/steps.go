package timeline

import (
	"cmp"
	"math"
	"slices"
)

// Steps returns the load at an instant, and then at each later one at which it changes: so many in all at most.
// A span that lasts until the latest possible time never ends.
func (t *Timeline[Time, Load]) Steps(from Time, most int) []Crest[Time, Load] {
	steps := []Crest[Time, Load]{{from, t.At(from)}}
	add := func(at Time, change Load) bool {
		if change != 0 && at != math.MaxInt64 && len(steps) < most {
			steps = append(steps, Crest[Time, Load]{at, steps[len(steps)-1].Load + change})
		}
		return len(steps) < most
	}
	if !t.onlyFallsFrom(from) {
		t.tree.catchUp()
		t.tree.visitAfter(t.tree.root, from, add)
		return steps
	}

	ending := slices.DeleteFunc(slices.Clone(t.list), func(s span[Time, Load]) bool { return s.end <= from || s.end == math.MaxInt64 })
	slices.SortFunc(ending, func(a, b span[Time, Load]) int { return cmp.Compare(a.end, b.end) })
	var fall Load
	for i, s := range ending {
		if fall += s.amount; i == len(ending)-1 || ending[i+1].end > s.end {
			add(s.end, -fall)
			fall = 0
		}
	}
	return steps
}

// visitAfter shows the boundaries of subtree i that are later than an instant to visit, in order, until that returns false.
func (t *tree[Time, Load]) visitAfter(i index, from Time, visit func(at Time, change Load) bool) bool {
	if i == 0 {
		return true
	}
	n := &t.nodes[i]
	return (n.at <= from || t.visitAfter(n.left, from, visit) && visit(n.at, n.step)) && t.visitAfter(n.right, from, visit)
}
