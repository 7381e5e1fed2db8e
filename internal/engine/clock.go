package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// Now returns the engine's clock.
func (e *Engine) Now() ledger.Instant { return e.now }

// SetClock moves the clock forward, never back. The capacity of a grant that has ended is free
// from then on, but its booking stays until Lapse and Expire have dealt with it.
func (e *Engine) SetClock(now ledger.Instant) { e.now = max(e.now, now) }

// nextDeadline returns when Lapse next has something to do.
func (e *Engine) nextDeadline() (ledger.Instant, bool) {
	if len(e.closing) > 0 {
		return e.now, true
	}
	return e.deadlines.Next()
}

// Lapse deals with one deadline that has passed, and returns false if there is none. If that
// was the end of a grant it returns the holder, for the caller to Expire, or to Decide if it has been extended.
func (e *Engine) Lapse() (ended ID, ok bool) {
	if last := len(e.closing) - 1; last >= 0 {
		if !e.dismantle(e.closing[last]) {
			e.closing = slices.Delete(e.closing, last, last+1)
		}
		return "", true
	}
	for b := range e.deadlines.Due(e.now) {
		switch {
		case b.state == held:
			return b.id, true
		case b.state == rejected && b.Window.End > e.now && !e.quotas.LimitsCost(b.tenant):
			e.fade(b)
		default:
			e.forget(b)
		}
		return "", true
	}
	return "", false
}

// Expire ends a reservation's grant. It returns false unless there is one whose time is up.
func (e *Engine) Expire(id ID) (Verdict, bool) {
	b := e.holder(id)
	if b == nil || b.Window.End > e.now {
		return Verdict{}, false
	}
	return e.expire(b), true
}

// expireUntil moves the clock and deals with every deadline that has passed. It returns the
// grants that have ended.
func (e *Engine) expireUntil(now ledger.Instant) []Verdict {
	e.SetClock(now)
	var ended []Verdict
	for id, ok := e.Lapse(); ok; id, ok = e.Lapse() {
		if id != "" {
			ended = append(ended, e.expire(e.bookings[id]))
		}
	}
	return ended
}

func (e *Engine) expire(b *booking) Verdict {
	before := b.standing()
	if b.cut != nil {
		return e.rejectAtCut(b).after(before)
	}
	return e.end(b, b.Window.End).after(before)
}

func (e *Engine) end(b *booking, at ledger.Instant) Verdict {
	e.forget(b)
	return expired(b, at)
}
