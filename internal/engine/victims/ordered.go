package victims

import (
	"cmp"
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// inOrder takes each candidate that would close anything, lowest key first. However many gaps
// a candidate reaches, that takes logarithmic time.
func (s *Search) inOrder(keys []float64) ([]int, float64) {
	order := make([]int, 0, len(s.candidates))
	for i, key := range keys {
		if !math.IsInf(key, 1) {
			order = append(order, i)
		}
	}
	slices.SortFunc(order, func(i, j int) int {
		if keys[i] != keys[j] {
			return cmp.Compare(keys[i], keys[j])
		}
		return cmp.Compare(s.candidates[j].Seniority, s.candidates[i].Seniority)
	})
	open := &s.open
	open.Reset(len(s.gaps), func(g int) ledger.Bandwidth { return s.gaps[g].size })
	take := func(i int, sign ledger.Bandwidth) {
		for _, within := range s.spans(i) {
			open.Add(int(within.From), int(within.To), -sign*s.candidates[i].Bandwidth)
		}
	}
	openAbove := func(i int, limit ledger.Bandwidth) bool {
		return slices.ContainsFunc(s.spans(i), func(within Span) bool { return open.Exceeds(int(within.From), int(within.To), limit) })
	}

	var set []int
	for next := 0; open.Highest() > 0; next++ {
		if next == len(order) {
			return impossible()
		}
		if i := order[next]; openAbove(i, 0) {
			take(i, 1)
			set = append(set, i)
		}
	}
	return s.putBack(set, func(i int) bool {
		stays := !openAbove(i, -s.candidates[i].Bandwidth)
		if stays {
			take(i, -1)
		}
		return stays
	})
}

// firstRatios estimates each candidate's worth for each part of a gap that it would close, if it
// were the only victim.
func (s *Search) firstRatios() []float64 {
	parts := make([]float64, len(s.gaps)+1) // of a gap that 1 bit/s closes, added up
	for g, gap := range s.gaps {
		if parts[g+1] = parts[g]; gap.size > 0 {
			parts[g+1] += 1 / float64(gap.size)
		}
	}
	ratios := make([]float64, len(s.candidates))
	for i, c := range s.candidates {
		closes := 0.0
		for _, within := range s.spans(i) {
			closes += min(float64(within.To-within.From), float64(c.Bandwidth)*(parts[within.To]-parts[within.From]))
		}
		ratios[i] = c.Worth / closes
	}
	return ratios
}
