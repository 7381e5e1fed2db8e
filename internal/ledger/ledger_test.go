package ledger

import (
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"
)

func TestBandwidthIsWrittenExactly(t *testing.T) {
	for bandwidth, want := range map[Bandwidth]string{
		0: "0", 999: "999", Kbps: "1k", 1500 * Mbps: "1.5G", 1050 * Mbps: "1.05G",
		1 << 30: "1.073741824G", MaxBandwidth: "1P", 4000 * MaxBandwidth: "4000P",
	} {
		if got := bandwidth.String(); got != want {
			t.Errorf("%d: got %s, want %s", int64(bandwidth), got, want)
		}
	}
}

func TestRouteIsTheLightest(t *testing.T) {
	const sites = 9
	name := func(i int) SiteName { return SiteName(fmt.Sprint(i)) }
	rapid.Check(t, func(t *rapid.T) {
		l, weights := New(), map[LinkName]float64{}
		for i := range rapid.IntRange(5, 30).Draw(t, "links") {
			ends := rapid.SliceOfNDistinct(rapid.IntRange(0, sites-1), 2, 2, rapid.ID).Draw(t, "ends")
			link := l.SetLink(LinkSpec{Name: LinkName(fmt.Sprint(i)), From: name(ends[0]), To: name(ends[1])})
			weights[link.Name] = float64(rapid.IntRange(0, 9).Draw(t, "weight, or 0 for unusable"))
		}
		distances := map[SiteName]float64{name(0): 0}
		for range sites { // Bellman-Ford
			for _, link := range l.links {
				if from, ok := distances[link.From]; ok && weights[link.Name] > 0 {
					if to, ok := distances[link.To]; !ok || from+weights[link.Name] < to {
						distances[link.To] = from + weights[link.Name]
					}
				}
			}
		}
		for target := 1; target < sites; target++ {
			route := l.Route(name(0), name(target), func(link *Link) (float64, bool) { return weights[link.Name], weights[link.Name] > 0 })
			got := 0.0
			for _, link := range route {
				got += weights[link]
			}
			if math.Abs(got-distances[name(target)]) > 0 || l.CheckPath(route) != nil {
				t.Fatalf("to %d: route %v weighs %v, want %v", target, route, got, distances[name(target)])
			}
		}
	})
}

func TestRoutesKeepToTheHopLimit(t *testing.T) {
	l := New()
	for i := range MaxHops + 1 {
		l.SetLink(LinkSpec{Name: LinkName(fmt.Sprint(i)), From: SiteName(fmt.Sprint(i)), To: SiteName(fmt.Sprint(i + 1))})
	}
	weigh := func(link *Link) (float64, bool) { return 1 + float64(link.Capacity), true }
	if got := l.Route("0", "64", weigh); len(got) != MaxHops {
		t.Errorf("got %d hops, want %d", len(got), MaxHops)
	}
	if got := l.Route("0", "65", weigh); got != nil {
		t.Errorf("got %d hops, want no route", len(got))
	}
	l.SetLink(LinkSpec{Name: "heavy", From: "0", To: "65", Capacity: 1000})
	if got := l.Route("0", "65", weigh); len(got) != 1 {
		t.Errorf("got %v, want the heavy link", got)
	}
}
