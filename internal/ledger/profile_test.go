package ledger

import (
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

func TestAProfileHasEveryChangeOfTheLoadUpToItsEnd(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const last = 40
		network, guaranteed := New(), Loads{}
		link := network.SetLink(LinkSpec{Name: "l", Capacity: Gbps})
		var all, firm [last + 1]Bandwidth
		latestStart := rapid.SampledFrom([]Instant{0, last - 1}).Draw(t, "latest start")
		for range rapid.IntRange(0, 20).Draw(t, "grants") {
			g := Grant{Path: []LinkName{"l"}, Bandwidth: Bandwidth(rapid.IntRange(1, 2).Draw(t, "bandwidth"))}
			g.Window.Start = Instant(rapid.Int64Range(0, int64(latestStart)).Draw(t, "start"))
			if g.Window.End = g.Window.Start + Instant(rapid.IntRange(1, last).Draw(t, "length")); g.Window.End > last {
				g.Window.End = Forever
			}
			network.Hold(g)
			isFirm := rapid.Bool().Draw(t, "guaranteed")
			if isFirm {
				guaranteed.Hold(g)
			}
			for at := g.Window.Start; at < min(g.Window.End, last+1); at++ {
				if all[at] += g.Bandwidth; isFirm {
					firm[at] += g.Bandwidth
				}
			}
		}

		now, most := Instant(rapid.IntRange(0, last).Draw(t, "now")), rapid.IntRange(1, 30).Draw(t, "most")
		want := Profile{End: Forever}
		for at := now; at <= last && want.End == Forever; at++ {
			switch {
			case at > now && all[at] == all[at-1] && firm[at] == firm[at-1]:
			case len(want.Steps) == most:
				want.End = at
			default:
				want.Steps = append(want.Steps, Step{at, all[at], firm[at]})
			}
		}
		if diff := cmp.Diff(want, link.Profile(guaranteed, now, most)); diff != "" {
			t.Fatal(diff)
		}
	})
}
