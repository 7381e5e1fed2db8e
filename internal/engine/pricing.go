package engine

import (
	"maps"
	"slices"

	"wayleave.dev/wayleave/internal/engine/market"
	"wayleave.dev/wayleave/internal/ledger"
)

// Price returns what 1 Gbit/s of a link is worth now to a reservation of typical length.
func (e *Engine) Price(name ledger.LinkName) float64 {
	l := e.links[name]
	if l == nil {
		return 0
	}
	return e.market.Quote(&l.price, e.now) * float64(ledger.Gbps)
}

// Repriced returns the links whose price may have changed since the last call.
func (e *Engine) Repriced() []ledger.LinkName {
	var names []ledger.LinkName
	for _, l := range e.repriced {
		l.repriced = false
		names = append(names, l.account.Name)
	}
	e.repriced = nil
	return names
}

// worth is what losing a booking would cost the network under the policy.
func (e *Engine) worth(b *booking) float64 {
	if e.config.Policy != Randomized {
		return float64(b.Cost)
	}
	stay, rent := e.market.Stay(b.Window, e.now), 0.0
	for _, l := range b.links {
		rent += e.market.Rent(&l.price, stay)
	}
	return b.Worth(rent)
}

// account tells the market that a booking has moved from one of its links' lists to another.
func (e *Engine) account(b *booking, from state) {
	change := market.Change{Demand: b.Demand, Ahead: b.ahead, From: from.standing(), To: b.state.standing()}
	for _, l := range b.links {
		if due := l.price.Note(change, l.Bidders()); due && e.unpriced == nil {
			e.reprice(l)
		} else if due {
			e.unpriced[l] = true
		}
		l.price.Sample(change, l.Bidders())
	}
}

// holdPrices keeps prices as they are until the function that it returns is called, so that a
// link is repriced once however many of its bookings change meanwhile.
func (e *Engine) holdPrices() (catchUp func()) {
	e.unpriced = map[*link]bool{}
	return func() {
		for _, l := range slices.SortedFunc(maps.Keys(e.unpriced), byName) {
			e.reprice(l)
		}
		e.unpriced = nil
	}
}

func (e *Engine) reprice(l *link) {
	if e.market.Reprice(&l.price, l, e.now) && !l.repriced {
		l.repriced = true
		e.repriced = append(e.repriced, l)
	}
}

// standing returns how a booking in the state counts towards prices.
func (s state) standing() market.Standing {
	switch s {
	case held:
		return market.Held
	case rejected:
		return market.Unmet
	default:
		return market.Absent
	}
}

// Bidders implements market.Book.
func (l *link) Bidders() int { return l.bookings[held].Len() + l.bookings[rejected].Len() }

// Demand implements market.Book.
func (l *link) Demand(i int) *market.Demand { return &l.bidder(i).Demand }

// Elsewhere implements market.Book.
func (l *link) Elsewhere(i int, at, now ledger.Instant) (price float64) {
	for _, other := range l.bidder(i).links {
		if other != l {
			price += other.price.At(at, now)
		}
	}
	return price
}

func (l *link) bidder(i int) *booking {
	holders := l.bookings[held].Values()
	if i < len(holders) {
		return holders[i]
	}
	return l.bookings[rejected].Values()[i-len(holders)]
}
