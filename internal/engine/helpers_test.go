package engine

import (
	"slices"
	"strings"
	"testing"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	G    = ledger.Gbps
	M    = ledger.Mbps
	hour = ledger.Instant(3600)
)

// spec describes a link. A name such as "a-b" or "a-b-2" gives its ends.
func spec(name ledger.LinkName, capacity ledger.Bandwidth) ledger.LinkSpec {
	s := ledger.LinkSpec{Name: name, Capacity: capacity}
	if ends := strings.Split(string(name), "-"); len(ends) > 1 {
		s.From, s.To = ledger.SiteName(ends[0]), ledger.SiteName(ends[1])
	}
	return s
}

func newEngine(policy Policy, seed uint64, links ...ledger.LinkSpec) *Engine {
	e := New(Config{Policy: policy, Seed: seed, RejectedMemory: DefaultRejectedMemory}, 0)
	for _, link := range links {
		e.SetLink(link)
	}
	e.repair()
	return e
}

func ask(id ID, bandwidth ledger.Bandwidth, cost ledger.Cost, path ...ledger.LinkName) Request {
	return Request{ID: id, Name: string(id), Ask: ledger.Ask{
		Path: path, Bandwidth: bandwidth, Cost: cost, Window: ledger.Window{End: ledger.Forever},
	}}
}

func (r Request) during(start, end ledger.Instant) Request {
	r.Window = ledger.Window{Start: start, End: end}
	return r
}

func (r Request) between(from, to ledger.SiteName) Request {
	r.From, r.To = from, to
	return r
}

func expect(t *testing.T, d Decision, phase Phase, reason ledger.Reason, victims ...ID) {
	t.Helper()
	var got []ID
	for _, victim := range d.Victims {
		got = append(got, victim.ID)
	}
	slices.Sort(got)
	if d.Phase != phase || d.Reason != reason || !slices.Equal(got, victims) {
		t.Fatalf("%s is %s (%s) with victims %v, want %s (%s) with %v: %s", d.ID, d.Phase, d.Reason, got, phase, reason, victims, d.Message)
	}
}

// forSeeds runs a case whose outcome must not depend on luck.
func forSeeds(t *testing.T, links []ledger.LinkSpec, test func(*Engine)) {
	t.Helper()
	for seed := range uint64(50) {
		test(newEngine(Randomized, seed, links...))
	}
}

// lasting makes a request one for some of its window.
func (r Request) lasting(length ledger.Instant) Request {
	r.Length = ledger.Seconds(length)
	return r
}

func (r Request) bothWays() Request {
	r.Bidirectional = true
	return r
}

func (r Request) definite(now ledger.Instant) Request {
	r.Ask = r.Earliest(now)
	return r
}

func down(link ledger.LinkSpec, outages ...ledger.Window) ledger.LinkSpec {
	link.Outages = ledger.MergeOutages(slices.Clone(outages))
	return link
}

// relocateAll returns the moves that are made until no misplaced holder is left to try.
func (e *Engine) relocateAll() (moves []Decision) {
	for moved, ok := e.relocateNext(); ok; moved, ok = e.relocateNext() {
		if moved != nil {
			moves = append(moves, *moved)
		}
	}
	return moves
}
