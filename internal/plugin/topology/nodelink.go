package topology

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// nodeLink is what networkx's node_link_data writes, and D3 reads.
type nodeLink struct {
	Directed json.RawMessage   `json:"directed"`
	Nodes    []json.RawMessage `json:"nodes"`
	// networkx has changed the name from links to edges.
	Links []json.RawMessage `json:"links"`
	Edges []json.RawMessage `json:"edges"`
}

const otherJSON input.FormatError = `JSON with no list of "links" or "edges" at its top`

func (n *network) readNodeLink(text []byte) error {
	var document nodeLink
	if bytes.TrimSpace(text)[0] != '{' {
		return otherJSON
	}
	if err := prepareJSON(text); err != nil {
		return err
	}
	switch err := decodeJSON(text, &document); {
	case err != nil:
		return fmt.Errorf("reading it as node-link JSON: %w", err)
	case document.Links == nil && document.Edges == nil:
		return otherJSON
	case len(document.Links) > 0 && len(document.Edges) > 0:
		return errors.New(`it has both "links" and "edges"; keep one`)
	case max(len(document.Nodes), len(document.Links), len(document.Edges)) > input.MaxRows:
		return input.ErrTooManyRows
	}
	g, err := document.graph()
	if err != nil {
		return err
	}
	return n.readGraph(g)
}

func (d nodeLink) graph() (*graph, error) {
	g := &graph{}
	directed, err := strconv.ParseBool(cmp.Or(strings.Trim(string(d.Directed), `"`), "false"))
	if err != nil && string(d.Directed) != "null" {
		return nil, fmt.Errorf(`"directed" is %.40s, but must be true or false`, d.Directed)
	}
	for i, text := range d.Nodes {
		values, err := jsonAttributes(text)
		if err == nil {
			err = g.addNode(graphNode{id: cmp.Or(values.get("id", "name"), strconv.Itoa(i)), values: values})
		}
		if err != nil {
			return nil, fmt.Errorf("node %d: %w", i+1, err)
		}
	}
	for i, text := range slices.Concat(d.Links, d.Edges) {
		values, err := jsonAttributes(text)
		e := graphEdge{source: values.get("source", "source.id", "from"), target: values.get("target", "target.id", "to"), values: values, directed: directed}
		// D3 writes each end out as its whole node.
		maps.DeleteFunc(values, func(name heading, _ string) bool {
			return strings.HasPrefix(string(name), "source.") || strings.HasPrefix(string(name), "target.")
		})
		if err == nil && (e.source == "" || e.target == "") {
			err = errors.New(`it needs both a "source" and a "target"`)
		}
		if err == nil {
			err = g.addEdge(e)
		}
		if err != nil {
			return nil, fmt.Errorf("edge %d: %w", i+1, err)
		}
	}
	if len(g.nodes) == 0 {
		g.nodesFromEnds()
	} else {
		g.resolvePositions()
	}
	return g, nil
}

func (g *graph) nodesFromEnds() {
	seen := map[string]bool{}
	for _, e := range g.edges {
		for _, id := range []string{e.source, e.target} {
			if !seen[id] {
				seen[id], g.nodes = true, append(g.nodes, graphNode{id: id})
			}
		}
	}
}

// resolvePositions reads ends as positions in the list of nodes, as D3 and networkx 1 mean
// them. It does so only if every end is one, and none is a node's id.
func (g *graph) resolvePositions() {
	idAt := map[string]string{}
	for i, n := range g.nodes {
		idAt[strconv.Itoa(i)] = n.id
	}
	for _, n := range g.nodes {
		delete(idAt, n.id)
	}
	if slices.ContainsFunc(g.edges, func(e graphEdge) bool { return idAt[e.source] == "" || idAt[e.target] == "" }) {
		return
	}
	for i, e := range g.edges {
		g.edges[i].source, g.edges[i].target = idAt[e.source], idAt[e.target]
	}
}
