package ledger

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// position holds the hops from a site to each of a few landmarks, whichever way the links run.
type position [8]uint8

// leastHops returns a number of hops that no route between two positions is under.
func (p *position) leastHops(other *position) (hops int) {
	for i := range p {
		hops = max(hops, int(p[i])-int(other[i]), int(other[i])-int(p[i]))
	}
	return hops
}

// survey sets each site's position, unless that is up to date. Each landmark is as far as can be from those before it.
func (g *graph) survey() {
	if g.surveyed {
		return
	}
	g.surveyed = true
	sites := slices.SortedFunc(maps.Values(g.sites), func(a, b *site) int { return cmp.Compare(a.name, b.name) })
	landmark := sites[0]
	for i := range len(position{}) {
		for _, n := range sites {
			n.position[i] = math.MaxUint8
		}
		landmark.position[i] = 0
		for queue := []*site{landmark}; len(queue) > 0; queue = queue[1:] {
			here := queue[0]
			for side, links := range here.links {
				for _, link := range links {
					if next := link.far(side); next.position[i] > here.position[i]+1 {
						next.position[i], queue = here.position[i]+1, append(queue, next)
					}
				}
			}
		}
		landmark = slices.MaxFunc(sites, func(a, b *site) int { return cmp.Compare(slices.Min(a.position[:i+1]), slices.Min(b.position[:i+1])) })
	}
}
