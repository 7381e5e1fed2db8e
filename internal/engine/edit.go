package engine

import "wayleave.dev/wayleave/internal/ledger"

// Edit gives an admitted reservation the bandwidth, end and cost of r, on the path that it
// has. Whatever the edit gives up is always given up. What it adds competes for room with
// the reservation's whole cost, and is granted whole or not at all.
//
// It returns false if the reservation holds no grant.
func (e *Engine) Edit(r Request) (Decision, bool) {
	old := e.bookings[r.ID]
	if old == nil || old.state != held {
		return Decision{}, false
	}
	path := old.path()
	r.Window.Start = old.window.Start
	if r.Window.From(e.now).Empty() {
		e.forget(old)
		old.window.End = r.Window.End
		return Decision{Verdict: expired(old)}, true
	}

	var shortfalls []ledger.Shortfall
	e.without(old, func() {
		shortfalls = e.ledger.Shortfalls(ledger.Grant{Path: path, Bandwidth: r.Bandwidth, Window: r.Window.From(e.now)})
	})
	if len(shortfalls) == 0 {
		b, grant := e.rebook(old, r, path)
		return Decision{Verdict: admitted(b, grant, Resized)}, true
	}

	// The paper's run sees the old booking leave and the grown one come. A refusal takes
	// no credit, since nothing is rejected.
	challenger, ruling := old, ruling{}
	if !old.freeOnly && e.config.Policy != Paper && e.ledger.CheckCapacity(path, r.Bandwidth, e.now) == nil {
		e.forget(old)
		challenger = e.enter(r, path)
		challenger.seniority = old.seniority
		ruling = e.rule(challenger, e.openContest(shortfalls))
	}
	if ruling.preempt {
		victims := e.evict(ruling.victims, challenger, shortfalls)
		return Decision{Verdict: admittedOver(challenger, e.admit(challenger), Resized, ruling.victims), Victims: victims}, true
	}
	kept := r
	kept.Bandwidth, kept.Window.End = min(r.Bandwidth, old.bandwidth), min(r.Window.End, old.window.End)
	b, grant := e.rebook(challenger, kept, path)
	return Decision{Verdict: e.growthRefused(b, grant, r, shortfalls, ruling.victims)}, true
}
