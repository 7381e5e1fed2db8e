package market

import (
	"math"
	"math/bits"

	"wayleave.dev/wayleave/internal/ledger"
)

// stretches is how many an outlook divides the time ahead into. Each is twice as long as the last.
const stretches = 9

// outlook is a sum that grows over the time ahead, until a horizon. It fits in a cache line, since a
// victim selection reads hundreds. The zero value stays zero. Its times are in seconds from now.
type outlook struct {
	// perSecond is the inverse of the first stretch's length.
	perSecond float32
	// sums holds the sum at the end of each stretch.
	sums [stretches]float32
}

func newOutlook(horizon float64) outlook {
	return outlook{perSecond: float32((1<<stretches - 1) / horizon)}
}

func (o *outlook) total() float64 { return float64(o.sums[stretches-1]) }

func (o *outlook) length(stretch int) float64 { return float64(int(1)<<stretch) / float64(o.perSecond) }

// locate returns the stretch in which a time falls, and how far through it. Any time past the
// horizon gives stretches.
func (o *outlook) locate(seconds float64) (stretch int, part float64) {
	x := seconds*float64(o.perSecond) + 1
	if x >= 1<<stretches {
		return stretches, 0
	}
	stretch = bits.Len(uint(x)) - 1
	return stretch, x*math.Float64frombits(uint64(1023-stretch)<<52) - 1 // x/2^stretch, with no division
}

// by returns the sum at some time.
func (o *outlook) by(seconds float64) float64 {
	switch stretch, part := o.locate(seconds); stretch {
	case stretches:
		return o.total()
	case 0:
		return part * float64(o.sums[0])
	default:
		return (1-part)*float64(o.sums[stretch-1]) + part*float64(o.sums[stretch])
	}
}

// within returns what the sum grows by in what is left of a window.
func (o *outlook) within(w ledger.Window, now ledger.Instant) float64 {
	if o.total() == 0 {
		return 0
	}
	sum := o.by(float64(max(0, w.End-now)))
	if w.Start > now {
		sum = max(0, sum-o.by(float64(w.Start-now)))
	}
	return sum
}

// profile adds up loads that start and end, to give their mean over each stretch of an outlook.
type profile struct {
	// steps holds the changes within each stretch, and partial their mean effect on that stretch.
	steps, partial [stretches + 1]float64
}

func (p *profile) add(o *outlook, from, to, load float64) {
	p.step(o, max(0, from), load)
	p.step(o, max(0, to), -load)
}

func (p *profile) step(o *outlook, at, load float64) {
	stretch, part := o.locate(at)
	p.steps[stretch] += load
	p.partial[stretch] += load * (1 - part)
}

func (p *profile) means() (means [stretches]float64) {
	level := 0.0
	for i := range means {
		means[i] = max(0, level+p.partial[i])
		level += p.steps[i]
	}
	return means
}
