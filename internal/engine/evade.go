package engine

import "wayleave.dev/wayleave/internal/ledger"

func (e *Engine) misplaced(b *booking) bool {
	return b.choice != nil && (e.ledger.HasOutages() || b.choice.Selector != nil) && b.state == held &&
		b.Window.End > e.now && e.mobile(b) && e.ledger.Misplaced(b.grant().From(e.now), b.choice.Selector)
}

// watch has Evade look at a holder, if it is misplaced.
func (e *Engine) watch(b *booking) {
	switch {
	case !e.misplaced(b):
	case e.anchored(b):
		e.evasion.stick(b, 0, e.now)
		e.evasion.hope()
	default:
		e.evasion.round.Set(b, rankOf(b))
	}
}

// NextEvasion returns when Evade next has something to do.
func (e *Engine) NextEvasion() (ledger.Instant, bool) {
	v := &e.evasion
	if v.round.Len()+v.nextRound.Len() > 0 {
		return e.now, true
	}
	return v.retries.Next()
}

// Evade looks for a better place with room for one misplaced holder, the dearest. It returns the
// verdict if there is one, and false if it has nobody to look for. It displaces nobody.
func (e *Engine) Evade() (moved *Verdict, ok bool) {
	v := &e.evasion
	v.retry(e.now)
	b, ok := v.next()
	if b == nil || b.pinned || !e.misplaced(b) {
		return nil, ok
	}
	before := e.ledger.SlotLooks()
	moved = e.evade(b)
	looks := e.ledger.SlotLooks() - before
	if v.spent[b.tenant] += looks; moved == nil {
		v.stick(b, searchLooks+looks, e.now)
	}
	return moved, true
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
