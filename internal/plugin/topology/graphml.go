package topology

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"golang.org/x/text/unicode/norm"
)

type graphML struct {
	XMLName xml.Name `xml:"graphml"`
	Keys    []struct {
		ID      string  `xml:"id,attr"`
		For     string  `xml:"for,attr"`
		Name    heading `xml:"attr.name,attr"`
		Default string  `xml:"default"`
	} `xml:"key"`
	Graphs []xmlGraph `xml:"graph"`
}

type xmlGraph struct {
	EdgeDefault string `xml:"edgedefault,attr"`
	Nodes       []struct {
		ID     string     `xml:"id,attr"`
		Data   []xmlData  `xml:"data"`
		Graphs []xmlGraph `xml:"graph"` // a group, in yEd
	} `xml:"node"`
	Edges []struct {
		Source   string    `xml:"source,attr"`
		Target   string    `xml:"target,attr"`
		Directed string    `xml:"directed,attr"`
		Data     []xmlData `xml:"data"`
	} `xml:"edge"`
	Hyperedges []struct{} `xml:"hyperedge"`
}

type xmlData struct {
	Key  string `xml:"key,attr"`
	Text string `xml:",chardata"`
	// Drawings is what yEd writes: one element, named after the shape.
	Drawings []struct {
		NodeLabels []string `xml:"NodeLabel"`
		EdgeLabels []string `xml:"EdgeLabel"`
		Arrows     struct {
			Source string `xml:"source,attr"`
			Target string `xml:"target,attr"`
		} `xml:"Arrows"`
	} `xml:",any"`
}

// attributes is the data of a node or an edge, by name.
type attributes map[heading]string

// drawnLabel is the attribute that stands for a label drawn in yEd.
const drawnLabel heading = "drawn label"

func (a attributes) get(names ...string) string {
	for _, name := range names {
		for _, h := range slices.Sorted(maps.Keys(a)) {
			if h.is(name) && a[h] != "" {
				return a[h]
			}
		}
	}
	return ""
}

func readGraphML(text []byte, options Options, _ func(string)) (*network, error) {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	// The text is UTF-8 by now, whatever it declares.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	var document graphML
	if err := decoder.Decode(&document); err != nil {
		return nil, fmt.Errorf("reading it as GraphML: %w", err)
	}

	graphs := document.Graphs
	nodes := map[string]node{}
	for i := 0; i < len(graphs); i++ {
		if len(graphs[i].Hyperedges) > 0 {
			return nil, errors.New("it has hyperedges, and a Link has only two ends")
		}
		for _, n := range graphs[i].Nodes {
			if _, taken := nodes[n.ID]; taken {
				return nil, fmt.Errorf("two nodes have the id %q", n.ID)
			}
			label := document.attributes("node", n.Data).get("label", "name", string(drawnLabel))
			nodes[n.ID] = node{id: n.ID, label: cmp.Or(label, n.ID), suffix: n.ID}
			graphs = append(graphs, n.Graphs...)
		}
	}

	n := &network{decimalMark: '.'}
	for _, graph := range graphs {
		for _, x := range graph.Edges {
			e := edge{where: fmt.Sprintf("edge %d", len(n.edges)+1), from: nodes[x.Source], to: nodes[x.Target]}
			if e.from.id == "" || e.to.id == "" {
				return nil, fmt.Errorf("%s joins %q and %q, which are not both nodes of the file", e.where, x.Source, x.Target)
			}
			e.directed = x.Directed == "true" || x.Directed == "1" || x.Directed == "" && graph.EdgeDefault == "directed" && !drawnBothWays(x.Data)
			values := document.attributes("edge", x.Data)
			e.label = values.get("LinkLabel", "label", string(drawnLabel))
			var err error
			if e.speeds, err = values.speeds(e.label, options); err != nil {
				return nil, fmt.Errorf("%s: %w", e, err)
			}
			n.edges = append(n.edges, e)
		}
	}
	return n, document.checkDeclared(options.CapacityColumn, options.ReverseCapacityColumn)
}

func (g *graphML) checkDeclared(names ...string) error {
	declared := []heading{""}
	for _, key := range g.Keys {
		declared = append(declared, key.Name)
	}
	for _, name := range names {
		if !slices.ContainsFunc(declared, matcher(name, func(heading) bool { return true })) {
			return fmt.Errorf("there is no attribute %q among %q", name, declared[1:])
		}
	}
	return nil
}

func (g *graphML) attributes(of string, data []xmlData) attributes {
	values, names := attributes{}, map[string]heading{}
	set := func(name heading, value string) { values[name] = norm.NFC.String(tidy(value)) }
	for _, key := range g.Keys {
		if key.For == of || key.For == "all" || key.For == "" {
			names[key.ID] = cmp.Or(key.Name, heading(key.ID))
			set(names[key.ID], key.Default)
		}
	}
	for _, d := range data {
		set(cmp.Or(names[d.Key], heading(d.Key)), d.Text)
		for _, drawing := range d.Drawings {
			for _, label := range slices.Concat(drawing.NodeLabels, drawing.EdgeLabels) {
				set(drawnLabel, cmp.Or(values[drawnLabel], label))
			}
		}
	}
	return values
}

// drawnBothWays reports whether an edge has arrows at both ends or at neither. yEd calls
// every graph directed, so only the drawing shows what was meant.
func drawnBothWays(data []xmlData) bool {
	for _, d := range data {
		for _, drawing := range d.Drawings {
			if arrows := drawing.Arrows; arrows.Source != "" && (arrows.Source == "none") == (arrows.Target == "none") {
				return true
			}
		}
	}
	return false
}

// speeds finds an edge's speed, which as a last resort is its label.
func (a attributes) speeds(label string, options Options) ([]cell, error) {
	named := func(name string) cell {
		return cell{a.get(name), cmp.Or(a.get(name+"Units", "unit"), heading(name).unit())}
	}
	var speed cell
	switch raw := a.get("LinkSpeedRaw"); {
	case options.CapacityColumn != "":
		speed = named(options.CapacityColumn)
	case raw != "" && rangePattern.MatchString(label): // the Topology Zoo records one end of a range
		speed = cell{text: label}
	case raw != "":
		speed = cell{text: raw + " bit/s"}
	default:
		found := slices.DeleteFunc(slices.Sorted(maps.Keys(a)), func(h heading) bool {
			return a[h] == "" || !h.isSpeed() || h.is(options.ReverseCapacityColumn)
		})
		if len(found) > 1 {
			return nil, fmt.Errorf("any of %q could be its speed; choose one with --capacity-column", found)
		}
		if speed = (cell{text: label}); len(found) == 1 {
			speed = named(string(found[0]))
		}
	}
	if options.ReverseCapacityColumn != "" {
		return []cell{speed, named(options.ReverseCapacityColumn)}, nil
	}
	return []cell{speed}, nil
}
