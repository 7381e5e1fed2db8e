package engine

import (
	"maps"
	"slices"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
)

func second(g ledger.Grant, at ledger.Instant) ledger.Grant {
	g.Window = ledger.Window{Start: at, End: at + 1}
	return g
}

func (m *model) indivisible(id ID, held ledger.Grant) bool {
	return m.requests[id].Flexible() && held.Window.Start > m.now
}

func (m *model) checkShortened(t *rapid.T, v Verdict, old ledger.Grant) {
	g := *v.Grant
	if m.policy == Paper || v.Cut == nil || v.Cut.End < old.Window.End || g.Window.End <= m.now || g.Window.End >= old.Window.End ||
		len(g.Beyond(old)) > 0 || m.indivisible(v.ID, old) {
		t.Fatalf("%+v with %+v is no shortening of %+v", v, g, old)
	}
	if short := v.Cut.Bottleneck; short != nil && (short.At != g.Window.End || !slices.Contains(g.Path, short.Link)) {
		t.Fatalf("%+v is not what ends %+v", short, g)
	}
}

// checkNeeded makes sure, once a decision is carried out, that a victim could not have had the first second that it lost.
func (m *model) checkNeeded(t *rapid.T, v Verdict) {
	lost, held := v.Before.Grant()
	switch {
	case v.Reason == Shortened:
		lost = second(lost, v.Grant.Window.End)
	case v.Phase == Rejected && !m.indivisible(v.ID, lost):
		lost = second(lost, max(m.now, lost.Window.Start))
	}
	if !held || m.fits(v.ID, lost) {
		t.Fatalf("%s held nothing, or could have kept %+v: %s", v.ID, lost, v.Message)
	}
}

// restorable returns the shortened holders whose next second is free.
func (m *model) restorable() []ID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m.grants)), func(id ID) bool {
		return m.cuts[id] == nil || !m.fits(id, second(m.grants[id], m.grants[id].Window.End))
	})
}

// restore makes sure that shortened holders have whatever has come free, highest cost first.
func (m *model) restore(t *rapid.T) {
	for _, d := range m.engine.restore() {
		for _, id := range m.restorable() {
			if m.costs[id] > d.Cost && !d.Guaranteed {
				t.Fatalf("%s is restored before %s", d.ID, id)
			}
		}
		old, cut := m.grants[d.ID], m.cuts[d.ID]
		if g := d.Grant; cut == nil || len(old.Beyond(*g)) > 0 || g.Window.End > cut.End || (d.Cut == nil) != (g.Window.End == cut.End) {
			t.Fatalf("%+v with %+v is no restoration of %+v", d, g, old)
		}
		m.apply(t, d.Verdict)
	}
	if ids := m.restorable(); len(ids) > 0 {
		t.Fatalf("%v stay shortened beside free capacity", ids)
	}
}

// checkRefusal makes sure that what a refusal blames really is in the way.
func (m *model) checkRefusal(t *rapid.T, d Decision) {
	r, short := m.requests[d.ID], d.Bottleneck
	if short == nil || m.policy == Paper || d.Phase == Admitted && !d.EditRefused() {
		return
	}
	load, capacity := m.load(short.Link, short.At, r.ID), m.capacities[short.Link]
	if r.Bandwidth <= capacity && (load+r.Bandwidth-capacity != short.Amount || short.Amount <= 0 || !r.Window.From(m.now).Contains(short.At)) {
		t.Fatalf("%+v holds %d of %d, for %+v: %s", short, load, capacity, r, d.Message)
	}
	if d.Phase == Admitted {
		return
	}
	if !slices.ContainsFunc(m.ways(r), func(way ledger.Grant) bool { return slices.Contains(way.Path, short.Link) }) && r.Bandwidth <= capacity {
		t.Fatalf("%+v has no way over %s", r, short.Link)
	}
	for _, way := range m.ways(r) {
		for _, way.Window = range m.slots(r) {
			if d.Reason == ledger.InsufficientCapacity && m.clear(way) && m.hasCapacity(r.ID, way) {
				t.Fatalf("only the quota keeps %+v out of %+v: %s", r, way, d.Message)
			}
		}
	}
	m.checkBlame(t, r, short)
}

// checkBlame makes sure, where nobody can move, that a link and a time which higher costs fill are named
// before any that a request could have won.
func (m *model) checkBlame(t *rapid.T, r Request, short *ledger.Shortfall) {
	blocked := func(link ledger.LinkName, at ledger.Instant) bool {
		firm := func(other Request) bool { return other.Guaranteed || m.costs[other.ID] >= r.Cost }
		return m.loadOf(firm, link, at)+r.Bandwidth > m.capacities[link]
	}
	fixed := !r.LeavesChoice() && !r.FreeOnly && !r.Guaranteed && m.policy.lazy()
	for id := range m.grants {
		fixed = fixed && !m.requests[id].LeavesChoice()
	}
	if fixed && !blocked(short.Link, short.At) &&
		!m.everywhere(r.definite(m.now).on(r.Path), func(link ledger.LinkName, at ledger.Instant) bool { return !blocked(link, at) }) {
		t.Fatalf("%+v could have won %+v, and is kept out elsewhere", r, short)
	}
}
