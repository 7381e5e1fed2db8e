// Package market prices links by the demand for them, and values a reservation at its cost
// less the rent of what it occupies. docs/decisions.md describes the method.
package market

import (
	"math"

	"wayleave.dev/wayleave/internal/container/minheap"
	"wayleave.dev/wayleave/internal/ledger"
)

// These constants turn prices, which describe the demand seen so far, into an estimate of
// what room will be worth. They were fitted on synthetic traffic over a range of networks,
// loads and costs. None of them affects a promise or the proven bound.
const (
	// horizonLengths is the longest stay that is charged for, in typical lengths.
	horizonLengths = 16
	// Demand that never ends only piles up, so its price will rise: by lastingGain.
	lastingGain = 2
	// passingGain makes up for prices that are taken on whole stays, although a rejection
	// relieves only the congested part of one.
	passingGain = 1.7
	// bookedGain does the same for later windows, whose demand is not all known yet.
	bookedGain = 3
	// burstGain is the further factor on a link that is seldom congested.
	burstGain = 4
	// The price now outweighs the average by presentWeight, for about presentShare of the horizon.
	presentWeight = 0.3
	presentShare  = 0.5 / horizonLengths
	// sampleSize is how many recent reservations the typical length and cost stand for.
	sampleSize = 1000
)

// Demand is what a reservation wants of each of its links.
type Demand struct {
	Window    ledger.Window
	Bandwidth ledger.Bandwidth
	Cost      ledger.Cost
}

// Market is what the links' prices have in common. The zero value has seen no demand.
// A price is in cost for each bit/s, held for the whole horizon.
type Market struct {
	logLength, cost runningMean
	// horizon is in seconds, and zero until a reservation with an end has been seen.
	horizon float64

	bids minheap.Heap[ledger.Bandwidth] // scratch space of clear
}

type runningMean struct{ mean, count float64 }

func (r *runningMean) add(x float64) {
	r.count = min(r.count+1, sampleSize)
	r.mean += (x - r.mean) / r.count
}

// Observe takes note of an arrival.
func (m *Market) Observe(d Demand) {
	m.cost.add(float64(d.Cost))
	if d.Window.End != ledger.Forever {
		// A geometric mean, so that one booking for a century does not become typical.
		m.logLength.add(math.Log(d.Window.Seconds()))
		m.horizon = horizonLengths * math.Exp(m.logLength.mean)
	}
}

// share returns the part of the horizon that a window takes up.
func (m *Market) share(w ledger.Window) float64 {
	if w.End == ledger.Forever || m.horizon == 0 {
		return 1
	}
	return min(1, float64(w.End-w.Start)/m.horizon)
}

// Stay is what is left of a window, as the market sees it.
type Stay struct {
	window ledger.Window
	share  float64
	later  bool
}

// Stay returns what is left of a window.
func (m *Market) Stay(w ledger.Window, now ledger.Instant) Stay {
	left := w.From(now)
	return Stay{window: left, share: m.share(left), later: left.Start > now}
}

// Worth is the demand's cost, less a rent for each bit/s that it occupies.
func (d *Demand) Worth(rent float64) float64 {
	// This is 1 − x with the corner rounded off, so that it stays positive: a booking that
	// is kept can still be preempted later at no extra cost, so it is never a liability.
	x := rent * float64(d.Bandwidth) / float64(d.Cost)
	root := math.Sqrt(math.Sqrt(1 + x*x*x*x))
	return float64(d.Cost) / ((root + x) * (root*root + x*x)) // root − x, without cancellation
}

// Toll is the rent of some bandwidth on a link, as a part of the typical cost.
func (m *Market) Toll(p *Price, bandwidth ledger.Bandwidth, stay Stay) float64 {
	return m.Rent(p, stay) * float64(bandwidth) / max(1, m.cost.mean)
}

// Rent is what one bit/s of a link is expected to be worth to others over a stay.
func (m *Market) Rent(p *Price, stay Stay) float64 {
	w, share, booked := stay.window, stay.share, 0.0
	if len(p.curve) > 0 {
		booked = bookedGain * m.integrate(p.curve, w)
	}
	switch {
	case stay.later:
		// Congestion now says nothing of a later window: only what is booked for it does.
		return booked
	case w.End == ledger.Forever:
		if p.spot == 0 {
			return booked
		}
		// Freeing room is of little use on a link that has some to spare already.
		full := min(1, p.held/float64(p.capacity+1))
		full *= full * full
		return max(booked, lastingGain*p.spot*full*full)
	default:
		present := presentWeight * presentShare / (presentShare + share)
		return max(booked, passingGain*p.burstiness()*share*(p.average+present*(p.spot-p.average)))
	}
}

// Quote is the price at an instant, for a stay of typical length.
func (m *Market) Quote(p *Price, at ledger.Instant) float64 {
	price := p.spot
	if p.ahead > 0 {
		price = p.curve.at(at)
	}
	if m.horizon > 0 {
		price /= horizonLengths
	}
	return price
}
