package ledger

import "wayleave.dev/wayleave/internal/container/timeline"

// Loads adds up some of a ledger's grants, link by link. It has no entry for a link with none.
type Loads map[LinkName]load

// load is mostly a single grant, where there are many tenants. That needs no timeline.
type load struct {
	window    Window
	bandwidth Bandwidth
	// several, unless it is nil, holds every grant, and the other fields are unused.
	several *loadTimeline
}

type loadTimeline struct {
	timeline.Timeline[Instant, Bandwidth]
	grants int
}

func (t *loadTimeline) add(w Window, bandwidth Bandwidth) {
	t.grants++
	t.Add(w.Start, w.End, bandwidth)
}

// Hold adds a grant that a Ledger holds.
func (l Loads) Hold(g Grant) {
	for _, name := range g.Path {
		held, found := l[name]
		if !found {
			l[name] = load{window: g.Window, bandwidth: g.Bandwidth}
			continue
		}
		if held.several == nil {
			held.several = &loadTimeline{}
			held.several.add(held.window, held.bandwidth)
			l[name] = held
		}
		held.several.add(g.Window, g.Bandwidth)
	}
}

// Release undoes Hold.
func (l Loads) Release(g Grant) {
	for _, name := range g.Path {
		if several := l[name].several; several != nil && several.grants > 1 {
			several.grants--
			several.Remove(g.Window.Start, g.Window.End, g.Bandwidth)
		} else {
			delete(l, name)
		}
	}
}

// Peak returns the most that is held on a link at any instant of a window.
func (l Loads) Peak(name LinkName, w Window) Bandwidth {
	switch held := l[name]; {
	case held.several != nil:
		return held.several.Peak(w.Start, w.End)
	case held.window.Start < w.End && w.Start < held.window.End:
		return held.bandwidth
	default:
		return 0
	}
}

// Excesses is Link.Shortfalls for what is held on a link beyond a limit, which is not negative.
func (l Loads) Excesses(name LinkName, w Window, limit Bandwidth) (excesses []Shortfall) {
	switch held := l[name]; {
	case held.several != nil:
		for _, crest := range held.several.AppendCrests(nil, w.Start, w.End, limit) {
			excesses = append(excesses, Shortfall{Link: name, At: crest.At, Amount: crest.Load - limit})
		}
	case l.Peak(name, w) > limit:
		excesses = append(excesses, Shortfall{Link: name, At: max(w.Start, held.window.Start), Amount: held.bandwidth - limit})
	}
	return excesses
}

// FirstAbove returns the first instant of a window at which more than limit is held on a link, or else its end.
func (l Loads) FirstAbove(name LinkName, w Window, limit Bandwidth) Instant {
	switch held := l[name]; {
	case limit < 0:
		return w.Start
	case held.several != nil:
		return held.several.FirstAbove(w.Start, w.End, limit)
	case l.Peak(name, w) > limit:
		return max(w.Start, held.window.Start)
	default:
		return w.End
	}
}

// Skip is Permit's answer for a window in which at most limit, which is not negative, may be held on a link.
func (l Loads) Skip(name LinkName, w Window, limit Bandwidth) Instant {
	switch held := l[name]; {
	case held.several != nil:
		return held.several.Skip(w.Start, w.End, limit)
	case held.bandwidth > limit && !held.window.Within(w).Empty():
		return held.window.End
	default:
		return w.Start
	}
}
