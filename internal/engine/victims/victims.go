// Package victims finds holders whose bandwidth closes a set of gaps, each a link's shortfall
// at an instant. That is a covering problem, so the search is greedy. Every result is minimal:
// no victim could have stayed.
package victims

import (
	"cmp"
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/container/maxtree"
	"wayleave.dev/wayleave/internal/container/minheap"
	"wayleave.dev/wayleave/internal/ledger"
)

// Span is the gaps from one index up to another.
type Span struct{ From, To int32 }

// Empty reports whether the span has no gap.
func (s Span) Empty() bool { return s.From >= s.To }

// Candidate is a holder that may be a victim.
type Candidate struct {
	// Worth is what losing it would cost. It is positive, and infinite for one that must stay.
	Worth     float64
	Bandwidth ledger.Bandwidth
	// Seniority is lower for an older holder. Of two that are equal otherwise, the younger goes.
	Seniority uint64
}

type candidate struct {
	Candidate
	// reaches is its range of Search.reaches.
	reaches Span
}

// Search is one problem at a time. The zero value is empty, and Reset keeps its memory.
// Results are indices of candidates, in the order in which those were added.
type Search struct {
	gaps       []gap
	candidates []candidate
	reaches    []Span
	// breadth is the number of gaps that the candidates reach, added up.
	breadth int

	// These are scratch space.
	queue minheap.Heap[int]
	open  maxtree.Tree[ledger.Bandwidth]
	order []ranked
	parts []float64
	work  int
}

type gap struct {
	// open is what the victims chosen so far leave of size. It is negative if they free more.
	size, open ledger.Bandwidth
}

// Reset starts a problem, with the gaps of some shortfalls and no candidates.
func (s *Search) Reset(shortfalls []ledger.Shortfall) {
	s.gaps, s.candidates, s.reaches, s.breadth = slices.Grow(s.gaps[:0], len(shortfalls)), s.candidates[:0], s.reaches[:0], 0
	for _, short := range shortfalls {
		s.gaps = append(s.gaps, gap{size: short.Amount})
	}
}

// Add adds a candidate that is present at some spans of gaps, which must not overlap.
func (s *Search) Add(c Candidate, reaches []Span) {
	from := int32(len(s.reaches))
	s.reaches = append(s.reaches, reaches...)
	s.candidates = append(s.candidates, candidate{c, Span{from, int32(len(s.reaches))}})
	for _, within := range reaches {
		s.breadth += int(within.To - within.From)
	}
}

// Appraise sets the worth of every candidate anew.
func (s *Search) Appraise(worth func(candidate int) float64) {
	for i := range s.candidates {
		s.candidates[i].Worth = worth(i)
	}
}

// SettleForLess shrinks each gap to what all the candidates together can close.
func (s *Search) SettleForLess() {
	steps := make([]ledger.Bandwidth, len(s.gaps)+1)
	for i := range s.candidates {
		for _, within := range s.Reaches(i) {
			steps[within.From] += s.candidates[i].Bandwidth
			steps[within.To] -= s.candidates[i].Bandwidth
		}
	}
	var most ledger.Bandwidth
	for g := range s.gaps {
		most += steps[g]
		s.gaps[g].size = min(s.gaps[g].size, most)
	}
}

// LeastWorth returns the set of least total worth that it can find, or nil and infinity if
// all the candidates together are too little. Its work is close to linear in the size of
// the problem.
func (s *Search) LeastWorth() ([]int, float64) {
	if s.work = 0; s.breadth <= maxWork/4 {
		if set, total := s.adaptive(); s.work <= maxWork {
			return set, total
		}
	}
	return s.inOrder(s.firstRatio())
}

// CheapestFirst takes candidates in order of worth until every gap is closed. It returns nil and
// infinity if there never is.
func (s *Search) CheapestFirst() ([]int, float64) {
	return s.inOrder(func(i int) float64 { return s.candidates[i].Worth })
}

// Reaches returns the spans of gaps at which a candidate is present. They are read-only.
func (s *Search) Reaches(i int) []Span {
	return s.reaches[s.candidates[i].reaches.From:s.candidates[i].reaches.To]
}

// putBack takes out of a set whoever can stay, most worth first. Stay either puts a candidate
// back and returns true, or changes nothing.
func (s *Search) putBack(set []int, stay func(int) bool) (rest []int, total float64) {
	slices.SortStableFunc(set, func(i, j int) int { return cmp.Compare(s.candidates[j].Worth, s.candidates[i].Worth) })
	rest = slices.DeleteFunc(set, stay)
	for _, i := range rest {
		total += s.candidates[i].Worth
	}
	return rest, total
}

func impossible() ([]int, float64) { return nil, math.Inf(1) }
