package ledger

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const horizon = 40

var windows = rapid.Custom(func(t *rapid.T) Window {
	start := Instant(rapid.IntRange(0, horizon-10).Draw(t, "start"))
	if length := rapid.IntRange(0, 9).Draw(t, "length"); length > 0 {
		return Window{start, start + Instant(length)}
	}
	return Window{start, Forever}
})

func covered(by []Window, at Instant) bool {
	return slices.ContainsFunc(by, func(w Window) bool { return w.Contains(at) })
}

func TestOutagesAgreeWithCountingSeconds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		listed := rapid.SliceOfN(windows, 0, 5).Draw(t, "outages")
		outages, w := MergeOutages(slices.Clone(listed)), windows.Draw(t, "window").Within(Window{0, horizon})
		finite := slices.DeleteFunc(slices.Clone(listed), func(w Window) bool { return w.End == Forever })
		lost, buried, change := Seconds(0), true, Forever
		for at := Instant(horizon); at >= w.Start; at-- {
			if covered(listed, at) != covered(listed, w.Start) {
				change = at
			}
			if w.Contains(at) && covered(listed, at) {
				lost++
			}
			buried = buried && (!w.Contains(at) || covered(finite, at))
		}
		got := fmt.Sprint(outages.Down(w.Start), outages.NextChange(w.Start), outages.Lost(w), outages.Bury(w))
		if want := fmt.Sprint(covered(listed, w.Start), change, lost, buried); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	})
}

func TestFindTakesTheEarliestSlotAndAClearOneIfThereIsAny(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, path := New(), []LinkName{"one", "two"}
		for _, name := range path {
			l.SetLink(LinkSpec{Name: name, Capacity: 4, Outages: MergeOutages(rapid.SliceOfN(windows, 0, 2).Draw(t, "outages"))})
			for _, w := range rapid.SliceOfN(windows, 0, 8).Draw(t, "bookings") {
				l.Hold(Grant{Path: []LinkName{name}, Bandwidth: 1, Window: w})
			}
		}
		ask := Ask{Path: path, Bandwidth: Bandwidth(rapid.IntRange(1, 4).Draw(t, "bandwidth")), Window: Window{3, horizon}}
		ask.Length = Seconds(rapid.IntRange(1, 9).Draw(t, "length"))
		var usable, unbroken []Window
		for start := ask.Window.Start; start < ask.Deadline(); start++ {
			if g := (Grant{Path: path, Bandwidth: ask.Bandwidth, Window: ask.At(start).Window}); l.Fits(g) && l.CheckBuried(g, 0) == nil {
				if usable = append(usable, g.Window); l.Lost(g) == 0 {
					unbroken = append(unbroken, g.Window)
				}
			}
		}
		got, found := l.Find(Search{Ask: ask})
		if found != slices.Contains(usable, got.Window) || found != (len(usable) > 0) || len(unbroken) > 0 && got.Window != unbroken[0] {
			t.Fatalf("got %+v of %v, of which %v are clear", got, usable, unbroken)
		}
	})
}

func TestTheWorkOfFindingASlotDoesNotGoByTheClock(t *testing.T) {
	steps := func(unit Instant) int {
		l, path := New(), []LinkName{"l"}
		l.SetLink(LinkSpec{Name: "l", Capacity: 1})
		for i := range Instant(100) {
			l.Hold(Grant{Path: path, Bandwidth: 1, Window: Window{2 * i * unit, (2*i + 1) * unit}})
		}
		if g, _ := l.Find(Search{Ask: Ask{Path: path, Bandwidth: 1, Window: Window{0, 300 * unit}, Length: Seconds(2 * unit)}}); g.Window.Start != 199*unit {
			t.Fatalf("got %+v", g)
		}
		return l.Steps()
	}
	if seconds, days := steps(1), steps(86_400); seconds != days || days > 110 {
		t.Errorf("took %d steps among seconds, and %d among days", seconds, days)
	}
}

func TestNoRouteNamesItsCause(t *testing.T) {
	l := New()
	for _, name := range []LinkName{"a-b", "b-c", "b-a", "x-y", "c-down"} {
		from, to, _ := strings.Cut(string(name), "-")
		link := LinkSpec{Name: name, From: SiteName(from), To: SiteName(to), Capacity: Gbps, Labels: Labels{"name": string(name)}}
		if to == "down" {
			link.Capacity = 0
		}
		l.SetLink(link)
	}
	for i := range MaxHops + 1 {
		l.SetLink(LinkSpec{Name: LinkName(fmt.Sprint(i)), From: SiteName(fmt.Sprint(i)), To: SiteName(fmt.Sprint(i + 1)), Capacity: Gbps})
	}
	allBut := func(name string) Selector { return func(labels Labels) bool { return labels["name"] != name } }
	for want, ask := range map[string]Ask{
		`no Link has an end named "q"`:        {From: "a", To: "q"},
		"in the other direction only":         {From: "c", To: "a"},
		"no Links join":                       {From: "a", To: "y"},
		"link c-down is down":                 {From: "a", To: "down"},
		"more than 64 links":                  {From: "0", To: "65"},
		"that linkSelector does not pick":     {From: "a", To: "c", Selector: allBut("b-c")},
		"link b-c has no reverse":             {From: "a", To: "c", Bidirectional: true},
		"from b to a that linkSelector picks": {From: "a", To: "b", Bidirectional: true, Selector: allBut("b-a")},
	} {
		ask.Bandwidth, ask.Window.End = Mbps, Forever
		if o := l.Check(ask, 0); o == nil || o.Reason != NoRoute || !strings.Contains(o.Message, want) {
			t.Errorf("got %+v, want %q", o, want)
		}
	}
}
