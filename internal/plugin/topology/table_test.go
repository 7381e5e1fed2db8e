package topology

import (
	"fmt"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"pgregory.net/rapid"
)

func TestSeparatedLists(t *testing.T) {
	importCases{
		"clean":             {text: "from,to,capacity\nKöln,Zürich,2.5G\n", want: both},
		"spreadsheet":       {text: "Our links, 2030;;\n;;\nSite A;Site B;Speed (Gbit/s)\n\n KÖLN ;ZÜRICH;2,5\n;;\n", want: both},
		"tabs and unit":     {text: "Source\tTarget\tBandwidth\tUnit\nKo\u0308ln\tZürich\t2500\tMbps\n", want: both},
		"thousands":         {text: "from,to,speedMbps\nKöln,Zürich,\"2,500\"\n", want: both},
		"named columns":     {text: "von,nach,menge\nKöln,Zürich,2500\n", options: Options{FromColumn: "Von", ToColumn: "nach", CapacityColumn: "menge", Unit: "M"}, want: both},
		"each direction":    {text: "link\ta\tz\tmbps_az\tmbps_za\nl0\tx\ty\t10\t20\n", want: "x--y=10M y--x=20M"},
		"mark from context": {text: "a;b;gbps\nx;y;2,488\nx;y;0,5\n", options: directed, want: "x--y=2488M x--y--2=500M"},
		"other scripts":     {text: "from,to,bw\nМосква,北京,1G\n", options: directed, want: "moskva--bei-jing=1G"},
		"self-loop":         {text: "from,to,bw\nx,X,1G\nx,y,1G\n", want: "x--y=1G y--x=1G", note: "self-loop"},
		"default":           {text: "from,to,bw\nx,y,1-2G\n", options: Options{DefaultCapacity: "3G"}, want: "x--y=3G y--x=3G", note: "is a range"},
		"unread speeds":     {text: "from,to,line\nx,y,OC-3\n", options: Options{DefaultCapacity: "1G"}, want: xy, note: `"line" holds speeds`},
		"two-way rows":      {text: "a,z,gbps az,gbps za\nx,y,1,1\ny,x,1,1\n", want: "x--y=1G x--y--2=1G y--x=1G y--x--2=1G"},
		"speed from type":   {text: "from,to,bw,type\nx,y,,1000BASE-LX\n", options: Options{DefaultCapacity: "3G"}, want: xy, note: "a label or a type"},
		"missing ends":      {text: "from,to,bw\n,x,1G\nx,y,1G\ny,,2G\nz,#N/A,1G\n", want: xy, note: "skipped 3 row(s) that do not name both ends:\n  line 2"},
		"a dash for an end": {text: "from,to,bw\nx,y,1G\nx,—,1G\nn/a,y,1G\n", want: xy, note: "skipped 2 row(s) that do not name both ends"},
		"comment":           {text: "from,to,bw\n#y,z,1G\nx,y,1G\n", want: xy, note: "skipped 1 row(s)"},

		"no unit":       {text: "from,to,capacity\nx,y,100\n", fail: `line 2 ("x" to "y"): "100" has no unit`},
		"bytes":         {text: "from,to,capacity (MB/s)\nx,y,100\n", fail: "may mean bytes"},
		"either mark":   {text: "from;to;mbps\nx;y;10.000\n", fail: "--decimal-mark"},
		"extra cell":    {text: "from,to,capacity\nx,y,2,5G\n", fail: "more cells than the header"},
		"only one end":  {text: "from,to,capacity\nx,,1G\n", note: "do not name both ends", fail: "no links"},
		"open quote":    {text: "from,to,capacity,note\nx,y,1G,\"oops\ny,z,1G,fine\n", fail: "close its quote"},
		"two speeds":    {text: "from,to,speed,capacity\nx,y,1G,2G\n", fail: "choose one with --capacity-column"},
		"no speed":      {text: "from,to,km\nx,y,3\n", fail: "--capacity-column"},
		"only a header": {text: "from,to,capacity\n", fail: "no links"},
	}.run(t)
}

func TestALinkIsNeverTheHeader(t *testing.T) {
	fallback := Options{DefaultCapacity: "1G"}
	importCases{
		"u and v":            {text: "u,v,capacity\nA,B,1 Gbps\n", want: "a--b=1G b--a=1G"},
		"unknown headings":   {text: "p,q,capacity\nX,Y,1 Gbps\nA,B,1 Gbps\nB,C,1 Gbps\n", fail: `headings ["p" "q" "capacity"]`},
		"no header":          {text: "A,B,1 Gbps\nB,C,1 Gbps\n", fail: "line 1 looks like a link"},
		"a line's name":      {text: "A,Z,OC-3\nB,C,OC-3\n", options: fallback, fail: "looks like a link"},
		"a bare number":      {text: "start;end;100\nend;x;100\n", options: fallback, fail: "looks like a link"},
		"plain words":        {text: "source,target,1 Gbps\nx,y,1 Gbps\n", fail: "looks like a link"},
		"spaces":             {text: "A B 1 Gbps\nB C 1 Gbps\n", fail: "looks like a link"},
		"a column of units":  {text: "A,B,1,Gbps\nB,C,1,Gbps\n", options: fallback, fail: "looks like a link"},
		"no speeds":          {text: "A,B\nB,C\n", options: fallback, want: "b--c=1G c--b=1G", note: "took line 1 for the header"},
		"a link above":       {text: "y,z,1G\nfrom,to,bw\nx,y,1G\n", want: xy, note: "skipped 1 row(s) above the header"},
		"spelled-out sites":  {text: "Site A,Site B,100,full rate\nx,y,1G,1G\n", want: xy, note: "took line 1 for the header"},
		"a heading like one": {text: "from,to,capacity,10G ports\nx,y,1G,4\n", want: xy},
	}.run(t)
}

func TestStatuses(t *testing.T) {
	list := func(heading, first, second string) string {
		return fmt.Sprintf("from,to,bw,%s\nx,y,1G,%s\ny,z,1G,%s\n", heading, first, second)
	}
	const all, oneDown, zeroed = xy + " y--z=1G z--y=1G", xy + " y--z=0 z--y=0", "capacity of 0 to 1 link(s)"
	importCases{
		"decommissioned":     {text: list("Status", "Active", "Decommissioned"), want: oneDown, note: zeroed},
		"with a date":        {text: list("circuit_state", "in-service", "planned for 2041"), want: oneDown, note: zeroed},
		"yes and no":         {text: list("Enabled", "TRUE", "FALSE"), want: oneDown, note: zeroed},
		"yes means out":      {text: list("Retired", "", "yes"), want: oneDown, note: zeroed},
		"unknown word":       {text: list("Status", "up", "stillgelegt"), want: all, note: "not a known one"},
		"of something else":  {text: list("Billing status", "", "closed"), want: all, note: "--status-column"},
		"in a remark":        {text: list("Notes", "no", "decommissioned"), want: all, note: "kept 1 link(s) that may not be"},
		"planned in the Zoo": {text: list("LinkStatus", "", "Planned"), want: all, note: "--status-column"},
		"retired in the Zoo": {text: list("LinkStatus", "", "Retired"), want: oneDown, note: zeroed},
		"a place":            {text: list("State", "Texas", "Ohio"), want: all, note: "not a known one"},
		"named column":       {text: list("Phase", "", "ceased"), options: Options{StatusColumn: "phase"}, want: oneDown, note: zeroed},
		"whatever it may be": {text: list("Status", "", "down"), options: Options{AnyStatus: true}, want: all},
	}.run(t)
}

func TestSpacedLists(t *testing.T) {
	importCases{
		"single spaces":      {text: "from to capacity\nx y 1G\n", want: xy},
		"a unit apart":       {text: "from to capacity\nx y 1 Gbps\n", want: xy},
		"header in comment":  {text: "# Links from x to y\n# src dst mbps\nx y 1000 # leased\n", want: xy},
		"lined up":           {text: "Site A     Site B  Speed\n------     ------  -----\nNew York   Rome    1 Gbps\n", options: directed, want: "new-york--rome=1G"},
		"a unit in brackets": {text: "from to capacity (Mbps)\nx y 1000\n", want: xy},
		"an empty cell":      {text: "from  to  via  bw\nx     y        1G\n", want: xy},
		"quotes":             {text: "from to bw\n\"New York\" Rome 1G\n", options: directed, want: "new-york--rome=1G"},
		"spaces and tabs":    {text: "from to\tbw\nx\ty 1G\n", want: xy},
		"too many cells":     {text: "from to bw\nNew York Rome 1G\n", fail: "line 2 has 4 cells"},
	}.run(t)
}

type sheets map[string][][]any

func (s sheets) xlsx(t *testing.T) string {
	t.Helper()
	file := excelize.NewFile()
	for name, rows := range s {
		if _, err := file.NewSheet(name); err != nil {
			t.Fatal(err)
		}
		for i, cells := range rows {
			if err := file.SetSheetRow(name, fmt.Sprint("A", i+1), &cells); err != nil {
				t.Fatal(err)
			}
		}
	}
	buffer, err := file.WriteToBuffer()
	if err != nil {
		t.Fatal(err)
	}
	return buffer.String()
}

func TestWorkbooks(t *testing.T) {
	list := func(gbps float64) [][]any { return [][]any{{"Backbone"}, {}, {"From", "To", "Gbps"}, {"x", "y", gbps}} }
	two := sheets{"Core": list(1), "Edge": list(2)}.xlsx(t)
	importCases{
		"a stored fraction":  {text: sheets{"Core": list(2.488)}.xlsx(t), options: directed, want: "x--y=2488M"},
		"a formula's noise":  {text: sheets{"Core": list(0.7999999999999999)}.xlsx(t), options: directed, want: "x--y=800M"},
		"beside other notes": {text: sheets{"Core": list(1), "About": {{"Kept by the NOC"}}}.xlsx(t), want: xy, note: `"About" has 1 row`},
		"two lists":          {text: two, fail: "choose one with --sheet"},
		"a chosen sheet":     {text: two, options: Options{Sheet: "core"}, want: xy},
		"no such sheet":      {text: two, options: Options{Sheet: "Metro"}, fail: `no sheet "Metro" among`},
		"a sheet of a text":  {text: "from,to,bw\nx,y,1G", options: Options{Sheet: "Core"}, fail: "--sheet is for xlsx"},
	}.run(t)
}

func TestNoRowIsLostSilently(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		separator := rapid.SampledFrom([]string{",", ";", "\t", "|", " ", "   "}).Draw(t, "separator")
		lines := rapid.SampledFrom([][]string{nil, {"from to bw"}, {"u v capacity"}, {"p q capacity"}}).Draw(t, "header")
		rows := rapid.IntRange(1, 6).Draw(t, "rows")
		for range rows {
			from := rapid.SampledFrom([]string{"A", "source", "start", "u", "x"}).Draw(t, "from")
			to := rapid.SampledFrom([]string{"B", "Z", "target", "v", "y"}).Draw(t, "to")
			speed := rapid.SampledFrom([]string{"1G", "1_Gbps", "100", "OC-3", "GigE", "2x10G", "1-2_Gbps", "1e9"}).Draw(t, "speed")
			lines = append(lines, from+" "+to+" "+speed)
		}
		text := strings.NewReplacer(" ", separator, "_", " ").Replace(strings.Join(lines, "\n"))
		result, notes, err := importText(text, Options{DefaultCapacity: "1G"})
		if err == nil && len(result.links) != 2*rows && !strings.Contains(notes, "took line 1 for the header") {
			t.Fatalf("%q gives %s", text, describe(result))
		}
	})
}

func TestHeadingsOfJoinedWords(t *testing.T) {
	for _, header := range []string{
		"StartNode,StartPort,EndNode,EndPort,BandWidth",
		"start_site,start_port,end_site,end_port,max_band_width",
		"SRCDEVICE,SRCPORT,DSTDEVICE,DSTPORT,SPEED",
		"ASite,APort,ZSite,ZPort,LinkSpeed",
	} {
		importCases{header: {text: header + "\nx,p1,y,p2,1000\n", options: Options{Unit: "Mbps"}, want: xy}}.run(t)
	}
}
