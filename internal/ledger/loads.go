package ledger

import "wayleave.dev/wayleave/internal/container/timeline"

// Loads adds up some of a ledger's grants, link by link. It has no entry for a link with none.
type Loads map[LinkName]*timeline.Timeline[Instant, Bandwidth]

// Hold adds a grant that a Ledger holds, and that has some bandwidth.
func (l Loads) Hold(g Grant) {
	for _, name := range g.Path {
		load := l[name]
		if load == nil {
			load = &timeline.Timeline[Instant, Bandwidth]{}
			l[name] = load
		}
		load.Add(g.Window.Start, g.Window.End, g.Bandwidth)
	}
}

// Release undoes Hold.
func (l Loads) Release(g Grant) {
	for _, name := range g.Path {
		load := l[name]
		if load.Remove(g.Window.Start, g.Window.End, g.Bandwidth); load.Ceiling() == 0 {
			delete(l, name)
		}
	}
}

// Peak returns the most that is held on a link at any instant of a window.
func (l Loads) Peak(name LinkName, w Window) Bandwidth {
	if load := l[name]; load != nil {
		return load.Peak(w.Start, w.End)
	}
	return 0
}
