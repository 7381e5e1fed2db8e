package market

import (
	"math"

	"wayleave.dev/wayleave/internal/ledger"
)

// forecast is how often a link is expected to overflow. The zero value says never.
type forecast struct {
	overflows outlook
	// typical and size are the length, in seconds, and the bandwidth of an arrival.
	typical, size float64
	// credence is that of the arrivals which it rests on.
	credence float64
}

// foresee forecasts a link's overflows, and says for how many seconds that holds if nothing happens.
//
// The load ahead is that of the holders, which is known, and that of arrivals like the latest,
// which is about normal. An arrival overflows the link if it finds it within its size of being full.
func foresee(past *history, holders []Demand, capacity float64, now ledger.Instant) (f forecast, lasts float64) {
	count := float64(len(past.arrivals))
	if count <= sides {
		return forecast{}, 0
	}
	usual, span := past.rate(len(past.arrivals), now)
	lately, recentSpan := past.rate(sides+1+int(recentTurnovers*float64(len(holders))), now)
	f.typical = past.typicalLength(horizonSpans * span)
	f.overflows = newOutlook(min(horizonLengths*f.typical, horizonSpans*span))
	ahead := &f.overflows

	var held, asked, opened profile
	for _, d := range holders {
		held.add(ahead, float64(d.Window.Start-now), float64(d.Window.End-now), float64(d.Bandwidth))
	}
	var sizes, squares float64
	one := 1 / count
	for _, a := range past.arrivals {
		size := float64(a.bandwidth)
		asked.add(ahead, float64(a.lead), float64(a.lead+a.length), size*one)
		if a.lead > 0 {
			opened.add(ahead, 0, float64(a.lead), one)
		}
		sizes, squares = sizes+size, squares+size*size
	}
	f.size, f.credence = sizes/count, credence(count-sides)

	known, each, waiting := held.means(), asked.means(), opened.means()
	var start, stayed, overflows float64
	for i := range stretches {
		length := ahead.length(i)
		// The latest rate is the better guess for about as long as it has lasted.
		rate := usual + (lately-usual)*recentSpan/(recentSpan+start+length/2)
		coming := rate * (stayed + each[i]*length/2)
		spread := math.Sqrt(coming*squares/sizes + doubt*coming*coming + f.size*f.size)
		// The arrival that set this forecast off may not be a holder yet, so one fewer is counted.
		overflows += rate * (1 - waiting[i]) * length * blocked((capacity-min(capacity, known[i]+f.size)-coming)/spread, f.size/spread)
		ahead.sums[i] = float32(overflows)
		start, stayed = start+length, stayed+each[i]*length
	}
	if overflows < 1e-3 {
		f.overflows = outlook{}
	}
	return f, recentSpan
}

// blocked returns the chance that a standard normal load, which cannot pass a limit, is within some
// size of it.
func blocked(limit, size float64) float64 {
	const far = 6 // deviations
	below := limit - size
	switch {
	case below > far:
		return 0
	case limit < -far: // the tails would underflow, so this is their ratio
		return 1 - math.Exp((limit*limit-below*below)/2)*limit/below
	default:
		return 1 - math.Erfc(-below/math.Sqrt2)/math.Erfc(-limit/math.Sqrt2)
	}
}
