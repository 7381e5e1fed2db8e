package engine

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"wayleave.dev/wayleave/internal/engine/market"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// maxNamed is how many links or reservations a message names before it counts the rest.
const maxNamed = 3

func obstructed(r Request, o *ledger.Obstacle) Verdict {
	v := Verdict{ID: r.ID, Cost: r.Cost, Phase: Rejected, Reason: o.Reason, Message: o.Message, Bottleneck: o.Bottleneck}
	if o.Temporary() {
		v.Phase, v.Message = Pending, "waiting, because "+o.Message
	}
	return v
}

func overQuota(id ID, cost ledger.Cost, excess *quota.Excess) Verdict {
	return Verdict{ID: id, Cost: cost, Phase: Rejected, Reason: ledger.QuotaExceeded, Message: excess.Message, Exceeded: excess.Limit}
}

// overspent describes the refusal of a challenger whose namespace may displace no more.
func (e *Engine) overspent(b *booking, short ledger.Shortfall, needed ledger.Bandwidth, lost ruling) *quota.Excess {
	excess := e.quotas.Overspent(b.tenant, e.due(b, lost.victims...), ledger.Seconds(e.market.Memory), e.now)
	excess.Message = e.ledger.Describe(short, needed) + "; " + excess.Message
	return excess
}

func verdict(b *booking, phase Phase, reason ledger.Reason, message string) Verdict {
	return Verdict{ID: b.id, Cost: b.Cost, Guaranteed: b.guaranteed, Phase: phase, Reason: reason, Message: message}
}

func expired(b *booking, end ledger.Instant) Verdict {
	return verdict(b, Expired, Ended, "its window ended at "+end.String())
}

func admitted(b *booking, grant *ledger.Grant, reason ledger.Reason) Verdict {
	verb := " is reserved on "
	if b.guaranteed {
		verb = " is guaranteed on "
	}
	message := b.Bandwidth.String() + verb + nameLinks(grant.Forward())
	if grant.Back > 0 {
		message += " and back on " + nameLinks(grant.Return())
	}
	if b.ahead || b.Window.End != ledger.Forever {
		message += " " + b.Window.String()
	}
	v := verdict(b, Admitted, reason, message)
	v.Grant, v.Displaced, v.Cut = grant, b.displaced, b.cut
	return v
}

// aboutChoice adds to the verdict on a newcomer what its range, its quota or an outage has to do with its placement.
func (e *Engine) aboutChoice(v Verdict, b *booking, r Request) Verdict {
	if v.Grant != nil {
		if link, outage := e.ledger.FirstOutage(*v.Grant); link != "" {
			v.Message += "; as things stand, " + ledger.DescribeOutage(link, outage, e.now) + ", which suspends it"
		}
		return v
	}
	lacks := "has free capacity"
	if excess := e.ruledOut(b, r, &v); excess != nil {
		lacks = "that the quota allows has free capacity"
		v.Reason, v.Exceeded, v.Message = ledger.QuotaExceeded, excess.Limit, v.Message+"; "+excess.Message
	}
	if r.Flexible() && v.Bottleneck != nil {
		v.Message = fmt.Sprintf("no slot of %s %s %s; in the best, %s", r.Length, r.Window, lacks, v.Message)
	}
	return v
}

// ruledOut returns the limit that keeps a request, which was refused for lack of capacity, out of a free placement.
func (e *Engine) ruledOut(b *booking, r Request, refusal *Verdict) (excess *quota.Excess) {
	if refusal.Bottleneck == nil || !r.LeavesChoice() || !e.quotas.Tracks(b.tenant) {
		return nil
	}
	e.without(b, func() {
		if free, found := e.ledger.Find(ledger.Search{Ask: r.AsOf(e.now), Clear: true}); found {
			excess = cmp.Or(e.quotas.CheckWindow(b.tenant, free.Window, e.now), e.quotas.CheckBandwidth(b.tenant, b.guaranteed, free.Beyond(b.has())...))
			if excess != nil {
				excess.Message = "it would fit on " + nameLinks(free.Path) + " " + free.Window.String() + ", but " + excess.Message
			}
		}
	})
	return excess
}

// whyMisplaced says what is wrong with the placement of a misplaced holder.
func (e *Engine) whyMisplaced(b *booking) string {
	has := b.grant().From(e.now)
	if link, outage := e.ledger.FirstOutage(has); link != "" {
		return ", after it was moved because " + ledger.DescribeOutage(link, outage, e.now)
	}
	if e.ledger.Excluded(has.Path, b.choice.Selector) != "" {
		return ", after it was moved off a link that linkSelector no longer picks"
	}
	return ", after it had waited for a link to come back"
}

// afterRepair ends the message of a holder that a repair has moved.
const afterRepair = ", after a link of its last route shrank or went away"

// moveFor moves a holder out of the way of another booking, and says so.
func (e *Engine) moveFor(move detour, by *booking) Verdict {
	moved := e.moveTo(move)
	moved.Message += ", after it was moved to make room for " + e.nameFor(move.holder, by)
	if move.harmful {
		link, outage := e.ledger.FirstOutage(move.placement.From(e.now))
		moved.PreemptedBy, moved.Message = by.id, moved.Message+"; the move counts as a preemption, because "+ledger.DescribeOutage(link, outage, e.now)
	}
	return moved
}

// withVictims adds to the verdict on a booking the holders that were preempted or moved for it.
func (e *Engine) withVictims(b *booking, v Verdict, made victimSet) Verdict {
	if len(made.victims) > 0 {
		v.Message += ", displacing " + e.nameAllFor(b, made.victims)
	}
	if moves := made.moves; len(moves) > 0 {
		v.Message += ", moving " + enumerate(len(moves), func(i int) string { return e.nameFor(b, moves[i].holder) }) + " out of its way"
	}
	return v
}

// refused explains the loss of the challenger of the open selection.
func (e *Engine) refused(ch *challenge, lost ruling) Verdict {
	b := ch.by
	if len(ch.shortfalls) == 0 {
		if excess := e.quotas.CheckBandwidth(b.tenant, b.guaranteed, ch.gain()...); excess != nil {
			excess.Message += ", and " + e.whyNot(ch, lost)
			return overQuota(b.id, b.Cost, excess)
		}
		return verdict(b, Rejected, ledger.InsufficientCapacity, "the paper policy rejected it in advance, to keep capacity for higher-cost reservations")
	}
	short := e.selection.obstruction(ch.Cost)
	if lost.ground == onQuota {
		v := overQuota(b.id, b.Cost, e.overspent(b, short, ch.Bandwidth, lost))
		v.Unaffordable = e.due(b, lost.victims...)
		return v
	}
	v := verdict(b, Rejected, ledger.InsufficientCapacity, e.ledger.Describe(short, ch.Bandwidth)+", and "+e.whyNot(ch, lost))
	v.Bottleneck = &short
	return v
}

// whyNot says why a challenger has lost.
func (e *Engine) whyNot(ch *challenge, lost ruling) string {
	b, cost, spent := ch.by, ch.Cost, ch.spentBesides(lost.victims)
	switch {
	case b.freeOnly:
		return "preemptionPolicy is Never"
	case lost.ground == onOutage:
		link, outage := e.ledger.FirstOutage(e.opening(ch))
		return "it may not preempt others, because its window starts during an outage: " + ledger.DescribeOutage(link, outage, e.now)
	case lost.ground == onGuarantee:
		return keptOutByGuarantees
	case e.config.Policy == FirstCome && !b.guaranteed:
		return "the first-come policy preempts nobody"
	case lost.ground == onPins:
		return "it cannot displace enough reservations, because the status of some of them cannot be written"
	case e.config.Policy == Paper:
		return "the paper policy preempts nobody for it"
	case !lost.found:
		return fmt.Sprintf("its cost of %d is too low to displace enough of those who hold the link", cost)
	case lost.ground == onPrices:
		return fmt.Sprintf("its links are in high demand, and for this much bandwidth and time its cost of %d does not justify displacing %s",
			cost, e.nameAllFor(b, lost.victims))
	case lost.cost < cost && spent > 0:
		return fmt.Sprintf("its cost of %d does not justify displacing %s on top of the cost of %d that it has displaced already",
			cost, e.nameAllFor(b, lost.victims), spent)
	default:
		return fmt.Sprintf("its cost of %d does not justify displacing %s", cost, e.nameAllFor(b, lost.victims))
	}
}

// preempted explains the loss of a victim of the open selection to a booking that wants something.
func (e *Engine) preempted(victim, by *booking, wanted market.Demand, won ruling) Verdict {
	// There may be thousands of victims, so the message is put together once, and without fmt.
	against := lostToAGuarantee
	if !by.guaranteed {
		against = "cost " + strconv.FormatInt(int64(wanted.Cost), 10) + " against its own " + strconv.FormatInt(int64(victim.Cost), 10)
	}
	short := e.selection.bottleneck(victim)
	lack := e.describeLack(short, wanted.Bandwidth, by.guaranteed)
	v := verdict(victim, Rejected, Preempted, "preempted by "+e.nameFor(victim, by)+" ("+against+")"+lack+e.beyondCost(by, wanted.Cost, won))
	v.PreemptedBy, v.Bottleneck, v.lack = by.id, short, lack
	return v
}

// describeLack says why a victim gives way. With no shortfall, that is a quota or the paper policy.
func (e *Engine) describeLack(short *ledger.Shortfall, needed ledger.Bandwidth, forGuarantee bool) string {
	switch {
	case short != nil:
		return ", because " + e.ledger.Describe(*short, needed)
	case forGuarantee:
		return ", because the two together would pass the namespace's limit on bandwidth"
	}
	return ""
}

// beyondCost ends a victim's message with what else decided, if anything did.
func (e *Engine) beyondCost(by *booking, cost ledger.Cost, won ruling) string {
	switch {
	case by.guaranteed:
		return ""
	case e.config.Policy == Paper:
		return "; the paper policy also rejects in advance of need"
	case won.ground == onPrices:
		return "; its links are in high demand, and its cost was low for the bandwidth and time that it held"
	case won.passedOver:
		return "; its links are in high demand, and it held more bandwidth or time for its cost than cheaper reservations did"
	case won.ground == onBound && won.cost < cost:
		return "; much cost had already been rejected here, so the policy chose it in order to limit the total"
	case won.ground == onBound:
		return "; much cost had already been rejected here, so the policy admitted the newcomer in order to limit the total"
	case won.ground == onCommitment && won.cost >= cost:
		return "; others had already been preempted for the same capacity"
	default:
		return ""
	}
}

func (e *Engine) severed(b *booking, o *ledger.Obstacle) Verdict {
	return verdict(b, Rejected, LinkRemoved, "it lost its path, because "+o.Message+e.noOtherPlacement(b))
}

func (e *Engine) squeezedOut(b *booking, byPrices bool) Verdict {
	var why string
	switch cost := strconv.FormatInt(int64(b.Cost), 10); {
	case b.guaranteed:
		why = "older guaranteed reservations leave too little capacity for it"
	case byPrices:
		why = "its cost of " + cost + " was among the lowest for the bandwidth and time that it held on links in high demand"
	default:
		why = "its cost of " + cost + " made it one of the cheapest reservations to reject"
	}
	short := e.selection.bottleneck(b)
	v := verdict(b, Rejected, CapacityReduced, "link "+string(short.Link)+" now has a capacity of "+e.ledger.Link(short.Link).Capacity.String()+
		", which is "+short.Amount.String()+" less than was granted, and "+why+e.noOtherPlacement(b))
	v.Bottleneck = short
	return v
}

func (e *Engine) noOtherPlacement(b *booking) string {
	what := "route"
	switch {
	case e.shiftable(b):
		what = "slot"
	case b.choice == nil || !b.choice.Routed():
		return ""
	}
	switch {
	case e.anchored(b):
		return "; the controller could not move it, because the object kept being edited"
	case b.guaranteed || e.config.RequireQuota || e.quotas.Tracks(b.tenant):
		return "; no other " + what + " that its namespace may use has free capacity"
	default:
		return "; no other " + what + " has free capacity"
	}
}

func totalCost(bookings []*booking) ledger.Cost {
	var total ledger.Cost
	for _, b := range bookings {
		total += b.Cost
	}
	return total
}

func nameLinks(path []ledger.LinkName) string {
	return enumerate(len(path), func(i int) string { return string(path[i]) })
}

// Anonymous returns what a message calls the reservation of another tenant.
func Anonymous(id ID) string { return "reservation " + string(id) + " of another namespace" }

// nameFor returns what a message for the owner of one booking calls another. It is the only
// way for a name to get into a message.
func (e *Engine) nameFor(reader, other *booking) string {
	if other.tenant == reader.tenant || e.config.RevealNames {
		return other.name
	}
	return Anonymous(other.id)
}

func (e *Engine) nameAllFor(reader *booking, bookings []*booking) string {
	names := enumerate(len(bookings), func(i int) string { return e.nameFor(reader, bookings[i]) })
	if len(bookings) == 1 {
		return fmt.Sprintf("%s (cost %d)", names, bookings[0].Cost)
	}
	return fmt.Sprintf("%s (cost %d in all)", names, totalCost(bookings))
}

func enumerate(count int, name func(int) string) string {
	names := make([]string, min(count, maxNamed))
	for i := range names {
		names[i] = name(i)
	}
	if count > maxNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), count-maxNamed)
	}
	return strings.Join(names, ", ")
}

const (
	keptOutByGuarantees = "too much of the link is held by guaranteed reservations, which are never preempted"
	lostToAGuarantee    = "which is guaranteed, so cost played no part"
)

// BlamesGuarantees reports whether the message of a verdict says that no cost would have changed it.
func BlamesGuarantees(message string) bool {
	return strings.Contains(message, keptOutByGuarantees) || strings.Contains(message, lostToAGuarantee)
}
