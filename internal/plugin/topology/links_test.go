package topology

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/api/v1alpha1"
)

func TestACircuitOutOfServiceKeepsItsLinks(t *testing.T) {
	const (
		want   = "x--y=0 x--y--2=2G y--x=0 y--x--2=2G"
		zeroed = "capacity of 0 to 1 link(s)"
	)
	importCases{
		"in a list":     {text: "from,to,bw,status\nx,y,40G,retired\nx,y,2G,up\n", want: want, note: zeroed},
		"with no speed": {text: "from,to,bw,status\nx,y,n/a,retired\nx,y,2G,up\n", want: want, note: zeroed},
		"in a graph":    {text: gmlOf(`bw "40G" status "down" ] edge [ source 0 target 1 bw "2G"`), want: want, note: zeroed},
		"the only one":  {text: "from,to,bw,status\nx,y,40G,retired\n", want: "x--y=0 y--x=0", note: zeroed},
	}.run(t)
}

func TestCircuitsWithNoIDKeepTheirNames(t *testing.T) {
	const header = "from,to,bw,status\n"
	after := func(rows string) Options {
		result, _, err := importText(header+rows, directed)
		if err != nil {
			t.Fatal(err)
		}
		return Options{Directed: true, Existing: slices.Collect(result.Links())}
	}
	mixed, alike := after("x,y,1G\nx,y,2G\nx,y,3G\n"), after("x,y,1G\nx,y,1G\nx,y,1G\n")
	byHand := after("x,y,1G\n")
	byHand.Existing[0].Annotations = nil
	importCases{
		"deleted":             {text: header + "x,y,2G\nx,y,3G\n", options: mixed, want: "x--y--2=2G x--y--3=3G"},
		"reordered":           {text: header + "x,y,3G\nx,y,1G\nx,y,2G\n", options: mixed, want: "x--y=1G x--y--2=2G x--y--3=3G"},
		"inserted":            {text: header + "x,y,9G\nx,y,1G\nx,y,2G\nx,y,3G\n", options: mixed, want: "x--y=1G x--y--2=2G x--y--3=3G x--y--4=9G"},
		"upgraded":            {text: header + "x,y,9G\nx,y,1G\nx,y,3G\n", options: mixed, want: "x--y=1G x--y--2=9G x--y--3=3G"},
		"one of a kind, down": {text: header + "x,y,1G,down\nx,y,1G\nx,y,1G\n", options: alike, want: "x--y=0 x--y--2=1G x--y--3=1G", note: "capacity of 0"},
		"a Link made by hand": {text: header + "x,y,1G\n", options: byHand, want: "x--y--2=1G"},
	}.run(t)
}

func TestCircuitsKeepTheirNamesThroughAnyEdits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var existing []*v1alpha1.Link
		for range 4 {
			text := "circuit,from,to,bw,status\n"
			ids := rapid.SliceOfNDistinct(rapid.IntRange(1, 12), 1, 12, rapid.ID).Draw(t, "ids")
			for _, id := range ids {
				text += fmt.Sprintf("c-%d,%s\n", id, rapid.SampledFrom([]string{"x,y,1G,up", "y,x,1G,up", "x,y,2G,up", "x,y,1G,down"}).Draw(t, "row"))
			}
			result, _, err := importText(text, Options{Undirected: true, Existing: existing})
			if err != nil {
				t.Fatal(err)
			}
			names, circuits := map[[2]string]string{}, map[string]bool{}
			for link := range result.Links() {
				names[[2]string{link.Annotations[labelAnnotation], string(link.Spec.From)}], circuits[link.Name] = link.Name, true
			}
			if len(circuits) != 2*len(ids) {
				t.Fatalf("%d circuits give %s", len(ids), describe(result))
			}
			for _, old := range existing {
				if name, listed := names[[2]string{old.Annotations[labelAnnotation], string(old.Spec.From)}]; listed && name != old.Name {
					t.Fatalf("%s was renamed to %s", old.Name, name)
				}
			}
			for _, id := range ids {
				out, back := names[[2]string{fmt.Sprint("c-", id), "x"}], names[[2]string{fmt.Sprint("c-", id), "y"}]
				if strings.TrimPrefix(out, "x--y") != strings.TrimPrefix(back, "y--x") {
					t.Fatalf("the directions of one circuit are %s and %s", out, back)
				}
			}
			existing = slices.Collect(result.Links())
		}
	})
}
