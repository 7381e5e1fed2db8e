package engine

import (
	"fmt"
	"strings"
	"testing"

	"wayleave.dev/wayleave/internal/ledger"
)

const day = 24 * hour

// fill adds some holders of 1G each, named after their number.
func fill(e *Engine, count int, cost ledger.Cost, end ledger.Instant, path ...ledger.LinkName) {
	for i := range count {
		e.arrive(ask(ID(fmt.Sprint(i)), G, cost, path...).during(0, end))
	}
}

func says(t *testing.T, v Verdict, text string) {
	t.Helper()
	if !strings.Contains(v.Message, text) {
		t.Fatalf("%s is told %q, want %q in that", v.ID, v.Message, text)
	}
}

func TestADearClashElsewhereProtectsNobody(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G), spec("x", G)}, func(e *Engine) {
		fill(e, 10, 1, ledger.Forever, "l")
		e.arrive(ask("x1", G, ledger.MaxCost, "x"))
		e.arrive(ask("x2", G, ledger.MaxCost, "x"))
		expect(t, e.arrive(ask("dear", 2*G, 3, "l")), Admitted, PreemptedOthers, "8", "9")
	})
}

func TestWithNoOtherDemandCostAloneDecides(t *testing.T) {
	for name, tc := range map[string]struct {
		holders  int
		end      ledger.Instant
		path     []ledger.LinkName
		newcomer Request
		wins     bool
	}{
		"a sliver against one":       {1, day, []ledger.LinkName{"l"}, ask("new", ledger.Kbps, 100, "l").during(0, 60), false},
		"a sliver against a crowd":   {50, day, []ledger.LinkName{"l"}, ask("new", ledger.Kbps, 100, "l").during(0, 60), false},
		"a sliver against for ever":  {10, ledger.Forever, []ledger.LinkName{"l"}, ask("new", ledger.Kbps, 100, "l"), false},
		"one hop against three":      {1, ledger.Forever, []ledger.LinkName{"l", "m", "n"}, ask("new", G, 100, "l"), false},
		"one hop against all of ten": {10, ledger.Forever, []ledger.LinkName{"l", "m", "n"}, ask("new", 10*G, 1000, "l"), false},
		"a wide one that costs more": {10, 60, []ledger.LinkName{"l"}, ask("new", 10*G, 1001, "l", "m", "n"), true},
	} {
		t.Run(name, func(t *testing.T) {
			capacity := ledger.Bandwidth(tc.holders) * G
			forSeeds(t, []ledger.LinkSpec{spec("l", capacity), spec("m", capacity), spec("n", capacity)}, func(e *Engine) {
				fill(e, tc.holders, 100, tc.end, tc.path...)
				e.expireUntil(1)
				if d := e.arrive(tc.newcomer); (d.Phase == Admitted) != tc.wins || strings.Contains(d.Message, "in high demand") {
					t.Fatal(d.Message)
				}
			})
		})
	}
}

func TestEvidenceMustBeOthersAndOnTheLinkItself(t *testing.T) {
	sliver := func(id ID, path ...ledger.LinkName) Request {
		return ask(id, ledger.Kbps, 100, path...).during(0, hour)
	}
	for name, tc := range map[string]struct {
		holders int
		before  func(*Engine)
	}{
		"its own refusal, undone": {10, func(e *Engine) { e.undoAll(e.arrive(sliver("new", "l", "m"))) }},
		"one earlier sliver":      {1, func(e *Engine) { e.arrive(sliver("first", "l")) }},
		"a bystander elsewhere":   {10, func(e *Engine) { e.arrive(ask("bystander", 6*G, 1, "m")) }},
	} {
		t.Run(name, func(t *testing.T) {
			forSeeds(t, []ledger.LinkSpec{spec("l", ledger.Bandwidth(tc.holders)*G), spec("m", 10*G)}, func(e *Engine) {
				fill(e, tc.holders, 100, day, "l")
				tc.before(e)
				expect(t, e.arrive(sliver("new", "l", "m")), Rejected, short)
			})
		})
	}
}

func TestARushStopsCounting(t *testing.T) {
	for name, tc := range map[string]struct {
		rushEnd, later ledger.Instant
		stays          bool
	}{
		"while it lasts":               {ledger.Forever, 1, false},
		"minutes after a brief one":    {2, 600, true},
		"days after a brief one":       {2, 2 * day, true},
		"days after one that has none": {ledger.Forever, 2 * day, true},
	} {
		t.Run(name, func(t *testing.T) {
			forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
				e.arrive(ask("holder", 9*G, 100, "l").during(0, 10*day))
				for i := range 40 {
					e.arrive(ask(ID(fmt.Sprint(i)), 2*G, 1, "l").during(0, tc.rushEnd))
				}
				e.expireUntil(tc.later)
				if d := e.arrive(ask("brief", 2*G, 100, "l").during(0, tc.later+2)); (d.Phase == Rejected) != tc.stays {
					t.Fatal(d.Message)
				}
			})
		})
	}
}

func TestAStrayRefusalDoesNotMakeARushLast(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		e.arrive(ask("holder", 9*G, 100, "l").during(0, 100*day))
		e.arrive(ask("stray", 2*G, 1, "l").during(0, 2))
		e.expireUntil(7 * day)
		for i := range 40 {
			e.arrive(ask(ID(fmt.Sprint(i)), 2*G, 10, "l"))
		}
		e.expireUntil(9 * day)
		expect(t, e.arrive(ask("brief", 2*G, 60, "l").during(0, 9*day+2)), Rejected, short)
	})
}

// A link that has only ever filled up has a price, but no evidence for it.
func TestAPriceWithNoEvidenceChoosesNoVictim(t *testing.T) {
	for name, lose := range map[string]func(*Engine) []Verdict{
		"a shrink": func(e *Engine) []Verdict {
			e.SetLink(spec("l", 99*G))
			return rejections(e.repair()[0])
		},
		"a newcomer":      func(e *Engine) []Verdict { return rejections(e.arrive(ask("new", G, 599, "l", "m"))) },
		"a dear newcomer": func(e *Engine) []Verdict { return rejections(e.arrive(ask("new", G, 100_000, "l", "m"))) },
	} {
		t.Run(name, func(t *testing.T) {
			forSeeds(t, []ledger.LinkSpec{spec("l", 100*G), spec("m", 100*G)}, func(e *Engine) {
				e.arrive(ask("large", 50*G, 600, "l"))
				fill(e, 50, 100, ledger.Forever, "l")
				e.arrive(ask("bystander", 51*G, 1, "m"))
				if lost := lose(e); len(lost) != 1 || lost[0].Cost != 100 || strings.Contains(lost[0].Message, "in high demand") {
					t.Fatalf("want one of the cheapest to go, on cost alone: %+v", lost)
				}
			})
		})
	}
}

func TestARefusalThatWasNoChoiceTakesNoCredit(t *testing.T) {
	for name, force := range map[string]func(*Engine, *Request){
		"a pinned holder":  func(e *Engine, _ *Request) { e.Pin("holder"); e.repair() },
		"a thwarted rival": func(_ *Engine, r *Request) { r.MayNotPreempt = true },
		"no preemption":    func(_ *Engine, r *Request) { r.FreeOnly = true },
	} {
		t.Run(name, func(t *testing.T) {
			forSeeds(t, []ledger.LinkSpec{spec("l", G), spec("x", G)}, func(e *Engine) {
				e.arrive(ask("x1", G, 1000, "x"))
				e.arrive(ask("x2", G, 1000, "x"))
				e.arrive(ask("holder", G, 1, "l"))
				for _, cost := range []ledger.Cost{500, ledger.MaxCost} {
					r, before := ask(ID(fmt.Sprint(cost)), G, cost, "l"), e.marks.credit
					force(e, &r)
					if expect(t, e.arrive(r), Rejected, short); e.marks.credit < before {
						t.Fatalf("the credit has fallen from %d to %d", before, e.marks.credit)
					}
				}
			})
		})
	}
}

func TestTrafficThatComesAndGoesIsEvidenceWhileItLasts(t *testing.T) {
	for pause, stays := range map[ledger.Instant]bool{0: false, 2 * day: true} {
		forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
			e.arrive(ask("holder", 7*G, 100, "l").during(0, 10*day))
			for at := range ledger.Instant(60) {
				e.expireUntil(at)
				expect(t, e.arrive(ask(ID(fmt.Sprint(int(at))), G, 100, "l").during(at, at+3)), Admitted, Fits)
			}
			e.expireUntil(60 + pause)
			if d := e.arrive(ask("brief", 4*G, 100, "l").during(0, 63+pause)); e.holds("holder") != stays {
				t.Fatalf("after %d s: %s", pause, d.Message)
			}
		})
	}
}

func TestPricesGiveUpWhatBlocksMany(t *testing.T) {
	path := []ledger.LinkName{"l", "m", "n", "o", "p", "q"}
	var links []ledger.LinkSpec
	for _, name := range path {
		links = append(links, spec(name, 8*G))
	}
	forSeeds(t, links, func(e *Engine) {
		fill(e, 8, 100, ledger.Forever, path...)
		d := e.arrive(ask("short", G, 90, "l"))
		expect(t, d, Admitted, PreemptedOthers, "7")
		says(t, d.Victims[0], "in high demand")
		d = e.arrive(ask("long", G, 95, path...))
		expect(t, d, Rejected, short)
		says(t, d.Verdict, "in high demand")
		d = e.arrive(ask("cheap", G, 9, "l"))
		expect(t, d, Rejected, short)
		says(t, d.Verdict, "and its cost of 9 does not justify displacing short (cost 90)")
	})
}

func TestPricesOverruleNoMoreThanTenToOne(t *testing.T) {
	var path []ledger.LinkName
	var links []ledger.LinkSpec
	for i := range 60 {
		path = append(path, ledger.LinkName(fmt.Sprint("l", i)))
		links = append(links, spec(path[i], 20*G))
	}
	for cost, wins := range map[ledger.Cost]bool{100: false, 101: true} {
		// The first link is full, and each of the others is nearly so with reservations of its own.
		e := newEngine(Randomized, 1, links...)
		fill(e, 20, 10, ledger.Forever, path[0])
		for i := range 19 * (len(path) - 1) {
			e.arrive(ask(ID(fmt.Sprint("other", i)), G, 1000, path[1+i/19]))
		}
		if d := e.arrive(ask("long", G, cost, path...)); (d.Phase == Admitted) != wins {
			t.Errorf("at a cost of %d: %s", cost, d.Message)
		}
	}
}

func TestGrowthPaysForAllItsVictims(t *testing.T) {
	for _, policy := range []Policy{Randomized, Cheapest} {
		e := newEngine(policy, 1, spec("l", 10*G))
		fill(e, 10, 10, ledger.Forever, "l")
		grow := func(bandwidth ledger.Bandwidth, cost ledger.Cost) Decision {
			d, _ := e.edit(ask("grower", bandwidth, cost))
			return d
		}
		expect(t, e.arrive(ask("grower", G, 30, "l")), Admitted, PreemptedOthers, "9")
		d := grow(2*G, 30)
		e.undoAll(d)
		d = grow(2*G, 30)
		expect(t, d, Admitted, Resized, "8")

		// Neither a successor nor a shrink forgets that.
		r := ask("grower", 2*G, 30, "l")
		if r.Displaced = d.Displaced; e.Adopt(r, *d.Grant) != nil || d.Displaced != 20 {
			t.Fatalf("it has displaced %d", d.Displaced)
		}
		grow(G, 30)
		e.arrive(ask("filler", G, 10, "l"))
		d = grow(2*G, 30)
		expect(t, d, Admitted, GrowthRefused)
		says(t, d.Verdict, "on top of the cost of 20")
		expect(t, grow(2*G, 100), Admitted, Resized, "filler")
	}
}

func TestACommittedPreemptionIsFinished(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 3*G)}, func(e *Engine) {
		fill(e, 3, 10, ledger.Forever, "l")
		finish := func(id, victim ID) Decision {
			r := ask(id, G, 5, "l")
			r.Committed, r.Victims = true, func(other ID) bool { return other == victim }
			return e.arrive(r)
		}
		expect(t, finish("without its victim", "gone"), Rejected, short)
		d := finish("with its victim", "0")
		expect(t, d, Admitted, PreemptedOthers, "0")
		says(t, d.Victims[0], "others had already been preempted")
	})
}
