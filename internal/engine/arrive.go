package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// Arrive decides a request that has no decision yet, or whose decision was undone. It must
// keep the API's schema: a positive bandwidth and cost, and no link twice. A request left
// Pending is not remembered, and should be offered again when links change.
func (e *Engine) Arrive(r Request) Decision {
	if obstacle := e.ledger.Check(r.Ask, e.now); obstacle != nil {
		e.Withdraw(r.ID)
		return Decision{Verdict: obstructed(r, obstacle)}
	}
	r.Window = r.Window.From(e.now)
	path := r.Path
	if r.Routed() {
		path = e.chooseRoute(r)
	}
	b := e.enter(r, path)
	decision := e.decide(b, r, e.ledger.Shortfalls(ledger.Grant{Path: path, Bandwidth: b.Bandwidth, Window: b.Window}))
	decision.Before = Standing{booking: b}
	return decision
}

func (e *Engine) decide(b *booking, r Request, shortfalls []ledger.Shortfall) Decision {
	switch {
	case e.config.Policy == Paper && !b.freeOnly:
		return e.obeyPaper(b, shortfalls)
	case len(shortfalls) == 0 && r.Committed:
		verdict := admitted(b, e.admit(b), PreemptedOthers)
		verdict.Message += ", in room that was already cleared for it"
		return Decision{Verdict: verdict}
	case len(shortfalls) == 0:
		return Decision{Verdict: admitted(b, e.admit(b), Fits)}
	}

	ruling := e.rule(b, r, e.openContest(shortfalls))
	if !ruling.preempt && ruling.victims != nil && e.config.Policy == Randomized && !r.Committed && !e.marks.mayRefuse(b) &&
		!slices.ContainsFunc(ruling.victims, func(victim *booking) bool { return victim.rewritten }) {
		if twin := ruling.victims[0]; twin.same(&b.terms, e.now) {
			e.marks.swap(twin, b)
		} else {
			ruling.preempt = true
		}
	}
	if !ruling.preempt {
		e.marks.charge(b)
		e.reject(b)
		return Decision{Verdict: e.refused(b, shortfalls, ruling)}
	}
	victims := e.evict(ruling.victims, b)
	return Decision{Verdict: admittedOver(b, e.admit(b), PreemptedOthers, ruling.victims), Victims: victims}
}

// evict rejects the victims of the open contest.
func (e *Engine) evict(victims []*booking, by *booking) []Verdict {
	verdicts := slices.Grow([]Verdict(nil), len(victims))
	for _, victim := range victims {
		verdicts = append(verdicts, e.preempted(victim, by).after(victim.standing()))
	}
	e.rejectHolders(victims)
	return verdicts
}

// obeyPaper carries out every rejection of the paper's run, needed or not.
func (e *Engine) obeyPaper(b *booking, shortfalls []ledger.Shortfall) Decision {
	victims := e.marks.takeFresh()
	e.openContest(shortfalls)
	decision := Decision{Victims: e.evict(victims, b)}
	// An unmarked booking fits, unless something that the paper's run rejected is pinned.
	switch left := e.ledger.Shortfalls(b.grant()); {
	case b.marked:
		e.reject(b)
		decision.Verdict = e.refused(b, shortfalls, ruling{})
	case len(left) > 0:
		e.reject(b)
		decision.Verdict = e.refused(b, left, ruling{thwarted: true})
	case len(victims) > 0:
		decision.Verdict = admittedOver(b, e.admit(b), PreemptedOthers, victims)
	default:
		decision.Verdict = admitted(b, e.admit(b), Fits)
	}
	return decision
}
