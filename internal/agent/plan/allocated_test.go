package plan_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/ledger"
)

// sharedPlan has a Shared link in each direction. Of three grants, two have a pod on this node.
func sharedPlan() plan.Plan {
	shared := func(direction v1alpha1.Direction) func(*v1alpha1.Link) {
		return func(l *v1alpha1.Link) {
			l.Spec.Shaping.Mode, l.Spec.Shaping.Direction = v1alpha1.ShapingShared, direction
		}
	}
	here, there := on("here", "192.0.2.1"), on("there", "192.0.2.2")
	return plan.Make(plan.Objects{
		Now: now, Node: "here", Network: network{},
		Links:        links{with(link("up", "10.9.0.0/16"), shared(v1alpha1.DirectionOut)), with(link("down", "10.9.0.0/16"), shared(v1alpha1.DirectionIn))},
		Reservations: reservations{granted("video", "120M", "up", "down"), granted("backup", "40M", "up"), granted("away", "10M", "up")},
		Pods: pods{
			with(pod("video", "10.0.0.1"), here), with(pod("video", "10.0.1.1"), there),
			with(pod("backup", "10.0.0.2"), here), with(pod("away", "10.0.1.2"), there),
		},
	}, plan.Plan{})
}

func TestAllocated(t *testing.T) {
	type classes = map[allocation.Class]ledger.Bandwidth
	const (
		up   = "up on wan [10.9.0.0-10.9.255.255]: "
		down = "\ndown on wl-in-* [10.9.0.0-10.9.255.255]: 197M, rest 77M, node 2M\n  team/video 120M [10.0.0.1]"
	)
	for name, tc := range map[string]struct {
		rates     allocation.Rates
		headStart bool
		want      string
	}{
		"with no rates the node has the whole line": {
			allocation.Rates{}, false,
			up + "197M, rest 37M, node 2M\n  team/backup 40M [10.0.0.2]\n  team/video 120M [10.0.0.1]",
		},
		"a grant that is not listed only borrows": {
			allocation.Rates{Number: 1, Total: 62 * ledger.Mbps, Classes: classes{"team/video": 60 * ledger.Mbps, allocation.Unreserved: 2 * ledger.Mbps}}, false,
			up + "62M, rest 2M, node 1M\n  team/backup 8 [10.0.0.2]\n  team/video 60M [10.0.0.1]",
		},
		"quiet classes start at a rate at which a packet takes little time": {
			allocation.Rates{Number: 1, Total: 100 * ledger.Kbps}, true,
			up + "2M, rest 100k, node 50k\n  team/backup 2M [10.0.0.2]\n  team/video 2M [10.0.0.1]",
		},
		"the rest has what is meant for a grant that the node does not know": {
			allocation.Rates{Number: 1, Total: 50 * ledger.Mbps, Classes: classes{"team/video": 5 * ledger.Mbps, "team/backup": 5 * ledger.Mbps, "team/new": 30 * ledger.Mbps}}, false,
			up + "50M, rest 40M, node 2M\n  team/backup 5M [10.0.0.2]\n  team/video 5M [10.0.0.1]",
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := sharedPlan()
			before := describe(p)
			got := describe(p.Allocated(allocation.Answer{"up": tc.rates}, func(v1alpha1.InterfaceName, plan.ClassID) bool { return tc.headStart }))
			if diff := cmp.Diff(tc.want+down, strings.Replace(strings.TrimSpace(got), string(p.Interfaces[1].Name), "wl-in-*", 1)); diff != "" {
				t.Error(diff)
			}
			if describe(p) != before || p.Interfaces[1].From != "wan" {
				t.Errorf("the plan itself has become %+v", p)
			}
		})
	}
}

func TestAnyAnswerGivesClassesThatFitTheLine(t *testing.T) {
	p := sharedPlan()
	rapid.Check(t, func(t *rapid.T) {
		rate := rapid.Custom(func(t *rapid.T) ledger.Bandwidth { return ledger.Bandwidth(rapid.Int64().Draw(t, "rate")) })
		names := rapid.SampledFrom([]allocation.Class{"team/video", "team/backup", "team/away", allocation.Unreserved})
		rates := allocation.Rates{Number: 1, Total: rate.Draw(t, "total"), Classes: rapid.MapOf(names, rate).Draw(t, "classes")}
		l := p.Allocated(allocation.Answer{"up": rates}, plan.NoHeadStart).Interfaces[0].Links[0]
		const slack = 3 * 8 // each class has a byte a second
		if least, sum := min(l.RestRate, l.Grants[0].Rate, l.Grants[1].Rate), l.RestRate+l.Grants[0].Rate+l.Grants[1].Rate; least <= 0 || sum > l.Top.Rate+slack || l.Top.Rate > l.LineRate {
			t.Fatalf("the link has become %+v", l)
		}
	})
}
