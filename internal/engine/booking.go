package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/container/bag"
	"wayleave.dev/wayleave/internal/engine/market"
	"wayleave.dev/wayleave/internal/engine/victims"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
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
	// leaving bookings are rejected, and about to be forgotten: a repair had too many to do that at
	// once, or their tenant's rejected demand counts for all that it may.
	leaving
	// undecided bookings are in no list.
	undecided
)

// terms is what a booking asks for or holds.
type terms struct {
	links []*link
	market.Demand
	// back counts the last of the links, which are its way back.
	back uint8
	// postponed is set if a flexible window is as late as it is only because its links were down.
	postponed bool
	// cut is set if the window has been shortened.
	cut *Cut
}

// same reports whether nothing tells two sets of terms apart from now on.
func (t *terms) same(other *terms, now ledger.Instant) bool {
	return t.Cost == other.Cost && t.Bandwidth == other.Bandwidth &&
		t.Window.From(now) == other.Window.From(now) && slices.Equal(t.links, other.links)
}

// booking is a reservation in a definite placement.
type booking struct {
	// What victim selection reads comes first, to share a cache line.
	terms
	state state
	// ahead is set if the window opens later than the terms were set.
	ahead                bool
	freeOnly, guaranteed bool
	// pinned is set if the booking must be left as it is.
	pinned bool
	// misdated is set while its last edit stands refused for the time that it asks for.
	misdated bool
	// fed is set while the paper's run has the booking, and marked once that has rejected it, on
	// these terms or on earlier ones.
	fed, marked bool
	// rewritten is set while the paper's run has it on other terms, which are in Engine.fedAs.
	rewritten bool
	// onCredit is set if it was rejected or shortened although it was not marked.
	onCredit bool
	paperID  fractional.ID
	// metIn is the serial of the last selection that looked at it, and candidate its index among the
	// candidates of the last in which it was one.
	metIn     uint64
	candidate int32
	// seniority is lower for a booking that was made earlier.
	seniority uint64
	// displaced is the cost of all that it has preempted at its owner's asking.
	displaced ledger.Cost
	// anchoredUntil is when it may be moved again.
	anchoredUntil ledger.Instant

	id     ID
	name   string
	tenant quota.Tenant
	// choice is its latest ask, or nil if that leaves the engine no choice of placement.
	choice *ledger.Ask
}

// link is the engine's state for one link.
type link struct {
	// gaps is the range of the selection's gaps that lie on this link, while there is one. A selection
	// reads it and the start of the price, so they share a cache line.
	gaps     victims.Span
	price    market.Price
	account  *ledger.Link
	bookings [undecided]bag.Bag[*booking]
	edge     fractional.Edge
	// ownGaps is the range of the gaps that only the challenger's own tenant can close.
	ownGaps victims.Span
	// shortened holds the shortened holders that are waiting for its capacity.
	shortened map[*booking]struct{}
	// repriced and freed are set while it is in the Engine's lists of those names.
	repriced, freed bool
}

func (t *terms) path() []ledger.LinkName {
	path := make([]ledger.LinkName, len(t.links))
	for i, l := range t.links {
		path[i] = l.account.Name
	}
	return path
}

func (t *terms) grant() ledger.Grant {
	return ledger.Grant{Path: t.path(), Bandwidth: t.Bandwidth, Window: t.Window, Back: int(t.back)}
}

// has returns the grant of a holder, and an empty one for any other booking.
func (b *booking) has() ledger.Grant {
	if b.state != held {
		return ledger.Grant{}
	}
	return b.grant()
}

// note keeps what a booking's moves need of its latest request.
func (b *booking) note(r Request) {
	if b.choice = nil; r.LeavesChoice() {
		b.choice = new(r.Ask)
	}
}

// termsOf returns the terms of a placement at some cost.
func (e *Engine) termsOf(placement ledger.Grant, cost ledger.Cost) terms {
	t := terms{links: make([]*link, len(placement.Path)), back: uint8(placement.Back)}
	t.Demand = market.Demand{Window: placement.Window, Bandwidth: placement.Bandwidth, Cost: cost}
	for i, name := range placement.Path {
		t.links[i] = e.link(name)
	}
	return t
}

// newBooking returns a booking of which the engine knows nothing yet.
func newBooking(r Request) *booking {
	return &booking{id: r.ID, name: r.Name, tenant: r.Tenant, freeOnly: r.FreeOnly, guaranteed: r.Guaranteed, state: undecided}
}
