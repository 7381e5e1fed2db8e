package engine

import (
	"math"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// longestOdds is the largest ratio between the costs of two sides that prices may overrule.
	longestOdds = 10
	// margin is the part of its worth by which a challenger must beat victims that cost no less. So
	// a price that has all but faded decides no tie.
	margin = 0.01
)

// challenge is a claim to capacity that others hold: by a newcomer, for an edit, or for a holder
// that has lost its placement.
type challenge struct {
	// terms is what it wants. Its window starts no earlier than now.
	terms
	by         *booking
	shortfalls []ledger.Shortfall
	// ownShortfalls is what its own tenant must give up, if it is guaranteed.
	ownShortfalls []ledger.Shortfall
	// spent is the cost of its earlier victims, which a growth must pay for too.
	spent ledger.Cost
	grows bool
	// owed, unless it is nil, tells the victims of an interrupted decision.
	owed func(ID) bool
	// barred holds the links that its route must keep off.
	barred []ledger.LinkName
	// mayNotPreempt is the request's.
	mayNotPreempt bool
	// bounded is set if its victims are paid for with credit.
	bounded bool
	// evidence is what its links had seen before its selection, once that is decided.
	evidence []evidence
}

// fits reports whether nobody need give way.
func (ch *challenge) fits() bool { return len(ch.shortfalls)+len(ch.ownShortfalls) == 0 }

// gain returns what it would add to the grant that its booking has.
func (ch *challenge) gain() []ledger.Grant { return ch.grant().Beyond(ch.by.has()) }

// ground is the reason for a ruling.
type ground uint8

const (
	// onCost says that the side which costs more has won, or that a tie has gone to the holders.
	onCost ground = iota
	// onPrices says that the cheaper side has won, for occupying less.
	onPrices
	// onBound says that there was no credit to refuse the challenger with, or to preempt cheaper holders.
	onBound
	// onCommitment says that it has won because some of its victims were gone already.
	onCommitment
	// onPins says that holders who cannot be changed stood in the way.
	onPins
	// onGuarantee says that the challenger has won by its guarantee, or lost to the holders'.
	onGuarantee
	// onQuota says that it would have won, if its tenant could displace any more.
	onQuota
	// onOutage says that it would carry nothing when it opens.
	onOutage
)

// victimSet is the holders whose preemption or move would close a selection's gaps.
type victimSet struct {
	// found is false if there is none.
	found   bool
	victims []*booking
	moves   []detour
	// cost and weight are those of the victims, the second by the measure of the search.
	cost   ledger.Cost
	weight float64
	// passedOver is set if cheaper victims are known that would have done.
	passedOver bool
}

// ruling is a policy's choice between a challenger and a set of victims.
type ruling struct {
	victimSet
	// wins says that the victims give way. Otherwise the challenger is refused.
	wins   bool
	ground ground
	// gain is the challenger's weight less the victims'.
	gain float64
}

// open starts the selection for a challenge, among all the holders who may give way.
func (e *Engine) open(ch *challenge) *selection {
	c := e.openFor(ch.by.tenant, ch.shortfalls, ch.ownShortfalls)
	c.enlist(ch.by)
	if e.config.Policy.lazy() || ch.by.guaranteed {
		e.findDetours(ch, c)
	}
	return c
}

// competes reports whether a booking that lacks free capacity may preempt or move others.
func (e *Engine) competes(b *booking) bool {
	return !b.freeOnly && (b.guaranteed || e.config.Policy.lazy())
}

// rule applies the policy to a challenge, and leaves its selection open. It does not look at marks.
func (e *Engine) rule(ch *challenge) ruling {
	if ch.fits() {
		e.openSelection(nil)
		return ruling{victimSet: victimSet{found: true}, wins: true}
	}
	if ch.mayNotPreempt || !e.competes(ch.by) {
		e.openSelection(ch.shortfalls)
		if ch.mayNotPreempt {
			return ruling{ground: onPins}
		}
		return ruling{}
	}
	c := e.open(ch)
	e.sharpen(c.links)
	result := e.choose(ch, c)
	switch {
	case result.found || result.ground == onOutage:
	case e.pinnedAmong(c.links):
		result.ground = onPins
	case c.guarded():
		result.ground = onGuarantee
	}
	return result
}

func (e *Engine) choose(ch *challenge, c *selection) ruling {
	if e.ledger.HasOutages() && e.ledger.OpensDown(e.opening(ch)) {
		if ch.by.guaranteed { // its own tenant's reservations give way even so
			if own := c.leastWorth(among(func(b *booking) bool { return b.tenant == ch.by.tenant }, costOf)); own.found {
				return ruling{victimSet: own, wins: true, ground: onGuarantee, gain: -own.weight}
			}
		}
		return ruling{ground: onOutage}
	}
	return e.withinMeans(ch, c, e.byPolicy(ch, c))
}

// opening returns what a challenger wants, from the instant at which it must carry traffic in order to preempt.
// For a holder that is up and only extends its window, that is the start of the extension.
func (e *Engine) opening(ch *challenge) ledger.Grant {
	wanted := ch.grant()
	if gain := ch.gain(); ch.grows && len(gain) == 1 && !e.ledger.OpensDown(wanted) {
		return wanted.From(gain[0].Window.Start)
	}
	return wanted
}

func (e *Engine) byPolicy(ch *challenge, c *selection) ruling {
	if ch.owed != nil {
		if owed := c.leastWorth(among(func(b *booking) bool { return ch.owed(b.id) }, e.worthOf)); owed.found {
			return ruling{victimSet: owed, wins: true, ground: onCommitment}
		}
	}
	if ch.by.guaranteed {
		least := e.leastToLose(c, ch.Window, func(weigh measure) measure { return weigh })
		return ruling{victimSet: least, wins: least.found, ground: onGuarantee, gain: -least.weight}
	}
	switch e.config.Policy {
	case Priority:
		cheaper := c.cheapestFirst(among(func(b *booking) bool { return b.Cost < ch.Cost }, costOf))
		return ruling{victimSet: cheaper, wins: cheaper.found, gain: -cheaper.weight}
	case Randomized:
		return e.byPrices(ch, c)
	default:
		return ch.byCost(c)
	}
}

// byCost rules for a challenger that costs more than the cheapest victims.
func (ch *challenge) byCost(c *selection) ruling {
	cheapest := c.leastWorth(costOf)
	return ruling{victimSet: cheapest, wins: ch.outweighs(cheapest), ground: onCost, gain: float64(ch.Cost-ch.spent) - cheapest.weight}
}

func (ch *challenge) outweighs(r victimSet) bool {
	return r.found && (len(r.victims) == 0 || ch.spentBesides(r.victims)+r.cost < ch.Cost)
}

// spentBesides returns the cost of its earlier victims, without those that it would now shorten further. Each counts once.
func (ch *challenge) spentBesides(victims []*booking) ledger.Cost {
	spent := ch.spent
	for i := 0; spent > 0 && i < len(victims); i++ {
		if b := victims[i]; b.cut != nil && b.cut.By == ch.by.id {
			spent = max(0, spent-b.Cost)
		}
	}
	return spent
}

// byPrices rules for a challenger that is worth more than the victims of least worth. It leaves
// the choice to cost where prices lack evidence, or would overrule too much of it.
func (e *Engine) byPrices(ch *challenge, c *selection) ruling {
	least, proven := e.leastByPrices(ch, c)
	if !least.found || len(least.victims) > 0 && !e.evident(ch, least.victims) {
		return ch.byCost(c)
	}
	worth := proven.of(&ch.terms)
	result := ruling{victimSet: least, gain: worth - least.weight}
	if ch.outweighs(least) && result.gain > 0 || !ch.grows && result.gain > margin*worth && least.cost <= longestOdds*ch.Cost {
		if result.wins, result.victimSet = true, c.withinOdds(least, costOf); !ch.outweighs(result.victimSet) {
			result.ground = onPrices
		}
		return result
	}

	// Among many, victims are not sought again where none can cost less than the challenger.
	if len(c.candidates) < many || len(c.detours) > 0 || c.leastConceivable(costOf) <= float64(ch.Cost-ch.spent) {
		cheapest := c.leastWorth(among(func(b *booking) bool { return b.Cost < ch.Cost }, costOf))
		if cheapest.found && cheapest.cost < least.cost {
			result.victimSet, result.gain = cheapest, max(result.gain, worth-measure(proven.ofHolder).total(cheapest.victims))
		}
	}
	if result.wins = ch.outweighs(result.victimSet); result.wins && result.gain <= 0 && longestOdds*(ch.spentBesides(result.victims)+result.cost) >= ch.Cost {
		result.wins, result.ground = false, onPrices
	}
	return result
}

// leastByPrices returns the victims of least worth within a challenger's odds, and how to weigh it against
// the challenger, which its weight is by. Every price counts among the holders if their own links show demand.
func (e *Engine) leastByPrices(ch *challenge, c *selection) (least victimSet, proven appraisal) {
	eligible := func(b *booking) bool { return b.Cost <= longestOdds*ch.Cost }
	least, proven = c.leastWorth(among(eligible, e.worthOf)), e.provenWorth()
	switch {
	case len(least.victims) == 0 || proven.free == nil:
	case e.evidentOn(nil, ch.Window, least.victims):
		least.weight = measure(proven.ofHolder).total(least.victims)
	default:
		least = c.leastWorth(among(eligible, proven.ofHolder))
	}
	return least, proven
}

// leastToLose returns the victims for a window when some must give way. Adjust says how the holders
// count, given a measure of them.
func (e *Engine) leastToLose(c *selection, w ledger.Window, adjust func(measure) measure) victimSet {
	if e.config.Policy != Randomized || !e.evidentOn(nil, w, c.candidates) {
		return c.leastWorth(adjust(costOf))
	}
	return c.withinOdds(c.leastWorth(adjust(e.provenWorth().ofHolder)), adjust(costOf))
}

// withinOdds returns the victims that prices chose, or the cheapest if those are too much cheaper.
func (c *selection) withinOdds(chosen victimSet, cost measure) victimSet {
	spent, least := cost.total(chosen.victims), c.leastConceivable(cost)
	// Among many, a second search is too slow to be made for the message alone.
	if spent <= least || len(c.candidates) >= many && spent <= longestOdds*least {
		return chosen
	}
	cheapest := c.leastWorth(cost)
	if cheapest.found && spent > longestOdds*cost.total(cheapest.victims) {
		return cheapest
	}
	chosen.passedOver = cheapest.found && spent > cost.total(cheapest.victims)
	return chosen
}

// measure weighs a holder as a victim. One that weighs infinity is none.
type measure func(*booking) float64

func (weigh measure) total(holders []*booking) (sum float64) {
	for _, b := range holders {
		sum += weigh(b)
	}
	return sum
}

func costOf(b *booking) float64 { return float64(b.Cost) }

func (e *Engine) worthOf(b *booking) float64 { return e.worth(&b.terms) }

func among(eligible func(*booking) bool, weigh measure) measure {
	return func(b *booking) float64 {
		if eligible(b) {
			return weigh(b)
		}
		return math.Inf(1)
	}
}
