package timeline

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

type held struct{ start, end, amount int64 }

func heldAt(spans []held, at int64) (members []int, load int64) {
	for i, s := range spans {
		if s.start <= at && at < s.end {
			members, load = append(members, i), load+s.amount
		}
	}
	return members, load
}

func TestAgreesWithAListOfSpans(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var line Timeline[int64, int64]
		var spans []held
		// With a lead of 0 time only moves on, which is the case that needs no tree.
		now, lead := int64(0), rapid.SampledFrom([]int64{0, 30}).Draw(t, "lead")
		window := func() (int64, int64) {
			now += rapid.Int64Range(0, 1).Draw(t, "tick")
			start := now/4 + rapid.Int64Range(0, lead).Draw(t, "start")
			return start, start + rapid.Int64Range(1, 20).Draw(t, "length")
		}
		for range 60 {
			if len(spans) > 0 && rapid.IntRange(0, 3).Draw(t, "op") == 0 {
				for range min(len(spans), rapid.SampledFrom([]int{1, 1, 1, 1, 2, 6}).Draw(t, "victims")) {
					i := rapid.IntRange(0, len(spans)-1).Draw(t, "victim")
					line.Remove(spans[i].start, spans[i].end, spans[i].amount)
					spans = slices.Delete(spans, i, i+1)
				}
			} else {
				start, end := window()
				spans = append(spans, held{start, end, rapid.Int64Range(1, 5).Draw(t, "amount")})
				line.Add(start, end, spans[len(spans)-1].amount)
			}
			start, end := window()
			checkWindow(t, &line, spans, start, end, rapid.Int64Range(-1, 25).Draw(t, "limit"))
		}
	})
}

func TestAnswersAreExactAfterThousandsAreReplaced(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const count = 8 * maxListed
		var line Timeline[int64, int64]
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		unit := rapid.SampledFrom([]int64{1, Limit / count}).Draw(t, "unit")
		spans := make([]held, count)
		for i := range spans {
			start := random.Int64N(12)
			spans[i] = held{start, start + 1 + random.Int64N(12), unit}
			line.Add(spans[i].start, spans[i].end, unit)
		}
		left := rapid.IntRange(1, maxListed).Draw(t, "left")
		for _, s := range spans[left:] {
			line.Remove(s.start, s.end, s.amount)
		}
		wide := held{0, 24, unit * int64(count-left)}
		spans = append(spans[:left], wide)
		line.Add(wide.start, wide.end, wide.amount)

		start := rapid.Int64Range(0, 20).Draw(t, "start")
		_, load := heldAt(spans, start)
		if ceiling := line.Ceiling(); ceiling < load || ceiling > Limit {
			t.Fatalf("the ceiling is %d, and the load at %d is %d", ceiling, start, load)
		}
		if rapid.Bool().Draw(t, "skip first") {
			checkSkip(t, spans, start, start+3, load, line.Skip(start, start+3, load))
		}
		checkWindow(t, &line, spans, start, start+3, load-1)
	})
}

func checkWindow(t *rapid.T, line *Timeline[int64, int64], spans []held, start, end, limit int64) {
	crests := line.AppendCrests(nil, start, end, limit)
	for _, crest := range crests {
		if _, load := heldAt(spans, crest.At); load != crest.Load || load <= limit || crest.At < start || crest.At >= end {
			t.Fatalf("crest %v of [%d, %d) above %d has load %d", crest, start, end, limit, load)
		}
	}
	var peak int64
	for at := start; at < end; at++ {
		members, load := heldAt(spans, at)
		peak = max(peak, load)
		if got := line.At(at); got != load {
			t.Fatalf("At(%d) = %d, want %d", at, got, load)
		}
		dominates := func(crest Crest[int64, int64]) bool {
			others, _ := heldAt(spans, crest.At)
			return !slices.ContainsFunc(members, func(i int) bool { return !slices.Contains(others, i) })
		}
		if load > limit && !slices.ContainsFunc(crests, dominates) {
			t.Fatalf("no crest of %v stands for instant %d", crests, at)
		}
	}
	if got := line.Peak(start, end); got != peak {
		t.Fatalf("Peak(%d, %d) = %d, want %d", start, end, got, peak)
	}
	if limit >= 0 {
		checkSkip(t, spans, start, end, limit, line.Skip(start, end, limit))
	}
}

func checkSkip(t *rapid.T, spans []held, start, end, limit, skipped int64) {
	within := func(from int64) bool {
		for at := from; at < from+end-start; at++ {
			if _, load := heldAt(spans, at); load > limit {
				return false
			}
		}
		return true
	}
	if skipped < start || within(start) != (skipped == start) {
		t.Fatalf("Skip(%d, %d, %d) = %d", start, end, limit, skipped)
	}
	for from := start; from < skipped; from++ {
		if within(from) {
			t.Fatalf("Skip(%d, %d, %d) = %d, which passes over %d", start, end, limit, skipped, from)
		}
	}
}
