package victims

import (
	"cmp"
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// ranked is a candidate, beside all that sorting it needs.
type ranked struct {
	key       float64
	seniority uint64
	candidate int
}

// inOrder takes each candidate that would close anything, lowest key first. However many gaps
// a candidate reaches, that takes logarithmic time.
func (s *Search) inOrder(keyOf func(candidate int) float64) ([]int, float64) {
	order := slices.Grow(s.order[:0], len(s.candidates))
	for i := range s.candidates {
		if key := keyOf(i); !math.IsInf(key, 1) {
			order = append(order, ranked{key, s.candidates[i].Seniority, i})
		}
	}
	s.order = order
	slices.SortFunc(order, func(a, b ranked) int {
		if a.key != b.key {
			return cmp.Compare(a.key, b.key)
		}
		return cmp.Compare(b.seniority, a.seniority)
	})
	open := &s.open
	open.Reset(len(s.gaps), func(g int) ledger.Bandwidth { return s.gaps[g].size })
	take := func(i int, sign ledger.Bandwidth) {
		for _, within := range s.Reaches(i) {
			open.Add(int(within.From), int(within.To), -sign*s.candidates[i].Bandwidth)
		}
	}
	openAbove := func(i int, limit ledger.Bandwidth) bool {
		return slices.ContainsFunc(s.Reaches(i), func(within Span) bool { return open.Exceeds(int(within.From), int(within.To), limit) })
	}

	var set []int
	for next := 0; open.Highest() > 0; next++ {
		if next == len(order) {
			return impossible()
		}
		if i := order[next].candidate; openAbove(i, 0) {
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

// firstRatio returns an estimate of a candidate's worth for each part of a gap that it would close, if it
// were the only victim.
func (s *Search) firstRatio() func(candidate int) float64 {
	parts := append(slices.Grow(s.parts[:0], len(s.gaps)+1), 0) // of a gap that 1 bit/s closes, added up
	for g, gap := range s.gaps {
		if parts = append(parts, parts[g]); gap.size > 0 {
			parts[g+1] += 1 / float64(gap.size)
		}
	}
	s.parts = parts
	return func(i int) float64 {
		c, closes := &s.candidates[i], 0.0
		for _, within := range s.Reaches(i) {
			closes += min(float64(within.To-within.From), float64(c.Bandwidth)*(parts[within.To]-parts[within.From]))
		}
		return c.Worth / closes
	}
}
