package engine

import "slices"

// keepBound amends a ruling on a newcomer, so that the unmarked are rejected only on credit.
func (e *Engine) keepBound(ch *challenge, result ruling) ruling {
	b, c := ch.by, &e.selection
	switch {
	case !result.found || result.wins && e.marks.mayPreempt(result.victims):
		return result
	case e.marks.mayRefuse(b) && result.wins:
		// Its own mark, or the credit for refusing it, pays for any victims that cost less.
		return ch.byCost(c)
	case e.marks.mayRefuse(b):
		return result
	}

	marked := c.leastWorth(among((*booking).chargeless, e.worthOf))
	switch {
	case !marked.found: // some of the marked are pinned
		return result
	case ch.outweighs(marked) && marked.cost <= result.cost:
		return ruling{victimSet: marked, wins: true}
	case ch.outweighs(marked):
		return ruling{victimSet: marked, wins: true, ground: onBound}
	case slices.ContainsFunc(marked.victims, (*booking).edited):
		return result
	case marked.victims[0].cut == nil && marked.victims[0].same(&b.terms, e.now):
		e.marks.swap(marked.victims[0], b)
		return ruling{victimSet: marked}
	default:
		return ruling{victimSet: marked, wins: true, ground: onBound}
	}
}
