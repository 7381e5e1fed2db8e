package market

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

// Book is a link's live demand, rejected demand included.
type Book interface {
	Bidders() int
	Demand(bidder int) *Demand
	// Elsewhere adds up Price.At over a bidder's other links.
	Elsewhere(bidder int, at, now ledger.Instant) float64
}

// Standing is how a demand counts.
type Standing uint8

// The standings.
const (
	Absent Standing = iota
	Unmet
	Held
)

// Change is a demand's passing from one standing to another.
type Change struct {
	Demand
	From, To Standing
	// Ahead is set if it was booked for later.
	Ahead bool
}

// entered is 1 if the demand has entered the book, and -1 if it has left.
func (c *Change) entered() int { return count(c.To != Absent) - count(c.From != Absent) }

// Price is what a link's book says that it is worth. The zero value has no capacity.
type Price struct {
	capacity ledger.Bandwidth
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
}

// band returns the range of demand over which a link goes from free to congested. It is
// wider for demand that comes and goes, which fluctuates more.
func (p *Price) band() (low, high float64) {
	passing, capacity := min(1, max(0, p.passing/max(1, p.demand))), float64(p.capacity)
	return (0.825 - 0.075*passing) * capacity, (1.02 + 0.03*passing) * capacity
}

func (p *Price) burstiness() float64 {
	return 1 / (p.averageCongestion + (1-p.averageCongestion)/burstGain)
}

// SetCapacity changes the link's capacity. Reprice it next.
func (p *Price) SetCapacity(capacity ledger.Bandwidth) { p.capacity = capacity }

// At returns the price at an instant, for a whole horizon.
func (p *Price) At(at, now ledger.Instant) float64 {
	if at == now {
		return p.spot
	}
	return p.curve.at(at)
}

// Note takes note of a change that has left the book with so many bidders, and reports
// whether it is time to reprice.
func (p *Price) Note(c Change, bidders int) (due bool) {
	p.held += float64(count(c.To == Held)-count(c.From == Held)) * float64(c.Bandwidth)
	entered := c.entered()
	if entered == 0 {
		return false
	}
	p.demand += float64(entered) * float64(c.Bandwidth)
	p.passing += float64(entered*count(c.Window.End != ledger.Forever)) * float64(c.Bandwidth)
	p.ahead += entered * count(c.Ahead)
	p.changes++

	every := repriceEvery
	if p.ahead > 0 || p.passing > p.demand/2 {
		every = repricePassingEvery
	}
	return p.changes*every >= bidders
}

// Sample adds the price now to the averages, if a change is an arrival that meets it.
func (p *Price) Sample(c Change, bidders int) {
	if c.entered() > 0 && !c.Ahead {
		p.weight = 1 + p.weight*(1-1/float64(1+averageOver*bidders))
		p.average += (p.spot - p.average) / p.weight
		p.averageCongestion += (p.congestion - p.averageCongestion) / p.weight
	}
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// Reprice sets a link's price from its book, and reports whether that may be a change.
func (m *Market) Reprice(p *Price, book Book, now ledger.Instant) (changed bool) {
	wasFree, bidders := p.spot == 0 && len(p.curve) == 0, book.Bidders()
	p.changes, p.spot, p.congestion, p.curve = 0, 0, 0, nil
	if bidders == 0 {
		*p = Price{capacity: p.capacity}
	}
	if low, _ := p.band(); p.demand > low {
		m.bids = m.bids[:0]
		for i := range bidders {
			if d := book.Demand(i); d.Window.Start <= now {
				m.bid(d, book.Elsewhere(i, now, now))
			}
		}
		p.spot, p.congestion = m.clear(p)
		if p.ahead > 0 {
			p.curve = m.trace(p, book, now)
		}
	}
	return !wasFree || p.spot != 0 || len(p.curve) > 0
}

// bid enters the most that a demand would pay for one of its links: its cost for each unit
// that it occupies, less what its other links charge.
func (m *Market) bid(d *Demand, elsewhere float64) {
	bid := float64(d.Cost)/(float64(d.Bandwidth)*m.share(d.Window)) - elsewhere
	m.bids = append(m.bids, minheap.Entry[ledger.Bandwidth]{Key: bid, Value: d.Bandwidth})
}

// clear returns the dual value of a link's capacity: the bid at which it runs out, when
// the highest bids are served first. Demand to come is uncertain, so that is averaged over
// the link's band, and discounted where there are few bids to go by.
func (m *Market) clear(p *Price) (price, congestion float64) {
	low, high := p.band()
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
