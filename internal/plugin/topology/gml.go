package topology

import (
	"errors"
	"fmt"
	"strings"
)

type gmlReader struct {
	gmlScanner
	graph
	graphs int
	// isDrawing says that yEd wrote the file.
	directed, isDrawing bool
}

func (n *network) readGML(text []byte) error {
	r := &gmlReader{gmlScanner: gmlScanner{text: text}}
	if err := r.list(r.atTop); err != nil {
		return fmt.Errorf("reading it as GML: line %d: %w", r.line(), err)
	}
	// The key "directed" may come after the edges.
	for i := range r.edges {
		r.edges[i].directed = r.directed
	}
	return n.readGraph(&r.graph)
}

func (r *gmlReader) atTop(pair gmlPair) error {
	switch key := strings.ToLower(pair.key); {
	case key == "creator":
		r.isDrawing = strings.Contains(pair.value, "yFiles")
	case key == "graph" && pair.isList:
		if r.graphs++; r.graphs > 1 {
			return errors.New("a second graph starts; keep one in a file")
		}
		return r.list(r.inGraph)
	case key == "node" || key == "edge":
		return fmt.Errorf("this %s is outside the graph; there is a ] too many before it", key)
	}
	return r.skip(pair)
}

func (r *gmlReader) inGraph(pair gmlPair) error {
	key := strings.ToLower(pair.key)
	if key == "directed" {
		r.directed = pair.value == "1" || strings.EqualFold(pair.value, "true")
	}
	if !pair.isList || key != "node" && key != "edge" {
		return r.skip(pair)
	}
	values := attributes{}
	if err := r.collect(values, ""); err != nil {
		return err
	}
	if key == "node" {
		if values.get("id") == "" {
			return errors.New("a node has no id")
		}
		return r.addNode(graphNode{id: values.get("id"), values: values, isGroup: values["isGroup"] == "1"})
	}
	e := graphEdge{source: values.get("source"), target: values.get("target"), values: values}
	if r.isDrawing {
		has := func(arrow heading) bool { return values[arrow] != "" && values[arrow] != "none" }
		at := values["graphics.arrow"]
		e.arrows = &arrows{
			atSource: has("graphics.sourceArrow") || at == "first" || at == "both",
			atTarget: has("graphics.targetArrow") || at == "last" || at == "both",
		}
	}
	return r.addEdge(e)
}

// collect reads a list into attributes. Those of a list within it are named as in graphics.width.
func (r *gmlReader) collect(values attributes, prefix string) error {
	return r.list(func(pair gmlPair) error {
		name := heading(prefix + pair.key)
		switch earlier, repeated := values[name]; {
		case len(values) > maxAttributes:
			return errTooManyAttributes
		case pair.isList && (name.is("node") || name.is("edge")):
			return fmt.Errorf("this %s starts within another; a ] is missing before it", name)
		case pair.isList && prefix == "":
			return r.collect(values, pair.key+".")
		case pair.isList:
			return r.skip(pair)
		case name == "LabelGraphics.text":
			values.addDrawn(pair.value)
		case repeated && earlier != tidy(pair.value):
			// networkx writes a list by repeating its key. Join the values, so that one is not mistaken for the total.
			if len(earlier) <= maxSpeedBytes {
				values.set(name, earlier+" + "+pair.value)
			}
		default:
			values.set(name, pair.value)
		}
		return nil
	})
}
