package market

import (
	"math"

	"wayleave.dev/wayleave/internal/ledger"
)

// A link is repriced when one in repriceEvery of its bookings has come or gone, so that the work for
// each change is constant however many it has. For a victim selection on it, one in sharpenEvery is enough.
const repriceEvery, sharpenEvery = 4, 16

// Book is a link's live demand. Its holders come first, and then the rejected demand.
type Book interface {
	// AppendHeld appends the holders' demands.
	AppendHeld([]Demand) []Demand
	Bidders() int
	Demand(bidder int) *Demand
	// RentElsewhere adds up Market.Rent over a bidder's other links, and BookedElsewhere Price.Booked.
	RentElsewhere(bidder int, m *Market, now ledger.Instant) float64
	BookedElsewhere(bidder int, at ledger.Instant) float64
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
	Bandwidth ledger.Bandwidth
	From, To  Standing
	// Ahead is set if it was booked for later.
	Ahead bool
}

// Price is what a link's past and its book say that it is worth. The zero value has no capacity.
type Price struct {
	// rents is what the overflows that are forecast will cost, for each bit/s.
	rents outlook
	// size is the forecast's, kept beside the rents since it is read with them.
	size float32
	// freshUntil is when time alone outdates the forecast.
	freshUntil ledger.Instant
	// curve prices the demand that is booked. It is kept only while some booking was made ahead.
	curve curve

	forecast forecast
	// loss is what an overflow costs for each bit/s, beyond the rent that it saves. The next ones,
	// about soon of them, fall on the present holders, and cost nextLoss.
	loss           runningMean
	nextLoss, soon float64
	// These count the changes to the book since the curve was traced, and since the forecast.
	untraced, unforeseen int

	capacity ledger.Bandwidth
	// held is the bandwidth that is granted, over all windows together.
	held      float64
	ahead     int
	arrivals  history
	overflows recurrence
}

// SetCapacity changes the link's capacity. Reprice it next.
func (p *Price) SetCapacity(capacity ledger.Bandwidth) { p.capacity = capacity }

// Booked returns the price of the demand that is booked for an instant, for a whole horizon.
func (p *Price) Booked(at ledger.Instant) float64 { return p.curve.at(at) }

// Arrive takes note of a reservation's first asking for the link, which has so many holders.
func (p *Price) Arrive(d Demand, at ledger.Instant, holders int) {
	p.arrivals.add(d, at, int(turnovers*float64(few+holders)))
}

// Note takes note of a change that has left the book with so many bidders, and reports
// whether it is time to reprice.
func (p *Price) Note(c Change, bidders int) (due bool) {
	p.held += float64(count(c.To == Held)-count(c.From == Held)) * float64(c.Bandwidth)
	entered := count(c.To != Absent) - count(c.From != Absent)
	if entered == 0 {
		return false
	}
	p.ahead += entered * count(c.Ahead)
	p.untraced++
	p.unforeseen++
	return p.untraced*repriceEvery >= bidders
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// Outdated reports whether so much time has passed that the link is to be refreshed before use.
func (p *Price) Outdated(now ledger.Instant) bool { return now >= p.freshUntil }

// Blunt reports whether the price is too rough for a victim selection on the link itself.
func (p *Price) Blunt(bidders int) bool { return (p.unforeseen+1)*sharpenEvery >= bidders }

// Overflowed takes note that the link has turned demand away.
func (p *Price) Overflowed(at ledger.Instant) { p.overflows.add(at) }

// Congested reports whether a link has turned demand away lately, or within as long as a handful of
// overflows usually take there. So a rush is soon forgotten, and a slow but steady excess is not.
func (m *Market) Congested(p *Price, now ledger.Instant) bool {
	return p.overflows.seen && now-p.overflows.last < max(m.lately(p), handful*p.overflows.usualGap)
}

// lately is how long an event on a link stays recent: within the market's memory, and the link's horizon.
func (m *Market) lately(p *Price) ledger.Instant {
	if len(p.curve) == 0 && p.forecast.typical > 0 {
		return min(m.Memory, ledger.Instant(horizonLengths*p.forecast.typical))
	}
	return m.Memory
}

// Evident reports whether more than a handful of arrivals show demand for a link, which has so many
// holders. Either it is congested, or a handful have come and gone and they still keep coming.
func (m *Market) Evident(p *Price, holders int, now ledger.Instant) bool {
	switch arrivals := len(p.arrivals.arrivals); {
	case arrivals <= handful:
		return false
	case m.Congested(p, now):
		return true
	default:
		_, span := p.arrivals.rate(handful, now)
		return arrivals-holders >= handful && span < min(float64(m.lately(p)), horizonLengths*p.forecast.typical)
	}
}

// Overflows is what a link has seen of them.
type Overflows struct {
	when recurrence
	loss runningMean
}

// Seen returns what Overflowed and Lost have taken note of.
func (p *Price) Seen() Overflows { return Overflows{p.overflows, p.loss} }

// Unsee forgets the overflows since Seen returned some.
func (p *Price) Unsee(earlier Overflows) {
	p.overflows, p.loss = earlier.when, earlier.loss
	p.setRents()
}

// Lost takes note of the worth that an overflow has cost on the link.
func (p *Price) Lost(worth float64) {
	if size := p.forecast.size; size > 0 {
		p.loss.add(worth/size, 1, lossSamples)
		p.setRents()
	}
}

func (p *Price) setRents() {
	p.rents, p.size = p.forecast.overflows, float32(p.forecast.size)
	for i, sum := range p.rents.sums {
		overflows, loss := float64(sum), p.loss.mean
		if p.soon > 0 {
			loss += (p.nextLoss - loss) * p.soon / (p.soon + overflows)
		}
		p.rents.sums[i] = float32(p.forecast.credence * overflows * loss)
	}
}

func (p *Price) free() bool { return p.rents.total() == 0 && len(p.curve) == 0 }

// matters reports whether a link is busy enough to be priced at all.
func (m *Market) matters(p *Price, now ledger.Instant) bool {
	return p.held > busyShare*float64(p.capacity) || m.Congested(p, now)
}

// Reprice sets a link's price from its past and its book, and reports whether that may be a change.
func (m *Market) Reprice(p *Price, book Book, now ledger.Instant) (changed bool) {
	changed = m.Refresh(p, book, now)
	if p.untraced, p.curve = 0, nil; p.ahead > 0 && m.matters(p, now) {
		p.curve = m.trace(p, book, now)
	}
	return changed || !p.free()
}

// Refresh is Reprice, but for the curve, which takes longer and which time does not outdate.
func (m *Market) Refresh(p *Price, book Book, now ledger.Instant) (changed bool) {
	wasFree, matters := p.free(), m.matters(p, now)
	p.unforeseen, p.forecast, p.freshUntil = 0, forecast{}, ledger.Forever
	if matters {
		var lasts float64
		m.held = book.AppendHeld(m.held[:0])
		p.forecast, lasts = foresee(&p.arrivals, m.held, float64(p.capacity), now)
		p.freshUntil = now + 1 + ledger.Instant(lasts)
		m.foreseeLoss(p, book, now)
	}
	p.setRents()
	return !wasFree || !p.free()
}

// hopeful is a holder, and the part of its worth that an overflow would cost for each bit/s.
type hopeful struct {
	holder int
	share  float64
}

// foreseeLoss works out what an overflow would cost now, from a sample of the holders. A victim's
// worth depends on that cost too, once for each overflow that it would meet, hence the divisor.
func (m *Market) foreseeLoss(p *Price, book Book, now ledger.Instant) {
	// Rents elsewhere take the time, and seldom bring a holder down from so many times the least.
	const sample, hopeless = 256, 6
	if p.forecast.overflows.total() == 0 {
		return
	}
	holders, least := len(m.held), math.Inf(1)
	m.hopefuls = m.hopefuls[:0]
	for i := 0; i < holders; i += 1 + holders/sample {
		if d := &m.held[i]; d.Window.End > now {
			share := lossGain / float64(d.Bandwidth) / (lossSpread + p.forecast.overflows.within(d.Window, now))
			m.hopefuls, least = append(m.hopefuls, hopeful{i, share}), min(least, share*float64(d.Cost))
		}
	}
	limit, next := hopeless*least, least
	for _, h := range m.hopefuls {
		if d := &m.held[h.holder]; h.share*float64(d.Cost) < limit {
			loss := h.share * d.Worth(book.RentElsewhere(h.holder, m, now))
			least, next = min(least, loss), min(next, max(least, loss))
		}
	}
	if !math.IsInf(least, 1) {
		// The least of many rough estimates is too low, so the next one counts too.
		believed := credence(float64(holders))
		p.nextLoss, p.soon = (least+next)/2, soonOverflows*believed
		p.loss.add(p.nextLoss, believed, lossSamples)
	}
}
