package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// Edit gives an admitted reservation the bandwidth, end and cost of r. Whatever the edit gives
// up is always given up. What it adds is granted whole or not at all, on another route if need
// be. It competes with the reservation's cost, less that of its earlier victims.
//
// It returns false if the reservation holds no grant.
func (e *Engine) Edit(r Request) (Decision, bool) {
	b := e.holder(r.ID)
	if b == nil {
		return Decision{}, false
	}
	before := b.standing()
	decision := e.edit(b, r)
	before.evidence = decision.Before.evidence
	decision.Before = before
	return decision, true
}

func (e *Engine) edit(b *booking, r Request) Decision {
	asked := b.edited(r)
	if asked.Window.From(e.now).Empty() {
		return Decision{Verdict: e.end(b, asked.Window.End)}
	}
	b.displaced += r.Displaced
	kept := b.trimmed(r)
	excess := e.checkCost(b, asked.Cost)
	switch {
	case excess != nil:
		kept.Cost = min(kept.Cost, b.Cost)
	case asked.same(&kept, e.now): // it may stay, even on a link that pins keep overloaded
		return Decision{Verdict: admitted(b, e.rebook(b, asked), Resized)}
	default:
		excess = e.quotas.CheckWindow(b.tenant, asked.Window, e.now)
	}
	if excess != nil {
		return Decision{Verdict: editOverQuota(b, e.rebook(b, kept), excess)}
	}
	return e.grow(b, r, asked, kept)
}

// grow gives a holder the terms that it asks for, or else those that it is to keep.
func (e *Engine) grow(b *booking, r Request, asked, kept terms) Decision {
	r.From, r.To, r.Window = b.from, b.to, asked.Window
	grown := func(links []*link) Verdict {
		moved := !slices.Equal(links, b.links)
		return resized(b, e.rebook(b, terms{links, asked.Demand}), moved)
	}

	ch := challenge{by: b, grows: true, spent: b.displaced, thwarted: r.Thwarted, owed: r.owed()}
	e.aim(&ch, r, b.path())
	excess := e.quotas.CheckRoom(b.tenant, b.guaranteed, ch.grant().Beyond(b.grant())...)
	if len(ch.shortfalls) == 0 && excess == nil {
		return Decision{Verdict: grown(b.links)}
	}
	own := ch
	if excess != nil || e.ledger.CheckCapacity(b.path(), r.Bandwidth, e.now) != nil {
		ch.links = nil
	}
	if b.movable() {
		if route := e.otherRoute(b, r); route != nil {
			return Decision{Verdict: grown(e.termsOf(r, route).links)}
		}
		if e.competes(b) {
			e.aimAtBestRoute(&ch, r)
		}
	}
	switch {
	case ch.links == nil && excess != nil:
		return Decision{Verdict: editOverQuota(b, e.rebook(b, kept), excess)}
	case ch.links == nil:
		return Decision{Verdict: e.growthRefused(b, e.rebook(b, kept), &own, ruling{})}
	}

	// Edits lie outside the paper's bound, so marks and credit play no part.
	result := e.rule(&ch)
	if !result.wins {
		return Decision{Verdict: e.growthRefused(b, e.rebook(b, kept), &ch, result)}
	}
	victims, made := e.makeRoom(&ch, result)
	b.displaced += made.cost
	return Decision{inRoom(grown(ch.links), made).after(Standing{evidence: ch.evidence}), victims}
}

// Trim carries out the part of an edit that competes with nobody: less bandwidth, an earlier
// end, another cost. Trimming every edit before deciding any lets contests use the room that
// the edits free. Edit must follow, unless the verdict is Expired. A higher cost that a quota
// limits is left to Raise.
//
// It returns false if there is no such part.
func (e *Engine) Trim(r Request) (Verdict, bool) {
	b := e.holder(r.ID)
	if b == nil {
		return Verdict{}, false
	}
	before, kept := b.standing(), b.trimmed(r)
	if kept.Cost > b.Cost && e.quotas.LimitsCost(b.tenant) {
		kept.Cost = b.Cost
	}
	switch {
	case b.edited(r).Window.From(e.now).Empty():
		return e.end(b, r.Window.End).after(before), true
	case kept.same(&b.terms, e.now):
		return Verdict{}, false
	}
	e.rewrite(b, kept)
	return admitted(b, e.admit(b), Resized).after(before), true
}

// Raise is Trim for a higher cost that a quota limits, so it comes after every Trim. It returns
// false if there is none, or if it would pass the limit.
func (e *Engine) Raise(r Request) (Verdict, bool) {
	b := e.holder(r.ID)
	if b == nil || r.Cost <= b.Cost || b.Window.End <= e.now || e.checkCost(b, r.Cost) != nil {
		return Verdict{}, false
	}
	before, raised := b.standing(), b.terms
	raised.Cost = r.Cost
	e.rewrite(b, raised)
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
