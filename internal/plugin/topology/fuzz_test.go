package topology

import "testing"

func FuzzImport(f *testing.F) {
	for _, text := range []string{
		"from,to,bw,status,type\nx,y,155 Mbps OC-3,up,2x10GBASE-LR\n",
		"# from  to  gbps\n\"x y\"   z   2,5\n",
		gmlOf(`LinkSpeedRaw 1.0E9 LinkLabel "10GEx24"`),
		graphMLOf("", "directed", `<node id="x"/><node id="y"/><edge source="x" target="y"><data key="bw">T1</data></edge>`),
		`{"nodes": [{"id": "x"}, "y"], "links": [{"source": 0, "target": 1, "data": {"bw": NaN}}]}`,
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if result, _, err := importText(text, Options{DefaultCapacity: "1G"}); err == nil && len(result.links) == 0 {
			t.Error("neither Links nor an error")
		}
	})
}
