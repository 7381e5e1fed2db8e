package engine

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

// market prices the links. A price is in cost for each bit/s, held for the whole horizon.
type market struct {
	logLength, cost runningMean
	// horizon is in seconds, and zero until a reservation with an end has been seen.
	horizon float64

	repriced []*link
	bids     minheap.Heap[ledger.Bandwidth] // scratch space of clear
}

type runningMean struct{ mean, count float64 }

func (r *runningMean) add(x float64) {
	r.count = min(r.count+1, sampleSize)
	r.mean += (x - r.mean) / r.count
}

func (m *market) observe(b *booking) {
	m.cost.add(float64(b.cost))
	if b.window.End != ledger.Forever {
		// A geometric mean, so that one booking for a century does not become typical.
		m.logLength.add(math.Log(b.window.Seconds()))
		m.horizon = horizonLengths * math.Exp(m.logLength.mean)
	}
}

// share returns the part of the horizon that a window takes up.
func (m *market) share(w ledger.Window) float64 {
	if w.End == ledger.Forever || m.horizon == 0 {
		return 1
	}
	return min(1, float64(w.End-w.Start)/m.horizon)
}

// worth is a booking's cost, less the rent of what it occupies for the time it has left.
func (m *market) worth(b *booking, now ledger.Instant) float64 {
	left := b.window.From(now)
	share, rent := m.share(left), 0.0
	for _, l := range b.links {
		rent += m.rent(l, left, share, now)
	}
	// This is 1 − x with the corner rounded off, so that it stays positive: a booking that
	// is kept can still be preempted later at no extra cost, so it is never a liability.
	x := rent * float64(b.bandwidth) / float64(b.cost)
	root := math.Sqrt(math.Sqrt(1 + x*x*x*x))
	return float64(b.cost) / ((root + x) * (root*root + x*x)) // root − x, without cancellation
}

// toll is the rent of a link for an ask, as a part of the typical cost.
func (m *market) toll(l *link, bandwidth ledger.Bandwidth, w ledger.Window, now ledger.Instant) float64 {
	return m.rent(l, w, m.share(w), now) * float64(bandwidth) / max(1, m.cost.mean)
}

// rent is what one bit/s of a link is expected to be worth to others over a window.
func (m *market) rent(l *link, w ledger.Window, share float64, now ledger.Instant) float64 {
	p := &l.price
	booked := 0.0
	if len(p.curve) > 0 {
		booked = bookedGain * m.integrate(p.curve, w)
	}
	switch {
	case w.Start > now:
		// Congestion now says nothing of a later window: only what is booked for it does.
		return booked
	case w.End == ledger.Forever:
		if p.spot == 0 {
			return booked
		}
		// Freeing room is of little use on a link that has some to spare already.
		full := min(1, p.held/float64(l.account.Capacity+1))
		full *= full * full
		return max(booked, lastingGain*p.spot*full*full)
	default:
		present := presentWeight * presentShare / (presentShare + share)
		return max(booked, passingGain*p.burstiness()*share*(p.average+present*(p.spot-p.average)))
	}
}

// quote is the price at an instant, for a stay of typical length.
func (m *market) quote(l *link, at ledger.Instant) float64 {
	price := l.price.spot
	if l.price.ahead > 0 {
		price = l.price.curve.at(at)
	}
	if m.horizon > 0 {
		price /= horizonLengths
	}
	return price
}

func (m *market) takeRepriced() []ledger.LinkName {
	var names []ledger.LinkName
	for _, l := range m.repriced {
		l.price.reported = false
		names = append(names, l.account.Name)
	}
	m.repriced = nil
	return names
}
