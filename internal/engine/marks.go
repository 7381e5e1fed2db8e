package engine

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/pkg/fractional"
	"wayleave.dev/wayleave/pkg/randomized"
)

// marks runs the paper's algorithm beside the real decisions. What it rejects is marked.
//
// Unmarked bookings are refused or preempted only while the marks have cost at least as
// much, so the real run costs at most twice the paper's.
type marks struct {
	paper    *randomized.Algorithm // nil under a policy that has no use for it
	bookings []*booking            // by the paper's ID
	// credit is the cost of the marks, less that of the unmarked bookings rejected.
	credit ledger.Cost
	// fresh collects the marked bookings for the policy that evicts them at once.
	fresh   []*booking
	collect bool
	// spared is set once a quota has kept that policy from evicting a marked holder. It stays until its capacity is needed.
	spared bool
}

func newMarks(config Config) marks {
	if config.Policy != Randomized && config.Policy != Paper {
		return marks{}
	}
	// ChaCha8, because tenants see its results and must not be able to infer the rest.
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], config.Seed)
	return marks{paper: randomized.New(rand.NewChaCha8(seed)), collect: config.Policy == Paper}
}

func (m *marks) addLink(l *link) {
	if m.paper != nil {
		l.edge = m.paper.AddEdge(0)
	}
}

func (m *marks) setCapacity(l *link) {
	if m.paper != nil {
		m.paper.SetCapacity(l.edge, int64(l.account.Capacity))
	}
}

func (m *marks) removeLink(l *link) {
	if m.paper != nil {
		mustBeValid(m.paper.RemoveEdge(l.edge))
	}
}

// arrive feeds the paper's run. A mark outlasts edits and moves, or any owner could wash it off.
// The policy that obeys the marks needs them exact.
func (m *marks) arrive(b *booking) {
	b.fed, b.marked = true, b.marked && !m.collect
	if m.paper == nil {
		return
	}
	edges := make([]fractional.Edge, len(b.links))
	for i, l := range b.links {
		edges[i] = l.edge
	}
	id, rejections, err := m.paper.Arrive(fractional.Request{
		Edges: edges, Demand: int64(b.Bandwidth), Cost: float64(b.Cost),
		Start: int64(b.Window.Start), End: int64(b.Window.End),
	})
	mustBeValid(err)
	if int(id) == len(m.bookings) {
		m.bookings = append(m.bookings, nil)
	}
	b.paperID, m.bookings[id] = id, b

	for _, id := range rejections {
		marked := m.bookings[id]
		if !marked.marked {
			marked.marked, m.credit = true, m.credit+marked.Cost
		}
		m.keepFresh(marked)
	}
}

func (m *marks) keepFresh(b *booking) {
	if m.collect && b.marked {
		m.fresh = append(m.fresh, b)
	}
}

// takeFresh returns, once each, the holders that are marked and can be evicted.
func (m *marks) takeFresh() (holders []*booking) {
	taken := map[*booking]bool{}
	for _, b := range m.fresh {
		if b.state == held && b.marked && !b.pinned && !b.guaranteed && !taken[b] {
			holders, taken[b] = append(holders, b), true
		}
	}
	m.fresh = nil
	return holders
}

func (m *marks) depart(b *booking) {
	if m.paper != nil && b.fed {
		m.paper.Depart(b.paperID)
		m.bookings[b.paperID] = nil
	}
	b.fed = false
}

// mayRefuse reports whether refusing a newcomer keeps the bound.
func (m *marks) mayRefuse(b *booking) bool { return b.marked || m.credit >= b.Cost }

// mayPreempt reports whether rejecting some holders keeps the bound.
func (m *marks) mayPreempt(victims []*booking) bool {
	var due ledger.Cost
	for _, b := range victims {
		if !b.chargeless() && !b.onCredit {
			due += b.Cost
		}
	}
	return due == 0 || due <= m.credit
}

// chargeless reports whether rejecting a booking takes no credit. Until the paper's run has heard
// of an edit, the lack of a mark says nothing.
func (b *booking) chargeless() bool { return b.marked || b.edited() }

// edited reports whether the paper's run has yet to hear of an edit. It is never told of a cut.
func (b *booking) edited() bool { return b.rewritten && b.cut == nil }

// charge pays for a rejection. One that the credit does not cover was forced by pins or quotas. It leaves
// no debt, which every other link would pay for with its marked holders.
func (m *marks) charge(b *booking) {
	if m.paper != nil && !b.chargeless() && !b.onCredit && b.Cost <= m.credit {
		b.onCredit = true
		m.credit -= b.Cost
	}
}

// refund returns the credit spent on a rejection that is undone, or whose reservation is
// withdrawn. Otherwise a tenant could drain the credit by retrying, and force a way in.
func (m *marks) refund(b *booking) {
	if b.onCredit {
		b.onCredit = false
		m.credit += b.Cost
	}
}

// swap exchanges the places of two identical bookings in the paper's run, which cannot
// tell them apart.
func (m *marks) swap(a, b *booking) {
	a.marked, b.marked = b.marked, a.marked
	a.paperID, b.paperID = b.paperID, a.paperID
	m.bookings[a.paperID], m.bookings[b.paperID] = a, b
}

// mustBeValid stops on an error that only a fault in the engine can cause: requests are
// checked before they get this far.
func mustBeValid(err error) {
	if err != nil {
		panic(fmt.Sprintf("engine: the paper's run is out of step: %v", err))
	}
}
