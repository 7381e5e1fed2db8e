package engine

import (
	"fmt"
	"strings"

	"wayleave.dev/wayleave/internal/ledger"
)

// mostNamed is how many links or reservations a message names before it counts the rest.
const mostNamed = 3

func obstructed(r Request, o *ledger.Obstacle) Verdict {
	v := Verdict{ID: r.ID, Cost: r.Cost, Phase: Rejected, Reason: o.Reason, Message: o.Message, Bottleneck: o.Bottleneck}
	if o.Temporary() {
		v.Phase, v.Message = Pending, "waiting, because "+o.Message
	}
	return v
}

func verdict(b *booking, phase Phase, reason ledger.Reason, message string) Verdict {
	return Verdict{ID: b.id, Cost: b.Cost, Phase: phase, Reason: reason, Message: message}
}

func expired(b *booking, end ledger.Instant) Verdict {
	return verdict(b, Expired, Ended, "its window ended at "+end.String())
}

func admitted(b *booking, grant *ledger.Grant, reason ledger.Reason) Verdict {
	message := b.Bandwidth.String() + " is reserved on " +
		enumerate(len(b.links), func(i int) string { return string(grant.Path[i]) })
	if b.ahead || b.Window.End != ledger.Forever {
		message += " " + b.Window.String()
	}
	if reason == Rerouted {
		message += ", after a link of its last route shrank or went away"
	}
	v := verdict(b, Admitted, reason, message)
	v.Grant = grant
	return v
}

func admittedOver(b *booking, grant *ledger.Grant, reason ledger.Reason, victims []*booking) Verdict {
	v := admitted(b, grant, reason)
	v.Message += ", displacing " + nameAll(victims)
	return v
}

func (e *Engine) refused(b *booking, shortfalls []ledger.Shortfall, lost ruling) Verdict {
	if len(shortfalls) == 0 {
		return verdict(b, Rejected, ledger.InsufficientCapacity,
			"the paper policy rejected it in advance, to keep room for dearer reservations")
	}
	short := ledger.Worst(shortfalls)
	v := verdict(b, Rejected, ledger.InsufficientCapacity, e.ledger.Describe(short, b.Bandwidth)+", and "+e.whyNot(b, lost))
	v.Bottleneck = &short
	return v
}

func (e *Engine) growthRefused(
	b *booking, grant *ledger.Grant, asked Request, shortfalls []ledger.Shortfall, lost ruling,
) Verdict {
	short := ledger.Worst(shortfalls)
	why := e.ledger.Describe(short, asked.Bandwidth) + ", and " + e.whyNot(b, lost)
	if o := e.ledger.CheckCapacity(grant.Path, asked.Bandwidth, e.now); o != nil {
		why = o.Message
	}
	v := admitted(b, grant, GrowthRefused)
	v.Message += "; it could not grow, because " + why
	v.Bottleneck = &short
	return v
}

func (e *Engine) whyNot(b *booking, lost ruling) string {
	switch rivals := lost.victims; {
	case b.freeOnly:
		return "preemptionPolicy is Never"
	case e.config.Policy == FirstCome:
		return "the first-come policy preempts nobody"
	case lost.thwarted:
		return "it cannot displace enough of those who hold the link, some of whom have a status that cannot be written"
	case rivals == nil:
		return fmt.Sprintf("its cost of %d is too low to displace enough of those who hold the link", b.Cost)
	case totalCost(rivals) < b.Cost:
		return fmt.Sprintf("at present link prices its cost of %d, for all that it would occupy, does not justify displacing %s",
			b.Cost, nameAll(rivals))
	default:
		return fmt.Sprintf("its cost of %d does not justify displacing %s", b.Cost, nameAll(rivals))
	}
}

func (e *Engine) preempted(victim, by *booking) Verdict {
	v := verdict(victim, Rejected, Preempted, fmt.Sprintf("preempted by %s (cost %d against its own %d)", by.name, by.Cost, victim.Cost))
	v.PreemptedBy, v.Bottleneck = by.id, e.contest.bottleneck(victim)
	if v.Bottleneck != nil {
		v.Message += ", because " + e.ledger.Describe(*v.Bottleneck, by.Bandwidth)
	}
	switch {
	case e.config.Policy == Paper:
		v.Message += "; the paper policy also rejects in advance of need"
	case victim.Cost >= by.Cost && e.worth(victim) < e.worth(by):
		v.Message += "; at present link prices it was worth less for what it occupied"
	case victim.Cost >= by.Cost:
		v.Message += "; too much cost had already been refused in its favour"
	}
	return v
}

func severed(b *booking, o *ledger.Obstacle) Verdict {
	return verdict(b, Rejected, LinkRemoved, "it lost its path, because "+o.Message+noOtherRoute(b))
}

func (e *Engine) squeezedOut(b *booking) Verdict {
	short := e.contest.bottleneck(b)
	v := verdict(b, Rejected, CapacityReduced, fmt.Sprintf(
		"link %s now has a capacity of %s, which is %s less than was granted, and at a cost of %d this reservation was among the least to lose%s",
		short.Link, e.ledger.Link(short.Link).Capacity, short.Amount, b.Cost, noOtherRoute(b)))
	v.Bottleneck = short
	return v
}

func noOtherRoute(b *booking) string {
	if b.from == "" {
		return ""
	}
	return "; no other route has room"
}

func totalCost(bookings []*booking) ledger.Cost {
	var total ledger.Cost
	for _, b := range bookings {
		total += b.Cost
	}
	return total
}

func nameAll(bookings []*booking) string {
	names := enumerate(len(bookings), func(i int) string { return bookings[i].name })
	if len(bookings) == 1 {
		return fmt.Sprintf("%s (cost %d)", names, bookings[0].Cost)
	}
	return fmt.Sprintf("%s (cost %d in all)", names, totalCost(bookings))
}

func enumerate(count int, name func(int) string) string {
	names := make([]string, min(count, mostNamed))
	for i := range names {
		names[i] = name(i)
	}
	if count > mostNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), count-mostNamed)
	}
	return strings.Join(names, ", ")
}
