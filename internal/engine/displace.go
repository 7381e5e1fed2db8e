package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// displace preempts and moves the holders that the open selection has chosen for a challenge. A victim that
// has a free placement is moved instead, and any other keeps its grant until its capacity is needed.
// It returns the verdicts, moves last, and what it did.
func (e *Engine) displace(ch *challenge, won ruling) ([]Verdict, victimSet) {
	// The verdicts are worded while the selection stands. A mobile victim's may turn out not to be needed.
	all := make([]Verdict, 0, len(won.victims)+len(won.moves))
	var mobile []Verdict
	wanted := ch.grant()
	for _, b := range won.victims {
		v := e.preempted(b, ch.by, ch.Demand, won).after(b.standing())
		if ch.by.guaranteed && b.tenant == ch.by.tenant {
			v.Before.reclaimed = &wanted
		}
		if e.movable(b) {
			mobile = append(mobile, v)
		} else {
			all = append(all, v)
		}
	}
	if len(won.victims) > 0 {
		e.overflowed(ch, won.victims...)
	}
	stranded, moves := e.rescue(ch, all, mobile, won.moves)
	all = append(all, stranded...)

	made := victimSet{found: true}
	for _, move := range moves {
		if all = append(all, e.moveFor(move, ch.by)); !move.harmful {
			made.moves = append(made.moves, move)
		}
	}
	var rejections []*Verdict
	for i := range all {
		if v := &all[i]; v.PreemptedBy != "" {
			if *v = e.charged(*v, v.Before.booking, ch.by); ch.bounded {
				e.marks.charge(v.Before.booking)
			}
			if v.Phase == Rejected {
				rejections = append(rejections, v)
			}
		}
	}
	if len(rejections) > 0 {
		e.asGranted(ch, func() { e.giveBack(rejections) })
	}

	all = slices.DeleteFunc(all, func(v Verdict) bool { return v.ID == "" })
	for i := range all {
		if all[i].PreemptedBy != "" {
			made.victims = append(made.victims, all[i].Before.booking)
		}
	}
	made.cost = totalCost(made.victims)
	return all, made
}

// rescue rejects the fixed victims, and adds to some moves the detours of as many mobile victims as have one,
// highest cost first. It rejects the rest, and returns their verdicts.
func (e *Engine) rescue(ch *challenge, fixed, mobile []Verdict, moves []detour) (rejections []Verdict, _ []detour) {
	if len(mobile) == 0 {
		e.rejectHolders(holdersIn(fixed))
		return nil, moves
	}
	d := e.draft(ch)
	defer d.discard()
	for _, move := range moves {
		d.add(move)
	}
	d.evict(e.rejectHolders, fixed...)
	slices.SortFunc(mobile, func(a, b Verdict) int { return costlierFirst(a.Before.booking, b.Before.booking) })
	rescued := func(v Verdict) bool {
		if e.stepsLeft() == 0 {
			return false
		}
		move, found := d.find(v.Before, true)
		if found && len(move.placement.From(e.now).Beyond(move.holder.grant())) > 0 { // otherwise it can stay, now that others have gone
			moves = append(moves, move)
		}
		return found
	}
	// Each rejection frees capacity elsewhere too, so the cheapest go first and those of higher cost get another try.
	stranded := slices.DeleteFunc(mobile, rescued)
	for i, v := range slices.Backward(stranded) {
		if i == len(stranded)-1 || !rescued(v) {
			d.evict(e.rejectHolders, v)
			rejections = append(rejections, v)
		}
	}
	return rejections, moves
}

func holdersIn(verdicts []Verdict) []*booking {
	holders := make([]*booking, len(verdicts))
	for i := range verdicts {
		holders[i] = verdicts[i].Before.booking
	}
	return holders
}

// asGranted runs f while a challenger holds what it wants, in place of what it has.
func (e *Engine) asGranted(ch *challenge, f func()) {
	b := ch.by
	granted := e.hold(quota.Holding{Tenant: b.tenant, Guaranteed: b.guaranteed, Grants: []ledger.Grant{ch.grant()}})
	defer e.letGo(granted)
	e.vacated(b, f)
}

// leavesPlacementFor reports whether a challenger that changes its route would leave a free placement for a
// victim that has none yet.
func (e *Engine) leavesPlacementFor(ch *challenge, victims []*booking) (leaves bool) {
	if slices.Equal(ch.links, ch.by.links) {
		return false
	}
	hasPlacement := func(b *booking) bool {
		if e.stepsLeft() == 0 {
			return false
		}
		_, found := e.otherPlacement(b, latitude{})
		return found
	}
	defer e.allot(2)()
	stuck := slices.DeleteFunc(slices.Clone(victims), func(b *booking) bool { return !e.movable(b) })
	d := e.draft(ch)
	stuck = slices.DeleteFunc(stuck, hasPlacement)
	d.discard()
	e.asGranted(ch, func() { leaves = slices.ContainsFunc(stuck, hasPlacement) })
	return leaves
}

// compete has a holder compete for another placement, which keeps off some links. It returns false if it wins none.
func (e *Engine) compete(b *booking, barred []ledger.LinkName, acceptable func(ledger.Grant) bool, why string) (Decision, bool) {
	ch, request := challenge{by: b, barred: barred}, e.anyPlacement(b)
	if !e.aimAtBestPlacement(&ch, request) || !acceptable(ch.grant()) {
		return Decision{}, false
	}
	result := e.rule(&ch)
	if !result.wins {
		return Decision{}, false
	}
	victims, made := e.displace(&ch, result)
	moved := e.moveTo(detour{holder: b, placement: request.whole(ch.grant())})
	moved.Message += why
	moved.Before.evidence = ch.evidence
	return Decision{Verdict: e.withVictims(b, moved, made), Victims: victims}, true
}
