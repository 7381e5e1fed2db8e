package report

import (
	"cmp"
	"math"
	"slices"
	"unicode/utf8"

	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/spatial/r2"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// maxSites bounds the layout, whose time grows with the cube of the sites.
	maxSites  = 1000
	maxLabels = 60
	// Sizes are in the units of the picture's view box.
	mapWidth, maxMapHeight, mapMargin = 1100.0, 900.0, 50.0
	maxHopLength                      = 150.0
	letterWidth, lineHeight           = 7.0, 14.0
	maxLabelLetters                   = 24
)

type networkMap struct {
	Width, Height, Radius float64
	Edges                 []*mapEdge
	Sites                 []mapSite
	// Undrawn counts the links that have no ends, or whose ends are past maxSites.
	Undrawn int
}

// mapEdge stands for all the links between two sites, and takes the colour of the fullest.
type mapEdge struct {
	From, To r2.Vec
	Links    []*linkUse
	Percent  float64
	ends     [2]int
}

// Class names the edge's colour.
func (e *mapEdge) Class() string {
	switch {
	case e.Percent >= 90:
		return "full"
	case e.Percent >= 70:
		return "high"
	case e.Percent >= 30:
		return "medium"
	default:
		return "low"
	}
}

type mapSite struct {
	Name ledger.SiteName
	At   r2.Vec
	// Label is empty if it would overlap another label.
	Label string
}

// drawMap takes the links busiest first, so that their sites are the first to be drawn and labelled.
func drawMap(links []*linkUse) networkMap {
	m := networkMap{Width: mapWidth}
	g := simple.NewUndirectedGraph()
	numbers := map[ledger.SiteName]int{}
	number := func(name ledger.SiteName) (int, bool) {
		if _, known := numbers[name]; !known && name != "" && len(m.Sites) < maxSites {
			numbers[name] = len(m.Sites)
			g.AddNode(simple.Node(len(m.Sites)))
			m.Sites = append(m.Sites, mapSite{Name: name})
		}
		n, known := numbers[name]
		return n, known
	}
	edges := map[[2]int]*mapEdge{}
	for _, link := range links {
		from, hasFrom := number(link.From)
		to, hasTo := number(link.To)
		if !hasFrom || !hasTo {
			m.Undrawn++
			continue
		}
		ends := [2]int{min(from, to), max(from, to)}
		if edges[ends] == nil {
			edges[ends] = &mapEdge{ends: ends}
			m.Edges = append(m.Edges, edges[ends])
			g.SetEdge(simple.Edge{F: simple.Node(from), T: simple.Node(to)})
		}
		edges[ends].Links, edges[ends].Percent = append(edges[ends].Links, link), max(edges[ends].Percent, link.Percent())
	}
	if len(m.Sites) == 0 {
		return m
	}

	m.scaleToPage(layout(g))
	m.label()
	for _, e := range m.Edges {
		e.From, e.To = m.Sites[e.ends[0]].At, m.Sites[e.ends[1]].At
	}
	slices.SortStableFunc(m.Edges, func(a, b *mapEdge) int { return cmp.Compare(a.Percent, b.Percent) }) // the fullest on top
	return m
}

func (m *networkMap) scaleToPage(points []r2.Vec) {
	low, high := points[0], points[0]
	for _, p := range points {
		low, high = r2.Vec{X: min(low.X, p.X), Y: min(low.Y, p.Y)}, r2.Vec{X: max(high.X, p.X), Y: max(high.Y, p.Y)}
	}
	size := r2.Sub(high, low)
	across := min(maxHopLength, (mapWidth-4*mapMargin)/size.X)
	down := min(across, (maxMapHeight-2*mapMargin)/size.Y)
	across = min(across, 1.5*down) // some stretch uses the page better, and much would mislead
	m.Height, m.Radius = math.Ceil(size.Y*down+2*mapMargin), min(5, 50/math.Sqrt(float64(len(points))))
	for i, p := range points {
		m.Sites[i].At = r2.Vec{X: math.Round(mapWidth/2 + (p.X-low.X-size.X/2)*across), Y: math.Round(mapMargin + (p.Y-low.Y)*down)}
	}
}

// label names the sites, in order, whose labels would not overlap an earlier one.
func (m *networkMap) label() {
	var labelled []mapSite
	for i := 0; i < len(m.Sites) && len(labelled) < maxLabels; i++ {
		n := m.Sites[i]
		if n.Label = string(n.Name); utf8.RuneCountInString(n.Label) > maxLabelLetters {
			n.Label = string([]rune(n.Label)[:maxLabelLetters-1]) + "…"
		}
		if !slices.ContainsFunc(labelled, func(other mapSite) bool {
			width := letterWidth * float64(utf8.RuneCountInString(n.Label+other.Label)+2) / 2
			return math.Abs(n.At.X-other.At.X) < width && math.Abs(n.At.Y-other.At.Y) < lineHeight
		}) {
			m.Sites[i], labelled = n, append(labelled, n)
		}
	}
}
