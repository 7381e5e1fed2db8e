package ledger

import (
	"cmp"
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/container/minheap"
)

// MaxHops is the most links that a path can have.
const MaxHops = 64

// A search runs from both ends at once.
const (
	forward = iota
	backward
)

type site struct {
	name SiteName
	// links holds what leaves the site and what enters it, by direction of search. Each is
	// sorted by name, so that routes do not depend on the order in which links were added.
	links  [2][]*Link
	labels [2]label
	// position is its distance from each landmark.
	position position
}

// label is what a search knows of a site. It is valid if it has that search's number,
// which spares clearing every site each time.
type label struct {
	search   uint64
	distance float64
	// key is the distance, plus an estimate that draws the search towards the other end.
	key float64
	via *Link
}

type graph struct {
	sites     map[SiteName]*site
	searches  uint64
	frontiers [2]minheap.Heap[*site]
	// surveyed is set while the sites' positions are up to date.
	surveyed bool
}

func (g *graph) connect(link *Link) {
	if link.From == "" {
		return
	}
	var ends [2]*site
	for side, name := range [2]SiteName{link.From, link.To} {
		n := g.sites[name]
		if n == nil {
			n = &site{name: name}
			g.sites[name] = n
		}
		at, _ := slices.BinarySearchFunc(n.links[side], link, func(a, b *Link) int { return cmp.Compare(a.Name, b.Name) })
		n.links[side] = slices.Insert(n.links[side], at, link)
		ends[side] = n
	}
	link.tail, link.head, g.surveyed = ends[forward], ends[backward], false
}

func (g *graph) disconnect(link *Link) {
	if link.tail == nil {
		return
	}
	for side, n := range [2]*site{link.tail, link.head} {
		n.links[side] = slices.DeleteFunc(n.links[side], func(other *Link) bool { return other == link })
		if len(n.links[forward])+len(n.links[backward]) == 0 {
			delete(g.sites, n.name)
		}
	}
	link.tail, link.head, g.surveyed = nil, nil, false
}

// Weigher returns the weight of a link, which is at least 1, and whether a route may use it.
type Weigher func(*Link) (weight float64, usable bool)

// Route returns the lightest route between two different sites. If that has more than
// MaxHops links it returns the shortest, and nil if that has too or there is none.
func (l *Ledger) Route(from, to SiteName, weigh Weigher) []LinkName {
	source, target := l.graph.sites[from], l.graph.sites[to]
	if source == nil || target == nil || source == target {
		return nil
	}
	route := l.graph.search(source, target, weigh)
	if len(route) > MaxHops {
		route = l.graph.search(source, target, func(link *Link) (float64, bool) {
			_, usable := weigh(link)
			return 1, usable
		})
	}
	if len(route) > MaxHops {
		return nil
	}
	return route
}

// search is A* from both ends. Growing the smaller frontier means that
// an end which is cut off is found out at once, not after a tour of the whole network.
func (g *graph) search(source, target *site, weigh Weigher) []LinkName {
	g.survey()
	g.searches++
	ends := [2]*site{source, target}
	// The two sides' estimates for a site add up to zero, so their keys add up to the length of a route through it.
	estimate := func(n *site, side int) float64 {
		return float64(n.position.leastHops(&ends[1-side].position)-n.position.leastHops(&ends[side].position)) / 2
	}
	for side, n := range ends {
		n.labels[side] = label{search: g.searches, key: estimate(n, side)}
		g.frontiers[side] = g.frontiers[side][:0]
		g.frontiers[side].Push(n.labels[side].key, n)
	}
	var meeting *site
	best := math.Inf(1)
	for len(g.frontiers[forward]) > 0 && len(g.frontiers[backward]) > 0 &&
		g.frontiers[forward][0].Key+g.frontiers[backward][0].Key < best {
		side := forward
		if len(g.frontiers[backward]) < len(g.frontiers[forward]) {
			side = backward
		}
		key, here := g.frontiers[side].Pop()
		if key > here.labels[side].key {
			continue
		}
		reached := here.labels[side].distance
		for _, link := range here.links[side] {
			next := link.far(side)
			known := &next.labels[side]
			if known.search == g.searches && known.distance <= reached+1 {
				continue
			}
			weight, usable := weigh(link)
			distance := reached + weight
			if !usable || known.search == g.searches && known.distance <= distance {
				continue
			}
			*known = label{search: g.searches, distance: distance, key: distance + estimate(next, side), via: link}
			g.frontiers[side].Push(known.key, next)
			if other := &next.labels[1-side]; other.search == g.searches && distance+other.distance < best {
				meeting, best = next, distance+other.distance
			}
		}
	}
	if meeting == nil {
		return nil
	}
	route := meeting.trace(forward)
	slices.Reverse(route)
	return append(route, meeting.trace(backward)...)
}

// far returns the end of the link that a search in the given direction comes to.
func (l *Link) far(side int) *site {
	if side == forward {
		return l.head
	}
	return l.tail
}

// trace returns the links that lead from the site back to where one side's search began.
func (n *site) trace(side int) []LinkName {
	var names []LinkName
	for via := n.labels[side].via; via != nil; via = via.far(1 - side).labels[side].via {
		names = append(names, via.Name)
	}
	return names
}
