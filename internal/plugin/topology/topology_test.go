package topology

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/input"
)

const (
	both = "koln--zurich=2500M zurich--koln=2500M"
	xy   = "x--y=1G y--x=1G"
)

var directed = Options{Directed: true}

func importText(text string, options Options) (result Result, notes string, err error) {
	reader := &input.Reader{Stdin: strings.NewReader(text), Note: func(note string) { notes += note + "\n" }}
	result, err = Import(reader, input.Stdin, options)
	return result, notes, err
}

func describe(result Result) string {
	var links []string
	for link := range result.Links() {
		text := fmt.Sprintf("%s=%s", link.Name, &link.Spec.Capacity)
		if len(link.Labels) > 0 {
			text += "{" + labels.Set(link.Labels).String() + "}"
		}
		links = append(links, text)
	}
	return strings.Join(links, " ")
}

// importCases holds files by name, each with its Links and part of its notes, or with part of its error.
type importCases map[string]struct {
	text             string
	options          Options
	want, note, fail string
}

func (cases importCases) run(t *testing.T) {
	for name, tc := range cases {
		t.Run(name, func(t *testing.T) {
			result, notes, err := importText(tc.text, tc.options)
			if (err != nil) != (tc.fail != "") || !strings.Contains(fmt.Sprint(err), tc.fail) {
				t.Fatalf("got %q and the error %v, want the error %q", describe(result), err, tc.fail)
			}
			if diff := cmp.Diff(tc.want, describe(result)); diff != "" {
				t.Error(diff)
			}
			if !strings.Contains(notes, tc.note) || tc.note == "" && notes != "" {
				t.Errorf("got the notes %q, want %q", notes, tc.note)
			}
		})
	}
}

func TestFormatsThatAreNotRead(t *testing.T) {
	cases := importCases{}
	for format, text := range map[string]string{
		"Graphviz DOT":                                  "// backbone\nstrict digraph {\n  a -> b [capacity=\"1G\"]\n}",
		"XML with the root <gexf>":                      `<?xml version="1.0"?><gexf/>`,
		"XML with the root <html>":                      "<!DOCTYPE html><html><br></html>",
		"a Pajek network":                               "*Vertices 2\n*Edges\n1 2 10",
		"a Mermaid diagram":                             "graph LR\n  a --> b",
		"a networkx edge list with Python dictionaries": "a b {'capacity': 10}",
		"JSON with a comment or other text before it":   "// backbone\n{\"links\": []}",
		"YAML":                         "links:\n  - {from: a, to: b}",
		"a Kubernetes manifest (YAML)": "apiVersion: v1\nkind: List",
		string(otherJSON):              `{"elements": {"edges": []}}`,
		"a PDF file":                   "%PDF-1.7",
		"binary data":                  "\x7fELF\x02\x00",
	} {
		tc := cases[format]
		tc.text, tc.fail = text, "this is "+format+", which is not read; import reads link lists"
		cases[format] = tc
	}
	cases.run(t)
	importCases{"any other text": {text: "(tlp 2.0)", fail: "; import reads link lists"}}.run(t)
}

func TestLimits(t *testing.T) {
	tooDeep, long := input.ErrTooDeep.Error(), strings.Repeat("x", 2*maxRowBytes)
	importCases{
		"deep GraphML":       {text: "<graphml>" + strings.Repeat("<a>", input.MaxDepth), fail: tooDeep},
		"deep GML":           {text: "graph [" + strings.Repeat("a [", input.MaxDepth), fail: tooDeep},
		"deep JSON":          {text: `{"links": ` + strings.Repeat("[", input.MaxDepth), fail: tooDeep},
		"long row":           {text: "from,to,bw\nx,y," + long, fail: errRowTooLong.Error()},
		"long line":          {text: "from to bw\nx y " + long, fail: errRowTooLong.Error()},
		"long node name":     {text: "from,to,bw\nx," + long[:maxLabelBytes] + ",1G", fail: "labels of more than"},
		"many edges":         {text: "<graphml>" + strings.Repeat("<edge/>", input.MaxRows+1), fail: input.ErrTooManyRows.Error()},
		"many rows":          {text: "from,to,bw\n" + strings.Repeat("x\n", input.MaxRows+1), note: "skipped", fail: input.ErrTooManyRows.Error()},
		"many cells":         {text: "from,to,bw\n" + strings.Repeat(strings.Repeat(",", 99_999)+"\n", input.MaxValues/100_000+1), fail: input.ErrTooManyValues.Error()},
		"many values in XML": {text: "<graphml>" + strings.Repeat("=", input.MaxValues), fail: input.ErrTooManyValues.Error()},
	}.run(t)
}

func TestLabels(t *testing.T) {
	const header = "from,to,bw,Provider,Service class\n"
	with := func(flags ...string) Options { return Options{Directed: true, Labels: flags} }
	importCases{
		"both directions":     {text: header + "x,y,1G,Telia,", options: Options{Labels: []string{"provider"}}, want: "x--y=1G{provider=Telia} y--x=1G{provider=Telia}"},
		"own key":             {text: header + "x,y,1G,,gold", options: with("example.com/tier=service class"), want: "x--y=1G{example.com/tier=gold}"},
		"key from heading":    {text: header + "x,y,1G,,gold", options: with("Service class"), want: "x--y=1G{service-class=gold}"},
		"attribute":           {text: `{"links": [{"source": "x", "target": "y", "bw": "1G", "tier": 1}]}`, options: with("tier"), want: "x--y=1G{tier=1}"},
		"changed value":       {text: header + "x,y,1G,Telefónica S.A.,", options: with("provider"), want: "x--y=1G{provider=Telefonica-S.A}", note: "became"},
		"values in two cases": {text: header + "x,y,1G,a,\ny,z,1G,A,", options: with("provider"), want: "x--y=1G{provider=a} y--z=1G{provider=A}", note: "only in case"},
		"empty value":         {text: header + "x,y,1G,,", options: with("provider"), want: "x--y=1G", note: "no value for the label"},
		"values collide":      {text: header + "x,y,1G,a b,\ny,z,1G,a/b,", options: with("provider"), note: "became", fail: `would both become "a-b"`},
		"no such column":      {text: header + "x,y,1G,,", options: with("owner"), fail: `no column or attribute "owner"`},
		"invalid key":         {text: header + "x,y,1G,,", options: with("a b=provider"), fail: "not a valid key"},
		"key twice":           {text: header + "x,y,1G,,", options: with("k=provider", "k=bw"), fail: "twice"},
	}.run(t)
}

func TestAnyTextGivesAValidLabelValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if problems := validation.IsValidLabelValue(labelValue(rapid.String().Draw(t, "text"))); len(problems) > 0 {
			t.Fatal(problems)
		}
	})
}

func TestAnyLabelsGiveValidUniqueNames(t *testing.T) {
	label := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{"a", "á", "a-1", "a--b", "?", "node", strings.Repeat("long ", 90)}))
	rapid.Check(t, func(t *rapid.T) {
		var edges []edge
		for i, text := range rapid.SliceOfN(label, 1, 12).Draw(t, "labels") {
			id := fmt.Sprint(i)
			edges = append(edges, edge{from: site{id: "hub", label: "a"}, to: site{id: id, label: text, suffix: id}})
		}
		n := network{edges: append(edges, edges[0])}
		seen := map[string]bool{}
		names := nameSites(n.edges)
		result := Result{links: n.planLinks(names, make([][2]ledger.Bandwidth, len(n.edges))), names: names}
		for link := range result.Links() {
			if problems := validation.IsDNS1123Subdomain(link.Name); len(problems) > 0 || seen[link.Name] || link.Spec.From == link.Spec.To {
				t.Fatalf("%q is repeated, a loop or invalid: %v", link.Name, problems)
			}
			seen[link.Name] = true
		}
	})
}
