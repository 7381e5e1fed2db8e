package allocation

import (
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

// ackTimeout is how long a round counts on an acknowledgement, before it looks for the capacity elsewhere.
const ackTimeout = 2 * Round

// node is what is known of one node on one line. It is given new rates only once it has acknowledged
// the last, so it has one of two in force.
type node struct {
	name    NodeName
	demands map[Class]demand
	// rates is the last that it was given, and awaited is set until it has acknowledged them.
	rates   Rates
	awaited bool
	// held is the larger share of those that it may have in force.
	held ledger.Bandwidth
	// behind is set if its last report had other rates in force.
	behind bool

	// reported is zero until it is first heard from. Confirmed is when it last reported, and was not behind.
	reported, confirmed time.Time
	// issued is when its rates were first sent, and sent when they last were.
	issued, sent time.Time
}

// responsive reports whether the node can be counted on to take new rates.
func (n *node) responsive(now time.Time) bool {
	return now.Sub(n.confirmed) < Silence && (!n.awaited || now.Sub(n.issued) < ackTimeout)
}

// lapsed reports whether the node has had time to drop its rates. Heartbeats go on for Silence after its last report.
func (n *node) lapsed(now time.Time) bool {
	return !n.confirmed.IsZero() && now.Sub(n.confirmed) >= Silence+Lapse
}

// acknowledge takes the number of the rates in force, and returns whether it was awaited.
func (n *node) acknowledge(now time.Time, number int64) (awaited bool) {
	if n.rates.Number == 0 {
		n.confirmed = now // it has nothing to acknowledge yet
		return false
	}
	if n.behind = number != n.rates.Number; n.behind {
		return false
	}
	awaited = n.awaited
	n.awaited, n.held, n.confirmed = false, n.rates.share(), now
	return awaited
}

func (n *node) issue(now time.Time, rates Rates) {
	n.rates, n.awaited, n.held = rates, true, max(n.held, rates.share())
	n.issued, n.sent = now, time.Time{}
}

// sendNow reports whether the node's rates are new, or have been lost, as when its agent restarts.
func (n *node) sendNow(now time.Time) bool {
	lost := n.behind && n.reported.Sub(n.sent) >= Round
	if n.rates.Number == 0 || !n.sent.IsZero() && !lost {
		return false
	}
	n.sent = now
	return true
}
