package topology

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func graphMLOf(keys, edgeDefault, body string) string {
	return `<?xml version="1.0" encoding="ISO-8859-1"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">` +
		keys + `<graph edgedefault="` + edgeDefault + `">` + body + `</graph></graphml>`
}

func TestGraphML(t *testing.T) {
	drawn := func(source, target string) string {
		return graphMLOf("", "directed", `<node id="x"/><node id="y"/><edge source="x" target="y"><data key="e"><y:PolyLineEdge>
			<y:Arrows source="`+source+`" target="`+target+`"/><y:EdgeLabel>1G</y:EdgeLabel></y:PolyLineEdge></data></edge>`)
	}
	importCases{
		"zoo": {
			text: graphMLOf(`<key id="r" for="edge" attr.name="LinkSpeedRaw"/><key id="l" for="node" attr.name="label"/>`, "undirected",
				`<node id="0"><data key="l">CERN</data></node><node id="1"><data key="l">CERN</data></node>
				<edge source="0" target="1"><data key="r">155000000.0</data></edge>`),
			want: "cern-0--cern-1=155M cern-1--cern-0=155M",
		},
		"networkx": {
			text: graphMLOf(`<key id="d0" for="edge" attr.name="capacity_gbps"><default>40</default></key>`, "directed",
				`<node id="x"/><node id="y"/><edge source="x" target="y"/><edge source="y" target="x"><data key="d0">1</data></edge>`),
			want: "x--y=40G y--x=1G",
		},
		"yEd": {
			text: graphMLOf(`<key id="n" for="node"/><key id="e" for="edge"/>`, "directed",
				`<node id="g"><graph><node id="g::n0"><data key="n"><y:ShapeNode><y:NodeLabel>Köln<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node></graph></node>
				<node id="n1"><data key="n"><y:GenericNode><y:NodeLabel>Zürich</y:NodeLabel></y:GenericNode></data></node>
				<edge source="g::n0" target="n1"><data key="e"><y:PolyLineEdge><y:Arrows source="none" target="none"/><y:EdgeLabel>2.5 Gbps</y:EdgeLabel></y:PolyLineEdge></data></edge>`),
			want: both,
		},
		"yEd's default arrow":   {text: drawn("none", "standard"), want: "x--y=1G", note: "--undirected"},
		"an arrow at the start": {text: drawn("standard", "none"), want: "y--x=1G", note: "--undirected"},
		"arrows overruled":      {text: drawn("none", "standard"), options: Options{Undirected: true}, want: xy},
		"unknown node":          {text: graphMLOf("", "undirected", `<node id="x"/><edge source="x" target="y"/>`), fail: "not both nodes"},
		"two documents":         {text: drawn("none", "none") + "<graphml/>", fail: "more XML"},
	}.run(t)
}

func gmlOf(edge string) string {
	return `graph [ node [ id 0 label "x" ] node [ id 1 label "y" ] edge [ source 0 target 1 ` + edge + " ] ]"
}

func TestAStatedSpeedWinsOverALabel(t *testing.T) {
	fallback := Options{DefaultCapacity: "3G"}
	importCases{
		"a rate and its line": {text: gmlOf(`LinkSpeedRaw 1.0E9 LinkLabel "1 Gbps GigE"`), options: fallback, want: xy},
		"a bundle":            {text: gmlOf(`LinkSpeedRaw 1.0E9 LinkLabel "4x1GE"`), options: fallback, want: xy, note: "disagree"},
		"a range":             {text: gmlOf(`LinkSpeedRaw 1.0E9 LinkLabel "1-10 Gbps"`), options: fallback, want: xy, note: "disagree"},
		"another speed":       {text: gmlOf(`capacity "1G" label "OC-3"`), options: fallback, want: xy, note: "disagree"},
		"only a label":        {text: gmlOf(`label "Gigabit Ethernet"`), options: fallback, want: xy},
		"perhaps a code":      {text: gmlOf(`label "CKT-1G"`), want: xy, note: "if they are only names"},
		"an edge's name":      {text: gmlOf(`label "e1"`), fail: "seems to be the edge's name"},
	}.run(t)
}

func TestGML(t *testing.T) {
	importCases{
		"comments and entities": {
			text: `# backbone
				Creator "igraph" Version 1
				graph
				[
					node [ id 0 label "K&#246;ln" graphics [ x 1.5 ] ] node [ id 1 name "Z&uuml;rich" ]
					edge [ source 0 target 1 capacity 2.5E+09 ]
				]`,
			want: both,
		},
		"directed":        {text: strings.Replace(gmlOf(`bw "1G"`), "[", "[ directed 1", 1), want: "x--y=1G", note: "one-way"},
		"yEd":             {text: `Creator "yFiles" ` + strings.Replace(gmlOf(`LabelGraphics [ text "1G" ]`), "[", "[ directed 1", 1), want: xy},
		"igraph's names":  {text: gmlOf("capacitygbps 1"), want: xy},
		"a lone node":     {text: strings.Replace(gmlOf(`bw "1G"`), "[", "[ node [ id 7 ]", 1), want: xy, note: "1 node(s) that have no link"},
		"a list of rates": {text: gmlOf(`bw "1G" bw "2G"`), fail: "1G + 2G"},
		"cut short":       {text: strings.TrimSuffix(gmlOf(`bw "1G"`), "]"), fail: "a ] is missing"},
		"closed early":    {text: gmlOf(`bw "1G" ] ] edge [ source 1 target 0`), fail: "outside the graph"},
		"two graphs":      {text: gmlOf(`bw "1G"`) + gmlOf(`bw "1G"`), fail: "second graph"},
	}.run(t)
}

func TestNodeLink(t *testing.T) {
	const nodes, edge = `{"nodes": [{"id": "x"}, {"id": "y"}], `, `{"source": "x", "target": "y", "capacity": 1e9}`
	importCases{
		"links":          {text: nodes + `"links": [` + edge + "]}", want: xy},
		"edges":          {text: nodes + `"edges": [` + edge + "]}", want: xy},
		"directed":       {text: nodes + `"directed": true, "links": [` + edge + "]}", want: "x--y=1G", note: "one-way"},
		"multigraph":     {text: nodes + `"links": [` + edge + "," + edge + "]}", options: directed, want: "x--y=1G x--y--2=1G"},
		"numbered nodes": {text: `{"nodes": [{"id": 1, "name": "x"}, {"id": 0, "name": "y"}], "links": [{"source": 1, "target": 0, "gbps": 1}]}`, options: directed, want: "x--y=1G"},
		"positions":      {text: nodes + `"links": [{"source": 1, "target": 0, "bw": "1G"}]}`, options: directed, want: "y--x=1G"},
		"Python's NaN":   {text: nodes + `"links": [{"source": "x", "target": "y", "bw": NaN}]}`, fail: "it has no speed"},
		"a key twice":    {text: nodes + `"links": [` + edge + `], "links": []}`, fail: "duplicate"},
		"both lists":     {text: nodes + `"links": [` + edge + `], "edges": [` + edge + "]}", fail: "keep one"},
		"broken":         {text: nodes + "\n" + `"links": [,]}`, fail: "line 2"},
	}.run(t)
}

func TestEveryFormatGivesTheSameLinks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const nodes = 4
		var xml, gml, jsonNodes, jsonEdges, list strings.Builder
		for i := range nodes {
			fmt.Fprintf(&xml, `<node id="n%d"/>`, i)
			fmt.Fprintf(&gml, `node [ id %d label "n%[1]d" ]`, i)
			fmt.Fprintf(&jsonNodes, `,{"id": "n%d"}`, i)
		}
		for range rapid.IntRange(1, 8).Draw(t, "edges") {
			from := rapid.IntRange(0, nodes-1).Draw(t, "from")
			to := (from + rapid.IntRange(1, nodes-1).Draw(t, "step")) % nodes
			speed := rapid.SampledFrom([]string{"2.5G", "10 Gbps", "OC-3", "1e9"}).Draw(t, "speed")
			fmt.Fprintf(&xml, `<edge source="n%d" target="n%d"><data key="bw">%s</data></edge>`, from, to, speed)
			fmt.Fprintf(&gml, "edge [ source %d target %d bw %q ]", from, to, speed)
			fmt.Fprintf(&jsonEdges, `,{"source": "n%d", "target": "n%d", "bw": %q}`, from, to, speed)
			fmt.Fprintf(&list, "n%d,n%d,%s\n", from, to, speed)
		}
		csv := "from,to,bw\n" + list.String()
		want, _, _ := importText(csv, Options{Undirected: true})
		for _, text := range []string{
			strings.ReplaceAll(csv, ",", " "), graphMLOf("", "undirected", xml.String()), "graph [" + gml.String() + "]",
			`{"nodes": [` + jsonNodes.String()[1:] + `], "links": [` + jsonEdges.String()[1:] + "]}",
		} {
			if got, _, err := importText(text, Options{Undirected: true}); err != nil || describe(got) != describe(want) {
				t.Fatalf("%s\ngives %s, %v, want %s", text, describe(got), err, describe(want))
			}
		}
	})
}
