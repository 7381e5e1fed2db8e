package maxtree

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestAgreesWithAPlainArray(t *testing.T) {
	var tree Tree[int64] // used again and again, as its callers do
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.Int64Range(-5, 5), 1, 40).Draw(t, "values")
		tree.Reset(len(values), func(i int) int64 { return values[i] })
		drawRange := func() (int, int) {
			from := rapid.IntRange(0, len(values)-1).Draw(t, "from")
			return from, rapid.IntRange(from+1, len(values)).Draw(t, "to")
		}
		for range 30 {
			from, to := drawRange()
			amount := rapid.Int64Range(-3, 3).Draw(t, "amount")
			tree.Add(from, to, amount)
			for i := from; i < to; i++ {
				values[i] += amount
			}
			from, to = drawRange()
			want := slices.Max(values[from:to])
			if index, got := tree.Max(from, to); got != want || index != from+slices.Index(values[from:to], want) || tree.Highest() != slices.Max(values) {
				t.Fatalf("in [%d, %d) of %v, got %d at %d, and %d overall", from, to, values, got, index, tree.Highest())
			}
			if !tree.Exceeds(from, to, want-1) || tree.Exceeds(from, to, want) {
				t.Fatalf("in [%d, %d) of %v, Exceeds does not find %d to be the largest", from, to, values, want)
			}
		}
	})
}
