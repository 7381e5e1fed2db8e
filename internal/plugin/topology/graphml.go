package topology

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"maps"
	"slices"

	"wayleave.dev/wayleave/internal/plugin/input"
)

type graphML struct {
	XMLName xml.Name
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
	// Drawing is what yEd writes: one element, named after the shape.
	Drawing *struct {
		NodeLabels []string `xml:"NodeLabel"`
		EdgeLabels []string `xml:"EdgeLabel"`
		Arrows     struct {
			Source string `xml:"source,attr"`
			Target string `xml:"target,attr"`
		} `xml:"Arrows"`
	} `xml:",any"`
}

func decodeGraphML(text []byte) (*graphML, error) {
	decoder, err := input.XMLDecoder(text)
	if err != nil {
		return nil, err
	}
	// The whole document is decoded at once, so these are counted first.
	for _, tag := range []string{"<node", "<edge", "<graph", "<key"} {
		if bytes.Count(text, []byte(tag)) > input.MaxRows {
			return nil, input.ErrTooManyRows
		}
	}
	var document, second graphML
	err = decoder.Decode(&document)
	switch root := document.XMLName.Local; {
	case root != "" && root != "graphml":
		return nil, input.FormatError(fmt.Sprintf("XML with the root <%.40s>", root))
	case err != nil:
		return nil, fmt.Errorf("reading it as GraphML: %w", err)
	}
	if _ = decoder.Decode(&second); second.XMLName.Local != "" {
		return nil, errors.New("there is more XML after the end of the GraphML; keep one document in a file")
	}
	return &document, nil
}

func (n *network) readGraphML(text []byte) error {
	document, err := decodeGraphML(text)
	if err != nil {
		return err
	}
	g := &graph{}
	nodeKeys, edgeKeys := document.keys("node"), document.keys("edge")
	for graphs := document.Graphs; len(graphs) > 0; graphs = graphs[1:] {
		if len(graphs[0].Hyperedges) > 0 {
			return errors.New("it has hyperedges, and a Link has only two ends")
		}
		for _, x := range graphs[0].Nodes {
			if err := g.addNode(graphNode{id: x.ID, values: nodeKeys.attributes(x.Data), isGroup: len(x.Graphs) > 0}); err != nil {
				return err
			}
			graphs = append(graphs, x.Graphs...)
		}
		for _, x := range graphs[0].Edges {
			e := graphEdge{source: x.Source, target: x.Target, values: edgeKeys.attributes(x.Data)}
			e.directed = x.Directed == "true" || x.Directed == "1" || x.Directed == "" && graphs[0].EdgeDefault == "directed"
			if x.Directed == "" {
				e.arrows = drawnArrows(x.Data)
			}
			if err := g.addEdge(e); err != nil {
				return err
			}
		}
	}
	return n.readGraph(g)
}

// keys is what a file declares for its nodes, or for its edges.
type keys struct {
	names    map[string]heading
	defaults attributes
}

func (g *graphML) keys(of string) keys {
	k := keys{map[string]heading{}, attributes{}}
	for _, key := range g.Keys {
		if key.For == of || key.For == "all" || key.For == "" {
			k.names[key.ID] = cmp.Or(key.Name, heading(key.ID))
			if tidy(key.Default) != "" {
				k.defaults.set(k.names[key.ID], key.Default)
			}
		}
	}
	return k
}

func (k keys) attributes(data []xmlData) attributes {
	values := maps.Clone(k.defaults)
	for _, d := range data {
		values.set(cmp.Or(k.names[d.Key], heading(d.Key)), d.Text)
		if d.Drawing != nil {
			for _, label := range slices.Concat(d.Drawing.NodeLabels, d.Drawing.EdgeLabels) {
				values.addDrawn(label)
			}
		}
	}
	return values
}

func drawnArrows(data []xmlData) *arrows {
	for _, d := range data {
		if d.Drawing != nil && d.Drawing.Arrows.Source != "" {
			return &arrows{atSource: d.Drawing.Arrows.Source != "none", atTarget: d.Drawing.Arrows.Target != "none"}
		}
	}
	return nil
}
