package engine

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

func hours(from, until ledger.Instant) ledger.Window {
	return ledger.Window{Start: from * hour, End: until * hour}
}

// within makes a request one for so many hours of a range.
func (r Request) within(from, until, length ledger.Instant) Request {
	return r.during(from*hour, until*hour).lasting(length * hour)
}

func expectAt(t *testing.T, v Verdict, want ledger.Window, path ...ledger.LinkName) {
	t.Helper()
	if v.Grant == nil || v.Grant.Window != want || len(path) > 0 && !slices.Equal(v.Grant.Path, path) {
		t.Fatalf("%s has %+v, want %v %s: %s", v.ID, v.Grant, path, want, v.Message)
	}
}

func mustSay(t *testing.T, v Verdict, text string) {
	t.Helper()
	if !strings.Contains(v.Message, text) {
		t.Fatalf("%s is told %q, want %q in that", v.ID, v.Message, text)
	}
}

func mustEdit(t *testing.T, e *Engine, r Request, reason ledger.Reason, victims ...ID) Verdict {
	t.Helper()
	e.trim(r)
	d, _ := e.edit(r)
	expect(t, d, Admitted, reason, victims...)
	return d.Verdict
}

func TestAFlexibleRequestWaitsRatherThanPreempts(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		e.arrive(ask("first", 8*G, 1, "l").during(0, 2*hour))
		e.arrive(ask("second", 8*G, 1, "l").during(3*hour, 4*hour))
		d := e.arrive(ask("backup", 8*G, 1000, "l").within(0, 6, 2))
		expect(t, d, Admitted, Fits)
		expectAt(t, d.Verdict, hours(4, 6))
	})
}

func TestAFlexibleRequestCompetesWhereThatCostsLeast(t *testing.T) {
	for _, holders := range []ledger.Instant{5, 200} {
		forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
			cheap := holders/2 + 1
			for i := range holders {
				r := ask(ID(fmt.Sprint(int64(i))), 8*G, 5000, "l").during(i*hour, (i+1)*hour)
				if i == cheap {
					r.ID, r.Cost = "cheap", 1
				}
				e.arrive(r)
			}
			d := e.arrive(ask("backup", 8*G, 100, "l").within(0, holders, 1))
			expect(t, d, Admitted, PreemptedOthers, "cheap")
			expectAt(t, d.Verdict, hours(cheap, cheap+1))
			mustSay(t, e.arrive(ask("late", 8*G, 1, "l").within(0, holders, 1)).Verdict, "no slot of 1h")
		})
	}
}

func TestAFlexibleHolderMovesForAnyoneUntilItOpens(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		e.arrive(ask("backup", 8*G, 1000, "l").within(1, 9, 2))
		d := e.arrive(ask("call", 8*G, 1, "l").during(2*hour, 3*hour))
		expect(t, d, Admitted, Fits, "backup")
		expect(t, Decision{Verdict: d.Victims[0]}, Admitted, Rescheduled)
		expectAt(t, d.Victims[0], hours(3, 5))

		e.expireUntil(3 * hour)
		expect(t, e.arrive(ask("another", 8*G, 1, "l").during(4*hour, 5*hour)), Rejected, ledger.InsufficientCapacity)
	})
}

func TestAFlexibleRequestKeepsWithinItsQuota(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 10*G))
	limits := share(quota.Unset, 4*G, quota.Unset)
	limits.MaxAdvance = ledger.Seconds(3 * hour)
	e.limit("team", limits)
	mine := func(id ID) Request {
		r := ask(id, 4*G, 1, "l").within(0, 24, 2)
		r.Tenant = "team"
		return r
	}
	expectAt(t, e.arrive(mine("first")).Verdict, hours(0, 2))
	expectAt(t, e.arrive(mine("second")).Verdict, hours(2, 4))
	expect(t, e.arrive(mine("third")), Rejected, ledger.QuotaExceeded)
}

func TestGivingUpTheStartOfAWindowIsNoWayRoundMaxAdvance(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 10*G))
	limits := quota.Named("q")
	limits.MaxAdvance = ledger.Seconds(hour)
	e.limit("team", limits)
	r := ask("r", G, 1, "l").during(hour, 100*hour)
	r.Tenant = "team"
	e.arrive(r)
	expectAt(t, mustEdit(t, e, r.during(99*hour, 100*hour), RescheduleRefused), hours(1, 100))
}

func TestEditingTheStart(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		r := ask("r", 8*G, 50, "l").during(2*hour, 4*hour)
		e.arrive(r)
		e.arrive(ask("dear", 8*G, 1000, "l").during(5*hour, 6*hour))
		e.arrive(ask("cheap", 8*G, 1, "l").during(8*hour, 9*hour))

		expectAt(t, mustEdit(t, e, r.during(3*hour, 5*hour), Resized), hours(3, 5))
		expectAt(t, mustEdit(t, e, r.during(4*hour, 6*hour), RescheduleRefused), hours(3, 5))
		expectAt(t, mustEdit(t, e, r.during(7*hour, 9*hour), Resized, "cheap"), hours(7, 9))

		e.Anchor("r", hour)
		expectAt(t, mustEdit(t, e, r.during(10*hour, 12*hour), RescheduleRefused), hours(7, 9))

		e.expireUntil(7 * hour)
		refusal := mustEdit(t, e, r.during(10*hour, 12*hour), RescheduleRefused)
		expectAt(t, refusal, hours(7, 9))
		mustSay(t, refusal, "only until the window opens")
	})
}

func TestBothWaysOrNeither(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("a-b", 10*G), spec("b-a", 10*G), spec("pipe", 10*G), spec("b-c", 10*G)}, func(e *Engine) {
		d := e.arrive(ask("circuit", 8*G, 1, "a-b", "pipe").bothWays())
		if g := d.Grant; !slices.Equal(g.Forward(), []ledger.LinkName{"a-b", "pipe"}) || !slices.Equal(g.Return(), []ledger.LinkName{"b-a"}) {
			t.Fatalf("got %+v", g)
		}
		expect(t, e.arrive(ask("download", 8*G, 1000, "b-a")), Admitted, PreemptedOthers, "circuit")
		expect(t, e.arrive(ask("again", 8*G, 1, "a-b").bothWays()), Rejected, ledger.InsufficientCapacity)
		if held := e.Ledger().Link("a-b").Holders(); held != 0 {
			t.Fatalf("%d hold the way there", held)
		}

		for _, r := range []Request{ask("fixed", G, 1, "a-b", "b-c"), ask("routed", G, 1).between("a", "c")} {
			if d = e.arrive(r.bothWays()); d.Phase != Pending {
				t.Fatalf("got %+v", d)
			}
			mustSay(t, d.Verdict, "link b-c has no reverse: there is no Link from c to b")
		}
	})
}

func TestTheWayBackIsTheOtherHalfOfTheSameLinkUntilThatIsFull(t *testing.T) {
	e := newEngine(Randomized, 1, spec("a-b", 10*G), spec("b-a", 10*G), spec("a-b-2", 100*G), spec("b-a-2", 10*G))
	for i := range 110 {
		want := []ledger.LinkName{"a-b-2", "b-a-2"}
		if i >= 100 {
			want[1] = "b-a"
		}
		e.expireUntil(ledger.Instant(i))
		d := e.arrive(ask(ID(fmt.Sprint(i)), 100*M, 10, "a-b-2").during(0, hour).bothWays())
		expectAt(t, d.Verdict, ledger.Window{Start: e.Now(), End: hour}, want...)
	}
}

func TestTheCostliestLeaveAnOutageFirstAndTheRestWhenCapacityComesFree(t *testing.T) {
	e := newEngine(Randomized, 1, spec("a-b", 10*G), spec("a-c", 3*G), spec("c-b", 3*G))
	for id, cost := range []ledger.Cost{1, 100, 5} {
		e.arrive(ask(ID(fmt.Sprint(id)), 3*G, cost).between("a", "b"))
	}
	e.arrive(ask("fixed", G, 1000, "a-b"))
	e.SetLink(down(spec("a-b", 10*G), hours(1, 2)))
	repairs, moves := e.repair(), e.relocateAll()
	if len(repairs) > 0 || len(moves) != 1 || moves[0].ID != "1" {
		t.Fatalf("got %+v and %+v", repairs, moves)
	}
	mustSay(t, moves[0].Verdict, "link a-b has an outage from")

	e.expireUntil(10)
	e.relocateAll()
	if at, _ := e.nextRelocation(); at != hour {
		t.Fatalf("it would try again at %d, and nothing changes before the outage begins", at)
	}
	e.Withdraw("1")
	at, _ := e.nextRelocation()
	e.expireUntil(at)
	if moves = e.relocateAll(); len(moves) != 1 || moves[0].ID != "2" || at > 20 {
		t.Fatalf("got %+v at %d", moves, at)
	}
}

func TestNewcomersAndOutages(t *testing.T) {
	e := newEngine(Randomized, 1, down(spec("l", 10*G), hours(1, 2), hours(2, 3), ledger.Window{Start: 9 * hour, End: ledger.Forever}))
	expect(t, e.arrive(ask("buried", G, 1, "l").during(hour, 3*hour)), Rejected, ledger.LinkOutage)
	expectAt(t, e.arrive(ask("flexible", G, 1, "l").within(0, 9, 2)).Verdict, hours(3, 5))
	for _, r := range []Request{ask("across", G, 1, "l").during(0, 3*hour), ask("hopeful", G, 1, "l").during(10*hour, 11*hour)} {
		d := e.arrive(r)
		expectAt(t, d.Verdict, r.Window)
		mustSay(t, d.Verdict, "which suspends it")
	}
}

func TestASelectorBindsEveryMove(t *testing.T) {
	satellite := spec("a-b-2", 10*G)
	satellite.Labels = ledger.Labels{"medium": "satellite"}
	e := newEngine(Randomized, 1, spec("a-b", 10*G), satellite, spec("a-b-3", 0))
	r := ask("r", 8*G, 1).between("a", "b").during(0, hour)
	r.Selector = func(labels ledger.Labels) bool { return labels["medium"] != "satellite" }
	e.arrive(r)

	relabelled := spec("a-b", 10*G)
	relabelled.Labels = satellite.Labels
	if e.SetLink(relabelled); len(e.repair())+len(e.relocateAll()) > 0 {
		t.Fatal("it has moved, or lost its grant")
	}
	e.SetLink(spec("a-b-3", 10*G))
	expectAt(t, e.relocateAll()[0].Verdict, hours(0, 1), "a-b-3")
	e.RemoveLink("a-b-3")
	expect(t, e.repair()[0], Rejected, LinkRemoved)
}

func TestARefusedTimeNeverCutsTheWindowThatWasKept(t *testing.T) {
	for _, refused := range []ledger.Window{hours(6, 8), hours(9, 11)} {
		for _, now := range []ledger.Instant{9*hour + 1, 10*hour + 1} {
			e := newEngine(Randomized, 1, spec("l", 10*G))
			r := ask("r", 8*G, 1, "l")
			e.arrive(r.during(10*hour, 12*hour))
			e.arrive(ask("dear", 8*G, 1000, "l").during(6*hour, 10*hour))
			r.Window = refused
			mustEdit(t, e, r, RescheduleRefused)
			e.expireUntil(now)
			r.Cost++
			expectAt(t, mustEdit(t, e, r, RescheduleRefused), hours(10, 12))
			expectAt(t, mustEdit(t, e, r.during(10*hour, 11*hour), Resized), hours(10, 11))
		}
	}
}

func TestOutagesAlongAPathAddUp(t *testing.T) {
	e := newEngine(Randomized, 1, down(spec("m", G), hours(0, 1)), down(spec("n", G), hours(1, 3)))
	expectAt(t, e.arrive(ask("r", G, 1, "m", "n").within(0, 4, 2)).Verdict, hours(2, 4))
}

func TestARepairThatIsOutOfStepsStillFindsCapacityInAnEmptyRange(t *testing.T) {
	e := newEngine(FirstCome, 1, spec("l", 10*G))
	for i := range ledger.Instant(6000) {
		r := ask(ID(fmt.Sprint(int64(i))), 5*G, 1, "l").during(hour, 10_000*hour).lasting(600)
		start := hour + i/2*600
		if err := e.Adopt(r, ledger.Grant{Path: r.Path, Bandwidth: r.Bandwidth, Window: ledger.Window{Start: start, End: start + 600}}); err != nil {
			t.Fatal(err)
		}
	}
	e.SetLink(spec("l", 5*G))
	for _, d := range e.repair() {
		expect(t, d, Admitted, Rescheduled)
	}
}

func TestOneTenantsHopelessSearchesDelayNobodyElsesMove(t *testing.T) {
	const teeth = 4000
	e := newEngine(Randomized, 1, spec("comb", G), spec("x-y", G), spec("x-y-2", G))
	hostile := func(r Request) {
		r.Tenant = "hostile"
		e.arrive(r)
	}
	for i := range 400 {
		hostile(ask(ID(fmt.Sprint("stuck", i)), M, 1000, "comb").during(10, 10+2*teeth).lasting(2))
	}
	for i := range ledger.Instant(teeth) {
		hostile(ask(ID(fmt.Sprint(int64(i))), G, 1, "comb").during(12+2*i, 13+2*i))
	}
	e.arrive(ask("first", G/2, 2).between("x", "y"))
	e.arrive(ask("second", G/2, 1).between("x", "y"))
	e.arrive(ask("blocker", G/2, 1, "x-y-2"))
	e.SetLink(down(spec("comb", G), ledger.Window{Start: 10, End: 11}))
	e.SetLink(down(spec("x-y", G), hours(0, 1)))

	before := e.steps()
	for moved, _ := e.relocateNext(); moved == nil; moved, _ = e.relocateNext() {
		if e.steps()-before > roundSteps+decisionSteps {
			t.Fatal("the higher-cost tenant is still having its turn")
		}
	}
	e.relocateAll()
	e.Withdraw("blocker")
	e.expireUntil(1)
	before = e.steps()
	if moves := e.relocateAll(); len(moves) != 1 || e.steps()-before > 4*callSteps {
		t.Fatalf("got %+v, after %d steps", moves, e.steps()-before)
	}
}
