package cli

import (
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestSetcover(t *testing.T) {
	const instance = " 2 3\r\n 1 5 9\r\n 1 1\r\n 3 1 2 3\r\n"
	arrivals := func(text string) string { return " --arrivals " + writeFile(t, t.TempDir(), "arrivals", text) }
	says(t, run(t, instance, "setcover -"), "2 request(s) with 1 set(s), at a cost of 1:\n1\n")
	for _, algorithm := range []string{"lazy", "paper", "bicriteria --epsilon 0.1"} {
		says(t, run(t, instance, "setcover - -o json --algorithm "+algorithm+arrivals("2, 2\n# once more\n2")), `"cost": 15`)
	}
	refused(t, instance, "setcover -"+arrivals("1 1"), "arrival 2, element 1", "only 1 set(s)")
	refused(t, instance, "setcover -"+arrivals("0"), "line 1", "from 1 to 2")
	refused(t, instance, "setcover - --algorithm bicriteria --epsilon 1", "epsilon")
	refused(t, "2 3 1 5", "setcover -", "ends where a cost")
	refused(t, "2 99999999999 1", "setcover -", "number of sets")
	refused(t, instance+"7", "setcover -", "line 5", "more after")
}

func TestImportedLinksLoad(t *testing.T) {
	links := run(t, "from;to;Gbit/s\nSão Paulo;1e3;2,5\n", "import -")
	says(t, links, "wayleave.dev/from-label: São Paulo")
	if got := decisions(t, links+pres("r", `from: sao-paulo, to: "1e3", bandwidth: 2.5G`), "-f -"); got[0] != "r Fits 2.5G [sao-paulo--1e3]" {
		t.Errorf("got %q", got)
	}
	refused(t, "from,to,speed\na,b,100\n", "import -", "standard input", "line 2", "--unit")
}

func TestReport(t *testing.T) {
	const hostile = `"<script>alert(1)</script>"`
	manifests := link("narrow", "from: "+hostile+", to: b, capacity: 1G") + link("wide", "from: b, to: c, capacity: 2G") + link("pipe", "capacity: 1G")
	for _, name := range []string{"a", "b", "c"} {
		manifests += pres(name, "path: [narrow, wide], bandwidth: 1G, cost: 5")
	}
	page := run(t, manifests, "report -f - -o -")
	// Two are rejected, but the next bottleneck lets only one of them be saved.
	says(t, page, "Upgrade <b>narrow</b> from 1G to 2G", "<b>5</b>, which is 50%", "&lt;script&gt;", `<line class="full"`, "1 link(s) are not drawn")
	says(t, page, `<path d="M0 0V100.0h1`, `<path d="M0 0V50.0h1`, `width="100.0%"`)
	if outside := regexp.MustCompile(`<script|<link|<img|src=|href=|url\(|@import|NaN|ZgotmplZ`).FindString(page); outside != "" {
		t.Errorf("the page holds %q", outside)
	}
	if empty := run(t, link("alone", "from: a, to: b, capacity: 0"), "report -f - -o -"); strings.Contains(empty, "NaN") {
		t.Error("a network with no traffic gives NaN")
	}
}

func TestStartTimes(t *testing.T) {
	now := time.Date(2040, 1, 1, 12, 0, 0, 0, time.FixedZone("", 3600))
	for _, text := range []string{"+10h", "2040-01-01 22:00", "2040-01-01T22:00:00", "2040-01-01T21:00Z", "2040-01-01T16:00:00-05:00"} {
		if got, err := parseTime("start", text, now, now); err != nil || !got.Equal(now.Add(10*time.Hour)) {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
	refused(t, "", "reserve r --path l --bandwidth 1G --start tonight", "--start")
	refused(t, "", "reserve r --path l --bandwidth 1G --for -1h", "--for")
	refused(t, "", "reserve r --path l --bandwidth 10Gbps", "--bandwidth", "no unit")
}
