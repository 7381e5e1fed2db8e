package ledger

import "slices"

// Way returns the ask's bandwidth and window on its path, or on its lightest route, and on the way back
// if it wants one. It uses only links that exist and that weigh allows.
func (l *Ledger) Way(a Ask, weighAfresh Weigher) (Grant, bool) {
	l.searches++
	serial := l.searches
	weigh := func(link *Link) (float64, bool) {
		if l.steps++; link.waySearch != serial {
			if link.waySearch, link.usable = serial, a.Selector.Picks(link.Labels); link.usable {
				link.weight, link.usable = weighAfresh(link)
			}
		}
		return link.weight, link.usable
	}
	g := Grant{Path: a.Path, Bandwidth: a.Bandwidth, Window: a.Window}
	switch {
	case a.Routed() && a.Bidirectional:
		g.Path = l.Route(a.From, a.To, bothWays(weigh))
	case a.Routed():
		g.Path = l.Route(a.From, a.To, weigh)
	case !l.usable(a.Path, weigh):
		return Grant{}, false
	}
	if a.Bidirectional {
		return l.withReturn(g, weigh)
	}
	return g, g.Path != nil
}

// Hops is a Weigher under which the shortest route over some links is the lightest.
func Hops(usable func(*Link) bool) Weigher {
	return func(link *Link) (float64, bool) { return 1, usable(link) }
}

func (l *Ledger) usable(path []LinkName, weigh Weigher) bool {
	for _, name := range path {
		link := l.links[name]
		if link == nil || !link.exists {
			return false
		}
		if _, ok := weigh(link); !ok {
			return false
		}
	}
	return true
}

// bothWays weighs a link as the mean of itself and its lightest reverse.
func bothWays(weigh Weigher) Weigher {
	return func(link *Link) (float64, bool) {
		there, usable := weigh(link)
		if !usable {
			return 0, false
		}
		reverse, back := link.reverse(weigh)
		return (there + back) / 2, reverse != nil
	}
}

func (l *Ledger) withReturn(g Grant, weigh Weigher) (Grant, bool) {
	forward := g.Path
	g.Path = slices.Clip(g.Path)
	for _, name := range slices.Backward(forward) {
		if link := l.links[name]; link.tail != nil {
			reverse, _ := link.reverse(weigh)
			if reverse == nil {
				return Grant{}, false
			}
			g.Path, g.Back = append(g.Path, reverse.Name), g.Back+1
		}
	}
	return g, forward != nil
}

// reverse returns the lightest usable link from the head of a link to its tail, or nil. Among parallel
// links, a tie goes to the one that has the same place in order of name, as the other fibre of a pair has.
func (l *Link) reverse(weigh Weigher) (best *Link, least float64) {
	twin := 0
	for _, other := range l.tail.links[forward] {
		if other == l {
			break
		}
		if other.head == l.head {
			twin++
		}
	}
	for _, other := range l.head.links[forward] {
		if other.head != l.tail {
			continue
		}
		if weight, usable := weigh(other); usable && (best == nil || weight < least || weight == least && twin == 0) {
			best, least = other, weight
		}
		twin--
	}
	return best, least
}

// Reverses returns the links that lead from the head of a link to its tail.
func (l *Link) Reverses() (names []LinkName) {
	if l.head != nil {
		for _, other := range l.head.links[forward] {
			if other.head == l.tail {
				names = append(names, other.Name)
			}
		}
	}
	return names
}

// CheckHeld returns an obstacle if a grant's links no longer take it where it asked to go, or back.
func (l *Ledger) CheckHeld(a Ask, g Grant) *Obstacle {
	if o := l.CheckPath(g.Forward()); o != nil {
		return o
	}
	if a.Routed() {
		at := a.From
		for _, name := range g.Forward() {
			if link := l.links[name]; link.From == at {
				at = link.To
			} else {
				break
			}
		}
		if at != a.To {
			return obstacle(InvalidPath, "its links no longer lead to %s", a.To)
		}
	}
	if !a.Bidirectional && g.Back == 0 {
		return nil
	}
	back := g.Return()
	for _, name := range slices.Backward(g.Forward()) {
		switch link := l.links[name]; {
		case link.tail == nil:
		case len(back) == 0 || !slices.Contains(link.Reverses(), back[0]):
			return obstacle(InvalidPath, "it holds no link back from %s to %s", link.To, link.From)
		default:
			back = back[1:]
		}
	}
	if len(back) > 0 {
		return obstacle(InvalidPath, "link %s is no longer on its way back", back[0])
	}
	return nil
}
