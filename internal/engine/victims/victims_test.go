package victims

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
)

type holder struct {
	worth     float64
	bandwidth ledger.Bandwidth
	from, to  int32
}

func newSearch(gaps []ledger.Bandwidth, holders []holder) *Search {
	var shortfalls []ledger.Shortfall
	for _, size := range gaps {
		shortfalls = append(shortfalls, ledger.Shortfall{Amount: size})
	}
	s := &Search{}
	s.Reset(shortfalls)
	for i, h := range holders {
		s.Add(Candidate{Worth: h.worth, Bandwidth: h.bandwidth, Seniority: uint64(i)}, []Span{{h.from, h.to}})
	}
	return s
}

func closes(gaps []ledger.Bandwidth, holders []holder, set []int) bool {
	open := slices.Clone(gaps)
	for _, i := range set {
		for g := holders[i].from; g < holders[i].to; g++ {
			open[g] -= holders[i].bandwidth
		}
	}
	return slices.Max(open) <= 0
}

func TestEverySearchFindsAMinimalSetIfThereIsAny(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		gaps := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) ledger.Bandwidth {
			return ledger.Bandwidth(rapid.IntRange(1, 6).Draw(t, "size"))
		}), 1, 9).Draw(t, "gaps")
		holders := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) holder {
			from := rapid.Int32Range(0, int32(len(gaps)-1)).Draw(t, "from")
			return holder{
				float64(rapid.IntRange(1, 9).Draw(t, "worth")), ledger.Bandwidth(rapid.IntRange(1, 5).Draw(t, "bandwidth")),
				from, rapid.Int32Range(from+1, int32(len(gaps))).Draw(t, "to"),
			}
		}), 0, 30).Draw(t, "holders")
		var everyone []int
		for i := range holders {
			everyone = append(everyone, i)
		}

		s := newSearch(gaps, holders)
		adaptive, _ := s.LeastWorth()
		ordered, _ := s.inOrder(s.firstRatio())
		cheapest, _ := s.CheapestFirst()
		for _, set := range [][]int{adaptive, ordered, cheapest} {
			if possible := closes(gaps, holders, everyone); closes(gaps, holders, set) != possible || !possible && set != nil {
				t.Fatalf("got %v, and possible is %t", set, possible)
			}
			for i := range set {
				if closes(gaps, holders, slices.Delete(slices.Clone(set), i, i+1)) {
					t.Fatalf("%d of %v could have stayed", set[i], set)
				}
			}
		}
		s.SettleForLess()
		if _, total := s.LeastWorth(); math.IsInf(total, 1) {
			t.Fatal("settling for less left a gap that cannot be closed")
		}
	})
}

func TestLeastWorth(t *testing.T) {
	// Enough to rule out the adaptive search.
	const many = 2000
	crowd := slices.Repeat([]holder{{100, 1, 0, many}}, many)
	for g := range int32(many) {
		crowd = append(crowd, holder{1, 1, g, g + 1})
	}
	for name, tc := range map[string]struct {
		gaps    []ledger.Bandwidth
		holders []holder
		want    []int
	}{
		"the younger of two equals":    {[]ledger.Bandwidth{1}, []holder{{1, 1, 0, 1}, {1, 1, 0, 1}}, []int{1}},
		"one that closes two gaps":     {[]ledger.Bandwidth{1, 1}, []holder{{2, 1, 0, 1}, {2, 1, 1, 2}, {3, 1, 0, 2}}, []int{2}},
		"one that looks poor at first": {[]ledger.Bandwidth{4}, []holder{{2, 3, 0, 1}, {2, 1, 0, 1}, {3.5, 4, 0, 1}}, []int{2}},
		"a crowd":                      {slices.Repeat([]ledger.Bandwidth{1}, many), crowd, []int{many - 1}},
	} {
		s := newSearch(tc.gaps, tc.holders)
		if got, _ := s.LeastWorth(); !slices.Equal(got, tc.want) || s.work > 2*maxWork {
			t.Errorf("%s: got %v after %d looks at a gap, want %v", name, got, s.work, tc.want)
		}
	}
}
