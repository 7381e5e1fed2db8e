package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// Pin makes a reservation keep what it holds, and some more room besides: it is not
// preempted, moved or repaired until Unpin. Call Repair before deciding anything more.
func (e *Engine) Pin(id ID, besides []ledger.Grant) {
	e.Unpin(id)
	e.pins[id] = nil
	for _, grant := range besides {
		if e.ledger.Hold(grant) {
			e.pins[id] = append(e.pins[id], grant)
			e.suspect(grant.Path)
		}
	}
	if b := e.holder(id); b != nil {
		b.pinned = true
	}
}

// Unpin undoes Pin. Call Repair before deciding anything more.
func (e *Engine) Unpin(id ID) {
	besides, pinned := e.pins[id]
	if !pinned {
		return
	}
	delete(e.pins, id)
	for _, grant := range besides {
		e.ledger.Release(grant)
	}
	if b := e.holder(id); b != nil {
		b.pinned = false
		e.suspect(b.path())
		e.suspectPath(b)
		e.marks.keepFresh(b)
	}
}

// setAsideOverfullPins takes out of the ledger, until the function that it returns is called,
// the room that is kept besides a grant and does not fit. Nobody holds that room yet, so it
// keeps newcomers out and costs no holder its grant.
func (e *Engine) setAsideOverfullPins() (putBack func()) {
	var overfull []ledger.Grant
	for _, besides := range e.pins {
		for _, g := range besides {
			if !e.ledger.Fits(ledger.Grant{Path: g.Path, Window: g.Window.From(e.now)}) {
				overfull = append(overfull, g)
			}
		}
	}
	resumes := make([]func(), len(overfull))
	for i, grant := range overfull {
		resumes[i] = e.suspend(grant)
	}
	return func() {
		for _, resume := range resumes {
			resume()
		}
	}
}

// pinnedAmong reports whether a pinned reservation keeps room on any of some links.
func (e *Engine) pinnedAmong(links []*link) bool {
	contested := func(name ledger.LinkName) bool { return slices.Contains(links, e.links[name]) }
	for id, besides := range e.pins {
		if b := e.holder(id); b != nil && slices.ContainsFunc(b.path(), contested) {
			return true
		}
		if slices.ContainsFunc(besides, func(g ledger.Grant) bool { return slices.ContainsFunc(g.Path, contested) }) {
			return true
		}
	}
	return false
}
