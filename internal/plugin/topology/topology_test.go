package topology

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/util/validation"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
)

func TestSpeeds(t *testing.T) {
	const G, M = ledger.Gbps, ledger.Mbps
	for c, want := range map[cell]ledger.Bandwidth{
		{text: "10G"}: 10 * G, {text: "10 Gbps"}: 10 * G, {text: "10 GBPS"}: 10 * G, {text: "1gb/s"}: G,
		{text: "2.5 Gbit/s"}: 2500 * M, {text: "2,5\u00a0Gbit/s"}: 2500 * M, {text: ".5G"}: 500 * M, {text: "100GbE"}: 100 * G,
		{text: "OC-192c"}: 9_953_280_000, {text: "stm-1"}: 155_520_000,
		{text: "1e10"}: 10 * G, {text: "1,25E+09"}: 1250 * M, {text: "2.488E+09"}: 2488 * M, {text: "10000000000.0"}: 10 * G, {text: "0"}: 0, {text: "２．５Ｇ"}: 2500 * M,
		{"100", "Mbps"}: 100 * M, {"1G", "Mbps"}: G, {"1,200,000", "mbps"}: 1200 * G, {"1.200.000,5", "M"}: 1_200_000_500_000,
		{"10 000", "M"}: 10 * G, {"10'000", "M"}: 10 * G,
	} {
		if got, err := (speedParser{}).parse(c); got != want || err != nil {
			t.Errorf("%q: got %s, %v, want %s", c, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"": "no speed", "100": "no unit", "155000000": "no unit", "1e2": "no unit", "Red": "not a speed", "2x10G": "not a speed",
		"2-34 Mbit/s": "range", "1G - 10G": "range", "<10 Gbps": "range", "10 GB/s": "bytes", "10 MBps": "bytes", "1 gigabyte": "bytes",
		"1,000 M": "thousands", "2.500G": "thousands", "1,2,3G": "not a number", "10 20G": "not a number",
		"-1G": "from 0 to 1P", "2P": "from 0 to 1P", "1e999": "from 0 to 1P", "10 km": "not a unit",
	} {
		if got, err := (speedParser{}).parse(cell{text: text}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %s, %v, want an error that says %q", text, got, err, want)
		}
	}
}

func summarize(text string, options Options) (summary, notes string, err error) {
	links, err := Import([]byte(text), options, func(note string) { notes += note })
	for _, link := range links {
		summary += fmt.Sprintf("%s=%s ", link.Name, &link.Spec.Capacity)
	}
	return strings.TrimSpace(summary), notes, err
}

func graph(keys, edgeDefault, body string) string {
	return `<?xml version="1.0" encoding="ISO-8859-1"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">` +
		keys + `<graph edgedefault="` + edgeDefault + `">` + body + `</graph></graphml>`
}

func TestImport(t *testing.T) {
	const both = "koln--zurich=2500M zurich--koln=2500M"
	for name, tc := range map[string]struct {
		text       string
		options    Options
		want, note string
	}{
		"clean":             {text: "from,to,capacity\nKöln,Zürich,2.5G\n", want: both},
		"spreadsheet":       {text: "Our links, 2030;;\n;;\nSite A;Site B;Speed (Gbit/s)\n\n KÖLN ;ZÜRICH;2,5\n;;\n", want: both},
		"tabs and unit":     {text: "Source\tTarget\tBandwidth\tUnit\nKo\u0308ln\tZürich\t2500\tMbps\n", want: both},
		"thousands":         {text: "from,to,speedMbps\nKöln,Zürich,\"2,500\"\n", want: both},
		"named columns":     {text: "von,nach,menge\nKöln,Zürich,2500\n", options: Options{FromColumn: "Von", ToColumn: "nach", CapacityColumn: "menge", Unit: "M"}, want: both},
		"each direction":    {text: "link\ta\tz\tmbps_az\tmbps_za\nl0\tx\ty\t10\t20\n", want: "x--y=10M y--x=20M"},
		"mark from context": {text: "a;b;gbps\nx;y;2,488\nx;y;0,5\n", options: Options{Directed: true}, want: "x--y=2488M x--y--2=500M"},
		"other scripts":     {text: "from,to,bw\nМосква,北京,1G\n", options: Options{Directed: true}, want: "moskva--bei-jing=1G"},
		"self-loop":         {text: "from,to,bw\nx,X,1G\nx,y,1G\n", want: "x--y=1G y--x=1G", note: "self-loop"},
		"default":           {text: "from,to,bw\nx,y,1-2G\n", options: Options{DefaultCapacity: "3G"}, want: "x--y=3G y--x=3G", note: "is a range"},
		"mirrored rows":     {text: "from,to,bw\nx,y,1G\ny,x,1G\n", want: "x--y=1G x--y--2=1G y--x=1G y--x--2=1G", note: "--directed"},
		"zoo": {
			text: graph(`<key id="r" for="edge" attr.name="LinkSpeedRaw"/><key id="l" for="node" attr.name="label"/>`, "undirected",
				`<node id="0"><data key="l">CERN</data></node><node id="1"><data key="l">CERN</data></node>
				<edge source="0" target="1"><data key="r">155000000.0</data></edge>`),
			want: "cern-0--cern-1=155M cern-1--cern-0=155M",
		},
		"networkx": {
			text: graph(`<key id="d0" for="edge" attr.name="capacity_gbps"><default>40</default></key>`, "directed",
				`<node id="x"/><node id="y"/><edge source="x" target="y"/><edge source="y" target="x"><data key="d0">1</data></edge>`),
			want: "x--y=40G y--x=1G",
		},
		"yEd": {
			text: graph(`<key id="n" for="node"/><key id="e" for="edge"/>`, "directed",
				`<node id="g"><graph><node id="g::n0"><data key="n"><y:ShapeNode><y:NodeLabel>Köln<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node></graph></node>
				<node id="n1"><data key="n"><y:GenericNode><y:NodeLabel>Zürich</y:NodeLabel></y:GenericNode></data></node>
				<edge source="g::n0" target="n1"><data key="e"><y:PolyLineEdge><y:Arrows source="none" target="none"/><y:EdgeLabel>2.5 Gbps</y:EdgeLabel></y:PolyLineEdge></data></edge>`),
			want: both,
		},
	} {
		got, notes, err := summarize(tc.text, tc.options)
		if diff := cmp.Diff(tc.want, got); diff != "" || err != nil || !strings.Contains(notes, tc.note) || tc.note == "" && notes != "" {
			t.Errorf("%s: error %v, notes %q\n%s", name, err, notes, diff)
		}
	}
}

func TestImportErrors(t *testing.T) {
	for text, want := range map[string]string{
		"from,to,capacity\nx,y,100\n":                         `line 2 ("x" to "y"): "100" has no unit`,
		"from,to,capacity (MB/s)\nx,y,100\n":                  "may mean bytes",
		"from;to;mbps\nx;y;10.000\n":                          "--decimal-mark",
		"from,to,capacity\nx,y,2,5G\n":                        "more cells than the header",
		"from,to,capacity\nx,,1G\n":                           "needs both",
		"from,to,capacity,note\nx,y,1G,\"oops\ny,z,1G,fine\n": "close its quote",
		"from,to,speed,capacity\nx,y,1G,2G\n":                 "choose one with --capacity-column",
		"from,to,km\nx,y,3\n":                                 "--capacity-column",
		"x,y,1G\n":                                            "no header row",
		"from,to,capacity\n":                                  "no links",
		"<html></html>":                                       "GraphML",
		graph("", "undirected", `<node id="x"/><edge source="x" target="y"/>`): "not both nodes",
	} {
		if got, _, err := summarize(text, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q, %v, want an error that says %q", text, got, err, want)
		}
	}
}

func TestAnyLabelsGiveValidUniqueNames(t *testing.T) {
	label := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{"a", "á", "a-1", "a--b", "?", "node", strings.Repeat("long ", 90)}))
	rapid.Check(t, func(t *rapid.T) {
		var edges []edge
		for i, text := range rapid.SliceOfN(label, 1, 12).Draw(t, "labels") {
			id := fmt.Sprint(i)
			edges = append(edges, edge{from: node{id: "hub", label: "a"}, to: node{id: id, label: text, suffix: id}})
		}
		n := network{edges: append(edges, edges[0])}
		seen := map[string]bool{}
		for _, link := range n.links(make([][2]ledger.Bandwidth, len(n.edges)), false) {
			if problems := validation.IsDNS1123Subdomain(link.Name); len(problems) > 0 || seen[link.Name] || link.Spec.From == link.Spec.To {
				t.Fatalf("%q is repeated, a loop or invalid: %v", link.Name, problems)
			}
			seen[link.Name] = true
		}
	})
}
