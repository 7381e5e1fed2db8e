package market

import (
	"math"

	"wayleave.dev/wayleave/internal/ledger"
)

// history is a link's latest arrivals, whatever became of them, oldest first.
type history struct {
	arrivals []arrival
	last     ledger.Instant
}

// arrival is kept small, since a link has several for each holder. Its times are in seconds.
type arrival struct {
	// gap is the time since the arrival before, and lead the time until its window opens.
	gap, lead, length float32
	bandwidth         float32
}

// add takes note of an arrival, and keeps at most so many. One that is out of order counts as
// having come with the last.
func (h *history) add(d Demand, at ledger.Instant, most int) {
	if len(h.arrivals) == 0 {
		h.last = at
	}
	h.arrivals = h.arrivals[max(0, len(h.arrivals)+1-most):]
	if n := len(h.arrivals); n == cap(h.arrivals) { // append would double it
		h.arrivals = append(make([]arrival, 0, n+n/4+4), h.arrivals...)
	}
	h.arrivals = append(h.arrivals, arrival{
		gap: float32(max(0, at-h.last)), lead: float32(max(0, d.Window.Start-at)),
		length: float32(d.Window.From(at).Seconds()), bandwidth: float32(d.Bandwidth),
	})
	h.last = max(h.last, at)
}

// sides is how many arrivals it takes to cause a conflict. They are no evidence that more will come.
const sides = 2

// rate returns the arrivals a second over the latest few, and the time since the first of those.
func (h *history) rate(few int, now ledger.Instant) (rate, span float64) {
	few = min(few, len(h.arrivals))
	span = float64(max(0, now-h.last) + 1)
	for _, a := range h.arrivals[len(h.arrivals)-few+1:] {
		span += float64(a.gap)
	}
	return float64(few-sides) / span, span
}

// typicalLength returns the geometric mean of the times from arrival to end, none counted as
// more than longest.
func (h *history) typicalLength(longest float64) float64 {
	// The bits of a float are close to linear in its logarithm.
	var sum uint64
	for _, a := range h.arrivals {
		sum += uint64(math.Float32bits(min(a.lead+a.length, float32(longest))))
	}
	return float64(math.Float32frombits(uint32(sum / uint64(len(h.arrivals)))))
}
