package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/pkg/fractional"
)

// state says in which of its links' lists a booking is filed.
type state uint8

const (
	// held bookings have a grant in the ledger.
	held state = iota
	// rejected bookings have none, but their demand counts towards prices.
	rejected
	// faded bookings no longer count towards prices. They remain so that the paper's run,
	// whose bound allows for no departures, sees none.
	faded
	// undecided bookings are in no list.
	undecided
)

// priced reports whether bookings in the state count towards prices.
func (s state) priced() bool { return s < faded }

// booking is a reservation on a definite path.
type booking struct {
	// What victim selection reads comes first, to share a cache line.
	links     []*link
	window    ledger.Window
	bandwidth ledger.Bandwidth
	cost      ledger.Cost
	state     state
	// ahead is set if the window opens later than the booking was made.
	ahead    bool
	freeOnly bool
	// committed is Request.Committed.
	committed bool
	// marked is set once the paper's run has rejected the booking.
	marked bool
	// onCredit is set if it was refused although it was not marked.
	onCredit  bool
	paperID   fractional.ID
	seniority uint64

	id       ID
	name     string
	from, to ledger.NodeName // empty unless the engine chooses the route
}

// link is the engine's state for one link.
type link struct {
	account  *ledger.Link
	bookings [undecided][]*booking
	price    price
	edge     fractional.Edge
	// gaps is the range of the contest's gaps that lie on this link, while there is one.
	gaps span
}

func (b *booking) path() []ledger.LinkName {
	path := make([]ledger.LinkName, len(b.links))
	for i, l := range b.links {
		path[i] = l.account.Name
	}
	return path
}

func (b *booking) grant() ledger.Grant {
	return ledger.Grant{Path: b.path(), Bandwidth: b.bandwidth, Window: b.window}
}

// request returns a request for exactly what the booking has.
func (b *booking) request() Request {
	r := Request{ID: b.id, Name: b.name, Ask: ledger.Ask{
		From: b.from, To: b.to, Bandwidth: b.bandwidth, Window: b.window, Cost: b.cost, FreeOnly: b.freeOnly,
	}}
	if b.from == "" {
		r.Path = b.path()
	}
	return r
}

// draft returns a booking that nothing else knows of yet.
func (e *Engine) draft(r Request, path []ledger.LinkName) *booking {
	b := &booking{
		id: r.ID, name: r.Name, from: r.From, to: r.To,
		window: r.Window, bandwidth: r.Bandwidth, cost: r.Cost, freeOnly: r.FreeOnly, committed: r.Committed,
		links: make([]*link, len(path)), state: undecided, ahead: r.Window.Start > e.now, seniority: e.arrivals,
	}
	for i, name := range path {
		b.links[i] = e.link(name)
	}
	return b
}

// enter makes a request known, and feeds it to the paper's run.
func (e *Engine) enter(r Request, path []ledger.LinkName) *booking {
	e.arrivals++
	b := e.draft(r, path)
	e.bookings[b.id] = b
	e.marks.arrive(b)
	e.market.observe(b)
	return b
}

// file moves a booking to another list, to be looked at again at the deadline.
func (e *Engine) file(b *booking, to state, deadline ledger.Instant) {
	from := b.state
	b.state = to
	for _, l := range b.links {
		if from != undecided {
			list := l.bookings[from]
			last := len(list) - 1
			list[slices.Index(list, b)] = list[last]
			list[last] = nil
			l.bookings[from] = list[:last]
		}
		if to != undecided {
			l.bookings[to] = append(l.bookings[to], b)
		}
	}
	e.market.refile(b, from, e.now)
	if deadline == ledger.Forever {
		e.deadlines.Cancel(b)
	} else {
		e.deadlines.Set(b, deadline)
	}
}

// admit grants an undecided booking, which must fit.
func (e *Engine) admit(b *booking) *ledger.Grant {
	grant := b.grant()
	e.ledger.Hold(grant)
	e.file(b, held, b.window.End)
	return &grant
}

func (e *Engine) reject(b *booking) {
	e.release(b)
	e.file(b, rejected, e.rememberedUntil(b.window, e.now))
}

func (e *Engine) fade(b *booking) { e.file(b, faded, b.window.End) }

func (e *Engine) forget(b *booking) {
	e.release(b)
	e.file(b, undecided, ledger.Forever)
	e.marks.depart(b)
	delete(e.bookings, b.id)
}

func (e *Engine) release(b *booking) {
	if b.state == held {
		e.ledger.Release(b.grant())
	}
}

// rebook replaces a held booking with one on other terms or another path, which must fit
// in its place. It keeps its seniority.
func (e *Engine) rebook(old *booking, r Request, path []ledger.LinkName) (*booking, *ledger.Grant) {
	e.forget(old)
	b := e.enter(r, path)
	b.seniority = old.seniority
	return b, e.admit(b)
}

// without runs f while a held booking's grant is out of the ledger, so that the booking
// does not compete with itself.
func (e *Engine) without(b *booking, f func()) {
	grant := b.grant()
	// An empty grant keeps the accounts of links that no longer exist from being closed.
	placeholder := ledger.Grant{Path: grant.Path, Window: grant.Window}
	e.ledger.Hold(placeholder)
	e.ledger.Release(grant)
	f()
	e.ledger.Hold(grant)
	e.ledger.Release(placeholder)
}
