package topology

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/xuri/excelize/v2"
)

func TestAHeaderIsToldFromALinkThatResemblesOne(t *testing.T) {
	fallback := Options{DefaultCapacity: "1G"}
	importCases{
		"a speed with a heading's word": {text: "A,B,10 Gbps capacity\nC,D,10G\n", fail: "looks like a link"},
		"nodes called src and dst":      {text: "n1,n2,cap,note\nP,Q,1G,\nsrc,dst,10G,high speed\nQ,R,1G,\n", options: fallback, fail: "found no header"},
		"a number and a heading's word": {text: "A,B,100,full rate\nx,y,10,\n", options: fallback, want: xy, note: "took line 1 for the header"},
		"no speed at all":               {text: "A,B,fibre\nx,y,fibre\n", options: fallback, want: xy, note: "took line 1 for the header"},
		"a heading with a speed in it":  {text: "A End,Z End,Bandwidth,5G site\nx,y,1G,yes\n", want: xy},
		"a title as wide as the header": {text: "Backbone,as of,2024\nSite A,Site B,km\nx,y,3\n", options: fallback, want: xy, note: "above the header"},
		"both ends named":               {text: "from,to,10G ports\nx,y,4\n", options: Options{FromColumn: "from", ToColumn: "to", DefaultCapacity: "1G"}, want: xy, note: "default"},
		"u, v and half a pair":          {text: "u,v,key,capacity,start\nx,y,0,1G,2020\n", want: xy},
		"a row of another list":         {text: "P,Q,100\nfrom;to;mbps\nx;y;1000\n", want: xy, note: "above the header"},
		"a title with a header's words": {text: "Link capacity from Oslo to Bergen\nfrom to capacity\nx y 1G\n", want: xy},
	}.run(t)
}

func TestNoSpeedIsMisread(t *testing.T) {
	fallback := Options{DefaultCapacity: "1G"}
	cases := importCases{
		"a unit in the next column": {text: "from to capacity_gbps provider\nx y 100 Mbps\n", fail: "has 3 cells"},
		"a column of units":         {text: "from to capacity unit\nx y 1000 Mbps\n", want: xy},
		"a business unit":           {text: "from,to,capacity_gbps,business unit\nx,y,1,Sales\n", want: xy},
		"a count of lines":          {text: "from,to,capacity,name\nx,y,2 T1,DS1\n", fail: "missing or ambiguous"},
		"a bundle of one type":      {text: "from,to,name,type\nx,y,STM-1 x2,STM-1\n", options: fallback, want: xy, note: "default"},
		"a mobile network":          {text: "from,to,type\nx,y,5G\n", options: fallback, want: xy, note: "default"},
		"a node's own speed": {
			text: `{"nodes":[{"id":"x"},{"id":"y"}],"links":[{"source":{"id":"x","bandwidth":"100G"},"target":{"id":"y"}}]}`, fail: "no speed",
		},
		"another edge's comma": {
			text: `{"directed":1,"links":[{"source":"x","target":"y","gbps":2.488},{"source":"y","target":"x","gbps":"2,5"}]}`, want: "x--y=2488M y--x=2500M",
		},
		"a label's comma": {
			text: `{"directed":true,"links":[{"source":"x","target":"y","speed":"2.488 Gbps"},{"source":"y","target":"x","label":"Wave 2,5 Gbps"}]}`,
			want: "x--y=2488M y--x=2500M",
		},
	}
	for _, text := range []string{".5G fibre", "port 2 100G", "circuit 4711 064 kbps", "10 G bytes", "10G B/s", "Five Gigabit Ethernet", "½ T1", "six OC-3", "OC-3 x 2", "over STM-1"} {
		c := cases["a count of lines"]
		c.text = "from;to;capacity\nx;y;" + text + "\n"
		cases[text] = c
	}
	for _, text := range []string{"1 Gbps Level 3", "1 Gbps (since 2019)", "1G over DWDM", "1 Gbps each way"} {
		c := cases["a column of units"]
		c.text = "from;to;capacity\nx;y;" + text + "\n"
		cases[text] = c
	}
	for _, text := range []string{"CKT-5G", "Rack 4K", "AT&T 3M office", "FE", "E1"} {
		c := cases["a mobile network"]
		c.text = "id;from;to\n" + text + ";x;y\n"
		cases[text] = c
	}
	cases.run(t)
}

func TestOtherColumnsAreNotTakenForTheSpeedsOrTheEnds(t *testing.T) {
	const edge = `{"links":[{"source":"x","target":"y",%s}]}`
	importCases{
		"the unit of a length":       {text: "from,to,Speed (Gbps),Length,Unit\nx,y,1,300,m\n", want: xy},
		"two columns of units":       {text: "from,to,Length,Unit,Speed,Unit\nx,y,300,m,1,Gbps\n", want: xy},
		"a unit for each direction":  {text: "from,to,speed,reverse speed,unit,reverse unit\nx,y,1,50,Gbps,Mbps\n", want: "x--y=1G y--x=50M"},
		"a unit that says whose":     {text: "from,to,capacity,latency,capacity_unit,latency_unit\nx,y,1,5,Gbps,ms\n", want: xy},
		"a unit beside a cost":       {text: fmt.Sprintf(edge, `"capacity":1,"cost":5,"unit":"G"`), want: xy},
		"one unit for both":          {text: "from,to,speed,reverse speed,unit\nx,y,1,2,Gbps\n", want: "x--y=1G y--x=2G"},
		"a length's unit in a graph": {text: fmt.Sprintf(edge, `"capacity_gbps":1,"length":300,"unit":"m"`), want: xy},
		"a flag for a blank unit": {
			text: "from,to,speed,unit\nx,y,1,Gbps\ny,z,500,\n", options: Options{Unit: "Mbps", Directed: true}, want: "x--y=1G y--z=500M",
		},
		"a flag over a heading":  {text: "from,to,Speed (Gbps)\nx,y,1000\n", options: Options{Unit: "Mbps"}, want: xy},
		"a count of waves":       {text: "from,to,Capacity (10 Gbps waves)\nx,y,4\n", fail: "has no unit"},
		"a count of time slots":  {text: "from,to,Capacity (n x 64 kbps)\nx,y,30\n", fail: "has no unit"},
		"thousands":              {text: "from,to,Speed (bps x 1000)\nx,y,10000\n", fail: "has no unit"},
		"a year before the unit": {text: "from,to,Capacity 2024 Gbps\nx,y,1\n", want: xy},
		"a price":                {text: "from,to,Monthly rate,Type\nx,y,1.5k,GigE\n", want: xy, note: "from a label or a type"},
		"a price in thousands":   {text: "from,to,Rate (USD k)\nx,y,10\n", fail: "is recognised as a speed"},
		"a contract's dates":     {text: "Hostname,Neighbor,Start,End,Bandwidth\nx,y,2024-01-01,2027-01-01,1G\n", fail: "hold dates"},
		"a commitment":           {text: "from,to,Port speed,CIR\nx,y,1G,200M\n", want: xy, note: `"CIR" holds speeds that are not read`},
		"the same again":         {text: "from,to,speed,CIR,Peak load\nx,y,1G,1000 Mbps,200M\n", want: xy},
		"a quantity":             {text: "from,to,speed,Qty\nx,y,1G,4\n", want: xy, note: "each row counts once"},
		"a row commented out":    {text: "# from,to,speed\nx,y,1G\n# y,z,1G\n", want: xy, note: "comments"},
		"numbered rows":          {text: "#,from,to,speed\n#1,x,y,1G\n", want: xy},
		"states of a link": {
			text: "from,to,speed,State\nx,y,1G,err-disabled\ny,z,1G,up\n", options: directed, want: "x--y=1G y--z=1G", note: "not a known one",
		},
	}.run(t)
}

func TestALinkIsNeitherDoubledNorLost(t *testing.T) {
	const nodes = `"nodes":[{"id":0,"ID":1,"name":"x"},{"id":1,"ID":0,"name":"y"}]`
	importCases{
		"ids in two cases": {text: `{"directed":true,` + nodes + `,"links":[{"source":0,"target":1,"speed":"1G"}]}`, options: directed, want: "x--y=1G"},
		"a numbered node":  {text: `{"nodes":[{"name":"x"},{"name":"101"}],"links":[{"source":0,"target":1,"speed":"1G"}]}`, options: directed, want: "x--101=1G"},
		"a pair and a half": {
			text:    `{"directed":true,"links":[{"source":"x","target":"y","bw":"1G"},{"source":"y","target":"x","bw":"2G"},{"source":"y","target":"z","bw":"3G"}]}`,
			options: Options{Undirected: true}, want: "x--y=1G y--x=2G y--z=3G z--y=3G",
		},
		"planned for removal": {text: "from,to,bw,status\nx,y,1G,Planned for decommission\n", want: xy, note: "not a known one"},
		"not yet removed":     {text: "from,to,bw,status\nx,y,1G,Decommissioning in 2027\n", want: xy, note: "not a known one"},
		"idle":                {text: "from,to,bw,In use\nx,y,1G,0\n", want: xy, note: "not a known one"},
		"out, with a remark":  {text: "from,to,bw,status\nx,y,1G,up\ny,z,1G,Decommissioned - replaced\nz,w,1G,Planned for Q3 2030\n", want: "w--z=0 " + xy + " y--z=0 z--w=0 z--y=0", note: "capacity of 0 to 2"},
	}.run(t)
}

func TestMergedRowsAreOneLink(t *testing.T) {
	book := excelize.NewFile()
	const sheet = "Sheet1"
	for cell, text := range map[string]string{"A1": "from", "B1": "to", "C1": "capacity", "D1": "remarks", "D2": "(any)", "A3": "x", "B3": "y", "C3": "1G", "D3": "one", "D4": "two"} {
		if err := book.SetCellStr(sheet, cell, text); err != nil {
			t.Fatal(err)
		}
	}
	for _, column := range []string{"A", "B", "C"} {
		for _, rows := range [][2]string{{"1", "2"}, {"3", "4"}} {
			if err := book.MergeCell(sheet, column+rows[0], column+rows[1]); err != nil {
				t.Fatal(err)
			}
		}
	}
	var file bytes.Buffer
	if err := book.Write(&file); err != nil {
		t.Fatal(err)
	}
	importCases{"a header and a link": {text: file.String(), want: xy, note: "skipped 2 row(s) whose ends and speed are merged"}}.run(t)
}
