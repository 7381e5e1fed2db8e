package engine

import (
	"fmt"
	"testing"

	"wayleave.dev/wayleave/internal/ledger"
)

// triangle has a direct link from a to b, and a detour.
func triangle(direct, detour ledger.Bandwidth) []ledger.LinkSpec {
	return []ledger.LinkSpec{spec("a-b", direct), spec("a-c", detour), spec("c-b", detour)}
}

func routed(id ID, bandwidth ledger.Bandwidth, cost ledger.Cost) Request {
	return ask(id, bandwidth, cost).between("a", "b")
}

// outcome lists what some decisions did to whom, victims first.
func outcome(decisions ...Decision) string {
	var all []string
	for _, d := range decisions {
		for _, v := range append(d.Victims, d.Verdict) {
			all = append(all, fmt.Sprint(v.ID, " ", v.Reason))
		}
	}
	return fmt.Sprintf("%q", all)
}

func TestMovingComesBeforeRejecting(t *testing.T) {
	for name, tc := range map[string]struct {
		holders  []Request
		newcomer Request
		want     string
	}{
		"a victim with a free route": {
			[]Request{routed("r", 8*G, 10)}, ask("new", 8*G, 100, "a-b"), `["r Rerouted" "new Fits"]`,
		},
		"in place of a cheaper one that has none": {
			[]Request{routed("r", 5*G, 10), ask("fixed", 5*G, 1, "a-b")}, ask("new", 5*G, 100, "a-b"), `["r Rerouted" "new Fits"]`,
		},
		"two that want the same detour": {
			[]Request{routed("cheap", 5*G, 1), routed("dear", 5*G, 10)}, ask("new", 10*G, 100, "a-b"),
			`["cheap Preempted" "dear Rerouted" "new PreemptedOthers"]`,
		},
		"not while it runs, for one that costs no more": {
			[]Request{routed("r", 8*G, 10)}, ask("new", 8*G, 10, "a-b"), `["new InsufficientCapacity"]`,
		},
		"before it opens, for anyone": {
			[]Request{routed("r", 8*G, 1000).during(hour, day)}, ask("new", 8*G, 1, "a-b"), `["r Rerouted" "new Fits"]`,
		},
		"nobody for a newcomer that is refused all the same": {
			[]Request{routed("r", 5*G, 1).during(hour, day), ask("fixed", 5*G, 50, "a-b")}, ask("new", 10*G, 5, "a-b"),
			`["new InsufficientCapacity"]`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			forSeeds(t, triangle(10*G, 8*G), func(e *Engine) {
				for _, r := range tc.holders {
					if e.Adopt(r, ledger.Grant{Path: []ledger.LinkName{"a-b"}, Bandwidth: r.Bandwidth, Window: r.Window}) != nil {
						t.Fatal("malformed")
					}
				}
				if got := outcome(e.arrive(tc.newcomer)); got != tc.want || len(e.repair()) > 0 {
					t.Fatalf("got %s, want %s", got, tc.want)
				}
			})
		})
	}
}

func TestAVictimMayMoveIntoTheRoomOfAnother(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("a-b", G), spec("a-b-2", G), spec("pipe", G)}, func(e *Engine) {
		e.arrive(ask("fixed", G, 1, "pipe", "a-b-2"))
		e.arrive(routed("r", G, 10))
		if got, want := outcome(e.arrive(ask("new", G, 100, "pipe", "a-b"))), `["fixed Preempted" "r Rerouted" "new PreemptedOthers"]`; got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	})
}

func TestAnAnchoredHolderIsPreemptedInPlace(t *testing.T) {
	e := newEngine(Randomized, 1, triangle(G, G)...)
	e.arrive(routed("r", G, 1))
	e.Anchor("r", hour)
	if d := e.arrive(ask("new", G, 100, "a-b")); outcome(d) != `["r Preempted" "new PreemptedOthers"]` {
		t.Error(outcome(d))
	}
}

func TestAnAnchorLapses(t *testing.T) {
	e := newEngine(Randomized, 1, triangle(G, G)...)
	e.arrive(routed("r", G, 1))
	e.Anchor("r", hour)
	e.expireUntil(hour)
	if d := e.arrive(ask("new", G, 100, "a-b")); outcome(d) != `["r Rerouted" "new Fits"]` {
		t.Error(outcome(d))
	}
}

func TestGrowthMayTakeAnotherRoute(t *testing.T) {
	forSeeds(t, triangle(10*G, 40*G), func(e *Engine) {
		grow := func(bandwidth ledger.Bandwidth, want string, hops int) {
			t.Helper()
			if d, _ := e.edit(routed("r", bandwidth, 5)); outcome(d) != want || len(d.Grant.Path) != hops {
				t.Fatalf("got %s: %s", outcome(d), d.Message)
			}
		}
		e.arrive(routed("r", 8*G, 5))
		e.arrive(ask("cheap", 20*G, 1, "a-c"))
		grow(50*G, `["r GrowthRefused"]`, 1)
		grow(20*G, `["r Resized"]`, 2)
		grow(5*G, `["r Resized"]`, 2)
	})
	forSeeds(t, triangle(10*G, 40*G), func(e *Engine) {
		e.arrive(routed("r", 8*G, 5))
		e.arrive(ask("cheap", 30*G, 1, "a-c"))
		d, _ := e.edit(routed("r", 20*G, 5))
		expect(t, d, Admitted, Resized, "cheap")
	})
}

func TestTheDearerGetsTheOnlyDetour(t *testing.T) {
	for name, fail := range map[string]func(*Engine){
		"down":    func(e *Engine) { e.SetLink(spec("a-b", 0)) },
		"shrunk":  func(e *Engine) { e.SetLink(spec("a-b", 5*G)) },
		"removed": func(e *Engine) { e.RemoveLink("a-b") },
	} {
		for cost, wins := range map[ledger.Cost]bool{1000: true, 10: false, 1: false} {
			t.Run(fmt.Sprint(name, cost), func(t *testing.T) {
				forSeeds(t, triangle(10*G, 10*G), func(e *Engine) {
					e.arrive(routed("hit", 8*G, cost))
					e.arrive(routed("other", 8*G, 10))
					fail(e)
					repairs := e.repair()
					if got := outcome(repairs...); len(repairs) != 1 || (got == `["other Preempted" "hit Rerouted"]`) != wins || !wins && repairs[0].Phase != Rejected {
						t.Fatal(got)
					}
				})
			})
		}
	}
}

func TestHoldersThatCannotMoveDoNotHideOneThatCan(t *testing.T) {
	e := newEngine(Randomized, 1, spec("a-b", 41*G+500*M))
	for i := range 40 {
		e.arrive(routed(ID(fmt.Sprint(i)), G, 50))
	}
	e.arrive(routed("narrow", 500*M, 50))
	e.arrive(ask("fixed", G, 10, "a-b"))
	e.SetLink(spec("a-b-2", 500*M))
	if got := outcome(e.arrive(ask("new", 500*M, 100, "a-b"))); got != `["narrow Rerouted" "new Fits"]` {
		t.Error(got)
	}
}

func TestTheCheaperWayOnIsFoundBehindAFullBridge(t *testing.T) {
	for _, costs := range [][2]ledger.Cost{{5000, 1}, {1, 5000}} {
		e := newEngine(Randomized, 1, spec("a-b", 10*G), spec("b-c-0", 10*G), spec("b-c-1", 10*G))
		e.arrive(ask("bridge", 10*G, 1, "a-b"))
		for i, cost := range costs {
			e.arrive(ask(ID(fmt.Sprint("cost ", cost)), 6*G, cost, ledger.LinkName(fmt.Sprint("b-c-", i))))
		}
		expect(t, e.arrive(ask("new", 5*G, 1000).between("a", "c")), Admitted, PreemptedOthers, "bridge", "cost 1")
	}
}

func TestTheCheapestOfManyFullRoutesIsFound(t *testing.T) {
	var links []ledger.LinkSpec
	for i := range 3 * contestedRoutes {
		links = append(links, spec(ledger.LinkName(fmt.Sprintf("a-b-%02d", i)), G))
	}
	for cheap := range links {
		e := newEngine(Randomized, 1, links...)
		for i, link := range links {
			e.arrive(ask(ID(fmt.Sprint(i)), G, map[bool]ledger.Cost{true: 1, false: 1000}[i == cheap], link.Name))
		}
		expect(t, e.arrive(routed("new", G, 20)), Admitted, PreemptedOthers, ID(fmt.Sprint(cheap)))
	}
}
