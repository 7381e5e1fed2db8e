package engine

import (
	"fmt"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/bruteforce"
)

// replay returns the decisions on an instance, and what they reject. Requests arrive at
// the given pace, so with a pace above zero some grants end on the way.
func replay(in bruteforce.Instance, policy Policy, seed uint64, pace ledger.Instant) (decisions []Decision, cost ledger.Cost) {
	e := newEngine(policy, seed)
	for i, capacity := range in.Capacities {
		e.SetLink(spec(ledger.LinkName(fmt.Sprint(i)), ledger.Bandwidth(capacity)))
	}
	e.Repair()
	for i, r := range in.Requests {
		now := pace * ledger.Instant(i)
		e.Advance(now)
		request := ask(ID(fmt.Sprint(i)), ledger.Bandwidth(r.Demand), ledger.Cost(r.Cost))
		for _, edge := range r.Edges {
			request.Path = append(request.Path, ledger.LinkName(fmt.Sprint(edge)))
		}
		if r.End != bruteforce.Forever {
			request = request.during(now+ledger.Instant(r.Start)*hour, now+ledger.Instant(r.End)*hour)
		}
		d := e.Arrive(request)
		decisions = append(decisions, d)
		if d.Phase == Rejected {
			cost += d.Cost
		}
		for _, victim := range d.Victims {
			cost += victim.Cost
		}
	}
	return decisions, cost
}

func TestTheDefaultPolicyKeepsThePapersBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := bruteforce.Draw(t, bruteforce.Shape{
			Dearest: rapid.SampledFrom([]int64{1, 5, 1e9}).Draw(t, "dearest"),
			Widest:  rapid.SampledFrom([]int64{1, 10}).Draw(t, "widest"),
			Timed:   rapid.Bool().Draw(t, "timed"),
		}, 60)
		seed, pace := rapid.Uint64().Draw(t, "seed"), rapid.SampledFrom([]ledger.Instant{0, hour / 4}).Draw(t, "pace")
		decisions, cost := replay(in, Randomized, seed, pace)
		paper, paperCost := replay(in, Paper, seed, pace)

		if cost > 2*paperCost {
			t.Fatalf("the cost is %d, against the paper's %d", cost, paperCost)
		}
		// Identical requests may trade places in the paper's run, so marks are counted by kind.
		kind := func(id ID) string {
			var i int
			_, _ = fmt.Sscan(string(id), &i)
			return fmt.Sprint(in.Requests[i].Edges, in.Requests[i].Demand, in.Requests[i].Cost)
		}
		marks := map[string]int{}
		for i, d := range decisions {
			if paper[i].Phase == Rejected {
				marks[kind(d.ID)]++
			}
			for _, victim := range paper[i].Victims {
				marks[kind(victim.ID)]++
			}
			for _, victim := range d.Victims {
				if marks[kind(victim.ID)]--; marks[kind(victim.ID)] < 0 {
					t.Fatalf("%s preempts %s, which the paper's run has not rejected", d.ID, victim.ID)
				}
			}
		}
		again, _ := replay(in, Randomized, seed, pace)
		if diff := cmp.Diff(decisions, again, cmpopts.IgnoreTypes(Standing{})); diff != "" {
			t.Fatalf("the seed does not repeat its run:\n%s", diff)
		}
	})
}
