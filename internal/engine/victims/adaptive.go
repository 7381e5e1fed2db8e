package victims

import (
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/container/minheap"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// shortlist is how many of the most promising candidates are each tried as a first victim.
	shortlist = 12
	// maxWork is how many steps the adaptive search may take: a few milliseconds' worth.
	maxWork = 1 << 21
)

// adaptive judges each candidate by what is still open when its turn comes. Its result is void
// if it has run out of work.
func (s *Search) adaptive() ([]int, float64) {
	s.reopen()
	s.queue = s.queue[:0]
	for i := range s.candidates {
		if !math.IsInf(s.candidates[i].Worth, 1) {
			s.queue = append(s.queue, minheap.Entry[int]{Key: s.ratio(i), Value: i})
		}
	}
	s.queue.Init()
	promising := make([]minheap.Entry[int], 0, shortlist)
	for len(promising) < shortlist && len(s.queue) > 0 {
		key, i := s.queue.Pop()
		promising = append(promising, minheap.Entry[int]{Key: key, Value: i})
	}
	for _, entry := range promising {
		s.queue.Push(entry.Key, entry.Value)
	}

	best, least := s.greedy(nil)
	if best == nil || len(best) > shortlist {
		return best, least
	}
	// Greed misses a set whose first member looks poor alone.
	pool := slices.Clone(best)
	for _, entry := range promising {
		if !slices.Contains(pool, entry.Value) {
			pool = append(pool, entry.Value)
		}
	}
	spent := s.work
	for _, first := range pool {
		if s.candidates[first].Worth >= least || s.work > maxWork {
			continue
		}
		s.reopen()
		s.take(first, 1)
		s.queue = s.queue[:0]
		for _, i := range pool {
			if i != first {
				s.queue.Push(s.ratio(i), i)
			}
		}
		if set, total := s.greedy([]int{first}); total < least || total == least && len(set) < len(best) {
			best, least = set, total
		}
	}
	s.work = min(spent, maxWork) // the best so far stands, even if a later try was cut short
	return best, least
}

// greedy completes a set from the queue, always by the least worth for what is closed.
func (s *Search) greedy(set []int) ([]int, float64) {
	for next := 0; !s.closedFrom(&next); {
		if len(s.queue) == 0 || s.work > maxWork {
			return impossible()
		}
		// A ratio only rises as gaps close, so the queue's keys are lower bounds.
		key, i := s.queue.Pop()
		s.work += 16
		switch ratio := s.ratio(i); {
		case math.IsInf(ratio, 1):
		case ratio > key && len(s.queue) > 0 && ratio > s.queue[0].Key:
			s.queue.Push(ratio, i)
		default:
			s.take(i, 1)
			set = append(set, i)
		}
	}
	return s.putBack(set, func(i int) bool {
		if s.take(i, -1); math.IsInf(s.ratio(i), 1) {
			return true
		}
		s.take(i, 1)
		return false
	})
}

// ratio returns a candidate's worth for each part of a gap that it would close, which is
// infinite if it would close none. Of equal candidates, the one that came last is taken.
func (s *Search) ratio(i int) float64 {
	candidate := &s.candidates[i]
	closes := 0.0
	for _, within := range s.Reaches(i) {
		s.work += int(within.To - within.From)
		for _, gap := range s.gaps[within.From:within.To] {
			if gap.open > 0 {
				closes += float64(min(candidate.Bandwidth, gap.open)) / float64(gap.size)
			}
		}
	}
	return candidate.Worth * (1 + 1e-6/(1e3+float64(candidate.Seniority))) / closes
}

// take counts a candidate among the victims, or with a sign of -1 no longer.
func (s *Search) take(i int, sign ledger.Bandwidth) {
	for _, within := range s.Reaches(i) {
		for g := within.From; g < within.To; g++ {
			s.gaps[g].open -= sign * s.candidates[i].Bandwidth
		}
	}
}

// closedFrom moves next past the gaps that are closed, and reports whether that was all.
func (s *Search) closedFrom(next *int) bool {
	for *next < len(s.gaps) && s.gaps[*next].open <= 0 {
		*next++
	}
	return *next == len(s.gaps)
}

func (s *Search) reopen() {
	s.work += len(s.gaps)
	for i := range s.gaps {
		s.gaps[i].open = s.gaps[i].size
	}
}
