package allocation

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	tick   = 10 * time.Millisecond
	uplink = ledger.LinkName("uplink")
	mega   = ledger.Mbps
	// flood is more than any line carries.
	flood = 10 * ledger.Gbps
)

type rates = map[Class]ledger.Bandwidth

// agent is a simulated node, whose traffic is a fluid.
type agent struct {
	name NodeName
	// offered is what each class would send.
	offered rates
	inForce Rates
	// mute has it neither report nor hear, and deaf has it report but never take an answer.
	mute, deaf bool
	// forge, if set, rewrites its reports.
	forge func(*LinkReport)

	answered, reportedAt time.Time
	last                 Report
	// sending is each class's present rate, and volume the sum of that over the ticks since the last report.
	sending, volume rates
	ticks           ledger.Bandwidth
	// up and down are the two directions of its stream.
	up   []delayed[Report]
	down []delayed[Answer]
}

type delayed[T any] struct {
	at      time.Time
	message T
}

func arrived[T any](queue *[]delayed[T], now time.Time) (messages []T) {
	for len(*queue) > 0 && !(*queue)[0].at.After(now) {
		messages, *queue = append(messages, (*queue)[0].message), (*queue)[1:]
	}
	return messages
}

// fleet runs agents against an allocator, which is nil while there is no leader.
type fleet struct {
	now       time.Time
	link      Link
	agents    []*agent
	allocator *Allocator
	rounded   time.Time
	random    *rand.Rand
	// delay is the most that a message takes, and loss the part of the reports that never arrive.
	delay time.Duration
	loss  float64
	// top is what the nodes may send together, at the fullest that the link has been booked.
	top ledger.Bandwidth
	// changes counts the rates that have come into force.
	changes int
	// inheritedSpare adds up the largest spare rate that was in force at each election, until every node has acknowledged its rates.
	inheritedSpare ledger.Bandwidth
	// check runs after each tick.
	check func()
}

// newFleet returns an idle line of 100M, with grants whose pods are on every node.
func newFleet(nodes int, grants rates) *fleet {
	f := &fleet{
		now: time.Unix(1e9, 0), random: rand.New(rand.NewPCG(1, 1)), delay: 2 * tick, check: func() {},
		link: Link{LineRate: 100 * mega, Capacity: 90 * mega, Nodes: sets.New[NodeName](), Grants: map[Class]Grant{}},
	}
	for i := range nodes {
		a := &agent{name: NodeName(fmt.Sprint("node-", i)), offered: rates{}, volume: rates{}}
		f.agents = append(f.agents, a)
		f.link.Nodes.Insert(a.name)
	}
	for class, bandwidth := range grants {
		f.link.Grants[class] = Grant{bandwidth, f.link.Nodes.Clone()}
	}
	f.elect()
	return f
}

func (f *fleet) kill() {
	f.allocator = nil
	for _, a := range f.agents {
		a.up, a.down = nil, nil
	}
}

func (f *fleet) elect() {
	f.kill()
	f.allocator = New()
	f.configure()
	var spare ledger.Bandwidth
	for _, a := range f.agents {
		a.last, spare = nil, max(spare, a.inForce.Spare)
	}
	f.inheritedSpare += spare
}

func (f *fleet) configure() {
	f.allocator.SetLinks(f.now, map[ledger.LinkName]Link{uplink: f.link})
	f.top = max(f.top, 98500*ledger.Kbps, f.link.LineRate-f.ungranted())
}

func (f *fleet) ungranted() ledger.Bandwidth {
	return f.link.Capacity - sum(slices.Collect(maps.Values(f.link.Grants)), func(g Grant) ledger.Bandwidth { return g.Bandwidth })
}

// setGrant replaces a grant. The nodes that have none of its pods stop sending in its class.
func (f *fleet) setGrant(class Class, grant Grant) {
	f.link.Grants = maps.Clone(f.link.Grants)
	f.link.Grants[class] = grant
	for _, a := range f.agents {
		if !grant.Nodes.Has(a.name) {
			delete(a.offered, class)
		}
	}
	f.configure()
}

// offer sets what a node would send in a class, and starts a pod there if the class has none.
func (f *fleet) offer(a *agent, class Class, rate ledger.Bandwidth) {
	if grant, ok := f.link.Grants[class]; ok && !grant.Nodes.Has(a.name) {
		f.setGrant(class, Grant{grant.Bandwidth, grant.Nodes.Clone().Insert(a.name)})
	}
	a.offered[class] = rate
}

func (f *fleet) arrival() time.Time {
	return f.now.Add(time.Duration(f.random.Int64N(int64(f.delay) + 1)))
}

func (f *fleet) run(duration time.Duration) {
	for range duration / tick {
		f.now = f.now.Add(tick)
		for _, a := range f.agents {
			f.step(a)
		}
		if f.allocator != nil {
			f.lead()
		}
		if f.shares() <= f.top && f.allocator != nil && !slices.ContainsFunc(f.agents, f.behind) {
			f.inheritedSpare = 0
		}
		f.check()
	}
}

// behind reports whether an agent has yet to acknowledge the present leader's latest rates.
func (f *fleet) behind(a *agent) bool {
	n := f.allocator.lines[uplink].byName[a.name]
	return n.rates.Number == 0 || n.awaited
}

func (f *fleet) lead() {
	urgent := false
	for _, a := range f.agents {
		for _, report := range arrived(&a.up, f.now) {
			urgent = f.allocator.Report(f.now, a.name, report) || urgent
		}
	}
	if !urgent && f.now.Sub(f.rounded) < Round {
		return
	}
	f.rounded = f.now
	answers := f.allocator.Round(f.now)
	for _, a := range f.agents {
		if answer, ok := answers[a.name]; ok {
			a.down = append(a.down, delayed[Answer]{f.arrival(), answer})
		}
	}
}

func (f *fleet) step(a *agent) {
	a.send(f.link.LineRate)
	for _, answer := range arrived(&a.down, f.now) {
		if !a.mute && !a.deaf {
			if answer[uplink].Number != a.inForce.Number {
				f.changes++
			}
			a.inForce, a.answered = answer[uplink], f.now
		}
	}
	if f.now.Sub(a.answered) >= Lapse {
		a.inForce = Rates{}
	}

	entry := LinkReport{InForce: a.inForce, Classes: map[Class]Usage{}}
	for class, volume := range a.volume {
		entry.Classes[class] = Usage{volume / a.ticks, a.sending[class] < a.offered[class]}
	}
	report := Report{uplink: entry}
	if f.now.Sub(a.reportedAt) < report.DueAfter(a.last) {
		return
	}
	a.last, a.reportedAt, a.volume, a.ticks = report, f.now, rates{}, 0
	if a.forge != nil {
		a.forge(&entry)
	}
	if !a.mute && f.allocator != nil && f.random.Float64() >= f.loss {
		a.up = append(a.up, delayed[Report]{f.arrival(), Report{uplink: entry}})
	}
}

// send does what HTB does: each class has its rate, and they borrow the rest of the total in equal parts.
func (a *agent) send(lineRate ledger.Bandwidth) {
	left := a.inForce.Total
	if a.inForce.Number == 0 {
		left = lineRate
	}
	a.sending = rates{}
	for class, offered := range a.offered {
		a.sending[class] = min(offered, a.inForce.Classes[class])
		left -= a.sending[class]
	}
	unmet := func(class Class) ledger.Bandwidth { return a.offered[class] - a.sending[class] }
	classes := slices.Sorted(maps.Keys(a.offered))
	slices.SortStableFunc(classes, func(x, y Class) int { return int(unmet(x) - unmet(y)) })
	for i, class := range classes {
		borrowed := min(unmet(class), left/ledger.Bandwidth(len(classes)-i))
		a.sending[class] += borrowed
		a.volume[class] += a.sending[class]
		left -= borrowed
	}
	a.ticks++
}

// sending returns a class's rate over all nodes.
func (f *fleet) sending(class Class) ledger.Bandwidth {
	return sum(f.agents, func(a *agent) ledger.Bandwidth { return a.sending[class] })
}

func (f *fleet) offered(class Class) ledger.Bandwidth {
	return sum(f.agents, func(a *agent) ledger.Bandwidth { return a.offered[class] })
}

func (f *fleet) shares() ledger.Bandwidth {
	return sum(f.agents, func(a *agent) ledger.Bandwidth { return a.inForce.share() })
}

func (f *fleet) totals() ledger.Bandwidth {
	return sum(f.agents, func(a *agent) ledger.Bandwidth { return a.inForce.Total })
}
