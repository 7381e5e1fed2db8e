package engine

import (
	"slices"
	"strings"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Cut is what a shortened holder has lost. A victim keeps its grant until its capacity is needed, and
// is rejected only then. A Cut is never changed, only replaced.
type Cut struct {
	// End is the end that its window had.
	End ledger.Instant
	// By is its preemptor, or empty if a link has shrunk.
	By ID
	// Reason, Message and Bottleneck are those of the rejection to come.
	Reason     ledger.Reason
	Message    string
	Bottleneck *ledger.Shortfall
}

// whole returns the terms as they were before any cut.
func (t terms) whole() terms {
	if t.cut != nil {
		t.Window.End, t.cut = t.cut.End, nil
	}
	return t
}

// giveBack lets holders that have just been rejected keep their grants until their capacity is needed, highest
// cost first. It changes the verdicts of those that it shortens, and clears those of any that can stay after all.
func (e *Engine) giveBack(rejections []*Verdict) {
	if e.config.Policy == Paper {
		return
	}
	// Most victims can keep nothing, so they are dropped before the sort.
	rejections = slices.DeleteFunc(rejections, func(v *Verdict) bool { return e.keepsUntil(v.Before) == 0 })
	slices.SortFunc(rejections, func(a, b *Verdict) int { return costlierFirst(a.Before.booking, b.Before.booking) })
	for _, v := range rejections {
		switch until := e.keepsUntil(v.Before); until {
		case 0:
		case v.Before.held.Window.End:
			v.Before.evidence = nil
			e.Undo(v.Before)
			*v = Verdict{}
		default:
			*v = e.shorten(*v, until)
		}
	}
}

// keepsUntil returns until when a rejected holder could keep what it had, or zero if it can keep nothing.
func (e *Engine) keepsUntil(before Standing) ledger.Instant {
	b, had := before.booking, before.held.grant().From(e.now)
	if had.Window.Empty() {
		return 0
	}
	first, _ := e.ledger.FirstShortfall(had)
	until := first.At
	// It also gives way at its namespace's limit on bandwidth, but only on the guarantee's links and in its window,
	// because a limit that was lowered revokes nothing elsewhere.
	if taken := before.reclaimed; taken != nil && until > had.Window.Start {
		shared := ledger.Grant{Bandwidth: had.Bandwidth, Window: had.Window.Within(taken.Window)}
		shared.Path = slices.DeleteFunc(had.Path, func(name ledger.LinkName) bool { return !slices.Contains(taken.Path, name) })
		if at := e.quotas.FirstExcess(b.tenant, false, shared); at < shared.Window.End {
			until = min(until, at)
		}
	}
	indivisible := b.choice != nil && b.choice.Flexible() && had.Window.Start > e.now
	if until <= had.Window.Start || indivisible && until < had.Window.End {
		return 0
	}
	return until
}

// shorten turns the rejection of a holder into a grant that ends at an instant.
func (e *Engine) shorten(rejection Verdict, end ledger.Instant) Verdict {
	before := rejection.Before
	b, kept := before.booking, before.held
	e.quotas.Refund(b.tenant, quota.Rejected, quota.Key(b.id))
	if !b.fed { // a repair forgets those whom it rejects
		e.bookings[b.id] = b
		e.feed(b)
	}
	cut := &Cut{End: kept.whole().Window.End, By: rejection.PreemptedBy, Reason: rejection.Reason, Message: rejection.Message}
	// Its message names the shortfall at its new end, which need not be the largest.
	if first, short := e.ledger.FirstShortfall(kept.grant().From(end)); short && first.At == end {
		cut.Bottleneck = &first
	}
	if rejection.lack != "" {
		cut.Message = strings.Replace(cut.Message, rejection.lack, e.describeLack(cut.Bottleneck, kept.Bandwidth, true), 1)
	}
	kept.cut, kept.Window.End = cut, end
	e.rewrite(b, kept)
	v := admitted(b, e.admit(b), Shortened).after(before)
	v.PreemptedBy, v.Charged = rejection.PreemptedBy, rejection.Charged
	return v
}

// rejectAtCut rejects a shortened holder whose time is up.
func (e *Engine) rejectAtCut(b *booking) Verdict {
	v := verdict(b, Rejected, b.cut.Reason, b.cut.Message)
	v.Cut, v.Bottleneck = b.cut, b.cut.Bottleneck
	e.rewrite(b, b.whole())
	e.reject(b)
	return v
}

// restore gives shortened holders as much of their windows as has come free, highest cost first.
func (e *Engine) restore() (decisions []Decision) {
	var hopeful []*booking
	for _, l := range e.freed {
		for b := range l.shortened {
			at := max(b.Window.End, e.now)
			full := func(l *link) bool { return !l.account.Fits(b.Bandwidth, ledger.Window{Start: at, End: at + 1}) }
			if b.pinned || at >= b.cut.End || full(l) {
				continue
			}
			if i := slices.IndexFunc(b.links, full); i >= 0 {
				b.waitOn(b.links[i]) // so that it costs nothing when capacity comes free on its other links
			} else {
				hopeful = append(hopeful, b)
			}
		}
	}
	slices.SortFunc(hopeful, costlierFirst)
	for _, b := range slices.Compact(hopeful) {
		if to, ok := e.extended(b, b.terms); ok {
			before := b.standing()
			if e.rewrite(b, to); to.cut == nil {
				e.marks.refund(b)
			}
			decisions = append(decisions, Decision{Cause: Restoration, Verdict: admitted(b, e.admit(b), Restored).after(before)})
		} else {
			b.waitOn(b.links...)
		}
	}
	for _, l := range e.freed {
		l.freed = false
	}
	e.freed = e.freed[:0]
	return decisions
}

// extended returns the longest terms that a holder can have in place of some shortened ones, or false if it can have no more.
func (e *Engine) extended(b *booking, shortened terms) (terms, bool) {
	to := shortened.whole()
	rest := to.grant().From(max(shortened.Window.End, e.now))
	if rest.Window.Empty() {
		return terms{}, false
	}
	first, short := e.ledger.FirstShortfall(rest)
	if first.At == rest.Window.Start { // as it is if a link has gone
		return terms{}, false
	}
	to.Window.End = min(first.At, e.quotas.FirstExcess(b.tenant, b.guaranteed, rest))
	if to.Window.End <= rest.Window.Start || e.quotas.CheckWindow(b.tenant, to.Window, e.now) != nil {
		return terms{}, false
	}
	if to.Window.End < rest.Window.End {
		to.cut = new(*shortened.cut)
	}
	if to.cut != nil && short && first.At == to.Window.End {
		to.cut.Bottleneck, to.cut.Message = &first, "only a part of what it had lost has come free, and "+e.ledger.Describe(first, b.Bandwidth)
	}
	return to, true
}

// trackShortened keeps a booking's links up to date on whether it is a shortened holder.
func (e *Engine) trackShortened(b *booking) {
	switch {
	case b.cut == nil:
	case b.state == held:
		b.waitOn(b.links...)
		e.noteFreed(b.links...)
	default:
		b.waitOn()
	}
}

// waitOn has restore look at a shortened holder when capacity comes free on some of its links, and on no others.
func (b *booking) waitOn(links ...*link) {
	for _, l := range b.links {
		delete(l.shortened, b)
	}
	for _, l := range links {
		if l.shortened == nil {
			l.shortened = map[*booking]struct{}{}
		}
		l.shortened[b] = struct{}{}
	}
}

// noteFreed has restore look at the shortened holders of some links.
func (e *Engine) noteFreed(links ...*link) {
	for _, l := range links {
		if len(l.shortened) > 0 && !l.freed {
			l.freed, e.freed = true, append(e.freed, l)
		}
	}
}

func (e *Engine) noteAllFreed() {
	for _, l := range e.links {
		e.noteFreed(l)
	}
}
