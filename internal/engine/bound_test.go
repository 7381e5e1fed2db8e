package engine

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/bruteforce"
)

// replay returns the decisions on an instance, and the engine that made them. Requests arrive at
// the given pace, so with a pace above zero some grants end on the way.
func replay(in bruteforce.Instance, policy Policy, seed uint64, pace ledger.Instant, before ...func(*Engine, Request)) (e *Engine, decisions []Decision) {
	e = newEngine(policy, seed)
	for i, capacity := range in.Capacities {
		e.SetLink(spec(ledger.LinkName(fmt.Sprint(i)), ledger.Bandwidth(capacity)))
	}
	e.repair()
	for i, r := range in.Requests {
		now := pace * ledger.Instant(i)
		e.expireUntil(now)
		request := ask(ID(fmt.Sprint(i)), ledger.Bandwidth(r.Demand), ledger.Cost(r.Cost))
		for _, edge := range r.Edges {
			request.Path = append(request.Path, ledger.LinkName(fmt.Sprint(edge)))
		}
		if r.End != bruteforce.Forever {
			request = request.during(now+ledger.Instant(r.Start)*hour, now+ledger.Instant(r.End)*hour)
		}
		for _, look := range before {
			look(e, request)
		}
		decisions = append(decisions, e.arrive(request))
	}
	return e, decisions
}

// rejections returns those that a decision makes.
func rejections(d Decision) []Verdict {
	return slices.DeleteFunc(append(slices.Clone(d.Victims), d.Verdict), func(v Verdict) bool { return v.Phase != Rejected })
}

func drawRun(t *rapid.T, requests int) (in bruteforce.Instance, seed uint64, pace ledger.Instant) {
	in = bruteforce.Draw(t, bruteforce.Shape{
		MaxCost: rapid.SampledFrom([]int64{1, 5, 1000, 1e9}).Draw(t, "highest cost"),
		Widest:  rapid.SampledFrom([]int64{1, 10}).Draw(t, "widest"),
		Timed:   rapid.Bool().Draw(t, "timed"),
	}, requests)
	return in, rapid.Uint64().Draw(t, "seed"), rapid.SampledFrom([]ledger.Instant{0, hour / 4, 2 * hour}).Draw(t, "pace")
}

func TestTheDefaultPolicyKeepsThePapersBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in, seed, pace := drawRun(t, 60)
		_, decisions := replay(in, Randomized, seed, pace)
		_, paper := replay(in, Paper, seed, pace)

		// Identical requests may trade places in the paper's run, so marks are counted by kind.
		kind := func(id ID) string {
			var i int
			_, _ = fmt.Sscan(string(id), &i)
			return fmt.Sprint(in.Requests[i].Edges, in.Requests[i].Demand, in.Requests[i].Cost)
		}
		marks, lost := map[string]int{}, map[ID]bool{}
		var cost, paperCost, unmarkedCost ledger.Cost
		for i, d := range decisions {
			for _, v := range rejections(paper[i]) {
				marks[kind(v.ID)]++
				paperCost += v.Cost
			}
			for _, v := range append(slices.Clone(d.Victims), d.Verdict) {
				if lost[v.ID] || v.Phase != Rejected && v.Cut == nil {
					continue
				}
				lost[v.ID] = true
				if cost += v.Cost; marks[kind(v.ID)] == 0 {
					unmarkedCost += v.Cost
				} else {
					marks[kind(v.ID)]--
				}
			}
			if cost > 2*paperCost || unmarkedCost > paperCost {
				t.Fatalf("after %s the cost is %d, of which %d is unmarked, against the paper's %d", d.ID, cost, unmarkedCost, paperCost)
			}
		}
		_, again := replay(in, Randomized, seed, pace)
		if diff := cmp.Diff(decisions, again, cmpopts.IgnoreTypes(Standing{}), cmpopts.IgnoreUnexported(Verdict{})); diff != "" {
			t.Fatalf("the seed does not repeat its run:\n%s", diff)
		}
	})
}

func TestNobodyIsRefusedForATenthOfItsCostOrWronglyToldThatCostDecided(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in, seed, pace := drawRun(t, 60)
		var cheapest []victimSet
		_, decisions := replay(in, Randomized, seed, pace, func(e *Engine, r Request) {
			c := e.openSelection(e.ledger.Shortfalls(ledger.Grant{Path: r.Path, Bandwidth: r.Bandwidth, Window: r.Window.From(e.now)}))
			c.enlist(nil)
			cheapest = append(cheapest, c.leastWorth(costOf))
		})
		for i, d := range decisions {
			blamesCost := !strings.Contains(d.Message, "in high demand")
			if least := cheapest[i].cost; d.Phase == Rejected && (10*least < d.Cost || blamesCost && least < d.Cost) {
				t.Fatalf("a cost of %d would have made room for %s: %s", least, d.ID, d.Message)
			}
		}
	})
}

func TestDearerVictimsAreTakenWithinTheOddsAndToldWhy(t *testing.T) {
	links := []ledger.LinkSpec{spec("a", 20*G), spec("b", 20*G), spec("c", 20*G)}
	paths := [][]ledger.LinkName{{"a"}, {"b"}, {"c"}, {"a", "b"}, {"a", "b", "c"}}
	passedOver := 0
	for seed := range uint64(100) {
		e, random := newEngine(Randomized, seed, links...), rand.New(rand.NewPCG(seed, 0))
		// check makes room for some shortfalls.
		check := func(shortfalls []ledger.Shortfall, decide func() []Verdict) {
			c := e.openSelection(shortfalls)
			c.enlist(nil)
			cheapest, lost, told := c.leastWorth(costOf).cost, ledger.Cost(0), ""
			for _, v := range decide() {
				lost, told = lost+v.Cost, v.Message
			}
			switch {
			case lost <= cheapest || strings.Contains(told, "limit the total"):
			case lost > 10*cheapest || !strings.Contains(told, "in high demand"):
				t.Fatalf("seed %d: %d was lost where %d would have done: %s", seed, lost, cheapest, told)
			default:
				passedOver++
			}
		}
		for i := range ledger.Instant(300) {
			e.expireUntil(10 * i)
			r := ask(ID(fmt.Sprint(int(i))), G<<random.IntN(4), 1<<random.IntN(11), paths[random.IntN(len(paths))]...).during(e.now, e.now+1<<random.IntN(13))
			check(e.ledger.Shortfalls(r.on(r.Path)), func() []Verdict { return e.arrive(r).Victims })
			if i%50 == 49 {
				e.SetLink(spec("a", 19*G))
				check(e.links["a"].account.Shortfalls(0, ledger.Window{Start: e.now, End: ledger.Forever}), func() (lost []Verdict) {
					for _, d := range e.repair() {
						lost = append(lost, d.Verdict)
					}
					return lost
				})
				e.SetLink(links[0])
				e.repair()
			}
		}
	}
	if passedOver == 0 {
		t.Error("prices never chose the victims, so this has shown nothing")
	}
}
