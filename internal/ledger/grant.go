package ledger

import "slices"

// Grant is bandwidth held on some links over a window.
type Grant struct {
	// Path has every link that is held: the way there, and then any way back.
	Path      []LinkName
	Bandwidth Bandwidth
	Window    Window
	// Back counts the links of the way back.
	Back int
}

// Forward returns the links of the way there.
func (g Grant) Forward() []LinkName { return slices.Clip(g.Path[:len(g.Path)-g.Back]) }

// Return returns the links of the way back.
func (g Grant) Return() []LinkName { return g.Path[len(g.Path)-g.Back:] }

// From returns what is left of the grant at now.
func (g Grant) From(now Instant) Grant {
	g.Window = g.Window.From(now)
	return g
}

// Beyond returns the parts of g that another grant does not hold. No two of them are on
// one link at one instant.
func (g Grant) Beyond(held Grant) []Grant {
	var shared, fresh []LinkName
	for _, name := range g.Path {
		if slices.Contains(held.Path, name) {
			shared = append(shared, name)
		} else {
			fresh = append(fresh, name)
		}
	}
	return slices.DeleteFunc([]Grant{
		{Path: fresh, Bandwidth: g.Bandwidth, Window: g.Window},
		{Path: shared, Bandwidth: g.Bandwidth, Window: Window{g.Window.Start, min(g.Window.End, held.Window.Start)}},
		{Path: shared, Bandwidth: g.Bandwidth - held.Bandwidth, Window: g.Window.Within(held.Window)},
		{Path: shared, Bandwidth: g.Bandwidth, Window: g.Window.From(held.Window.End)},
	}, func(part Grant) bool { return len(part.Path) == 0 || part.Bandwidth <= 0 || part.Window.Empty() })
}

// From cuts some grants down to what is left of them at now, and returns those that are not empty.
func From(now Instant, grants []Grant) []Grant {
	for i := range grants {
		grants[i] = grants[i].From(now)
	}
	return slices.DeleteFunc(grants, func(g Grant) bool { return g.Window.Empty() })
}
