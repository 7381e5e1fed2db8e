package engine

import (
	"maps"
	"slices"

	"wayleave.dev/wayleave/internal/engine/market"
	"wayleave.dev/wayleave/internal/ledger"
)

// Once one change has had maxTraced bidders swept for prices, some milliseconds' worth, its other crowded links wait.
const maxTraced = 1 << 13

// Price returns what 1 Gbit/s of a link is worth to a reservation of typical length and size, as of when
// the link was last priced.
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

// worth is what losing some terms would cost the network under the policy.
func (e *Engine) worth(t *terms) float64 {
	if e.config.Policy != Randomized {
		return float64(t.Cost)
	}
	return e.worthAfterRent(t, func(*link) bool { return true })
}

// worthAfterRent is the cost of some terms, less their rent on the links that charge it.
func (e *Engine) worthAfterRent(t *terms, charges func(*link) bool) float64 {
	rent := 0.0
	for _, l := range t.links {
		if charges(l) {
			rent += e.rent(l, t.Window, t.Bandwidth)
		}
	}
	return t.Worth(rent)
}

func (e *Engine) rent(l *link, w ledger.Window, bandwidth ledger.Bandwidth) float64 {
	if l.price.Outdated(e.now) {
		e.refresh(l)
	}
	return e.market.Rent(&l.price, w, bandwidth, e.now)
}

// observe tells the market of a reservation that first asked at some time.
func (e *Engine) observe(b *booking, at ledger.Instant) {
	e.market.Observe(b.Demand)
	for _, l := range b.links {
		l.price.Arrive(b.Demand, at, l.holders())
	}
}

// sharpen brings the prices of contested links up to date.
func (e *Engine) sharpen(contested []*link) {
	for _, l := range contested {
		if e.config.Policy == Randomized && l.price.Blunt(l.Bidders()) {
			e.refresh(l)
		}
	}
}

// account tells the market that a booking has moved from one of its links' lists to another.
func (e *Engine) account(b *booking, from state) {
	change := market.Change{Bandwidth: b.Bandwidth, Ahead: b.ahead, From: from.standing(), To: b.state.standing()}
	budget := maxTraced
	for _, l := range b.links {
		// A price must not outlast the last of the rejected demand, and no later change may come.
		due, last := l.price.Note(change, l.Bidders()), b.state == faded && l.bookings[rejected].Len() == 0
		switch {
		case !due && !last:
		case e.unpriced != nil:
			e.unpriced[l] = true
		case last:
			e.reprice(l)
		default:
			budget = e.repriceWithin(l, budget)
		}
	}
}

// repriceWithin reprices a link if a budget of bidders is not yet spent, and returns the rest of that.
// Otherwise the slow part waits for the link's next change, so the crowded links of a path take turns.
func (e *Engine) repriceWithin(l *link, budget int) int {
	if budget <= 0 && l.Bidders() >= many {
		e.refresh(l)
		return budget
	}
	e.reprice(l)
	return budget - l.Bidders()
}

// holdPrices keeps prices as they are until the function that it returns is called, so that a
// link is repriced once however many of its bookings change meanwhile.
func (e *Engine) holdPrices() (catchUp func()) {
	e.unpriced = map[*link]bool{}
	return func() {
		for _, l := range slices.SortedFunc(maps.Keys(e.unpriced), byName) {
			e.repriceWithin(l, 0)
		}
		e.unpriced = nil
	}
}

func (e *Engine) reprice(l *link) { e.publish(l, e.market.Reprice(&l.price, l, e.now)) }

func (e *Engine) refresh(l *link) { e.publish(l, e.market.Refresh(&l.price, l, e.now)) }

func (e *Engine) publish(l *link, changed bool) {
	if changed && !l.repriced {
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

func (l *link) holders() int { return l.bookings[held].Len() }

// AppendHeld implements market.Book. In a loop this tight, the waits for memory overlap.
func (l *link) AppendHeld(demands []market.Demand) []market.Demand {
	for _, b := range l.bookings[held].Values() {
		demands = append(demands, b.Demand)
	}
	return demands
}

// Bidders implements market.Book.
func (l *link) Bidders() int { return l.holders() + l.bookings[rejected].Len() }

// Demand implements market.Book.
func (l *link) Demand(i int) *market.Demand { return &l.bidder(i).Demand }

// RentElsewhere implements market.Book.
func (l *link) RentElsewhere(i int, m *market.Market, now ledger.Instant) (rent float64) {
	b := l.bidder(i)
	for _, other := range b.links {
		if other != l {
			rent += m.Rent(&other.price, b.Window, b.Bandwidth, now)
		}
	}
	return rent
}

// BookedElsewhere implements market.Book.
func (l *link) BookedElsewhere(i int, at ledger.Instant) (price float64) {
	for _, other := range l.bidder(i).links {
		if other != l {
			price += other.price.Booked(at)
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
