package engine

import (
	"cmp"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// edit gives an admitted reservation the bandwidth, times and cost of r. Whatever the edit gives
// up is always given up, except that a window which is to move stays whole until it has. What it
// adds is granted whole or not at all, in another placement if need be. It competes with the
// reservation's cost, less that of its earlier victims.
//
// It returns false if the reservation holds no grant.
func (e *Engine) edit(r Request) (Decision, bool) {
	b := e.holder(r.ID)
	if b == nil {
		return Decision{}, false
	}
	e.startBudget(decisionSteps)
	before, v := b.standing(), e.revise(b, r)
	decision := e.applyEdit(v)
	switch {
	case decision.Cause == Preparation:
		b.displaced = before.displaced
	case decision.Reason == GrowthRefused && v.onlyAsksBack():
		decision.Verdict = admitted(b, decision.Grant, Resized)
		fallthrough
	default:
		b.misdated = decision.Reason == RescheduleRefused
	}
	before.evidence = decision.Before.evidence
	decision.Before = before
	return decision, true
}

// revision is an edit as it bears on what a holder has.
type revision struct {
	Request
	holder *booking
	// asked is the first window that would do, and kept is what the holder has if it gets nothing more.
	asked ledger.Window
	kept  terms
	// shifts is set if the window must move, and roams if it may take any slot of a range.
	shifts, roams bool
	// ends is set if nothing is asked for from now on.
	ends bool
}

// onlyAsksBack reports whether a shortened holder has all that the edit asks for, except the time that was cut off.
func (v *revision) onlyAsksBack() bool {
	now := v.holder.whole()
	return now.Bandwidth == v.Bandwidth && now.Cost == v.Cost && now.Window == v.asked && v.holder.cut != nil
}

func (e *Engine) revise(b *booking, r Request) revision {
	b.note(r)
	edit := r.Edit(b.Window, e.now)
	v := revision{Request: r, holder: b, asked: edit.Window, kept: b.terms, ends: edit.Ends, roams: edit.Roams && !e.anchored(b)}
	v.kept.Bandwidth, v.kept.Cost = min(r.Bandwidth, b.Bandwidth), r.Cost
	// A time that was refused must not cut the window short just because the clock has caught up with it.
	if b.misdated && !edit.Allowed && r.At(b.Window.Start).Window.End < b.Window.End {
		v.asked, v.ends, edit.InPlace = r.Earliest(e.now).Window, false, false
	}
	switch {
	case edit.InPlace:
		v.kept.Window.End = min(b.Window.End, v.asked.End)
	case !edit.Opened && v.asked.Start < r.Deadline() && b.Window.Covers(v.asked) && e.quotas.CheckWindow(b.tenant, v.asked, e.now) == nil:
		v.kept.Window = v.asked
	case !edit.Opened && !edit.Roams && b.whole().Window.Covers(v.asked) && v.asked.Start < b.Window.End &&
		e.quotas.CheckWindow(b.tenant, v.asked, e.now) == nil: // a shortened holder starts later
		v.kept.Window.Start = v.asked.Start
	default:
		v.shifts = true
	}
	if cut := b.cut; cut != nil && !v.shifts && v.asked.End < cut.End {
		v.kept.cut = new(*cut)
		if v.kept.cut.End = v.asked.End; v.asked.End <= v.kept.Window.End {
			v.kept.cut = nil
		}
	}
	return v
}

func (e *Engine) applyEdit(v revision) Decision {
	b := v.holder
	if v.ends {
		return Decision{Verdict: e.end(b, v.asked.End)}
	}
	b.displaced += v.Displaced
	if excess := e.checkCost(b, v.Cost); excess != nil {
		v.kept.Cost = min(v.Cost, b.Cost)
		return e.editOverQuota(v, excess)
	}
	switch {
	case !v.shifts && v.Bandwidth == v.kept.Bandwidth && v.asked == v.kept.Window:
		return Decision{Verdict: admitted(b, e.rebook(b, e.earliest(v)), Resized)}
	case v.shifts && e.anchored(b):
		return e.editRefused(v, "the controller could not move it, because the object kept being edited", nil)
	case v.shifts:
		if o := e.checkShift(v); o != nil {
			return e.editRefused(v, o.Message, o.Bottleneck)
		}
	}
	if v.roams {
		if free, found := e.freePlacement(b, v.Request); found {
			v.asked, v.roams = free.Window, false
		}
	}
	if excess := e.quotas.CheckWindow(b.tenant, v.asked, e.now); excess != nil {
		return e.editOverQuota(v, excess)
	}
	return e.grow(v)
}

func (e *Engine) checkShift(v revision) *ledger.Obstacle {
	if held := v.holder.Window; held.Start <= e.now {
		return ledger.WindowOpened(held)
	}
	return cmp.Or(ledger.CheckDeadline(v.Ask, e.now), e.ledger.CheckEdit(v.holder.grant(), v.holder.grant(), v.Ask, e.now))
}

// earliest returns the terms for an edit that adds nothing. The holder may stay, even on a link that pins keep
// overloaded, but takes an earlier slot that is free and no worse.
func (e *Engine) earliest(v revision) terms {
	if v.roams {
		free, found := e.freePlacement(v.holder, v.Request)
		if found && free.Window.Start < v.asked.Start && e.ledger.Lost(free) <= e.ledger.Lost(v.kept.grant()) {
			return e.termsOf(free, v.Cost)
		}
	}
	return v.kept
}

// grow gives a holder what it asks for, on its own links if they have free capacity, or else what it is to keep.
func (e *Engine) grow(v revision) Decision {
	b, r := v.holder, v.Request
	if !v.roams {
		r.Window, r.Length = v.asked, 0
	}
	has := b.grant()
	grown := func(placement ledger.Grant) Verdict {
		return resized(b, e.rebook(b, e.termsOf(placement, r.Cost)), !slices.Equal(placement.Path, has.Path))
	}

	own := ledger.Grant{Path: has.Path, Back: has.Back, Bandwidth: r.Bandwidth, Window: v.asked}
	ch := challenge{by: b, grows: true, spent: b.displaced, mayNotPreempt: r.MayNotPreempt, owed: r.owed()}
	e.aim(&ch, own, r.Cost)
	excess := e.quotas.CheckRequest(b.tenant, ledger.Ask{Guaranteed: b.guaranteed, FreeOnly: b.freeOnly}, ch.gain()...)
	obstacle := cmp.Or(e.ledger.CheckCapacity(own.Path, r.Bandwidth, e.now), e.ledger.CheckPicked(own.Path, r.Selector))
	if v.shifts && obstacle == nil {
		obstacle = e.ledger.CheckBuried(own, e.now)
	}
	first := ch
	if excess != nil || obstacle != nil {
		ch.links = nil
	} else if ch.fits() {
		return Decision{Verdict: grown(own)}
	}
	if v.roams || b.reroutable() && !e.anchored(b) {
		if free, found := e.freePlacement(b, r); found {
			return Decision{Verdict: grown(free)}
		}
		if e.competes(b) {
			e.aimAtBestPlacement(&ch, r)
		}
	}
	switch {
	case ch.links == nil && excess != nil:
		return e.editOverQuota(v, excess)
	case ch.links == nil:
		return e.editObstructed(v, &first, obstacle)
	}

	// Edits lie outside the paper's bound, so marks and credit play no part.
	result := e.rule(&ch)
	if !result.wins {
		return e.editLost(v, r, &ch, result)
	}
	if decision, ok := e.prepare(v, &ch, result.victims); ok {
		return decision
	}
	earlier := ch.spentBesides(result.victims)
	victims, made := e.displace(&ch, result)
	b.displaced = max(b.displaced, earlier+made.cost)
	return Decision{Verdict: e.withVictims(b, grown(r.whole(ch.grant())), made).after(Standing{evidence: ch.evidence}), Victims: victims}
}

// prepare is for a growth whose victim could have the route that it leaves. The two cannot swap without
// overbooking a link, so it first moves as it is. If even that does not fit, the growth is refused, unless it is guaranteed.
func (e *Engine) prepare(v revision, ch *challenge, victims []*booking) (Decision, bool) {
	if v.roams || v.shifts || v.prepared || !e.leavesPlacementFor(ch, victims) {
		return Decision{}, false
	}
	b, there := v.holder, ch.grant()
	there.Bandwidth, there.Window = b.Bandwidth, b.Window
	added := ledger.From(e.now, there.Beyond(b.grant()))
	if !slices.ContainsFunc(added, func(g ledger.Grant) bool { return !e.ledger.Fits(g) }) && e.quotas.CheckBandwidth(b.tenant, b.guaranteed, added...) == nil {
		moved := e.moveTo(detour{holder: b, placement: there})
		moved.Message += ", where it is to grow"
		return Decision{Cause: Preparation, Verdict: moved}, true
	}
	if b.guaranteed {
		return Decision{}, false
	}
	short := ledger.Worst(ch.shortfalls)
	return e.editRefused(v, e.ledger.Describe(short, ch.Bandwidth)+", and it would have to swap routes with another reservation, for which neither has capacity", &short), true
}

// trim carries out the part of an edit that competes with nobody: less bandwidth, less of its window,
// or another cost. A higher cost that a quota limits is left to raise.
//
// It returns false if there is no such part.
func (e *Engine) trim(r Request) (Verdict, bool) {
	b := e.holder(r.ID)
	if b == nil {
		return Verdict{}, false
	}
	before, v := b.standing(), e.revise(b, r)
	kept := v.kept
	if kept.Cost > b.Cost && e.quotas.LimitsCost(b.tenant) {
		kept.Cost = b.Cost
	}
	switch {
	case v.ends:
		return e.end(b, v.asked.End).after(before), true
	case kept.same(&b.terms, e.now) && kept.whole().Window.End == b.whole().Window.End:
		return Verdict{}, false
	}
	e.rewrite(b, kept)
	return admitted(b, e.admit(b), Resized).after(before), true
}

// raise applies a higher cost that a quota limits. It returns false if there is none, or if it would pass the limit.
func (e *Engine) raise(r Request) (Verdict, bool) {
	b := e.holder(r.ID)
	if b == nil || r.Cost <= b.Cost || b.Window.End <= e.now || e.checkCost(b, r.Cost) != nil {
		return Verdict{}, false
	}
	before, raised := b.standing(), b.terms
	raised.Cost = r.Cost
	e.rewrite(b, raised)
	return admitted(b, e.admit(b), Resized).after(before), true
}

// rebook grants a booking other terms, which must fit in place of those that it has.
func (e *Engine) rebook(b *booking, to terms) *ledger.Grant {
	e.rewrite(b, to)
	e.feed(b)
	return e.admit(b)
}
