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
// network. Decisions are to be carried out in order.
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
	return e.conclude(append(decisions, e.repair()...))
}

// Decide settles, and then answers a request, which is an edit if its reservation holds a grant. The
// Answer comes last. There is none if settling has ended that grant, since that is final.
//
// Free capacity goes to shortened holders before the request, unless the request has already preempted them for it.
func (e *Engine) Decide(r Request) []Decision {
	held := e.Holds(r.ID)
	decisions := e.Settle()
	if !r.Committed {
		decisions = append(decisions, e.restore()...)
	}
	answer, isEdit := e.edit(r)
	if answer.Cause == Preparation {
		decisions, r.prepared = append(decisions, answer), true
		answer, isEdit = e.edit(r)
	}
	if isEdit {
		decisions = append(decisions, answer)
	} else if !held {
		decisions = append(decisions, e.arrive(r))
	}
	return e.conclude(decisions)
}

// Relocate settles, gives shortened holders what has come free, and then tries to move one misplaced
// holder. It reports whether there may be more to try.
func (e *Engine) Relocate() (decisions []Decision, more bool) {
	decisions = append(e.Settle(), e.restore()...)
	moved, more := e.relocateNext()
	if moved != nil {
		decisions = append(decisions, *moved)
	}
	return e.conclude(decisions), more
}

// NextWork returns when Settle, Lapse or Relocate next has something to do.
func (e *Engine) NextWork() (ledger.Instant, bool) {
	if len(e.freed)+len(e.edits) > 0 {
		return e.now, true
	}
	return earliest(e.nextDeadline, e.nextRelocation)
}

func earliest(times ...func() (ledger.Instant, bool)) (at ledger.Instant, ok bool) {
	at = ledger.Forever
	for _, next := range times {
		if when, due := next(); due {
			at, ok = min(at, when), true
		}
	}
	return at, ok
}

// Advance is for a caller that need not limit how long it waits. It does all the work that is due now,
// and moves the clock to an instant, doing the work that falls due on the way. Requests of that instant
// come before its relocations, which are left to the next call.
func (e *Engine) Advance(to ledger.Instant) (decisions []Decision) {
	for {
		for more := true; more; {
			var made []Decision
			made, more = e.Relocate()
			decisions = append(decisions, made...)
		}
		next := to
		if at, ok := e.NextWork(); ok && e.ledger.HasOutages() {
			next = min(next, at)
		} else if at, ok := e.relocations.lastTries.Next(); ok {
			next = min(next, at)
		}
		for _, verdict := range e.expireUntil(next) {
			decisions = append(decisions, Decision{Cause: Expiry, MadeAt: e.now, Verdict: verdict})
		}
		if next == to {
			return append(decisions, e.conclude(append(e.Settle(), e.restore()...))...)
		}
	}
}

// Holds reports whether a reservation has a grant.
func (e *Engine) Holds(id ID) bool { return e.holder(id) != nil }

// Avoidable reports whether a rejection or a shortening is no longer needed, because capacity or quota has come free
// since it was decided. Request returns what the reservation asks for.
func (e *Engine) Avoidable(v *Verdict, request func() Request) bool {
	switch {
	case v.Reason == Shortened:
		b := e.holder(v.ID)
		return b != nil && b.Window.End >= v.Before.held.Window.End // it has been restored since
	case v.Phase != Rejected:
		return false
	case v.Exceeded != "" && !v.LacksCapacity():
		return e.checkQuota(request()) == nil
	case v.Reason == ledger.LinkOutage:
		return e.ledger.Check(request().Ask, e.now) == nil
	case e.config.Policy == Paper: // it rejects needlessly on purpose
		return false
	case v.Cut != nil:
		_, longer := e.extended(v.Before.booking, v.Before.held)
		return longer
	case v.Before.held.links != nil: // after a link is removed, the rest of the path may be free but lead elsewhere
		b, kept := v.Before.booking, v.Before.held.grant().From(e.now)
		kept.Window.End = e.keepsUntil(v.Before)
		return v.Reason != LinkRemoved && !kept.Window.Empty() && e.quotas.CheckBandwidth(b.tenant, b.guaranteed, kept) == nil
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

// conclude dates some decisions.
func (e *Engine) conclude(decisions []Decision) []Decision {
	for i := range decisions {
		decisions[i].MadeAt = e.now
	}
	return decisions
}
