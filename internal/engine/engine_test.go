package engine

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"wayleave.dev/wayleave/internal/ledger"
)

const short = ledger.InsufficientCapacity

func TestAFullLink(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		for i := range 10 {
			expect(t, e.arrive(ask(ID(fmt.Sprint(i)), G, 1, "l")), Admitted, Fits)
		}
		expect(t, e.arrive(ask("same", G, 1, "l")), Rejected, short)
		dear := e.arrive(ask("dear", G, 100, "l"))
		if dear.Phase != Admitted || len(dear.Victims) != 1 || dear.Victims[0].PreemptedBy != "dear" {
			t.Fatalf("want one victim, got %+v", dear)
		}
		expect(t, e.arrive(ask("same again", G, 1, "l")), Rejected, short)
		e.Withdraw("dear")
		expect(t, e.arrive(ask("next", G, 1, "l")), Admitted, Fits)
	})
}

func TestPolicies(t *testing.T) {
	for policy, victims := range map[Policy][]ID{
		FirstCome:  nil,
		Priority:   {"small 1", "small 2"},
		Cheapest:   {"large"},
		Randomized: {"large"},
	} {
		e := newEngine(policy, 1, spec("l", 4*G))
		e.arrive(ask("small 1", G, 2, "l"))
		e.arrive(ask("small 2", G, 2, "l"))
		e.arrive(ask("large", 2*G, 3, "l"))
		if d := e.arrive(ask("new", 2*G, 10, "l")); victims == nil {
			expect(t, d, Rejected, short)
		} else {
			expect(t, d, Admitted, PreemptedOthers, victims...)
		}
	}
}

func TestObstacles(t *testing.T) {
	never := ask("r", G, 100, "full")
	never.FreeOnly = true
	for name, tc := range map[string]struct {
		request Request
		phase   Phase
		reason  ledger.Reason
	}{
		"unknown link":      {ask("r", G, 1, "a-b", "x"), Pending, ledger.LinkNotFound},
		"no route":          {ask("r", G, 1).between("c", "z"), Pending, ledger.NoRoute},
		"only a dead route": {ask("r", G, 1).between("c", "d"), Pending, ledger.NoRoute},
		"narrow routes":     {ask("r", 2*G, 1).between("a", "c"), Rejected, short},
		"too wide":          {ask("r", 2*G, 1, "a-b", "x"), Rejected, short},
		"gap":               {ask("r", G, 1, "b-c", "a-b"), Rejected, ledger.InvalidPath},
		"loop":              {ask("r", G, 1, "a-b", "b-a"), Rejected, ledger.InvalidPath},
		"pipe within":       {ask("r", G, 1, "a-b", "pipe", "b-c"), Admitted, Fits},
		"over":              {ask("r", G, 1, "a-b").during(0, hour), Rejected, ledger.WindowPassed},
		"never, no room":    {never, Rejected, short},
	} {
		t.Run(name, func(t *testing.T) {
			e := newEngine(Randomized, 1,
				spec("a-b", G), spec("b-a", G), spec("b-c", G), spec("c-d", 0), spec("pipe", G), spec("full", G))
			e.expireUntil(hour)
			e.arrive(ask("holder", G, 1, "full"))
			expect(t, e.arrive(tc.request), tc.phase, tc.reason)
		})
	}
}

func TestLoadOverAWindowIsItsPeak(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		e.arrive(ask("first", 6*G, 1, "l").during(hour, 2*hour))
		e.arrive(ask("second", 6*G, 2, "l").during(2*hour, 3*hour))
		expect(t, e.arrive(ask("both", 4*G, 50, "l").during(hour, 3*hour)), Admitted, Fits)
		expect(t, e.arrive(ask("late", 6*G, 100, "l").during(2*hour, 4*hour)), Admitted, PreemptedOthers, "second")
		if ended := e.expireUntil(2 * hour); len(ended) != 1 || ended[0].ID != "first" || ended[0].Phase != Expired {
			t.Fatalf("want the first to expire, got %+v", ended)
		}
	})
}

func TestPricesFollowTimeAndForgetRejections(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 10*G))
	night, morning := ledger.Window{Start: hour / 2, End: 8 * hour}, ledger.Window{Start: 8 * hour, End: 12 * hour}
	for i := range 30 {
		e.arrive(ask(ID(fmt.Sprint(i)), G, 10, "l").during(night.Start, night.End))
	}
	toll := func(w ledger.Window) float64 { return e.rent(e.links["l"], w, ledger.Gbps) }
	if e.Price("l") != 0 || toll(night) == 0 || toll(morning) != 0 {
		t.Fatalf("now costs %v, the night %v and the morning %v", e.Price("l"), toll(night), toll(morning))
	}
	e.expireUntil(night.Start)
	if e.Price("l") == 0 || toll(morning) != 0 {
		t.Fatalf("in the night, now costs %v and the morning %v", e.Price("l"), toll(morning))
	}
	for i := range 5 {
		e.Withdraw(ID(fmt.Sprint(i)))
	}
	if e.expireUntil(hour); e.Price("l") != 0 {
		t.Errorf("old rejections still hold the price at %v", e.Price("l"))
	}
}

func TestEdits(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", G)}, func(e *Engine) {
		edit := func(r Request, reason ledger.Reason, bandwidth ledger.Bandwidth, end ledger.Instant, victims ...ID) {
			t.Helper()
			d, _ := e.edit(r)
			expect(t, d, Admitted, reason, victims...)
			if d.Grant.Bandwidth != bandwidth || d.Grant.Window.End != end {
				t.Fatalf("got %+v, want %s until %d", d.Grant, bandwidth, end)
			}
		}
		e.arrive(ask("r", 900*M, 5, "l").during(0, hour))
		edit(ask("r", 600*M, 5).during(0, hour), Resized, 600*M, hour)
		edit(ask("r", G, 5).during(0, hour), Resized, G, hour)
		edit(ask("r", 900*M, 5).during(0, hour), Resized, 900*M, hour)

		e.arrive(ask("neighbour", 100*M, 6, "l"))
		edit(ask("r", G, 5).during(0, hour), GrowthRefused, 900*M, hour)
		edit(ask("r", 2*G, 500).during(0, hour), GrowthRefused, 900*M, hour)
		edit(ask("r", G, 500).during(0, hour), Resized, G, hour, "neighbour")

		e.arrive(ask("next", G, 1000, "l").during(hour, 2*hour))
		edit(ask("r", 500*M, 5).during(0, 2*hour), GrowthRefused, 500*M, hour)

		if _, ok := e.edit(ask("neighbour", M, 6)); ok {
			t.Fatal("a rejected reservation was edited")
		}
	})
}

func TestRouting(t *testing.T) {
	links := []ledger.LinkSpec{spec("a-b", G), spec("a-b-2", G), spec("a-c", G), spec("c-b", G)}
	forSeeds(t, links, func(e *Engine) {
		var hops []int
		for i, cost := range []ledger.Cost{5, 6, 1} {
			d := e.arrive(ask(ID(fmt.Sprint(i)), G, cost).between("a", "b"))
			expect(t, d, Admitted, Fits)
			hops = append(hops, len(d.Grant.Path))
		}
		if !slices.Equal(hops, []int{1, 1, 2}) {
			t.Fatalf("the routes have %v hops", hops)
		}
		expect(t, e.arrive(ask("dear", G, 100).between("a", "b")), Admitted, PreemptedOthers, "2")
	})
}

func TestRepairMovesBeforeItRejects(t *testing.T) {
	e := newEngine(Randomized, 1, spec("s-a", 4*G), spec("a-b", 4*G), spec("a-c", 2*G), spec("c-b", 2*G))
	for i, cost := range []ledger.Cost{1, 2, 3} {
		e.arrive(ask(ID(fmt.Sprint(i)), G, cost).between("s", "b"))
	}
	e.arrive(ask("fixed", G, 9, "s-a", "a-b"))
	reasons := func() map[ID]ledger.Reason {
		got := map[ID]ledger.Reason{}
		for _, v := range e.repair() {
			got[v.ID] = v.Reason
		}
		return got
	}

	// The full link s-a is on both routes, and must be counted once.
	e.SetLink(spec("a-b", G))
	if got := reasons(); len(got) != 3 || got["0"] != CapacityReduced || got["1"] != Rerouted || got["2"] != Rerouted {
		t.Errorf("after the shrink: %v", got)
	}
	e.RemoveLink("a-b")
	if got := reasons(); len(got) != 1 || got["fixed"] != LinkRemoved {
		t.Errorf("after the removal: %v", got)
	}
}

func TestForgedGrantsCannotOverflow(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", ledger.MaxBandwidth))
	kept := 0
	for i := range 10_000 {
		r := ask(ID(fmt.Sprint(i)), ledger.MaxBandwidth, 1, "l")
		if err := e.Adopt(r, ledger.Grant{Path: r.Path, Bandwidth: r.Bandwidth, Window: r.Window}); err == nil {
			kept++
		} else if !errors.Is(err, ErrMalformedGrant) {
			t.Fatal(err)
		}
	}
	if kept -= len(e.repair()); kept != 1 || e.Ledger().Link("l").ReservedAt(0) != ledger.MaxBandwidth {
		t.Errorf("%d grants hold %s", kept, e.Ledger().Link("l").ReservedAt(0))
	}
}

func TestMessages(t *testing.T) {
	e := newEngine(Randomized, 1, spec("fra-ams", 10*G))
	e.arrive(ask("a/backup", 9*G, 10, "fra-ams"))
	refused := e.arrive(ask("b/batch", 2500*M, 1, "fra-ams"))
	admitted := e.arrive(ask("c/video", 2*G, 100, "fra-ams"))
	for got, want := range map[string]string{
		refused.Message: "link fra-ams (10G) is 1.5G short of the 2.5G needed at 1970-01-01T00:00:00Z, " +
			"and its cost of 1 does not justify displacing a/backup (cost 10)",
		admitted.Message: "2G is reserved on fra-ams, displacing a/backup (cost 10)",
		admitted.Victims[0].Message: "preempted by c/video (cost 100 against its own 10), " +
			"because link fra-ams (10G) is 1G short of the 2G needed at 1970-01-01T00:00:00Z",
	} {
		if got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
