package engine

import (
	"cmp"
	"maps"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// Repair makes the grants fit again after links have shrunk, changed or gone. It moves
// routed reservations to free capacity where it can, and rejects the least worth otherwise.
//
// Each move fits once the verdicts before it are carried out, so they can be recorded one
// by one without ever overbooking a link.
func (e *Engine) Repair() []Verdict {
	maps.DeleteFunc(e.suspects, func(l *link, mayBeBroken bool) bool {
		return !mayBeBroken && l.account.Fits(0, ledger.Window{Start: e.now, End: ledger.Forever})
	})
	if len(e.suspects) == 0 {
		return nil
	}
	suspects := slices.SortedFunc(maps.Keys(e.suspects), byName)
	e.suspects = map[*link]bool{}
	defer e.holdPrices()()
	defer e.setAsideOverfullPins()()

	var verdicts []Verdict
	var broken []*booking
	for _, b := range holdersOf(suspects) {
		isBroken, isOver := e.brokenPath(b) != nil, b.Window.End <= e.now
		if b.pinned || !isBroken && (isOver || !e.overloads(b)) {
			continue
		}
		if isOver {
			verdicts = append(verdicts, e.expire(b))
		} else if moved, ok := e.move(b); ok {
			verdicts = append(verdicts, moved)
		} else if isBroken {
			broken = append(broken, b)
		}
	}
	// Each rejection frees room elsewhere too, so the cheapest go first and the dearer get
	// another try.
	for _, b := range slices.Backward(broken) {
		verdicts = append(verdicts, e.moveOrReject(b, severed(b, e.brokenPath(b))))
	}
	verdicts = append(verdicts, e.shed(suspects)...)

	for _, l := range suspects {
		if !l.account.Exists() && l.bookings[held].Len() == 0 {
			e.forgetLink(l)
		}
	}
	return verdicts
}

func byName(a, b *link) int { return cmp.Compare(a.account.Name, b.account.Name) }

// holdersOf returns the holders of some links, dearest and then oldest first.
func holdersOf(links []*link) []*booking {
	var holders []*booking
	met := map[*booking]bool{}
	for _, l := range links {
		for _, b := range l.bookings[held].Values() {
			if !met[b] {
				holders, met[b] = append(holders, b), true
			}
		}
	}
	slices.SortFunc(holders, dearerFirst)
	return holders
}

func dearerFirst(a, b *booking) int {
	return cmp.Or(cmp.Compare(b.Cost, a.Cost), cmp.Compare(a.seniority, b.seniority))
}

// brokenPath says why a booking's links no longer take it where it asked to go.
func (e *Engine) brokenPath(b *booking) *ledger.Obstacle {
	if obstacle := e.ledger.CheckPath(b.path()); obstacle != nil || b.from == "" {
		return obstacle
	}
	at := b.from
	for _, l := range b.links {
		if l.account.From != at {
			break
		}
		at = l.account.To
	}
	if at != b.to {
		return &ledger.Obstacle{Reason: ledger.InvalidPath, Message: "its links no longer lead to " + string(b.to)}
	}
	return nil
}

func (e *Engine) overloads(b *booking) bool {
	return slices.ContainsFunc(b.links, func(l *link) bool { return !l.account.Fits(0, b.Window.From(e.now)) })
}

// shed takes the least worth off the links that are still overloaded.
func (e *Engine) shed(suspects []*link) []Verdict {
	var shortfalls []ledger.Shortfall
	for _, l := range suspects {
		shortfalls = append(shortfalls, l.account.Shortfalls(0, ledger.Window{Start: e.now, End: ledger.Forever})...)
	}
	if len(shortfalls) == 0 {
		return nil
	}
	c := e.openContest(shortfalls)
	c.enlist(anyone, e.worth)
	if len(e.pins) > 0 {
		c.search.SettleForLess()
	}
	victims, _ := c.leastWorth()
	slices.SortFunc(victims, dearerFirst)

	var verdicts []Verdict
	for _, b := range slices.Backward(victims) {
		verdicts = append(verdicts, e.moveOrReject(b, e.squeezedOut(b)))
	}
	return verdicts
}

func (e *Engine) moveOrReject(b *booking, rejection Verdict) Verdict {
	if moved, ok := e.move(b); ok {
		return moved
	}
	rejection.Before = b.standing()
	e.forget(b)
	return rejection
}

// move puts a routed booking on a route with free capacity, if there is one.
func (e *Engine) move(b *booking) (Verdict, bool) {
	if b.from == "" {
		return Verdict{}, false
	}
	r := b.request()
	var route []ledger.LinkName
	e.without(b, func() { route = e.freeRoute(r) })
	if route == nil {
		return Verdict{}, false
	}
	before := b.standing()
	return admitted(b, e.rebook(b, e.termsOf(r, route)), Rerouted).after(before), true
}
