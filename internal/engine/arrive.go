package engine

import "wayleave.dev/wayleave/internal/ledger"

// Arrive decides a request that has no decision yet, or whose decision was undone. It must
// keep the API's schema: a positive bandwidth and cost, and no link twice. A request left
// Pending is not remembered, and should be offered again when links change.
func (e *Engine) Arrive(r Request) Decision {
	if obstacle := e.ledger.Check(r.Ask, e.now); obstacle != nil {
		e.Withdraw(r.ID)
		return Decision{Verdict: obstructed(r, obstacle)}
	}
	r.Window = r.Window.From(e.now)
	ch := challenge{by: &booking{state: undecided}, thwarted: r.Thwarted, owed: r.owed()}
	if !r.Routed() {
		e.aim(&ch, r, r.Path)
	} else if route := e.freeRoute(r); route != nil {
		e.aim(&ch, r, route)
	} else {
		e.aimAtBestRoute(&ch, r)
	}
	ch.by = e.enter(r, ch.terms, e.now)
	decision := e.decide(&ch)
	decision.Before = Standing{booking: ch.by, evidence: ch.evidence}
	return decision
}

// aim makes a challenge one for a request on a path.
func (e *Engine) aim(ch *challenge, r Request, path []ledger.LinkName) {
	ch.terms = e.termsOf(r, path)
	ch.Window = ch.Window.From(e.now)
	e.without(ch.by, func() {
		ch.shortfalls = e.ledger.Shortfalls(ledger.Grant{Path: path, Bandwidth: ch.Bandwidth, Window: ch.Window})
	})
}

func (e *Engine) decide(ch *challenge) Decision {
	b := ch.by
	switch {
	case e.config.Policy == Paper && !b.freeOnly:
		return e.obeyPaper(b, ch.shortfalls)
	case len(ch.shortfalls) == 0 && ch.owed != nil:
		verdict := admitted(b, e.admit(b), PreemptedOthers)
		verdict.Message += ", in room that was already cleared for it"
		return Decision{Verdict: verdict}
	case len(ch.shortfalls) == 0:
		return Decision{Verdict: admitted(b, e.admit(b), Fits)}
	}

	result := e.rule(ch)
	bound := e.config.Policy == Randomized && ch.owed == nil
	if bound {
		result = e.keepBound(ch, result)
	}
	if !result.wins {
		verdict := e.refused(b, ch.shortfalls, result)
		e.overflowed(ch, b)
		e.marks.charge(b)
		e.reject(b)
		return Decision{Verdict: verdict}
	}
	victims, made := e.makeRoom(ch, result)
	if bound {
		for _, victim := range made.victims {
			e.marks.charge(victim)
		}
	}
	b.displaced += made.cost
	reason := PreemptedOthers
	if len(made.victims) == 0 && ch.owed == nil {
		reason = Fits
	}
	return Decision{Verdict: inRoom(admitted(b, e.admit(b), reason), made), Victims: victims}
}

// obeyPaper carries out every rejection of the paper's run, needed or not.
func (e *Engine) obeyPaper(b *booking, shortfalls []ledger.Shortfall) Decision {
	var decision Decision
	victims := e.marks.takeFresh()
	e.openContest(shortfalls)
	for _, victim := range victims {
		decision.Victims = append(decision.Victims, e.preempted(victim, b, b.Demand, ruling{}).after(victim.standing()))
	}
	e.rejectHolders(victims)
	// An unmarked booking fits, unless something that the paper's run rejected is pinned.
	switch left := e.ledger.Shortfalls(b.grant()); {
	case b.marked:
		e.reject(b)
		decision.Verdict = e.refused(b, shortfalls, ruling{})
	case len(left) > 0:
		e.reject(b)
		decision.Verdict = e.refused(b, left, ruling{ground: onPins})
	case len(victims) > 0:
		b.displaced += totalCost(victims)
		decision.Verdict = inRoom(admitted(b, e.admit(b), PreemptedOthers), room{victims: victims})
	default:
		decision.Verdict = admitted(b, e.admit(b), Fits)
	}
	return decision
}
