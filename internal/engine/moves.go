package engine

import (
	"cmp"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// These bound the searches for placements of one selection.
const (
	// maxMoves is how many holders it moves at most, and maxGuessed how many when it only compares placements.
	maxMoves, maxGuessed = 128, 16
	// searchSteps is what a search counts as, in steps.
	searchSteps = 64
	// maxMisses is how many kinds of holder may turn out to have no other placement, before it stops asking
	// that of those who are not its victims.
	maxMisses = 12
)

// detour is a free placement for a holder.
type detour struct {
	holder    *booking
	placement ledger.Grant
}

// draft is capacity that the ledger holds only while a decision's moves are planned: the challenger's,
// and each mover's new placement beside its old one. So no move counts on the capacity that another
// leaves, and they can be recorded in any order without ever overbooking a link.
type draft struct {
	engine *Engine
	held   []quota.Holding
}

func (e *Engine) draft(ch *challenge) *draft {
	d := &draft{engine: e}
	d.hold(ch.grant(), ch.by)
	return d
}

// hold adds what a grant would add to that of a booking.
func (d *draft) hold(grant ledger.Grant, b *booking) {
	var has ledger.Grant
	if b.state == held {
		has = b.grant()
	}
	d.held = append(d.held, d.engine.hold(quota.Holding{Tenant: b.tenant, Guaranteed: b.guaranteed, Grants: grant.Beyond(has)}))
}

func (d *draft) add(move detour) { d.hold(move.placement, move.holder) }

// find adds a detour for a holder, if it has one.
func (d *draft) find(b *booking, accepts tolerance) (detour, bool) {
	d.engine.selection.steps += searchSteps
	placement, found := d.engine.otherPlacement(b, accepts)
	if found {
		d.hold(placement, b)
	}
	return detour{b, placement}, found
}

func (d *draft) discard() {
	for _, h := range d.held {
		d.engine.letGo(h)
	}
}

// Anchor keeps a holder on its links and in its slot until some time, because a move cannot be stored.
// Where it would have been moved, it is preempted or its edit is refused.
func (e *Engine) Anchor(id ID, until ledger.Instant) {
	if b := e.bookings[id]; b != nil {
		b.anchoredUntil = until
	}
}

func (e *Engine) anchored(b *booking) bool { return e.now < b.anchoredUntil }

func (e *Engine) movable(b *booking) bool { return e.mobile(b) && !e.anchored(b) }

// yields reports whether a holder would move for a challenger. A window that is open is disturbed only
// for a guarantee or a higher cost, and a guaranteed one only for another.
func (e *Engine) yields(b *booking, to *challenge) bool {
	return e.movable(b) && (b.Window.Start > e.now || to.by.guaranteed || b.Cost < to.Cost && !b.guaranteed)
}

// findDetours tells a selection which of its candidates can all be moved away.
func (e *Engine) findDetours(ch *challenge, c *selection, most int) {
	var willing []*booking
	for _, b := range c.candidates {
		if e.yields(b, ch) {
			willing = append(willing, b)
		}
	}
	if len(willing) == 0 {
		return
	}
	slices.SortFunc(willing, func(a, b *booking) int {
		return cmp.Or(cmp.Compare(e.upheaval(a), e.upheaval(b)), cmp.Compare(b.Bandwidth, a.Bandwidth), costlierFirst(b, a))
	})

	moves, contended := e.tryDetours(ch, c, willing, most)
	if contended { // some will be rejected, so what capacity there is goes to those of the highest cost
		slices.SortFunc(willing, costlierFirst)
		if others, _ := e.tryDetours(ch, c, willing, most); costMoved(others) > costMoved(moves) {
			moves = others
		}
	}
	for _, move := range moves {
		c.detours[move.holder] = offer{move, e.upheaval(move.holder)}
	}
}

// tryDetours finds detours for holders in turn, until that closes a selection's gaps. It also reports
// whether that has failed, and those who found one may have taken it from others.
func (e *Engine) tryDetours(ch *challenge, c *selection, holders []*booking, most int) (moves []detour, contended bool) {
	d, left := e.draft(ch), c.remainder()
	var misses []*booking
	defer d.discard()
	for _, b := range holders {
		if len(misses) == maxMisses || len(moves) == most || left.closed() {
			break
		}
		if slices.ContainsFunc(misses, func(other *booking) bool { return e.asksNoLess(b, other) }) || !left.needs(b) {
			continue
		}
		if move, found := d.find(b, clearOnly); found {
			moves = append(moves, move)
			left.without(b)
		} else {
			misses = append(misses, b)
		}
	}
	return moves, len(moves) > 0 && len(misses) > 0 && !left.closed()
}

// asksNoLess reports whether a holder can have no other placement if another has none.
func (e *Engine) asksNoLess(b, other *booking) bool {
	return !e.shiftable(b) && other.choice.Routed() && other.choice.Selector == nil && b.back == other.back &&
		b.Bandwidth >= other.Bandwidth && b.Window.Start <= other.Window.Start && b.Window.End >= other.Window.End &&
		slices.Equal(b.links, other.links) && (b.guaranteed || !other.guaranteed) && (b.tenant == other.tenant || !e.quotas.Tracks(other.tenant))
}

func costMoved(moves []detour) (total ledger.Cost) {
	for _, move := range moves {
		total += move.holder.Cost
	}
	return total
}

// slight is a weight that is nothing beside that of any rejection.
const slight = 1e-150

// upheaval is the weight of moving a holder.
func (e *Engine) upheaval(b *booking) float64 {
	if b.Window.Start > e.now {
		return slight
	}
	return 1000 * slight
}

// displace preempts and moves the holders that the open selection has chosen for a challenge. A victim that
// has a free placement is moved instead. It returns the verdicts, rejections first, and what it did.
func (e *Engine) displace(ch *challenge, won ruling) ([]Verdict, victimSet) {
	// The verdicts are worded while the selection stands. A mobile victim's may turn out not to be needed.
	all, unlessMoved := make([]Verdict, 0, len(won.victims)+len(won.moves)), map[*booking]Verdict{}
	var mobile []*booking
	made := victimSet{found: true, moves: won.moves}
	for _, b := range won.victims {
		if v := e.preempted(b, ch.by, ch.Demand, won).after(b.standing()); e.movable(b) {
			mobile, unlessMoved[b] = append(mobile, b), v
		} else {
			made.victims, all = append(made.victims, b), append(all, v)
		}
	}
	if len(won.victims) > 0 {
		e.overflowed(ch, won.victims...)
	}
	e.rejectHolders(made.victims)
	if len(mobile) > 0 {
		e.rescue(ch, mobile, &made)
	}

	for _, b := range made.victims[len(all):] {
		all = append(all, unlessMoved[b])
	}
	for i, b := range made.victims {
		all[i] = e.charged(all[i], b, ch.by)
	}
	for _, move := range made.moves {
		all = append(all, e.moveFor(move, ch.by))
	}
	made.cost = totalCost(made.victims)
	return all, made
}

// rescue finds detours for as many mobile victims as it can, highest cost first, and rejects the rest.
func (e *Engine) rescue(ch *challenge, mobile []*booking, made *victimSet) {
	d := e.draft(ch)
	defer d.discard()
	for _, move := range made.moves {
		d.add(move)
	}
	slices.SortFunc(mobile, costlierFirst)
	tried := mobile[:min(len(mobile), maxMoves)]
	e.rejectHolders(mobile[len(tried):])
	made.victims = append(made.victims, mobile[len(tried):]...)

	rescued := func(b *booking) bool {
		move, found := d.find(b, evenInOutage)
		if found {
			made.moves = append(made.moves, move)
		}
		return found
	}
	// Each rejection frees capacity elsewhere too, so the cheapest go first and those of higher cost get another try.
	stranded := slices.DeleteFunc(tried, rescued)
	for i, b := range slices.Backward(stranded) {
		if i == len(stranded)-1 || !rescued(b) {
			e.reject(b)
			made.victims = append(made.victims, b)
		}
	}
}

// moveTo puts a holder in a free placement.
func (e *Engine) moveTo(move detour) Verdict {
	b, reason := move.holder, Rerouted
	before := b.standing()
	if move.placement.Window != b.Window {
		reason = Rescheduled
	}
	return admitted(b, e.rebook(b, e.termsOf(move.placement, b.Cost)), reason).after(before)
}
