package engine

import "wayleave.dev/wayleave/internal/ledger"

// Edit gives an admitted reservation the bandwidth, end and cost of r, on the path that it
// has. Whatever the edit gives up is always given up. What it adds competes for room with
// the reservation's whole cost, and is granted whole or not at all.
//
// It returns false if the reservation holds no grant.
func (e *Engine) Edit(r Request) (Decision, bool) {
	b := e.holder(r.ID)
	if b == nil {
		return Decision{}, false
	}
	before := b.standing()
	decision := e.edit(b, r)
	decision.Before = before
	return decision, true
}

func (e *Engine) edit(b *booking, r Request) Decision {
	asked := b.edited(r)
	if asked.Window.From(e.now).Empty() {
		return Decision{Verdict: e.end(b, asked.Window.End)}
	}
	kept, wanted := b.trimmed(r), asked.grant()
	wanted.Window = wanted.Window.From(e.now)
	var shortfalls []ledger.Shortfall
	if !asked.same(&kept, e.now) { // else it may stay, even on a link that pins keep overloaded
		e.without(b, func() { shortfalls = e.ledger.Shortfalls(wanted) })
	}
	if len(shortfalls) == 0 {
		return Decision{Verdict: admitted(b, e.rebook(b, asked), Resized)}
	}

	// The paper's run sees the old booking leave and the grown one come. A refusal takes
	// no credit, since nothing is rejected.
	var result ruling
	if !b.freeOnly && e.config.Policy != Paper && e.ledger.CheckCapacity(wanted.Path, r.Bandwidth, e.now) == nil {
		e.rewrite(b, asked)
		e.feed(b)
		result = e.rule(b, r, e.openContest(shortfalls))
	}
	if result.preempt {
		victims := e.evict(result.victims, b)
		return Decision{Verdict: admittedOver(b, e.admit(b), Resized, result.victims), Victims: victims}
	}
	return Decision{Verdict: e.growthRefused(b, e.rebook(b, kept), r, shortfalls, result)}
}

// Trim carries out the part of an edit that competes with nobody: less bandwidth, an earlier
// end, another cost. Trimming every edit before deciding any lets contests use the room that
// the edits free. Edit must follow, unless the verdict is Expired.
//
// It returns false if there is no such part.
func (e *Engine) Trim(r Request) (Verdict, bool) {
	b := e.holder(r.ID)
	if b == nil {
		return Verdict{}, false
	}
	before, kept := b.standing(), b.trimmed(r)
	switch {
	case b.edited(r).Window.From(e.now).Empty():
		return e.end(b, r.Window.End).after(before), true
	case kept.same(&b.terms, e.now):
		return Verdict{}, false
	}
	e.rewrite(b, kept)
	return admitted(b, e.admit(b), Resized).after(before), true
}

// edited returns the terms that an edit asks for.
func (b *booking) edited(r Request) terms {
	r.Window.Start = b.Window.Start
	return terms{links: b.links, Demand: r.demand()}
}

// trimmed returns the terms that an edit asks for, less whatever it adds.
func (b *booking) trimmed(r Request) terms {
	t := b.edited(r)
	t.Bandwidth, t.Window.End = min(t.Bandwidth, b.Bandwidth), min(t.Window.End, b.Window.End)
	return t
}

// rebook grants a booking other terms, which must fit in place of those that it has.
func (e *Engine) rebook(b *booking, to terms) *ledger.Grant {
	e.rewrite(b, to)
	e.feed(b)
	return e.admit(b)
}
