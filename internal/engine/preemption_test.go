package engine

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

var untilFurtherNotice = ledger.Window{End: ledger.Forever}

func only(t *testing.T, decisions []Decision) Decision {
	t.Helper()
	if len(decisions) != 1 {
		t.Fatalf("want one decision, got %+v", decisions)
	}
	return decisions[0]
}

func TestAShortenedVictimIsChargedOnceAndRejectedAtTheConflict(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("l", 10*G))
	e.limit("events", share(100, unset, unset))
	e.arrive(ask("replication", 8*G, 30, "l").of("storage"))
	for i, start := range []ledger.Instant{48, 24} {
		d := e.arrive(ask(ID(fmt.Sprint(i)), 8*G, 40, "l").of("events").during(start*hour, (start+4)*hour))
		expect(t, d, Admitted, PreemptedOthers, "replication")
		expectAt(t, d.Victims[0], hours(0, start))
	}
	if displaced, _ := e.Quotas().Read("events", quota.Displaced, 0); displaced != 30 {
		t.Errorf("it is charged %d", displaced)
	}
	expect(t, e.arrive(ask("cheaper", 8*G, 29, "l").during(23*hour, 24*hour)), Rejected, short)

	e.Withdraw("1")
	expectAt(t, only(t, e.Advance(hour)).Verdict, hours(0, 48))
	if early := e.Advance(48*hour - 1); len(early) > 0 {
		t.Fatalf("got %+v", early)
	}
	expect(t, only(t, e.Advance(48*hour)), Rejected, Preempted)
}

func TestAGuaranteeIsNoWayRoundTheLimitOnDisplacing(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 10*G))
	e.limit("hostile", share(100, unset, G))
	e.arrive(ask("bystander", 4*G, 90, "l").of("other"))
	expect(t, e.arrive(ask("filler", 6*G, 100, "l").of("hostile").during(hour, hour+1)), Admitted, Fits)
	expect(t, e.arrive(ask("wedge", ledger.Kbps, 1, "l").of("hostile").firm().during(hour, hour+1)), Admitted, PreemptedOthers, "filler")
}

func TestAGuaranteeReclaimsItsShareOnARouteThatWorks(t *testing.T) {
	e := newEngine(Randomized, 1, spec("a-b", 10*G), spec("a-b-2", 10*G))
	e.limit("team", share(unset, unset, 4*G))
	e.arrive(ask("borrower", 10*G, 1000, "a-b-2").of("other"))
	e.arrive(ask("share", 4*G, 1).between("a", "b").of("team").firm())
	e.SetLink(down(spec("a-b", 10*G), untilFurtherNotice))
	d := only(t, e.Advance(1))
	expect(t, d, Admitted, Rerouted, "borrower")
	expectAt(t, d.Verdict, untilFurtherNotice, "a-b-2")
}

func TestAFlexibleReservationWaitsForALinkThatIsDown(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 10*G))
	e.arrive(ask("backup", G, 1, "l").within(1, 100, 2))
	e.SetLink(down(spec("l", 10*G), untilFurtherNotice))
	expectAt(t, only(t, e.Advance(30*hour)).Verdict, hours(98, 100))
	e.SetLink(spec("l", 10*G))
	expectAt(t, only(t, e.Advance(30*hour)).Verdict, hours(30, 32))
}

func TestWorkingNowBeatsWorkingLater(t *testing.T) {
	e := newEngine(Randomized, 1, down(spec("a-b", G), hours(0, 1)), down(spec("a-b-2", G), hours(2, 9)))
	expectAt(t, e.arrive(ask("r", G, 1).between("a", "b").during(0, 10*hour)).Verdict, hours(0, 10), "a-b-2")
	moved := only(t, e.Advance(2*hour))
	if expectAt(t, moved.Verdict, hours(0, 10), "a-b"); moved.MadeAt != hour {
		t.Errorf("it moved at %d", moved.MadeAt)
	}
}

func TestARequestThatWouldCarryNothingPreemptsNobody(t *testing.T) {
	e := newEngine(Randomized, 1, spec("a-b", G), down(spec("b-c", G), untilFurtherNotice))
	e.arrive(ask("live", G, 1, "a-b"))
	d := e.arrive(ask("dead", G, 1000, "a-b", "b-c"))
	expect(t, d, Rejected, short)
	mustSay(t, d.Verdict, "link b-c has an outage")
}

func TestAMoveIntoAnOutageIsAPreemption(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("a-b", G), down(spec("a-b-2", G), untilFurtherNotice))
	e.limit("team", share(100, unset, unset))
	e.arrive(ask("holder", G, 10).between("a", "b").of("other"))
	expect(t, e.arrive(ask("cheaper", G, 9, "a-b").of("team")), Rejected, short)
	d := e.arrive(ask("costlier", G, 11, "a-b").of("team"))
	if expect(t, d, Admitted, PreemptedOthers, "holder"); d.Victims[0].Phase != Admitted || d.Victims[0].Charged != 10 {
		t.Errorf("got %+v", d.Victims[0])
	}
}

func TestAHolderDoesNotGrowOnALinkThatItsSelectorNoLongerPicks(t *testing.T) {
	e := newEngine(Randomized, 1, spec("a-b", 10*G))
	r := ask("r", G, 1).between("a", "b")
	r.Selector = func(labels ledger.Labels) bool { return labels["medium"] == "" }
	e.arrive(r)
	relabelled := spec("a-b", 10*G)
	relabelled.Labels = ledger.Labels{"medium": "satellite"}
	e.SetLink(relabelled)
	r.Bandwidth = 2 * G
	mustSay(t, mustEdit(t, e, r, GrowthRefused), "linkSelector")
}

func TestAVictimTakesTheRouteThatAGrowthLeaves(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("a-b", 4*G))
	grower := ask("grower", 3*G, 100).between("a", "b")
	e.arrive(grower)
	e.SetLink(spec("a-b-2", 8*G))
	e.arrive(ask("neighbour", 4*G, 1).between("a", "b"))
	grower.Bandwidth = 6 * G
	decisions := e.Decide(grower)
	answer := decisions[len(decisions)-1]
	expect(t, answer, Admitted, Resized, "neighbour")
	expectAt(t, answer.Victims[0], untilFurtherNotice, "a-b")
}

func TestNoDecisionGoesFarPastItsBudget(t *testing.T) {
	const side = 12
	site := func(x, y int) ledger.SiteName { return ledger.SiteName(fmt.Sprint(x, ".", y)) }
	e, random := newEngine(Randomized, 1), rand.New(rand.NewPCG(1, 0))
	for x := range side {
		for y := range side - 1 {
			for _, ends := range [][2]ledger.SiteName{{site(x, y), site(x, y+1)}, {site(y, x), site(y+1, x)}} {
				e.SetLink(spec(ledger.LinkName(ends[0]+"-"+ends[1]), 10*G))
				e.SetLink(spec(ledger.LinkName(ends[1]+"-"+ends[0]), 10*G))
			}
		}
	}
	var spent []int
	for i := range 1000 {
		r := ask(ID(fmt.Sprint(i)), 200*M, 5).between(site(0, random.IntN(side)), site(side-1, random.IntN(side))).bothWays()
		if r = r.during(hour+ledger.Instant(random.IntN(3600)), 6*hour).lasting(3 * hour); i >= 995 {
			r.Bandwidth = 9 * G
		}
		before := e.steps()
		e.Decide(r)
		spent = append(spent, e.steps()-before)
	}
	if most := slices.Max(spent); most < decisionSteps/4 || most > decisionSteps*5/4 {
		t.Errorf("the slowest decision took %d steps, with a budget of %d", most, decisionSteps)
	}
}

func TestAVictimThatCanStayIsNotReportedAsMoved(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("a-b", 10*G))
	e.limit("team", share(unset, 9*G, 3*G))
	e.arrive(ask("borrower", 8*G, 5, "a-b").of("other"))
	e.arrive(ask("own", 2*G, 9).between("a", "b").of("team"))
	expect(t, e.arrive(ask("share", 3*G, 1, "a-b").of("team").firm()), Admitted, PreemptedOthers, "borrower")
}

func TestASelectorDoesNotMoveAGuaranteeInTime(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("a-b", 10*G), spec("a-b-2", 10*G))
	e.limit("team", share(unset, unset, 5*G))
	e.arrive(ask("busy", 10*G, 1, "a-b-2").of("other").during(0, 100*hour))
	r := ask("share", 2*G, 1).between("a", "b").of("team").firm().within(5, 200, 2)
	r.Selector = func(labels ledger.Labels) bool { return labels["medium"] == "" }
	e.arrive(r)
	relabelled := spec("a-b", 10*G)
	relabelled.Labels = ledger.Labels{"medium": "satellite"}
	e.SetLink(relabelled)
	if moves := e.Advance(hour); len(moves) > 0 {
		t.Errorf("got %+v", moves)
	}
}

func TestAShrinkMovesNobodyIntoAnOutageWhoCouldStay(t *testing.T) {
	shrunk := func(other Request) Decision {
		e := newEngine(Cheapest, 1, spec("a-b", 10*G), down(spec("a-b-2", 10*G), untilFurtherNotice))
		e.arrive(ask("routed", 5*G, 10).between("a", "b"))
		e.arrive(other)
		e.SetLink(spec("a-b", 6*G))
		return only(t, e.Settle())
	}
	if d := shrunk(ask("cheaper", 5*G, 1, "a-b")); d.ID != "cheaper" {
		t.Errorf("got %+v", d)
	}
	expectAt(t, shrunk(ask("later", 5*G, 100, "a-b").during(48*hour, 52*hour)).Verdict, hours(0, 48), "a-b")
}

func TestAVictimTakesADetourWhoseOutageComesAfterTheConflict(t *testing.T) {
	for outage, want := range map[ledger.Window]ledger.LinkName{hours(100, 101): "a-b-2", hours(10, 11): "a-b"} {
		e := newEngine(Cheapest, 1, spec("a-b", 10*G), down(spec("a-b-2", 10*G), outage))
		e.arrive(ask("running", 8*G, 10).between("a", "b"))
		d := e.arrive(ask("event", 8*G, 100, "a-b").during(48*hour, 52*hour))
		if expect(t, d, Admitted, PreemptedOthers, "running"); d.Victims[0].Grant.Path[0] != want {
			t.Errorf("with an outage %v, got %+v", outage, d.Victims[0])
		}
	}
}

func TestAShortenedHolderMayStartLater(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("l", 10*G))
	r := ask("r", 8*G, 10, "l").during(10*hour, 100*hour)
	e.arrive(r)
	e.arrive(ask("event", 5*G, 100, "l").during(48*hour, 52*hour))
	expectAt(t, mustEdit(t, e, r.during(20*hour, 100*hour), Resized), hours(20, 48))
	e.Withdraw("event")
	expectAt(t, only(t, e.Advance(hour)).Verdict, hours(20, 100))
}

func TestAnExtensionIntoAnOutagePreemptsNobody(t *testing.T) {
	e := newEngine(Cheapest, 1, down(spec("a-b", G), ledger.Window{Start: 2 * hour, End: ledger.Forever}), spec("b-c", G))
	r := ask("r", G, 100, "a-b", "b-c").during(0, 2*hour)
	e.arrive(r)
	e.arrive(ask("live", G, 1, "b-c").during(3*hour, 9*hour))
	mustSay(t, mustEdit(t, e, r.during(0, 10*hour), GrowthRefused), "link a-b has an outage")
}

func TestAFlexibleReservationWaitsForLongerThanMaxAdvance(t *testing.T) {
	e := newEngine(Cheapest, 1, down(spec("l", G), untilFurtherNotice))
	limits := share(unset, unset, unset)
	limits.MaxAdvance = ledger.Seconds(24 * hour)
	e.limit("team", limits)
	e.arrive(ask("backup", G, 1, "l").of("team").within(0, 168, 2))
	e.Advance(60 * hour)
	e.SetLink(spec("l", G))
	expectAt(t, only(t, e.Advance(60*hour)).Verdict, hours(60, 62))
}

func TestAShortenedHolderTakesARouteThatHasComeFree(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("a-b", 10*G), spec("a-b-2", 10*G))
	e.arrive(ask("busy", 10*G, 50, "a-b-2").during(0, 3*hour))
	e.arrive(ask("running", 8*G, 10).between("a", "b"))
	expect(t, e.arrive(ask("event", 8*G, 100, "a-b").during(48*hour, 52*hour)), Admitted, PreemptedOthers, "running")
	decisions := e.Advance(48 * hour)
	last := decisions[len(decisions)-1]
	expect(t, last, Admitted, Restored)
	expectAt(t, last.Verdict, untilFurtherNotice, "a-b-2")
}

func TestAShortenedHolderWaitsOnlyOnALinkThatIsFull(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("x", 10*G), spec("y", 10*G))
	e.arrive(ask("r", 8*G, 1, "x", "y"))
	e.arrive(ask("on-x", 8*G, 9, "x").during(48*hour, 52*hour))
	if e.Advance(hour); len(e.links["y"].shortened) > 0 {
		t.Error("it is looked at whenever capacity comes free on y")
	}
	e.arrive(ask("on-y", 8*G, 9, "y").during(48*hour, 52*hour))
	e.Withdraw("on-x")
	e.Advance(2 * hour)
	e.Withdraw("on-y")
	expect(t, only(t, e.Advance(3*hour)), Admitted, Restored)
}

func TestABookingPaysOnceForAVictimThatItShortensFurther(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 10*G))
	e.arrive(ask("running", 8*G, 60, "l"))
	event := ask("event", 8*G, 100, "l")
	e.arrive(event.during(48*hour, 52*hour))
	d := only(t, e.Decide(event.during(47*hour, 52*hour)))
	if expect(t, d, Admitted, Resized, "running"); d.Displaced != 60 {
		t.Errorf("it has displaced %d", d.Displaced)
	}
}

func TestAFlexibleReservationDoesNotSpendItsSlotOnTheLastSecondsBeforeAnOutage(t *testing.T) {
	for downFrom, want := range map[ledger.Instant]ledger.Window{5*hour + 36: hours(98, 100), 7*hour - 36: hours(5, 7)} {
		link := down(spec("l", G), ledger.Window{Start: downFrom, End: ledger.Forever})
		r := ask("backup", G, 1, "l").within(5, 100, 2)
		expectAt(t, newEngine(Randomized, 1, link).arrive(r).Verdict, want)

		e := newEngine(Randomized, 1, spec("l", G))
		e.arrive(r)
		e.SetLink(link)
		if e.Advance(hour); e.holder("backup").Window != want {
			t.Errorf("it holds %s, want %s", e.holder("backup").Window, want)
		}
	}
}

func TestAGuaranteeThatOpensInAnOutageDisplacesOnlyItsOwnTenant(t *testing.T) {
	for holder, want := range map[quota.Tenant]Phase{"team": Admitted, "other": Rejected} {
		e := newEngine(Randomized, 1, down(spec("l", 4*G), hours(0, 1)))
		e.limit("team", share(unset, 4*G, 3*G))
		e.arrive(ask("ordinary", 4*G, 1, "l").of(holder))
		if d := e.arrive(ask("share", 3*G, 1, "l").of("team").firm()); d.Phase != want {
			t.Errorf("beside a holder of %s: %s", holder, d.Message)
		}
	}
}

func TestNoMoveTakesTheTimeThatAVictimCanKeep(t *testing.T) {
	for name, cause := range map[string]func(*Engine) []Verdict{
		"a newcomer": func(e *Engine) []Verdict {
			return e.arrive(ask("booking", 4*G, 100, "b-c", "c-d").during(48*hour, 50*hour)).Victims
		},
		"a shrink": func(e *Engine) (all []Verdict) {
			e.SetLink(spec("b-c", 8*G))
			e.SetLink(spec("c-d", 8*G))
			e.arrive(ask("booking", 4*G, 100, "b-c", "c-d").during(48*hour, 50*hour))
			e.SetLink(spec("b-c", 4*G))
			e.SetLink(spec("c-d", 4*G))
			for _, d := range e.Settle() {
				all = append(all, d.Verdict)
			}
			return all
		},
	} {
		e := newEngine(Cheapest, 1, spec("a-b", 4*G), spec("b-c", 4*G), spec("a-c", 4*G), spec("c-d", 4*G))
		e.arrive(ask("fixed", 4*G, 1, "a-c", "c-d"))
		e.arrive(ask("routed", 4*G, 2).between("a", "c"))
		victims := cause(e)
		if len(victims) != 2 {
			t.Fatalf("after %s: got %+v", name, victims)
		}
		for _, v := range victims {
			expectAt(t, v, hours(0, 48))
		}
	}
}

func TestARejectionAtTheCutStandsOnceItsLinkIsGone(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("l", G))
	e.limit("team", share(unset, unset, unset))
	e.arrive(ask("victim", G, 1, "l").of("team"))
	e.arrive(ask("booking", G, 2, "l").during(hour, 2*hour))
	rejection := only(t, e.Advance(hour))
	e.RemoveLink("l")
	if e.Settle(); e.Avoidable(&rejection.Verdict, nil) {
		t.Error("it could have a link that does not exist")
	}
}
