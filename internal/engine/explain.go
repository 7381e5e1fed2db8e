package engine

import (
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
	excess := e.quotas.Overspent(b.tenant, b.due(lost.victims...), ledger.Seconds(e.market.Memory), e.now)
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
	v.Grant, v.Displaced = grant, b.displaced
	return v
}

// aboutTime adds to the verdict on a newcomer what its range, or an outage, has to do with it.
func (e *Engine) aboutTime(v Verdict, r Request) Verdict {
	if v.Grant != nil {
		if link, outage := e.ledger.FirstOutage(*v.Grant); link != "" {
			v.Message += "; as things stand, " + ledger.DescribeOutage(link, outage, e.now) + ", which suspends it"
		}
	} else if r.Flexible() && v.Bottleneck != nil {
		v.Message = fmt.Sprintf("no slot of %s %s has free capacity; in the best, %s", r.Length, r.Window, v.Message)
	}
	return v
}

// relocated adds to a move what was wrong with the placement that it left.
func (e *Engine) relocated(moved Verdict, left ledger.Grant) Verdict {
	if link, outage := e.ledger.FirstOutage(left); link != "" {
		moved.Message += ", after it was moved because " + ledger.DescribeOutage(link, outage, e.now)
	} else {
		moved.Message += ", after it was moved off a link that linkSelector no longer picks"
	}
	return moved
}

func repaired(moved Verdict) Verdict {
	moved.Message += ", after a link of its last route shrank or went away"
	return moved
}

// moveFor moves a holder out of the way of another booking, and says so.
func (e *Engine) moveFor(move detour, by *booking) Verdict {
	moved := e.moveTo(move)
	moved.Message += ", after it was moved to make room for " + e.nameFor(move.holder, by)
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

func (e *Engine) refused(b *booking, shortfalls []ledger.Shortfall, lost ruling) Verdict {
	if len(shortfalls) == 0 {
		return verdict(b, Rejected, ledger.InsufficientCapacity,
			"the paper policy rejected it in advance, to keep capacity for higher-cost reservations")
	}
	short := ledger.Worst(shortfalls)
	if lost.ground == onQuota {
		v := overQuota(b.id, b.Cost, e.overspent(b, short, b.Bandwidth, lost))
		v.Unaffordable = b.due(lost.victims...)
		return v
	}
	v := verdict(b, Rejected, ledger.InsufficientCapacity, e.ledger.Describe(short, b.Bandwidth)+", and "+e.whyNot(b, b.Cost, 0, lost))
	v.Bottleneck = &short
	return v
}

// whyNot says why a challenger of some cost, whose earlier victims cost spent, has lost.
func (e *Engine) whyNot(b *booking, cost, spent ledger.Cost, lost ruling) string {
	switch {
	case b.freeOnly:
		return "preemptionPolicy is Never"
	case lost.ground == onGuarantee:
		return "too much of the link is held by guaranteed reservations, which are never preempted"
	case e.config.Policy == FirstCome && !b.guaranteed:
		return "the first-come policy preempts nobody"
	case lost.ground == onPins:
		return "it cannot displace enough of those who hold the link, some of whom have a status that cannot be written"
	case e.config.Policy == Paper:
		return "the paper policy preempts nobody for it"
	case !lost.found:
		return fmt.Sprintf("its cost of %d is too low to displace enough of those who hold the link", cost)
	case lost.ground == onPrices:
		return fmt.Sprintf("at present link prices its cost of %d, for all that it would occupy, does not justify displacing %s",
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
	against := "which is guaranteed, so cost played no part"
	if !by.guaranteed {
		against = "cost " + strconv.FormatInt(int64(wanted.Cost), 10) + " against its own " + strconv.FormatInt(int64(victim.Cost), 10)
	}
	short, because, lack := e.selection.bottleneck(victim), "", ""
	if short != nil {
		because, lack = ", because ", e.ledger.Describe(*short, wanted.Bandwidth)
	}
	v := verdict(victim, Rejected, Preempted, "preempted by "+e.nameFor(victim, by)+" ("+against+")"+because+lack+e.beyondCost(by, wanted.Cost, won))
	v.PreemptedBy, v.Bottleneck = by.id, short
	return v
}

// beyondCost ends a victim's message with what else decided, if anything did.
func (e *Engine) beyondCost(by *booking, cost ledger.Cost, won ruling) string {
	switch {
	case by.guaranteed:
		return ""
	case e.config.Policy == Paper:
		return "; the paper policy also rejects in advance of need"
	case won.ground == onPrices:
		return "; at present link prices it was worth less for what it occupied"
	case won.passedOver:
		return "; at present link prices it was worth less than cheaper holders, for what it occupied"
	case won.ground == onBound && won.cost < cost:
		return "; so much cost had already been rejected that sparing it would have broken the policy's bound"
	case won.ground == onBound:
		return "; so much cost had already been rejected that one more refusal would have broken the policy's bound"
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
		why = "what is left is too little for it beside the guaranteed reservations that came first"
	case byPrices:
		why = "at a cost of " + cost + ", for all that it occupied at present link prices, this reservation was among the least to lose"
	default:
		why = "at a cost of " + cost + " this reservation was among the least to lose"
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
		return "; it was being changed too fast for a move to be written"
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
