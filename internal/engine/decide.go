package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// NoteEdit takes note of an edit that Decide will be given later. What it gives up is given up before
// anything else is decided, so that others can use it.
func (e *Engine) NoteEdit(r Request) { e.edits = append(e.edits, r) }

// Settle applies what the noted edits give up, and makes the grants fit again after any change to the
// network. Here and below, each decision fits once those before it are carried out.
func (e *Engine) Settle() (decisions []Decision) {
	// A higher cost may need the quota that another edit gives up.
	for _, apply := range []func(Request) (Verdict, bool){e.trim, e.raise} {
		for _, r := range e.edits {
			if verdict, ok := apply(r); ok {
				decisions = append(decisions, Decision{Cause: Trim, Verdict: verdict})
			}
		}
	}
	e.edits = nil
	return e.dated(append(decisions, e.repair()...))
}

// Decide settles, and then answers a request, which is an edit if its reservation holds a grant. The
// Answer comes last. There is none if settling has ended that grant, since that is final.
func (e *Engine) Decide(r Request) []Decision {
	held := e.Holds(r.ID)
	decisions := e.Settle()
	if answer, isEdit := e.edit(r); isEdit {
		decisions = append(decisions, answer)
	} else if !held {
		decisions = append(decisions, e.arrive(r))
	}
	return e.dated(decisions)
}

// Relocate settles, and then tries to move one misplaced holder to free capacity. It reports whether
// there may be more to try.
func (e *Engine) Relocate() (decisions []Decision, more bool) {
	decisions = e.Settle()
	moved, more := e.relocateNext()
	if moved != nil {
		decisions = append(decisions, Decision{Cause: Relocation, MadeAt: e.now, Verdict: *moved})
	}
	return decisions, more
}

// NextWork returns when Lapse or Relocate next has something to do.
func (e *Engine) NextWork() (at ledger.Instant, ok bool) {
	at = ledger.Forever
	for _, next := range []func() (ledger.Instant, bool){e.nextDeadline, e.nextRelocation} {
		if when, due := next(); due {
			at, ok = min(at, when), true
		}
	}
	return at, ok
}

// Advance is for a caller that need not limit how long it waits. It does all the work that is due now,
// and moves the clock to an instant, doing the work that falls due on the way. Requests of that instant
// come before its relocations, which are left to the next call.
func (e *Engine) Advance(to ledger.Instant) []Decision {
	decisions := e.Settle()
	add := func(cause Cause, verdicts []Verdict) {
		for _, verdict := range verdicts {
			decisions = append(decisions, Decision{Cause: cause, MadeAt: e.now, Verdict: verdict})
		}
	}
	for {
		add(Relocation, e.relocateAll())
		next := to
		if at, ok := e.NextWork(); ok && e.ledger.HasOutages() {
			next = min(next, at)
		}
		if add(Expiry, e.expireUntil(next)); next == to {
			return decisions
		}
	}
}

// Holds reports whether a reservation has a grant.
func (e *Engine) Holds(id ID) bool { return e.holder(id) != nil }

// Avoidable reports whether a rejection is no longer needed, because capacity or quota has come free
// since it was decided. Request returns what the reservation asks for.
func (e *Engine) Avoidable(v *Verdict, request func() Request) bool {
	switch grant, held := v.Before.Grant(); {
	case v.Phase != Rejected:
		return false
	case v.Exceeded != "" && !v.LacksCapacity():
		return e.checkQuota(request()) == nil
	case v.Reason == ledger.LinkOutage:
		return e.ledger.Check(request().Ask, e.now) == nil
	case e.config.Policy == Paper: // it rejects needlessly on purpose
		return false
	case held: // after a link is removed, the rest of the path may be free but lead elsewhere
		grant = grant.From(e.now)
		return v.Reason != LinkRemoved && !grant.Window.Empty() && e.ledger.Fits(grant)
	default:
		return v.LacksCapacity() && e.fitsFree(request())
	}
}

// Overloaded reports whether more is granted than fits, or than a quota allows, anywhere that a holding lies.
func (e *Engine) Overloaded(h quota.Holding) bool {
	return e.quotas.Overdrawn(h, e.now) || slices.ContainsFunc(h.Grants, func(g ledger.Grant) bool {
		g.Bandwidth, g.Window = 0, g.Window.From(e.now)
		return !g.Window.Empty() && !e.ledger.Fits(g)
	})
}

func (e *Engine) dated(decisions []Decision) []Decision {
	for i := range decisions {
		decisions[i].MadeAt = e.now
	}
	return decisions
}
