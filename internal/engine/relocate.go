package engine

import "wayleave.dev/wayleave/internal/ledger"

func (e *Engine) misplaced(b *booking) bool {
	return b.choice != nil && (e.ledger.HasOutages() || b.choice.Selector != nil) && b.state == held &&
		b.Window.End > e.now && e.mobile(b) && e.ledger.Misplaced(b.grant().From(e.now), b.choice.Selector)
}

// watch queues a holder for relocation, if it is misplaced.
func (e *Engine) watch(b *booking) {
	switch {
	case !e.misplaced(b):
	case e.anchored(b):
		e.relocations.stick(b, 0, e.now)
		e.relocations.hope()
	default:
		e.relocations.round.Set(b, rankOf(b))
	}
}

// nextRelocation returns when relocateNext next has something to do.
func (e *Engine) nextRelocation() (ledger.Instant, bool) {
	v := &e.relocations
	if v.round.Len()+v.nextRound.Len() > 0 {
		return e.now, true
	}
	return v.retries.Next()
}

// relocateNext looks for a better placement for the misplaced holder of the highest cost. It returns the
// verdict if it finds one, and false if there is no holder left to try. It displaces nobody.
func (e *Engine) relocateNext() (moved *Verdict, ok bool) {
	v := &e.relocations
	v.retry(e.now)
	b, ok := v.next()
	if b == nil || b.pinned || !e.misplaced(b) {
		return nil, ok
	}
	before := e.ledger.SlotSteps()
	moved = e.relocate(b)
	steps := e.ledger.SlotSteps() - before
	if v.spent[b.tenant] += steps; moved == nil {
		v.stick(b, searchSteps+steps, e.now)
	}
	return moved, true
}

// relocateAll returns the moves that relocateNext makes until it has no holder left to try.
func (e *Engine) relocateAll() (moves []Verdict) {
	for moved, ok := e.relocateNext(); ok; moved, ok = e.relocateNext() {
		if moved != nil {
			moves = append(moves, *moved)
		}
	}
	return moves
}

func (e *Engine) relocate(b *booking) *Verdict {
	e.allowSlotSteps(decisionSlotSteps)
	held := b.grant().From(e.now)
	for placement := range e.otherPlacements(b, evenInOutage) {
		if e.ledger.Improves(placement.From(e.now), held, b.choice.Selector) {
			return new(e.relocated(e.moveTo(detour{b, placement}), held))
		}
	}
	return nil
}
