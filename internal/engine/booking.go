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
	// leaving bookings were rejected by a repair, with too many others to be forgotten at once.
	leaving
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
	// anchored is set if only a repair may move it.
	anchored bool
	// fed is set while the paper's run has the booking, and marked once that has rejected it, on
	// these terms or on earlier ones.
	fed, marked bool
	// rewritten is set while the paper's run has it on other terms, which are in Engine.fedAs.
	rewritten bool
	// onCredit is set if it was rejected although it was not marked.
	onCredit bool
	paperID  fractional.ID
	// seniority is lower for a booking that was made earlier.
	seniority uint64
	// displaced is the cost of all that it has preempted at its owner's asking.
	displaced ledger.Cost

	id       ID
	name     string
	from, to ledger.NodeName // empty unless the engine chooses the route
}

// link is the engine's state for one link.
type link struct {
	// gaps is the range of the contest's gaps that lie on this link, while there is one. A contest
	// reads it and the start of the price, so they share a cache line.
	gaps     victims.Span
	price    market.Price
	account  *ledger.Link
	bookings [undecided]bag.Bag[*booking]
	edge     fractional.Edge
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

// enter returns an undecided booking, which the paper's run has been fed, for a request that was
// made at some time.
func (e *Engine) enter(r Request, t terms, at ledger.Instant) *booking {
	b, known := e.bookings[r.ID]
	if !known {
		e.arrivals++
		b = &booking{id: r.ID, name: r.Name, from: r.From, to: r.To, freeOnly: r.FreeOnly, state: undecided, seniority: e.arrivals}
		e.bookings[b.id] = b
	}
	b.displaced = r.Displaced
	e.rewrite(b, t)
	e.feed(b)
	if !known && at <= e.now {
		e.observe(b, at)
	}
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

// many is how many holders are worth taking off their links together.
const many = 256

// rejectHolders is reject, for what may be thousands at once.
func (e *Engine) rejectHolders(holders []*booking) {
	e.fileHolders(holders, rejected, func(b *booking) ledger.Instant { return e.rememberedUntil(b.Window, e.now) })
}

// forgetHolders is forget, for what may be thousands at once. Lapse then does most of the work.
func (e *Engine) forgetHolders(holders []*booking) {
	if len(holders) >= many {
		e.fileHolders(holders, leaving, func(*booking) ledger.Instant { return e.now })
		return
	}
	for _, b := range holders {
		e.forget(b)
	}
}

func (e *Engine) fileHolders(holders []*booking, to state, deadline func(*booking) ledger.Instant) {
	links := map[*link]bool{}
	for _, b := range holders {
		if e.release(b); len(holders) < many {
			e.file(b, to, deadline(b))
			continue
		}
		e.list(b, to, deadline(b))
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

// without runs f while any grant that a booking has is out of the ledger, so that the booking
// does not compete with itself.
func (e *Engine) without(b *booking, f func()) {
	if b.state == held {
		defer e.suspend(b.grant())()
	}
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
