package engine

import (
	"maps"
	"slices"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
)

func (m *model) spec(name ledger.LinkName) ledger.LinkSpec {
	link := down(spec(name, m.capacities[name]), m.outages[name]...)
	if name == "a-c" || name == "b-a" {
		link.Labels = ledger.Labels{"medium": "satellite"}
	}
	return link
}

// between returns the links that exist from one node to another, or to any if that is empty.
func (m *model) between(r Request, from, to ledger.SiteName) []ledger.LinkName {
	return slices.DeleteFunc(slices.Clone(modelLinks), func(name ledger.LinkName) bool {
		_, exists := m.capacities[name]
		link := m.spec(name)
		return !exists || link.From != from || to != "" && link.To != to || !r.Selector.Picks(link.Labels)
	})
}

// routes returns every way to a request's end from the last of some nodes that keeps off them.
func (m *model) routes(r Request, visited ...ledger.SiteName) (all [][]ledger.LinkName) {
	at := visited[len(visited)-1]
	if at == r.To {
		return [][]ledger.LinkName{nil}
	}
	for _, name := range m.between(r, at, "") {
		if next := spec(name, 0).To; !slices.Contains(visited, next) {
			for _, rest := range m.routes(r, append(slices.Clip(visited), next)...) {
				all = append(all, append([]ledger.LinkName{name}, rest...))
			}
		}
	}
	return all
}

// ways returns every set of links that a request could hold.
func (m *model) ways(r Request) (all []ledger.Grant) {
	paths := [][]ledger.LinkName{r.Path}
	if r.Routed() {
		paths = m.routes(r, r.From)
	}
	for _, path := range paths {
		ways := []ledger.Grant{{Path: path, Bandwidth: r.Bandwidth}}
		for _, name := range slices.Backward(path) {
			if link := spec(name, 0); r.Bidirectional && link.From != "" {
				var longer []ledger.Grant
				for _, way := range ways {
					for _, back := range m.between(r, link.To, link.From) {
						longer = append(longer, ledger.Grant{Path: append(slices.Clip(way.Path), back), Back: way.Back + 1, Bandwidth: r.Bandwidth})
					}
				}
				ways = longer
			}
		}
		all = append(all, ways...)
	}
	return all
}

// slots returns every window that would do for a request, earliest first.
func (m *model) slots(r Request) (all []ledger.Window) {
	start, length := max(m.now, r.Window.Start), ledger.Instant(r.Length)
	switch {
	case length == 0:
		return []ledger.Window{r.Window}
	case r.Window.End == ledger.Forever:
		return []ledger.Window{{Start: start, End: start + length}}
	}
	for ; start+length <= r.Window.End; start++ {
		all = append(all, ledger.Window{Start: start, End: start + length})
	}
	return all
}

// freePlacements returns those that fit, earliest first, but for any that lies within outages which have an end.
func (m *model) freePlacements(r Request) (free []ledger.Grant) {
	ways := m.ways(r)
	for _, slot := range m.slots(r) {
		for _, placement := range ways {
			placement.Window = slot
			buried := slices.ContainsFunc(placement.Path, func(name ledger.LinkName) bool {
				return m.everywhere(ledger.Grant{Path: []ledger.LinkName{name}, Window: slot}, func(_ ledger.LinkName, at ledger.Instant) bool {
					return slices.ContainsFunc(m.outages[name], func(w ledger.Window) bool { return w.End != ledger.Forever && w.Contains(at) })
				})
			})
			if !buried && m.fits(r.ID, placement) {
				free = append(free, placement)
			}
		}
	}
	return free
}

func (m *model) clear(g ledger.Grant) bool {
	return m.everywhere(g, func(name ledger.LinkName, at ledger.Instant) bool {
		return !slices.ContainsFunc(m.outages[name], func(w ledger.Window) bool { return w.Contains(at) })
	})
}

// moving returns a request for what a reservation holds, in any place that it may be moved to.
func (m *model) moving(id ID, held ledger.Grant, cut *Cut) Request {
	r := m.requests[id]
	lastStart := r.Window.End - ledger.Instant(r.Length)
	if r.Bandwidth = held.Bandwidth; r.Flexible() && cut == nil && held.Window.Start > m.now && r.Window.Covers(held.Window) && held.Window.Start <= lastStart {
		r.Length = held.Window.Length()
		r.Window.End = min(r.Window.End, lastStart+ledger.Instant(r.Length))
	} else {
		r.Window, r.Length = held.Window, 0
	}
	return r
}

func (m *model) checkWay(t *rapid.T, v Verdict) {
	if !slices.ContainsFunc(m.ways(m.requests[v.ID]), func(way ledger.Grant) bool {
		return slices.Equal(way.Path, v.Grant.Path) && way.Back == v.Grant.Back
	}) {
		t.Fatalf("%+v is no way for %+v", v.Grant, m.requests[v.ID])
	}
}

func (m *model) checkMove(t *rapid.T, v Verdict) {
	old := m.grants[v.ID]
	r := m.moving(v.ID, old, m.cuts[v.ID])
	if !r.LeavesChoice() || v.Grant.Bandwidth != old.Bandwidth || !slices.Contains(m.slots(r), v.Grant.Window) || !m.fits(v.ID, *v.Grant) ||
		(v.Reason == Rescheduled) != (v.Grant.Window != old.Window) {
		t.Fatalf("%+v with %+v is no move from %+v, or needs another to go first", v, v.Grant, old)
	}
}

// checkChoice makes sure that a newcomer has a slot of its own, and the earliest free one that is clear of outages if there is any.
func (m *model) checkChoice(t *rapid.T, d Decision, free []ledger.Grant) {
	if d.Grant == nil {
		return
	}
	if !slices.ContainsFunc(m.slots(m.requests[d.ID]), func(w ledger.Window) bool { return w.From(m.now) == d.Grant.Window }) {
		t.Fatalf("%+v is no slot of %+v", d.Grant, m.requests[d.ID])
	}
	if i := slices.IndexFunc(free, m.clear); i >= 0 && (!m.clear(*d.Grant) || d.Grant.Window != free[i].Window.From(m.now)) {
		t.Fatalf("%s has %+v, although %+v is free", d.ID, d.Grant, free[i])
	}
}

// revised returns what an edit asks of a holder, and whether that takes another time than it has.
func (m *model) revised(r Request, held ledger.Grant) (wanted Request, shifts bool) {
	wanted, start := r, held.Window.Start
	slots := m.slots(r)
	exact := r.Window.Start == start || r.Flexible() && r.Window.Start <= start && start+ledger.Instant(r.Length) <= r.Window.End
	cuts := r.Window.End < held.Window.End || r.Length > 0 && r.Length < held.Window.Length()
	switch opened := start <= m.now; {
	case opened && (r.Window.Start > start || r.Misdated && cuts && !exact):
		wanted.Window, wanted.Length = ledger.Window{}, 0 // nothing will do
		return wanted, true
	case opened && r.Length > 0:
		wanted.Window, wanted.Length = ledger.Window{Start: start, End: min(r.Window.End, start+ledger.Instant(r.Length))}, 0
	case opened:
		wanted.Window.Start = start
	case !r.Flexible():
		wanted.Window, wanted.Length = slots[0].From(m.now), 0
		return wanted, wanted.Window.Start != start && !held.Window.Covers(wanted.Window)
	default:
		return wanted, !slices.ContainsFunc(slots, func(w ledger.Window) bool { return w.Start == start }) && !held.Window.Covers(slots[0])
	}
	return wanted, false
}

// answers reports whether the verdict on an edit grants all that it asks, or else keeps all that it does not give up.
func (m *model) answers(v Verdict, wanted Request, old ledger.Grant, shifts bool) bool {
	switch g := v.Grant; {
	case g == nil:
		return v.Phase == Expired && wanted.Window.End <= m.now && !shifts
	case !v.EditRefused() && v.Cut != nil:
		return g.Bandwidth == wanted.Bandwidth && slices.Contains(m.slots(wanted), ledger.Window{Start: g.Window.Start, End: v.Cut.End})
	case !v.EditRefused():
		return g.Bandwidth == wanted.Bandwidth && slices.Contains(m.slots(wanted), g.Window)
	case g.Bandwidth != min(wanted.Bandwidth, old.Bandwidth):
		return false
	case shifts:
		return v.Reason == RescheduleRefused && g.Window == old.Window
	default:
		return v.Reason == GrowthRefused && slices.ContainsFunc(m.slots(wanted), func(w ledger.Window) bool { return w.Within(old.Window) == g.Window })
	}
}

func (m *model) changeOutages(t *rapid.T) {
	name := rapid.SampledFrom(modelLinks).Draw(t, "link")
	if _, exists := m.capacities[name]; !m.booking || !exists {
		t.Skip("no link to take down")
	}
	m.outages[name] = nil
	for range rapid.IntRange(0, 2).Draw(t, "outages") {
		w := ledger.Window{Start: m.now + ledger.Instant(rapid.IntRange(0, 6).Draw(t, "lead")), End: ledger.Forever}
		if length := rapid.IntRange(0, 6).Draw(t, "length"); length > 0 {
			w.End = w.Start + ledger.Instant(length)
		}
		m.outages[name] = append(m.outages[name], w)
	}

	// A move may leave capacity for one who was stuck, and a change of a link has those tried again at once.
	for moved := true; moved; {
		m.engine.SetLink(m.spec(name))
		if repairs := m.engine.repair(); len(repairs) > 0 {
			t.Fatalf("an outage needed %+v", repairs)
		}
		moves := m.engine.relocateAll()
		for _, d := range moves {
			old := m.grants[d.ID]
			if m.clear(old) && d.Cut == nil && d.Grant.Window.Start >= old.Window.Start || len(d.Victims) > 0 && !d.Guaranteed {
				t.Fatalf("%+v, although it was in no outage's way, or may displace nobody", d)
			}
			if len(d.Victims) == 0 {
				m.checkMove(t, d.Verdict)
			}
			m.carryOut(t, d)
		}
		m.restore(t)
		moved = len(moves) > 0
	}
	for _, id := range slices.Sorted(maps.Keys(m.grants)) {
		if !m.clear(m.grants[id]) && slices.ContainsFunc(m.freePlacements(m.moving(id, m.grants[id], m.cuts[id])), m.clear) {
			t.Fatalf("%s stays in an outage's way with %+v, beside a free place", id, m.grants[id])
		}
	}
}
