package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// arrive decides a request that has no decision yet, or whose decision was undone. It must
// keep the API's schema: a positive bandwidth and cost, and no link twice. A request left
// Pending is not remembered, and should be offered again when links change.
func (e *Engine) arrive(r Request) Decision {
	e.startBudget(decisionSteps)
	obstacle := e.ledger.Check(r.Ask, e.now)
	if r.Ask = r.AsOf(e.now); obstacle == nil || obstacle.Temporary() {
		if excess := e.quotas.CheckTerms(r.Tenant, r.Ask, e.now); excess != nil {
			return e.turnAway(overQuota(r.ID, r.Cost, excess))
		}
	}
	if obstacle != nil {
		return e.turnAway(obstructed(r, obstacle))
	}
	ch := challenge{by: newBooking(r), mayNotPreempt: r.MayNotPreempt, owed: r.owed()}
	if excess := e.place(&ch, r); excess != nil {
		return e.turnAway(overQuota(r.ID, r.Cost, excess))
	}
	if !ch.fits() {
		if refusal, refused := e.screen(&ch); refused {
			return e.turnAway(e.aboutChoice(refusal, ch.by, r))
		}
	}
	ch.by = e.enter(r, ch.terms, e.now)
	decision := e.decide(&ch)
	decision.Verdict = e.aboutChoice(decision.Verdict, ch.by, r).after(Standing{booking: ch.by, evidence: ch.evidence})
	return decision
}

// turnAway is a decision that leaves no trace.
func (e *Engine) turnAway(v Verdict) Decision {
	e.Withdraw(v.ID)
	return Decision{Verdict: v}
}

// place aims a newcomer's challenge at its best placement, unless its quota allows none.
func (e *Engine) place(ch *challenge, r Request) *quota.Excess {
	if r.LeavesChoice() {
		if free, found := e.freePlacement(ch.by, r); found {
			if e.aim(ch, free, r.Cost); e.reclaims(ch.by, free) {
				e.aimAtBestPlacement(ch, r)
			}
			return nil
		}
	}
	switch excess := e.quotas.CheckPlacement(r.Tenant, r.Ask, e.now); {
	case excess != nil:
		return excess
	case !r.LeavesChoice():
		e.aim(ch, r.on(r.Path), r.Cost)
	case !e.aimAtBestPlacement(ch, r):
		return quota.NoSlotFound()
	}
	return nil
}

// aim makes a challenge one for a placement at some cost.
func (e *Engine) aim(ch *challenge, placement ledger.Grant, cost ledger.Cost) {
	placement = placement.From(e.now)
	ch.terms = e.termsOf(placement, cost)
	e.without(ch.by, func() { ch.shortfalls = e.ledger.Shortfalls(placement) })
	if ch.by.guaranteed {
		ch.ownShortfalls = e.quotas.OwnShortfalls(ch.by.tenant, ch.gain(), ch.shortfalls)
	}
}

func (e *Engine) decide(ch *challenge) Decision {
	b := ch.by
	switch {
	case e.obeysPaper(b):
		return e.obeyPaper(*ch)
	case ch.fits() && ch.owed != nil:
		verdict := admitted(b, e.admit(b), PreemptedOthers)
		verdict.Message += ", in capacity that was already cleared for it"
		return Decision{Verdict: verdict}
	case ch.fits():
		return Decision{Verdict: admitted(b, e.admit(b), Fits)}
	}

	result := e.rule(ch)
	if ch.bounded = e.config.Policy == Randomized && ch.owed == nil && !b.guaranteed; ch.bounded {
		if amended := e.keepBound(ch, result); !amended.wins || e.affords(b, amended.victims) {
			result = amended
		}
	}
	if !result.wins {
		verdict := e.refused(ch, result)
		// A refusal that was no choice of the policy's lies outside the bound.
		if e.overflowed(ch, b); ch.bounded && result.found && result.ground != onQuota {
			e.marks.charge(b)
		}
		e.reject(b)
		return Decision{Verdict: verdict}
	}
	victims, made := e.displace(ch, result)
	b.displaced += made.cost
	reason := PreemptedOthers
	if len(made.victims) == 0 && ch.owed == nil {
		reason = Fits
	}
	return Decision{Verdict: e.withVictims(b, admitted(b, e.admit(b), reason), made), Victims: victims}
}

// obeysPaper reports whether the paper's run decides a newcomer.
func (e *Engine) obeysPaper(b *booking) bool {
	return e.config.Policy == Paper && !b.freeOnly && !b.guaranteed
}

// obeyPaper carries out every rejection of the paper's run, needed or not.
func (e *Engine) obeyPaper(ch challenge) Decision {
	b, shortfalls := ch.by, ch.shortfalls
	var decision Decision
	if e.marks.spared && !b.marked {
		c := e.openSelection(shortfalls)
		c.enlist(nil)
		for _, holder := range c.candidates {
			e.marks.keepFresh(holder)
		}
	}
	left, spared := e.quotas.Left(b.tenant, quota.Displaced, e.now), []*booking(nil)
	victims := slices.DeleteFunc(e.marks.takeFresh(), func(victim *booking) bool {
		if e.due(b, victim) > left {
			spared, e.marks.spared = append(spared, victim), true
			return true
		}
		left -= e.due(b, victim)
		return false
	})
	e.openSelection(shortfalls)
	for _, victim := range victims {
		decision.Victims = append(decision.Victims, e.charged(e.preempted(victim, b, b.Demand, ruling{}).after(victim.standing()), victim, b))
	}
	e.rejectHolders(victims)
	// An unmarked booking fits, unless something that the paper's run rejected has had to stay.
	switch lacking := e.ledger.Shortfalls(b.grant()); {
	case b.marked:
		e.reject(b)
		decision.Verdict = e.refused(&ch, ruling{})
	case len(lacking) > 0:
		e.reject(b)
		ch.shortfalls = lacking
		e.openSelection(lacking)
		decision.Verdict = e.refused(&ch, e.paperThwarted(spared))
	case len(victims) > 0:
		b.displaced += totalCost(victims)
		decision.Verdict = e.withVictims(b, admitted(b, e.admit(b), PreemptedOthers), victimSet{victims: victims})
	default:
		decision.Verdict = admitted(b, e.admit(b), Fits)
	}
	return decision
}

// paperThwarted says why some of those whom the paper's run rejected are still there.
func (e *Engine) paperThwarted(spared []*booking) ruling {
	switch {
	case len(spared) > 0:
		return ruling{victimSet: victimSet{victims: spared}, ground: onQuota}
	case e.pinnedAmong(e.selection.links):
		return ruling{ground: onPins}
	default:
		return ruling{ground: onGuarantee}
	}
}
