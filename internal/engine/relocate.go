package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// misplaced reports whether a mobile holder meets an outage, has been postponed for one, is on a link
// that its selector no longer picks, or is shortened and about to be rejected.
func (e *Engine) misplaced(b *booking) bool {
	if b.choice == nil || !e.ledger.HasOutages() && b.choice.Selector == nil && !b.postponed && b.cut == nil || b.state != held || b.Window.End <= e.now || !e.mobile(b) {
		return false
	}
	has := b.grant().From(e.now)
	return e.nearsCut(b) || b.postponed && e.shiftable(b) || e.ledger.UpUntil(has) != ledger.Forever || e.ledger.Excluded(has.Path, b.choice.Selector) != ""
}

func (e *Engine) nearsCut(b *booking) bool { return b.cut != nil && e.lastTry(b) <= e.now }

// lastTry returns when to look once more for another placement for a holder, or Forever if there is no need. A route
// may have come free for a shortened one, and maxAdvance may allow a later slot for one whose links are down.
func (e *Engine) lastTry(b *booking) ledger.Instant {
	switch {
	case b.cut != nil && b.reroutable():
		return b.Window.End - lastTryLead
	case e.ledger.HasOutages() && e.shiftable(b) && e.ledger.Wasted(b.grant()):
		return b.Window.Start - lastTryLead
	}
	return ledger.Forever
}

// watch queues a holder for relocation, if it is misplaced.
func (e *Engine) watch(b *booking) {
	if at := e.lastTry(b); e.now < at && at != ledger.Forever {
		e.relocations.lastTries.Set(b, at)
	}
	if !e.misplaced(b) {
		return
	}
	if b.postponed = b.postponed || e.shiftable(b) && e.ledger.Wasted(b.grant()); e.anchored(b) {
		e.relocations.stick(b, 0, e.now)
		e.relocations.hope()
	} else {
		e.relocations.round.Set(b, rankOf(b))
	}
}

// followOutages has the misplaced holders tried again when a link next goes down or comes up.
func (e *Engine) followOutages(l *link) {
	if at := l.account.Outages.NextChange(e.now); at == ledger.Forever {
		e.outageChanges.Cancel(l)
	} else {
		e.outageChanges.Set(l, at)
	}
}

// nextRelocation returns when relocateNext next has something to do.
func (e *Engine) nextRelocation() (ledger.Instant, bool) {
	v := &e.relocations
	if v.round.Len()+v.nextRound.Len() > 0 {
		return e.now, true
	}
	return earliest(v.retries.Next, v.lastTries.Next, e.outageChanges.Next)
}

// relocateNext looks for a better placement for the misplaced holder of the highest cost. It returns the
// decision if it finds one, and false if there is no holder left to try.
func (e *Engine) relocateNext() (moved *Decision, ok bool) {
	v := &e.relocations
	for l := range e.outageChanges.Due(e.now) {
		e.followOutages(l)
		v.hope()
	}
	v.retry(e.now)
	for b := range v.lastTries.Due(e.now) {
		e.watch(b)
	}
	b, ok := v.next()
	if b == nil || b.pinned || !e.misplaced(b) {
		return nil, ok
	}
	before := e.steps()
	moved = e.relocate(b)
	steps := e.steps() - before
	if v.spent[b.tenant] += steps; moved == nil {
		v.stick(b, steps, e.now)
	}
	return moved, true
}

// relocate moves a holder to a free placement that is better. Only a guarantee that is down displaces others.
func (e *Engine) relocate(b *booking) *Decision {
	e.startBudget(decisionSteps)
	if e.nearsCut(b) {
		if moved := e.escapeCut(b); moved != nil {
			return moved
		}
	}
	has, why := b.grant().From(e.now), e.whyMisplaced(b)
	reclaims := e.reclaims(b, has)
	var better *ledger.Grant
	sameTime := b.guaranteed && !b.postponed && e.ledger.UpUntil(has) == ledger.Forever // only an outage moves it in time
	for placement := range e.otherPlacements(b, latitude{outages: true, sameTime: sameTime}) {
		if e.improves(b, placement.From(e.now), has) {
			better = &placement
			break
		}
	}
	if reclaims && (better == nil || e.reclaims(b, *better)) {
		if decision, won := e.compete(b, nil, func(g ledger.Grant) bool { return !e.ledger.OpensDown(g) && e.improves(b, g, has) }, why); won {
			decision.Cause = Relocation
			return &decision
		}
	}
	if better == nil {
		return nil
	}
	moved := e.moveTo(detour{holder: b, placement: *better})
	moved.Message += why
	return &Decision{Cause: Relocation, Verdict: moved}
}

// escapeCut moves a shortened holder to a route that is free for all of its original window, which restore then gives back.
func (e *Engine) escapeCut(b *booking) *Decision {
	r, has := e.anyPlacement(b), b.grant().From(e.now)
	r.Window.End = b.cut.End
	placement, found := e.freePlacement(b, r)
	if !found || slices.Equal(placement.Path, has.Path) || e.ledger.UpUntil(placement.From(e.now)) <= b.Window.End ||
		e.quotas.CheckWindow(b.tenant, b.whole().Window, e.now) != nil {
		return nil
	}
	placement.Window = b.Window
	moved := e.moveTo(detour{holder: b, placement: placement})
	moved.Message += ", after it was moved to a route that is free for the rest of its window"
	return &Decision{Cause: Relocation, Verdict: moved}
}

// improves reports whether a misplaced holder is better off in a placement than with what it has. Both are as of now.
func (e *Engine) improves(b *booking, placement, has ledger.Grant) bool {
	if order := e.ledger.CompareService(placement, has, e.shiftable(b)); order != 0 {
		return order > 0
	}
	return b.postponed && placement.Window.Start < has.Window.Start || e.ledger.Excluded(has.Path, b.choice.Selector) != ""
}
