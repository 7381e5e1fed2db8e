package engine

import (
	"math"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/ledger"
)

// evasionLooks is how many looks a second may go, on average, to trying again for those who found
// no better place. That is about a hundredth of a processor.
const evasionLooks = 1 << 15

// evasion holds the mobile holders that are misplaced: in the way of an outage, or on a link that
// their selector no longer picks. It may also hold some that no longer are.
type evasion struct {
	// due is those to try next, and stuck those who found no better place.
	due, stuck agenda.Agenda[*booking, rank]
	// hopeful is set if room has come free since the stuck were last made due. They are again at retryAt.
	hopeful bool
	retryAt ledger.Instant
	// looks is the work that has yet to be paid for by waiting.
	looks int
}

// rank orders holders as dearerFirst does.
type rank int64

func rankOf(b *booking) rank {
	cost := b.Cost
	if b.guaranteed {
		cost = ledger.MaxCost + 1
	}
	return rank(uint32(b.seniority)) - rank(cost)<<32
}

func (e *Engine) misplaced(b *booking) bool {
	return b.choice != nil && (e.ledger.HasOutages() || b.choice.Selector != nil) && b.state == held &&
		b.Window.End > e.now && e.mobile(b) && e.ledger.Misplaced(b.grant().From(e.now), b.choice.Selector)
}

// watch has Evade look at a holder, if it is misplaced.
func (e *Engine) watch(b *booking) {
	switch {
	case !e.misplaced(b):
	case b.anchored:
		e.evasion.stuck.Set(b, rankOf(b))
	default:
		e.evasion.due.Set(b, rankOf(b))
	}
}

// NextEvasion returns when Evade next has something to do.
func (e *Engine) NextEvasion() (ledger.Instant, bool) {
	v := &e.evasion
	if v.due.Len() > 0 {
		return e.now, true
	}
	return v.retryAt, v.hopeful && v.stuck.Len() > 0
}

// Evade looks for a better place with room for one misplaced holder, the dearest. It returns the
// verdict if there is one, and false if it has nobody to look for. It displaces nobody.
func (e *Engine) Evade() (moved *Verdict, ok bool) {
	v := &e.evasion
	if v.hopeful && v.stuck.Len() > 0 && v.retryAt <= e.now {
		for b := range v.stuck.Due(math.MaxInt64) {
			v.due.Set(b, rankOf(b))
		}
		v.hopeful, v.retryAt = false, e.now+1
	}
	for b := range v.due.Due(math.MaxInt64) {
		if v.stuck.Cancel(b); b.pinned || !e.misplaced(b) {
			return nil, true
		}
		before := e.ledger.SlotLooks()
		if moved = e.evade(b); moved == nil {
			v.stuck.Set(b, rankOf(b))
			v.looks += searchLooks + e.ledger.SlotLooks() - before
			v.retryAt, v.looks = max(v.retryAt, e.now+1)+ledger.Instant(v.looks/evasionLooks), v.looks%evasionLooks
		}
		return moved, true
	}
	return nil, false
}

// EvadeAll returns the moves that Evade makes before it has nobody left to look for.
func (e *Engine) EvadeAll() (moves []Verdict) {
	for moved, ok := e.Evade(); ok; moved, ok = e.Evade() {
		if moved != nil {
			moves = append(moves, *moved)
		}
	}
	return moves
}

func (e *Engine) evade(b *booking) *Verdict {
	e.allowSlotLooks(decisionSlotLooks)
	held := b.grant().From(e.now)
	for place := range e.otherPlaces(b, evenInOutage) {
		if e.ledger.Improves(place.From(e.now), held, b.choice.Selector) {
			return new(e.evaded(e.relocate(detour{b, place}), held))
		}
	}
	return nil
}
