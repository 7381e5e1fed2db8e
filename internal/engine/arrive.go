package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// Arrive decides a request whose ID the engine does not know. It must keep the API's
// schema: a positive bandwidth and cost, and no link twice. A request left Pending is not
// remembered, and should be offered again when links change.
func (e *Engine) Arrive(r Request) Decision {
	if obstacle := e.ledger.Check(r.Ask, e.now); obstacle != nil {
		return Decision{Verdict: obstructed(r, obstacle)}
	}
	r.Window = r.Window.From(e.now)
	path := r.Path
	if r.Routed() {
		path = e.chooseRoute(r)
	}
	b := e.enter(r, path)
	shortfalls := e.ledger.Shortfalls(ledger.Grant{Path: path, Bandwidth: b.bandwidth, Window: b.window})

	switch {
	case e.config.Policy == Paper && !b.freeOnly:
		return e.obeyPaper(b, shortfalls)
	case len(shortfalls) == 0 && b.committed:
		verdict := admitted(b, e.admit(b), PreemptedOthers)
		verdict.Message += ", in room that was already cleared for it"
		return Decision{Verdict: verdict}
	case len(shortfalls) == 0:
		return Decision{Verdict: admitted(b, e.admit(b), Fits)}
	}

	ruling := e.rule(b, e.openContest(shortfalls))
	if !ruling.preempt && ruling.victims != nil && e.config.Policy == Randomized && !e.marks.mayRefuse(b) {
		if twin := ruling.victims[0]; e.identical(twin, b) {
			e.marks.swap(twin, b)
		} else {
			ruling.preempt = true
		}
	}
	if !ruling.preempt {
		e.marks.charge(b)
		e.reject(b)
		return Decision{Verdict: e.refused(b, shortfalls, ruling.victims)}
	}
	victims := e.evict(ruling.victims, b, shortfalls)
	return Decision{Verdict: admittedOver(b, e.admit(b), PreemptedOthers, ruling.victims), Victims: victims}
}

// identical reports whether nothing tells two bookings apart from now on.
func (e *Engine) identical(a, b *booking) bool {
	return a.cost == b.cost && a.bandwidth == b.bandwidth &&
		a.window.From(e.now) == b.window.From(e.now) && slices.Equal(a.links, b.links)
}

func (e *Engine) evict(victims []*booking, by *booking, shortfalls []ledger.Shortfall) []Verdict {
	var verdicts []Verdict
	for _, victim := range victims {
		verdicts = append(verdicts, e.preempted(victim, by, shortfalls))
		e.reject(victim)
	}
	return verdicts
}

// obeyPaper carries out every rejection of the paper's run, needed or not.
func (e *Engine) obeyPaper(b *booking, shortfalls []ledger.Shortfall) Decision {
	victims := slices.DeleteFunc(e.marks.fresh, func(marked *booking) bool { return marked.state != held })
	e.marks.fresh = nil
	decision := Decision{Victims: e.evict(victims, b, shortfalls)}
	switch {
	case b.marked:
		e.reject(b)
		decision.Verdict = e.refused(b, shortfalls, nil)
	case len(victims) > 0:
		decision.Verdict = admittedOver(b, e.admit(b), PreemptedOthers, victims)
	default:
		decision.Verdict = admitted(b, e.admit(b), Fits)
	}
	return decision
}
