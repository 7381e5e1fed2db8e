package topology

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// maxAttributes is how many attributes a node may have, or a graph's edges between them.
const maxAttributes = 1000

var errTooManyAttributes = fmt.Errorf("it has more than the limit of %d different attributes", maxAttributes)

// graph is what GraphML, GML and node-link JSON have in common.
type graph struct {
	nodes []graphNode
	edges []graphEdge
	// values counts the attributes of all nodes and edges.
	values int
}

type graphNode struct {
	id      string
	values  attributes
	isGroup bool
}

type graphEdge struct {
	source, target string
	values         attributes
	directed       bool
	// arrows is nil unless the file is a drawing.
	arrows *arrows
}

// arrows is how an edge is drawn. yEd calls every graph directed, so only this shows what was meant.
type arrows struct{ atSource, atTarget bool }

func (g *graph) addNode(n graphNode) error {
	g.nodes = append(g.nodes, n)
	return g.count(len(g.nodes), n.values)
}

func (g *graph) addEdge(e graphEdge) error {
	g.edges = append(g.edges, e)
	return g.count(len(g.edges), e.values)
}

func (g *graph) count(items int, added attributes) error {
	switch g.values += len(added); {
	case items > input.MaxRows:
		return input.ErrTooManyRows
	case len(added) > maxAttributes:
		return errTooManyAttributes
	case g.values > input.MaxValues:
		return input.ErrTooManyValues
	}
	return nil
}

// edgeAttributes returns the names of the edges' attributes, which stand for a list's headings.
func (g *graph) edgeAttributes() ([]heading, error) {
	all := attributes{}
	for _, e := range g.edges {
		if maps.Copy(all, e.values); len(all) > maxAttributes {
			return nil, errTooManyAttributes
		}
	}
	return slices.Sorted(maps.Keys(all)), nil
}

func (n *network) readGraph(g *graph) error {
	n.rowName, n.rows, n.decimalMark = "edge", len(g.edges), '.'
	n.storedNumbers = n.options.DecimalMark == ""
	nodes := map[string]site{}
	for i, x := range g.nodes {
		if _, taken := nodes[x.id]; taken {
			return fmt.Errorf("two nodes have the id %.80q; the second is node %d", x.id, i+1)
		}
		nodes[x.id] = site{id: x.id, label: cmp.Or(x.values.get("label", "name", string(drawnLabel)), x.id), suffix: x.id}
	}
	names, err := g.edgeAttributes()
	if err != nil {
		return err
	}
	finder, err := newSpeedFinder(names, n.options)
	if err := errors.Join(err, n.useHeadings(names)); err != nil {
		return err
	}

	for i, x := range g.edges {
		e := edge{where: fmt.Sprintf("edge %d", i+1), from: nodes[x.source], to: nodes[x.target]}
		if e.from.id == "" || e.to.id == "" {
			return fmt.Errorf("%s joins %.80q and %.80q, which are not both nodes of the file", e.where, x.source, x.target)
		}
		e.orient(x)
		e.label = x.values.get("LinkLabel", "label", string(drawnLabel))
		if err := finder.find(&e, x.values); err != nil {
			return fmt.Errorf("%.200s: %w", e, err)
		}
		if err := n.add(e, func(column int) string { return x.values[names[column]] }); err != nil {
			return err
		}
	}
	linked := n.linkedSites()
	for _, x := range g.nodes {
		if !linked[x.id] && !x.isGroup {
			n.notes.add("left out %d node(s) that have no link", "%.80q", nodes[x.id].label)
		}
	}
	return nil
}

func (e *edge) orient(x graphEdge) {
	e.directed = x.directed && (x.arrows == nil || x.arrows.atSource != x.arrows.atTarget)
	if e.directed && x.arrows != nil && x.arrows.atSource {
		e.from, e.to = e.to, e.from
	}
}
