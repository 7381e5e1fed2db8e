// Package engine decides reservations: requests in, verdicts out. It knows nothing of
// Kubernetes, and takes its clock and its seed from the caller, so the controller and the
// simulator decide alike.
//
// Its methods may be called in any order. Those that change the network or a reservation only take
// note, and those that decide begin by settling whatever the changes have left to do.
//
// docs/internals/decisions.md describes the method.
package engine

import (
	"errors"
	"slices"
	"time"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/engine/market"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// DefaultRejectedMemory is the default of Config.RejectedMemory.
const DefaultRejectedMemory = time.Hour

// Config sets up an Engine.
type Config struct {
	Policy Policy
	Seed   uint64
	// RejectedMemory is how long a rejected reservation still counts towards link prices.
	RejectedMemory time.Duration
	// RequireQuota grants nothing to a tenant that has no quota.
	RequireQuota bool
	// RevealNames lets a message name the reservations of other tenants. Without it, they are identified by ID.
	RevealNames bool
}

// Engine holds the state of one network. It is not safe for concurrent use.
type Engine struct {
	config   Config
	now      ledger.Instant
	ledger   *ledger.Ledger
	quotas   *quota.Book
	links    map[ledger.LinkName]*link
	bookings map[ID]*booking
	arrivals uint64
	// deadlines says when a grant ends, or when rejected demand stops counting.
	deadlines agenda.Agenda[*booking, ledger.Instant]
	// edits holds those that NoteEdit was given, until they are settled.
	edits []Request
	// suspects are the links that repair has yet to check, with true if a path over one may be
	// broken. The others can only be overloaded.
	suspects map[*link]bool
	// freed holds the links on which a shortened holder may now have more of its window.
	freed []*link
	// outageChanges says when a link next goes down or comes up.
	outageChanges agenda.Agenda[*link, ledger.Instant]
	// fedAs holds the terms that the paper's run has of a booking, if they were rewritten since.
	fedAs map[*booking]terms
	// closing holds the links that are gone, and whose bookings Lapse has yet to forget.
	closing []*link
	// pins holds, for each pinned reservation, what it keeps besides its grant.
	pins map[ID][]quota.Holding

	marks       marks
	market      market.Market
	selection   selection
	relocations relocations
	// lastStep is the count of steps at which the present budget is spent.
	lastStep int
	// repriced holds the links whose price may have changed since Repriced was last called.
	repriced []*link
	// unpriced holds the links that are due to be repriced, and is nil unless prices are held.
	unpriced map[*link]bool
}

// New returns an engine with no links, whose clock reads now.
func New(config Config, now ledger.Instant) *Engine {
	network := ledger.New()
	return &Engine{
		config:      config,
		now:         now,
		ledger:      network,
		quotas:      quota.NewBook(network, config.RequireQuota),
		links:       map[ledger.LinkName]*link{},
		bookings:    map[ID]*booking{},
		suspects:    map[*link]bool{},
		fedAs:       map[*booking]terms{},
		pins:        map[ID][]quota.Holding{},
		marks:       newMarks(config),
		market:      market.Market{Memory: ledger.Instant(config.RejectedMemory / time.Second)},
		relocations: newRelocations(),
		selection:   selection{detours: map[*booking]offer{}},
	}
}

// Ledger returns what is granted. The caller must not change it.
func (e *Engine) Ledger() *ledger.Ledger { return e.ledger }

// SetLink adds or changes a link.
func (e *Engine) SetLink(spec ledger.LinkSpec) {
	l := e.link(spec.Name)
	l.account = e.ledger.SetLink(spec)
	e.changed(l)
	e.noteFreed(l)
	e.followOutages(l)
	e.relocations.retryAll()
	for _, b := range l.bookings[held].Values() {
		e.watch(b)
	}
}

// Holders returns the reservations that hold a link.
func (e *Engine) Holders(name ledger.LinkName) (ids []ID) {
	if l := e.links[name]; l != nil {
		for _, b := range l.bookings[held].Values() {
			ids = append(ids, b.id)
		}
	}
	return ids
}

// RemoveLink takes a link out of the network.
func (e *Engine) RemoveLink(name ledger.LinkName) {
	if l := e.links[name]; l != nil {
		e.ledger.RemoveLink(name)
		e.outageChanges.Cancel(l)
		e.changed(l)
	}
}

func (e *Engine) changed(l *link) {
	e.marks.setCapacity(l)
	e.suspects[l] = true
	l.price.SetCapacity(l.account.Capacity)
	e.reprice(l)
}

// Withdraw removes every trace of a reservation, and frees what it holds.
func (e *Engine) Withdraw(id ID) {
	e.Unpin(id)
	if b := e.bookings[id]; b != nil {
		e.marks.refund(b)
		e.forget(b)
	}
}

// ErrMalformedGrant is returned for a grant that no engine can have made.
var ErrMalformedGrant = errors.New("its grant is empty, names a link twice, or is too large to add to the others")

// Adopt takes as given a grant that was decided earlier, whether or not it still fits, in
// place of whatever the engine knows under its ID.
func (e *Engine) Adopt(r Request, grant ledger.Grant) error {
	e.Withdraw(r.ID)
	for i, name := range grant.Path {
		if slices.Contains(grant.Path[:i], name) {
			return ErrMalformedGrant
		}
	}
	if !e.ledger.Hold(grant) {
		return ErrMalformedGrant
	}
	e.suspect(grant.Path)
	b := e.enter(r, e.termsOf(grant, r.Cost), grant.Window.Start)
	if b.misdated = r.Misdated; r.Cut != nil && r.Cut.End > grant.Window.End {
		b.cut = r.Cut
	}
	e.file(b, held, b.Window.End)
	e.suspectPath(b)
	return nil
}

// suspectPath has the next repair look at a holder, if its path is broken.
func (e *Engine) suspectPath(b *booking) {
	if !e.suspects[b.links[0]] && e.brokenPath(b) != nil {
		e.suspects[b.links[0]] = true
	}
}

// suspect has the next repair check some links, which the ledger must have. It returns them.
func (e *Engine) suspect(path []ledger.LinkName) []*link {
	links := make([]*link, len(path))
	for i, name := range path {
		links[i] = e.link(name)
		// The account of a link that does not exist may have been closed and opened again.
		links[i].account = e.ledger.Link(name)
		e.suspects[links[i]] = e.suspects[links[i]] || !links[i].account.Exists()
	}
	return links
}

// holder returns the booking of a reservation that holds a grant, or nil.
func (e *Engine) holder(id ID) *booking {
	if b := e.bookings[id]; b != nil && b.state == held {
		return b
	}
	return nil
}

// AdoptRejected counts towards prices the demand, for a definite window, that was rejected on path at some
// earlier time, unless it has stopped mattering since.
func (e *Engine) AdoptRejected(r Request, path []ledger.LinkName, at ledger.Instant) {
	e.Withdraw(r.ID)
	until := e.rememberedUntil(r.Window, at)
	if until <= e.now || r.Window.Empty() || e.ledger.CheckPath(path) != nil || e.ledger.CheckCapacity(path, r.Bandwidth, at) != nil {
		return
	}
	if !e.hear(r.ID, r.Tenant, r.Cost, at) {
		return
	}
	b := e.enter(r, e.termsOf(r.on(path), r.Cost), r.Window.Start)
	e.file(b, rejected, until)
	for _, l := range b.links {
		l.price.Overflowed(at)
	}
}

func (e *Engine) rememberedUntil(w ledger.Window, rejectedAt ledger.Instant) ledger.Instant {
	return min(w.End, rejectedAt+e.market.Memory)
}

// link returns the state of a link, creating it if need be.
func (e *Engine) link(name ledger.LinkName) *link {
	l := e.links[name]
	if l == nil {
		l = &link{account: e.ledger.Link(name)}
		e.links[name] = l
		e.marks.addLink(l)
	}
	return l
}

// forgetLink discards a link that no longer exists and has no holders, with the demand for it. If there
// is much of that, Lapse does the work. A link of the same name is another one from now on.
func (e *Engine) forgetLink(l *link) {
	delete(e.links, l.account.Name)
	bookings := 0
	for i := range l.bookings {
		bookings += l.bookings[i].Len()
	}
	if bookings >= many {
		e.closing = append(e.closing, l)
		return
	}
	for e.dismantle(l) {
	}
}

// dismantle forgets one booking of a link that is gone, or else the link. It reports whether any work is left.
func (e *Engine) dismantle(l *link) bool {
	for i := range l.bookings {
		if list := l.bookings[i].Values(); len(list) > 0 {
			e.forget(list[len(list)-1])
			return true
		}
	}
	e.marks.removeLink(l)
	return false
}
