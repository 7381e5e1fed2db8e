package engine

import (
	"wayleave.dev/wayleave/internal/container/minheap"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// A link is repriced when one in repriceEvery of its bookings has changed, so that the
	// work for each change is constant however many it has. Demand that passes is priced
	// mostly by the average, which needs fewer samples.
	repriceEvery        = 32
	repricePassingEvery = 6
	// averageOver is how many turnovers of a link's bookings its average price remembers.
	averageOver = 3
	// A price is halved when it rests on as few as thinMarket bids.
	thinMarket = 16
)

// price is what a link's live demand, rejected demand included, says that it is worth.
type price struct {
	// spot is the price now, and congestion is how likely the link is to run out, from 0 to 1.
	spot, congestion float64
	// The averages of the two, as arrivals have met them, and the weight behind those.
	average, averageCongestion, weight float64
	// curve is the price over time. It is kept only while some booking was made ahead.
	curve curve
	ahead int

	// Over all windows together: the bandwidth that is asked for, the part of that which
	// has an end, and the part that is held.
	demand, passing, held float64
	changes               int
	reported              bool
}

// band returns the range of demand over which a link goes from free to congested. It is
// wider for demand that comes and goes, which fluctuates more.
func (l *link) band() (low, high float64) {
	passing, capacity := min(1, max(0, l.price.passing/max(1, l.price.demand))), float64(l.account.Capacity)
	return (0.825 - 0.075*passing) * capacity, (1.02 + 0.03*passing) * capacity
}

func (p *price) burstiness() float64 {
	return 1 / (p.averageCongestion + (1-p.averageCongestion)/burstGain)
}

// refile takes note that a booking has moved from one of its links' lists to another.
func (m *market) refile(b *booking, from state, now ledger.Instant) {
	demand := count(b.state.priced()) - count(from.priced())
	for _, l := range b.links {
		p := &l.price
		p.held += float64(count(b.state == held)-count(from == held)) * float64(b.bandwidth)
		if demand == 0 {
			continue
		}
		p.demand += float64(demand) * float64(b.bandwidth)
		p.passing += float64(demand*count(b.window.End != ledger.Forever)) * float64(b.bandwidth)
		p.ahead += demand * count(b.ahead)
		p.changes++

		every, bookings := repriceEvery, len(l.bookings[held])+len(l.bookings[rejected])
		if p.ahead > 0 || p.passing > p.demand/2 {
			every = repricePassingEvery
		}
		if p.changes*every >= bookings {
			m.reprice(l, now)
		}
		if demand > 0 && !b.ahead {
			p.weight = 1 + p.weight*(1-1/float64(1+averageOver*bookings))
			p.average += (p.spot - p.average) / p.weight
			p.averageCongestion += (p.congestion - p.averageCongestion) / p.weight
		}
	}
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (m *market) reprice(l *link, now ledger.Instant) {
	p := &l.price
	wasFree := p.spot == 0 && len(p.curve) == 0
	p.changes, p.spot, p.congestion, p.curve = 0, 0, 0, nil
	if len(l.bookings[held])+len(l.bookings[rejected]) == 0 {
		*p = price{reported: p.reported}
	}
	if low, _ := l.band(); p.demand > low {
		m.bids = m.bids[:0]
		for _, bookings := range l.bookings[:faded] {
			for _, b := range bookings {
				if b.window.Start <= now {
					m.bid(b, l, now, now)
				}
			}
		}
		p.spot, p.congestion = m.clear(l)
		if p.ahead > 0 {
			p.curve = m.trace(l, now)
		}
	}
	if isFree := p.spot == 0 && len(p.curve) == 0; (!wasFree || !isFree) && !p.reported {
		p.reported = true
		m.repriced = append(m.repriced, l)
	}
}

// bid enters the most that a booking would pay for one of its links at an instant: its
// cost for each unit that it occupies, less what its other links charge.
func (m *market) bid(b *booking, on *link, at, now ledger.Instant) {
	bid := float64(b.cost) / (float64(b.bandwidth) * m.share(b.window))
	for _, l := range b.links {
		switch {
		case l == on:
		case at == now:
			bid -= l.price.spot
		default:
			bid -= l.price.curve.at(at)
		}
	}
	m.bids = append(m.bids, minheap.Entry[ledger.Bandwidth]{Key: bid, Value: b.bandwidth})
}

// clear returns the dual value of a link's capacity: the bid at which it runs out, when
// the highest bids are served first. Demand to come is uncertain, so that is averaged over
// the link's band, and discounted where there are few bids to go by.
func (m *market) clear(l *link) (price, congestion float64) {
	low, high := l.band()
	demand := 0.0
	for _, bid := range m.bids {
		demand += float64(bid.Value)
	}
	if demand <= low || high == 0 {
		return 0, 0
	}
	congestion = min(1, (demand-low)/(high-low))
	bids := float64(len(m.bids))
	for m.bids.Init(); demand > low && len(m.bids) > 0; {
		bid, bandwidth := m.bids.Pop()
		price += max(0, bid) * max(0, min(demand, high)-max(demand-float64(bandwidth), low))
		demand -= float64(bandwidth)
	}
	return price / (high - low) * bids / (bids + thinMarket), congestion
}
