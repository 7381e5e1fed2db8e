package allocation

import (
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/internal/ledger"
)

// Shares of a link's line rate, in thousandths.
const (
	// topShare is under the whole, so that queues form on the nodes and not in a router further on.
	topShare = 985
	// floorShare is what a node always has, unless the nodes together would have more than floorsShare.
	// That is less than the 5% which can never be granted.
	floorShare  = 10
	floorsShare = 40
	// leastSpareShare is the least that is worth offering to every node. With less, the line is congested.
	leastSpareShare = 30
)

// line divides one link.
type line struct {
	Link
	// top is what the nodes' shares may add up to, and floor the least of each.
	top, floor ledger.Bandwidth
	// nodes is in order of name.
	nodes    []*node
	byName   map[NodeName]*node
	takeover takeover
	// number is that of the last rates. It starts from the time, to differ from an earlier leader's.
	number int64
	// waiting is set if the last round left a change until some acknowledgement comes.
	waiting bool
}

func newLine(now time.Time) *line {
	return &line{takeover: takeover{began: now}, number: now.UnixMicro()}
}

func (l *line) configure(link Link) {
	known := l.byName
	l.Link, l.nodes, l.byName = link, nil, make(map[NodeName]*node, len(link.Nodes))
	for _, name := range sets.List(link.Nodes) {
		n := known[name]
		if n == nil {
			n = &node{name: name, demands: map[Class]demand{}}
		}
		for class := range n.demands {
			if !l.has(name, class) {
				delete(n.demands, class)
			}
		}
		l.nodes, l.byName[name] = append(l.nodes, n), n
	}
	var granted ledger.Bandwidth
	for _, grant := range link.Grants {
		granted = min(granted+grant.Bandwidth, link.Capacity)
	}
	l.top = max(link.LineRate*topShare/1000, granted+link.LineRate-link.Capacity)
	l.floor = max(1, min(link.LineRate*floorShare, link.LineRate*floorsShare/ledger.Bandwidth(max(1, len(l.nodes))))/1000)
}

// report returns whether the next round should come at once.
func (l *line) report(now time.Time, from NodeName, report LinkReport) (urgent bool) {
	n := l.byName[from]
	if n == nil {
		return false
	}
	if n.reported.IsZero() {
		n.held, urgent = l.takeover.inherit(now, report.InForce, l.floor, l.LineRate), true
	}
	if n.acknowledge(now, report.InForce.Number) && l.waiting {
		urgent = true
	}

	usages := make(map[Class]Usage, len(n.demands))
	for class := range n.demands {
		usages[class] = Usage{}
	}
	for class, usage := range report.Classes {
		if !l.has(from, class) {
			class = Unreserved
		}
		usages[class] = Usage{min(usages[class].Sent+clamp(usage.Sent, l.LineRate), l.LineRate), usages[class].HeldBack || usage.HeldBack}
	}
	for class, usage := range usages {
		// A grant may have all its bandwidth from its first packet on. Unreserved traffic has to work its way up.
		start := max(l.Grants[class].Bandwidth, growth*l.floor)
		before := n.demands[class]
		after := before.next(now.Sub(n.reported), usage, clamp(report.InForce.Classes[class], l.LineRate), start)
		if n.demands[class] = after; after.wanted == 0 {
			delete(n.demands, class)
		}
		urgent = urgent || usage.busy() && after.wanted > 2*before.wanted
	}
	n.reported = now
	return urgent
}

// round returns the nodes that are to be sent their rates.
func (l *line) round(now time.Time) (due []NodeName) {
	responsive, kept, ok := l.survey(now)
	if !ok {
		return nil
	}
	var claims []*claim
	targets := make([]*target, len(responsive))
	for i, n := range responsive {
		targets[i] = newTarget(n, l.floor)
		claims = append(claims, targets[i].claims...)
	}
	spare := l.divide(l.top-kept-l.floor*ledger.Bandwidth(len(responsive)), claims)
	if spare < l.LineRate*leastSpareShare/1000 {
		spare = 0
	}
	l.approach(now, targets, spare, l.top-kept-sum(responsive, l.heldBy))
	for _, n := range l.nodes {
		if n.sendNow(now) {
			due = append(due, n.name)
		}
	}
	return due
}

func (l *line) heldBy(n *node) ledger.Bandwidth { return max(n.held, l.floor) }

// survey returns the nodes whose rates can be changed, and how much of the line is kept for the others.
// It is not ok if that cannot be told yet.
func (l *line) survey(now time.Time) (responsive []*node, kept ledger.Bandwidth, ok bool) {
	var unheard, silent []*node
	for _, n := range l.nodes {
		if n.lapsed(now) && max(n.held, n.rates.share()) > l.floor {
			n.held = 0
			l.issue(now, n, Rates{Total: l.floor, Classes: map[Class]ledger.Bandwidth{Unreserved: l.floor}})
		}
		switch {
		case n.reported.IsZero():
			unheard = append(unheard, n)
		case n.responsive(now):
			responsive = append(responsive, n)
		default:
			silent = append(silent, n)
		}
	}
	if len(unheard) > 0 {
		if l.takeover.awaitingReports(now) {
			return nil, 0, false
		}
		kept = max(sum(unheard, l.heldBy), l.takeover.unaccounted(now, l.top))
	}
	// Shares add up to no more than the line, unless some node has claimed one that it was never given.
	// The others are not cut to make room for that.
	excess := kept + sum(responsive, l.heldBy) + sum(silent, l.heldBy) - l.LineRate
	for _, n := range silent {
		unverified := clamp(excess, l.heldBy(n)-l.floor)
		n.held, excess = n.held-unverified, excess-unverified
	}
	return responsive, kept + sum(silent, l.heldBy), true
}

func (l *line) issue(now time.Time, n *node, rates Rates) {
	l.number++
	rates.Number = l.number
	n.issue(now, rates)
}
