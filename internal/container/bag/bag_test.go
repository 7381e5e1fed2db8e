package bag

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAgreesWithAPlainListAsItGrowsAndShrinks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var bag Bag[int]
	var want []int
	for step := range 20 * maxScanned {
		growing := step/(5*maxScanned)%2 == 0
		if len(want) == 0 || growing == (random.IntN(5) > 0) {
			bag.Add(step)
			want = append(want, step)
		} else {
			i, last := random.IntN(len(want)), len(want)-1
			bag.Remove(want[i])
			want[i], want = want[last], want[:last]
		}
		if seventh := func(value int) bool { return value%7 == 0 }; step%1000 == 999 {
			bag.RemoveFunc(seventh)
			want = slices.DeleteFunc(want, seventh)
		}
		if !slices.Equal(bag.Values(), want) || bag.Len() != len(want) {
			t.Fatalf("after step %d, got %v, want %v", step, bag.Values(), want)
		}
	}
}
