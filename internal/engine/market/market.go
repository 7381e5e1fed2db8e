// Package market prices links by the demand for them, and values a reservation at its cost
// less the rent of what it occupies. docs/internals/decisions.md describes the method.
package market

import (
	"cmp"
	"math"

	"wayleave.dev/wayleave/internal/container/minheap"
	"wayleave.dev/wayleave/internal/ledger"
)

// sampleSize is how many recent reservations the network's typical length and cost stand for.
const sampleSize = 1000

// Demand is what a reservation wants of each of its links.
type Demand struct {
	Window    ledger.Window
	Bandwidth ledger.Bandwidth
	Cost      ledger.Cost
}

// Worth is the demand's cost, less a rent for each bit/s that it occupies.
func (d *Demand) Worth(rent float64) float64 {
	// This is 1 − x with the corner rounded off, so that it stays positive: a booking that
	// is kept can still be preempted later at no extra cost, so it is never a liability.
	x := rent * float64(d.Bandwidth) / float64(d.Cost)
	root := math.Sqrt(math.Sqrt(1 + x*x*x*x))
	return float64(d.Cost) / ((root + x) * (root*root + x*x)) // root − x, without cancellation
}

// credence returns how far an estimate that rests on some samples is believed, from 0 to 1.
func credence(samples float64) float64 { return samples / (samples + few) }

// Market is what the links' prices have in common. The zero value has seen no demand.
type Market struct {
	// Memory is how long, in seconds, a single overflow can count as congestion.
	Memory ledger.Instant

	logLength, cost runningMean
	// horizon is in seconds, and zero until a reservation with an end has been seen.
	horizon float64

	// Scratch space.
	bids     minheap.Heap[ledger.Bandwidth]
	held     []Demand
	hopefuls []hopeful
}

type runningMean struct{ mean, weight float64 }

// add takes in a sample of some weight. The mean stands for a total weight of at most memory.
func (r *runningMean) add(sample, weight, memory float64) {
	r.weight = min(r.weight+weight, memory)
	r.mean += (sample - r.mean) * weight / r.weight
}

// Observe takes note of an arrival.
func (m *Market) Observe(d Demand) {
	m.cost.add(float64(d.Cost), 1, sampleSize)
	if d.Window.End != ledger.Forever {
		// A geometric mean, so that one booking for a century does not become typical.
		m.logLength.add(math.Log(d.Window.Seconds()), 1, sampleSize)
		m.horizon = horizonLengths * math.Exp(m.logLength.mean)
	}
}

// Toll is a rent for some bandwidth, as a part of the typical cost.
func (m *Market) Toll(rent float64, bandwidth ledger.Bandwidth) float64 {
	return rent * float64(bandwidth) / max(1, m.cost.mean)
}

// Rent is what each bit/s that a demand takes of a link is expected to be worth to others, over what is left
// of a window: what the overflows in that time will cost, or the price of what is booked for it if that is more.
func (m *Market) Rent(p *Price, w ledger.Window, bandwidth ledger.Bandwidth, now ledger.Instant) float64 {
	rent := p.rents.within(w, now)
	if len(p.curve) > 0 {
		rent = max(rent, bookedGain*m.integrate(p.curve, w.From(now)))
	}
	return rent * bulk(float64(bandwidth), float64(p.size))
}

// bulk compares the rent for each bit/s of some bandwidth with that of the usual size. Room is made in whole
// holders, so a large one frees more than is needed, and small ones fill what would be left idle.
func bulk(bandwidth, usual float64) float64 {
	if usual == 0 {
		return 1
	}
	return 1 + bulkGain*(bandwidth-usual)/(bandwidth+usual)
}

// Quote is the rent from now, for a stay of the link's typical length and size.
func (m *Market) Quote(p *Price, now ledger.Instant) float64 {
	typical := cmp.Or(p.forecast.typical, m.horizon/horizonLengths)
	return m.Rent(p, ledger.Window{End: now + 1 + ledger.Instant(typical)}, ledger.Bandwidth(p.size), now)
}
