package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Pin makes a reservation keep what it holds, and some more besides: it is not
// preempted, moved or repaired until Unpin.
func (e *Engine) Pin(id ID, besides ...quota.Holding) {
	e.Unpin(id)
	e.pins[id] = nil
	for _, h := range besides {
		h.Grants = slices.Clone(h.Grants)
		h = e.hold(h)
		e.pins[id] = append(e.pins[id], h)
		for _, part := range h.Grants {
			e.suspect(part.Path)
		}
	}
	if b := e.holder(id); b != nil {
		e.setPinned(b, true)
	}
}

func (e *Engine) setPinned(holder *booking, pinned bool) {
	e.quotas.Release(holder.holding())
	holder.pinned = pinned
	e.quotas.Hold(holder.holding())
}

// hold takes capacity that belongs to no booking. It returns what it took, which leaves out any part that
// would overflow a link's sum. Only forged grants cause that.
func (e *Engine) hold(h quota.Holding) quota.Holding {
	h.Grants = slices.DeleteFunc(h.Grants, func(part ledger.Grant) bool { return !e.ledger.Hold(part) })
	e.quotas.Hold(h)
	return h
}

// letGo undoes hold.
func (e *Engine) letGo(h quota.Holding) {
	e.quotas.Release(h)
	for _, part := range h.Grants {
		e.ledger.Release(part)
	}
}

// pinnedGrants yields the capacity that pinned reservations keep besides their grants.
func (e *Engine) pinnedGrants(yield func(ledger.Grant) bool) {
	for _, besides := range e.pins {
		for _, h := range besides {
			for _, part := range h.Grants {
				if !yield(part) {
					return
				}
			}
		}
	}
}

// Unpin undoes Pin.
func (e *Engine) Unpin(id ID) {
	besides, pinned := e.pins[id]
	if !pinned {
		return
	}
	delete(e.pins, id)
	e.relocations.hope()
	e.noteAllFreed()
	for _, h := range besides {
		e.letGo(h)
	}
	if b := e.holder(id); b != nil {
		e.setPinned(b, false)
		e.suspect(b.path())
		e.suspectPath(b)
		e.watch(b)
		e.marks.keepFresh(b)
	}
}

// setAsideOverfullPins takes out of the ledger, until the function that it returns is called,
// the capacity that is kept besides a grant and does not fit. Nobody holds that capacity yet, so it
// keeps newcomers out and costs no holder its grant.
func (e *Engine) setAsideOverfullPins() (putBack func()) {
	var overfull []ledger.Grant
	for g := range e.pinnedGrants {
		if !e.ledger.Fits(ledger.Grant{Path: g.Path, Window: g.Window.From(e.now)}) {
			overfull = append(overfull, g)
		}
	}
	resumes := make([]func(), len(overfull))
	for i, grant := range overfull {
		resumes[i] = e.ledger.Suspend(grant)
	}
	return func() {
		for _, resume := range resumes {
			resume()
		}
	}
}

// pinnedAmong reports whether a pinned reservation keeps capacity on any of some links.
func (e *Engine) pinnedAmong(links []*link) bool {
	contested := func(name ledger.LinkName) bool { return slices.Contains(links, e.links[name]) }
	for id := range e.pins {
		if b := e.holder(id); b != nil && slices.ContainsFunc(b.path(), contested) {
			return true
		}
	}
	for g := range e.pinnedGrants {
		if slices.ContainsFunc(g.Path, contested) {
			return true
		}
	}
	return false
}
