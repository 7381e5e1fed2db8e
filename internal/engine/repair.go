package engine

import (
	"cmp"
	"maps"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// repair makes the grants fit again after links have shrunk, changed or gone. It moves
// mobile reservations to free capacity where it can, lets the rest of those compete for another
// placement, and rejects the least worth otherwise.
//
// Each decision fits once those before it are carried out, so they can be recorded one
// by one without ever overbooking a link.
func (e *Engine) repair() []Decision {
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

	e.startBudget(repairSteps)
	r := repair{Engine: e}
	broken := r.moveAway(suspects)
	r.settle(broken)
	r.settle(e.shed(suspects))
	r.shortenRejected()

	for _, l := range suspects {
		if !l.account.Exists() && l.bookings[held].Len() == 0 {
			e.forgetLink(l)
		}
	}
	return r.decisions
}

// repair is the state of one call of Engine.repair.
type repair struct {
	*Engine
	decisions []Decision
}

// loss is a holder that cannot stay where it is, and what it is told if there is nowhere else.
type loss struct {
	holder    *booking
	rejection Verdict
}

// shortenRejected lets those whom a shrink has rejected keep their grants until the link is overloaded.
func (r *repair) shortenRejected() {
	var rejections []*Verdict
	for i := range r.decisions {
		if v := &r.decisions[i].Verdict; v.Reason == CapacityReduced && v.Cut == nil {
			rejections = append(rejections, v)
		}
	}
	r.giveBack(rejections)
	r.decisions = slices.DeleteFunc(r.decisions, func(d Decision) bool { return d.ID == "" })
}

func (r *repair) add(v Verdict) {
	r.decisions = append(r.decisions, Decision{Cause: Repair, Verdict: v})
}

// moveAway moves what it can off broken paths and overloaded links. It returns those who are left on a broken path.
func (r *repair) moveAway(suspects []*link) (broken []loss) {
	tooFull := map[ledger.LinkName]bool{}
	for _, short := range r.overGuaranteed(suspects) {
		tooFull[short.Link] = true
	}
	// The guaranteed come first if they must leave, and last if others could.
	var undisturbed []*booking
	holders := holdersOf(suspects)
	for i, b := range holders {
		obstacle, isOver := r.brokenPath(b), b.Window.End <= r.now
		switch {
		case b.state != held || b.pinned || obstacle == nil && (isOver || !r.overloads(b)):
		case isOver:
			r.add(r.expire(b))
		case b.guaranteed && obstacle == nil && !slices.ContainsFunc(b.links, func(l *link) bool { return tooFull[l.account.Name] }):
			undisturbed = append(undisturbed, b)
		case r.move(b, obstacle != nil) || b.guaranteed && r.contend(b, obstacle != nil):
		case obstacle != nil:
			broken = append(slices.Grow(broken, len(holders)-i), loss{b, r.severed(b, obstacle)})
		}
	}
	for _, b := range slices.Backward(undisturbed) {
		if r.overloads(b) {
			r.moveWithin(b, latitude{sameTime: true}, false)
		}
	}
	return broken
}

// openShedding starts a selection in which some holders must make room, as far as pins allow.
func (e *Engine) openShedding(shortfalls []ledger.Shortfall, eligible func(*booking) bool) *selection {
	c := e.openSelection(shortfalls)
	c.forced = true
	if c.enlistOnly(eligible); len(e.pins) > 0 {
		c.search.SettleForLess()
	}
	return c
}

func byName(a, b *link) int { return cmp.Compare(a.account.Name, b.account.Name) }

// holdersOf returns the holders of some links, highest cost and then oldest first.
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
	slices.SortFunc(holders, costlierFirst)
	return holders
}

// costlierFirst puts the guaranteed before all others.
func costlierFirst(a, b *booking) int {
	switch {
	case a.guaranteed && b.guaranteed:
		return cmp.Compare(a.seniority, b.seniority)
	case a.guaranteed:
		return -1
	case b.guaranteed:
		return 1
	}
	return cmp.Or(cmp.Compare(b.Cost, a.Cost), cmp.Compare(a.seniority, b.seniority))
}

// brokenPath says why a booking's links no longer take it where it asked to go.
func (e *Engine) brokenPath(b *booking) *ledger.Obstacle {
	if b.choice == nil {
		return e.ledger.CheckPath(b.grant().Forward())
	}
	return e.ledger.CheckHeld(*b.choice, b.grant())
}

func (e *Engine) overloads(b *booking) bool {
	return slices.ContainsFunc(b.links, func(l *link) bool { return l.overloaded(b.Window.From(e.now)) })
}

func (l *link) overloaded(w ledger.Window) bool { return !l.account.Fits(0, w) }

// shed returns the least worth that must leave the links which are still overloaded, highest cost first.
func (e *Engine) shed(suspects []*link) []loss {
	var shortfalls []ledger.Shortfall
	future := ledger.Window{Start: e.now, End: ledger.Forever}
	for _, l := range suspects {
		shortfalls = append(shortfalls, l.account.Shortfalls(0, future)...)
	}
	if len(shortfalls) == 0 {
		return nil
	}
	surplus := e.surplusGuarantees(suspects)
	c := e.openShedding(shortfalls, func(b *booking) bool { return !b.guaranteed || surplus[b] })
	least := e.leastToLose(c, future, func(weigh measure) measure {
		return func(b *booking) float64 {
			if b.guaranteed {
				return slight
			}
			return weigh(b)
		}
	})
	slices.SortFunc(least.victims, costlierFirst)
	losses := make([]loss, len(least.victims))
	for i, b := range least.victims {
		losses[i] = loss{b, e.squeezedOut(b, least.passedOver)}
	}
	return losses
}

// settle moves or rejects some holders, which come highest cost first. Each rejection frees capacity
// elsewhere too, so those that cannot move go first, and then the cheapest.
func (r *repair) settle(losses []loss) {
	// Another holder's repair may have preempted it, moved it, or made room for it.
	settled := func(b *booking) bool {
		return b.state != held || r.brokenPath(b) == nil && !r.overloads(b)
	}
	var fixed []Verdict
	r.decisions = slices.Grow(r.decisions, len(losses))
	for _, l := range slices.Backward(losses) {
		if !r.mobile(l.holder) && l.holder.state == held {
			fixed = append(fixed, l.rejection.after(l.holder.standing()))
			r.add(fixed[len(fixed)-1])
		}
	}
	if len(fixed) == len(losses) {
		r.forgetHolders(holdersIn(fixed))
		return
	}
	d := &draft{engine: r.Engine}
	defer d.discard()
	d.evict(r.forgetHolders, fixed...)
	for _, l := range losses {
		if b := l.holder; !settled(b) && !r.move(b, true) {
			r.contend(b, true)
		}
	}
	losses = slices.DeleteFunc(losses, func(l loss) bool { return settled(l.holder) })
	for _, l := range slices.Backward(losses) {
		if !settled(l.holder) && !r.move(l.holder, true) {
			rejection := l.rejection.after(l.holder.standing())
			r.add(rejection)
			d.evict(r.forgetHolders, rejection)
		}
	}
}

// accepts reports whether a holder may be moved to a placement. Only one that must leave is moved to where outages
// take more of its time, and only if that is better than being shortened.
func (r *repair) accepts(b *booking, placement ledger.Grant, mustLeave bool) bool {
	return !r.ledger.HasOutages() || !r.harms(b, placement) || mustLeave && (r.brokenPath(b) != nil || r.outlasts(placement, b.standing()))
}

// move puts a holder in a free placement, if there is one.
func (r *repair) move(b *booking, mustLeave bool) bool {
	return r.moveWithin(b, latitude{outages: true}, mustLeave)
}

func (r *repair) moveWithin(b *booking, allowed latitude, mustLeave bool) bool {
	if !r.movable(b) {
		return false
	}
	for placement := range r.otherPlacements(b, allowed) {
		if r.accepts(b, placement, mustLeave) {
			moved := r.moveTo(detour{holder: b, placement: placement})
			moved.Message += afterRepair
			r.add(moved)
			return true
		}
	}
	return false
}

// contend has a holder compete for a placement, and reports whether it has won one.
func (r *repair) contend(b *booking, mustLeave bool) bool {
	if !r.movable(b) || !r.competes(b) || r.stepsLeft() == 0 && !b.guaranteed {
		return false
	}
	var barred []ledger.LinkName
	for _, l := range b.links {
		if l.overloaded(b.Window.From(r.now)) { // who is to leave that one has been decided
			barred = append(barred, l.account.Name)
		}
	}
	defer r.allot(repairSteps / decisionSteps)()
	decision, won := r.compete(b, barred, func(g ledger.Grant) bool { return r.accepts(b, g, mustLeave) }, afterRepair)
	if won {
		decision.Cause = Repair
		r.decisions = append(r.decisions, decision)
	}
	return won
}
