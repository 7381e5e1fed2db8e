package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/container/bag"
	"wayleave.dev/wayleave/internal/engine/market"
	"wayleave.dev/wayleave/internal/engine/victims"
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
	// undone bookings have had their arrival undone. They keep their seniority and their
	// place in the paper's run until they are decided again.
	undone
	// undecided bookings are in no list.
	undecided
)

// terms is what a booking asks for or holds.
type terms struct {
	links []*link
	market.Demand
}

// same reports whether nothing tells two sets of terms apart from now on.
func (t *terms) same(other *terms, now ledger.Instant) bool {
	return t.Cost == other.Cost && t.Bandwidth == other.Bandwidth &&
		t.Window.From(now) == other.Window.From(now) && slices.Equal(t.links, other.links)
}

// booking is a reservation on a definite path.
type booking struct {
	// What victim selection reads comes first, to share a cache line.
	terms
	state state
	// ahead is set if the window opens later than the terms were set.
	ahead    bool
	freeOnly bool
	// pinned is set if the booking must be left as it is.
	pinned bool
	// fed is set while the paper's run has the booking, and marked once that has rejected it.
	fed, marked bool
	// rewritten is set while the paper's run has it on other terms, which are in Engine.fedAs.
	rewritten bool
	// onCredit is set if it was refused although it was not marked.
	onCredit bool
	paperID  fractional.ID
	// seniority is lower for a booking that was made earlier.
	seniority uint64

	id       ID
	name     string
	from, to ledger.NodeName // empty unless the engine chooses the route
}

// link is the engine's state for one link.
type link struct {
	account  *ledger.Link
	bookings [undecided]bag.Bag[*booking]
	price    market.Price
	edge     fractional.Edge
	// gaps is the range of the contest's gaps that lie on this link, while there is one.
	gaps victims.Span
	// repriced is set while it is in Engine.repriced.
	repriced bool
}

func (t *terms) path() []ledger.LinkName {
	path := make([]ledger.LinkName, len(t.links))
	for i, l := range t.links {
		path[i] = l.account.Name
	}
	return path
}

func (t *terms) grant() ledger.Grant {
	return ledger.Grant{Path: t.path(), Bandwidth: t.Bandwidth, Window: t.Window}
}

// request returns a request for exactly what the booking has.
func (b *booking) request() Request {
	r := Request{ID: b.id, Name: b.name, Ask: ledger.Ask{
		From: b.from, To: b.to, Bandwidth: b.Bandwidth, Window: b.Window, Cost: b.Cost, FreeOnly: b.freeOnly,
	}}
	if b.from == "" {
		r.Path = b.path()
	}
	return r
}

func (r Request) demand() market.Demand {
	return market.Demand{Window: r.Window, Bandwidth: r.Bandwidth, Cost: r.Cost}
}

func (e *Engine) termsOf(r Request, path []ledger.LinkName) terms {
	t := terms{links: make([]*link, len(path)), Demand: r.demand()}
	for i, name := range path {
		t.links[i] = e.link(name)
	}
	return t
}

// enter returns an undecided booking for a request, which the paper's run has been fed.
func (e *Engine) enter(r Request, path []ledger.LinkName) *booking {
	b := e.bookings[r.ID]
	if b == nil {
		e.arrivals++
		b = &booking{id: r.ID, name: r.Name, from: r.From, to: r.To, freeOnly: r.FreeOnly, state: undecided, seniority: e.arrivals}
		e.bookings[b.id] = b
	}
	e.rewrite(b, e.termsOf(r, path))
	e.feed(b)
	return b
}

// rewrite leaves a booking undecided and on other terms, and does not tell the paper's run.
func (e *Engine) rewrite(b *booking, to terms) {
	e.unfile(b)
	if b.fed && !b.rewritten && !to.same(&b.terms, e.now) {
		e.fedAs[b], b.rewritten = b.terms, true
	}
	b.terms, b.ahead = to, to.Window.Start > e.now
	if was := e.fedAs[b]; b.rewritten && was.same(&to, e.now) {
		delete(e.fedAs, b)
		b.rewritten = false
	}
}

// feed gives the paper's run a booking's terms, unless those are what it has. So a decision
// that is undone and made again is one arrival there.
func (e *Engine) feed(b *booking) {
	if b.fed && !b.rewritten {
		return
	}
	e.unfeed(b)
	e.marks.arrive(b)
	e.market.Observe(b.Demand)
}

func (e *Engine) unfeed(b *booking) {
	e.marks.depart(b)
	delete(e.fedAs, b)
	b.rewritten = false
}

// file moves a booking to another list, to be looked at again at the deadline.
func (e *Engine) file(b *booking, to state, deadline ledger.Instant) {
	if b.state != undecided {
		for _, l := range b.links {
			l.bookings[b.state].Remove(b)
		}
	}
	e.list(b, to, deadline)
}

// list is file, except that it leaves the booking in the lists that it was in.
func (e *Engine) list(b *booking, to state, deadline ledger.Instant) {
	from := b.state
	if b.state = to; to != undecided {
		for _, l := range b.links {
			l.bookings[to].Add(b)
		}
	}
	e.account(b, from)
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
	e.file(b, held, b.Window.End)
	return &grant
}

func (e *Engine) reject(b *booking) {
	e.release(b)
	e.file(b, rejected, e.rememberedUntil(b.Window, e.now))
}

// rejectHolders is reject, for what may be thousands at once.
func (e *Engine) rejectHolders(holders []*booking) {
	const many = 256
	if len(holders) < many {
		for _, b := range holders {
			e.reject(b)
		}
		return
	}
	links := map[*link]bool{}
	for _, b := range holders {
		e.release(b)
		e.list(b, rejected, e.rememberedUntil(b.Window, e.now))
		for _, l := range b.links {
			links[l] = true
		}
	}
	for l := range links {
		l.bookings[held].RemoveFunc(func(b *booking) bool { return b.state != held })
	}
}

func (e *Engine) fade(b *booking) { e.file(b, faded, b.Window.End) }

// unfile takes a booking out of the ledger and of its links' lists.
func (e *Engine) unfile(b *booking) {
	if b.state != undecided {
		e.release(b)
		e.file(b, undecided, ledger.Forever)
	}
}

// forget discards a booking.
func (e *Engine) forget(b *booking) {
	e.unfile(b)
	e.unfeed(b)
	delete(e.bookings, b.id)
}

func (e *Engine) release(b *booking) {
	if b.state == held {
		e.ledger.Release(b.grant())
	}
}

// without runs f while a held booking's grant is out of the ledger, so that the booking
// does not compete with itself.
func (e *Engine) without(b *booking, f func()) {
	defer e.suspend(b.grant())()
	f()
}

// suspend takes a grant out of the ledger until the function that it returns is called.
func (e *Engine) suspend(grant ledger.Grant) (resume func()) {
	// An empty grant keeps the accounts of links that no longer exist from being closed.
	placeholder := ledger.Grant{Path: grant.Path, Window: grant.Window}
	e.ledger.Hold(placeholder)
	e.ledger.Release(grant)
	return func() {
		e.ledger.Hold(grant)
		e.ledger.Release(placeholder)
	}
}
