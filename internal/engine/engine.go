// Package engine decides reservations: requests in, verdicts out. It knows nothing of
// Kubernetes, and takes its clock and its seed from the caller, so the controller and the
// simulator decide alike.
//
// docs/decisions.md describes the method.
package engine

import (
	"errors"
	"slices"
	"time"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/ledger"
)

// DefaultRejectedMemory is the default of Config.RejectedMemory.
const DefaultRejectedMemory = time.Hour

// Config sets up an Engine.
type Config struct {
	Policy Policy
	Seed   uint64
	// RejectedMemory is how long a rejected reservation still counts towards link prices.
	RejectedMemory time.Duration
}

// Engine holds the state of one network. It is not safe for concurrent use.
type Engine struct {
	config   Config
	now      ledger.Instant
	ledger   *ledger.Ledger
	links    map[ledger.LinkName]*link
	bookings map[ID]*booking
	arrivals uint64
	// deadlines says when a grant ends, or when rejected demand stops counting.
	deadlines agenda.Agenda[*booking, ledger.Instant]
	// suspects are the links whose grants Repair has yet to check.
	suspects map[*link]struct{}

	marks   marks
	market  market
	contest contest
}

// New returns an engine with no links, whose clock reads now.
func New(config Config, now ledger.Instant) *Engine {
	return &Engine{
		config:   config,
		now:      now,
		ledger:   ledger.New(),
		links:    map[ledger.LinkName]*link{},
		bookings: map[ID]*booking{},
		suspects: map[*link]struct{}{},
		marks:    newMarks(config),
	}
}

// Ledger returns what is granted. The caller must not change it.
func (e *Engine) Ledger() *ledger.Ledger { return e.ledger }

// Now returns the engine's clock.
func (e *Engine) Now() ledger.Instant { return e.now }

// NextDeadline returns when Advance next has something to do.
func (e *Engine) NextDeadline() (ledger.Instant, bool) { return e.deadlines.Next() }

// Advance moves the clock forward, never back, and returns the grants that have ended.
func (e *Engine) Advance(now ledger.Instant) []Verdict {
	e.now = max(e.now, now)
	var ended []Verdict
	for b := range e.deadlines.Due(e.now) {
		switch {
		case b.state == held:
			ended = append(ended, expired(b))
			e.forget(b)
		case b.window.End > e.now:
			e.fade(b)
		default:
			e.forget(b)
		}
	}
	return ended
}

// SetLink adds or changes a link. Call Repair before deciding anything more.
func (e *Engine) SetLink(spec ledger.LinkSpec) {
	l := e.link(spec.Name)
	l.account = e.ledger.SetLink(spec)
	e.changed(l)
}

// RemoveLink takes a link out of the network. Call Repair before deciding anything more.
func (e *Engine) RemoveLink(name ledger.LinkName) {
	if l := e.links[name]; l != nil {
		e.ledger.RemoveLink(name)
		e.changed(l)
	}
}

func (e *Engine) changed(l *link) {
	e.marks.setCapacity(l)
	e.suspects[l] = struct{}{}
	e.market.reprice(l, e.now)
}

// Withdraw removes every trace of a reservation, and frees what it holds.
func (e *Engine) Withdraw(id ID) {
	if b := e.bookings[id]; b != nil {
		e.marks.refund(b)
		e.forget(b)
	}
}

// ErrMalformedGrant is returned for a grant that no engine can have made.
var ErrMalformedGrant = errors.New("its grant is empty, names a link twice, or is too large to add to the others")

// Adopt takes as given a grant that was decided earlier, whether or not it still fits, in
// place of whatever the engine knows under its ID. Call Repair before deciding anything more.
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
	r.Bandwidth, r.Window = grant.Bandwidth, grant.Window
	b := e.enter(r, grant.Path)
	e.file(b, held, b.window.End)
	for _, l := range b.links {
		e.suspects[l] = struct{}{}
	}
	return nil
}

// AdoptRejected counts towards prices the demand that was rejected on path at some
// earlier time, unless it has stopped mattering since.
func (e *Engine) AdoptRejected(r Request, path []ledger.LinkName, at ledger.Instant) {
	e.Withdraw(r.ID)
	until := e.rememberedUntil(r.Window, at)
	if until <= e.now || r.Window.Empty() || e.ledger.CheckPath(path) != nil || e.ledger.CheckCapacity(path, r.Bandwidth, at) != nil {
		return
	}
	e.file(e.enter(r, path), rejected, until)
}

func (e *Engine) rememberedUntil(w ledger.Window, rejectedAt ledger.Instant) ledger.Instant {
	return min(w.End, rejectedAt+ledger.Instant(e.config.RejectedMemory/time.Second))
}

// Price returns what 1 Gbit/s of a link is worth now to a reservation of typical length.
func (e *Engine) Price(name ledger.LinkName) float64 {
	l := e.links[name]
	if l == nil {
		return 0
	}
	return e.market.quote(l, e.now) * float64(ledger.Gbps)
}

// Repriced returns the links whose price may have changed since the last call.
func (e *Engine) Repriced() []ledger.LinkName { return e.market.takeRepriced() }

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

// forgetLink discards a link that no longer exists and has no holders, with the demand for it.
func (e *Engine) forgetLink(l *link) {
	for _, state := range []state{rejected, faded} {
		for _, b := range slices.Clone(l.bookings[state]) {
			e.forget(b)
		}
	}
	e.marks.removeLink(l)
	delete(e.links, l.account.Name)
}
