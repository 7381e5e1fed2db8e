package bound

import (
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/bruteforce"
)

func boundOf(in bruteforce.Instance) int64 {
	network := ledger.New()
	for e, capacity := range in.Capacities {
		network.SetLink(ledger.LinkSpec{Name: ledger.LinkName(strconv.Itoa(e)), Capacity: ledger.Bandwidth(capacity)})
	}
	var demands []Demand
	for _, r := range in.Requests {
		grant := ledger.Grant{Bandwidth: ledger.Bandwidth(r.Demand), Window: ledger.Window{Start: ledger.Instant(r.Start), End: ledger.Instant(r.End)}}
		for _, e := range r.Edges {
			grant.Path = append(grant.Path, ledger.LinkName(strconv.Itoa(e)))
		}
		demands = append(demands, Demand{grant, ledger.Cost(r.Cost)})
	}
	return int64(RejectedCost(network, demands))
}

func TestNeverAboveTheOptimum(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := bruteforce.Draw(t, bruteforce.Shape{
			MaxCost: rapid.SampledFrom([]int64{1, 20, 1e9}).Draw(t, "highest cost"),
			Widest:  rapid.SampledFrom([]int64{1, 10, 1e14}).Draw(t, "widest"),
			Timed:   rapid.Bool().Draw(t, "timed"),
		}, 11)
		if got, optimum := boundOf(in), in.Optimum(); got > optimum || got == 0 && optimum > 0 {
			t.Fatalf("the bound is %d, but the optimum is %d", got, optimum)
		}
	})
}

// With equal bandwidths on one link, the relaxation has a whole solution.
func TestTightOnOneLink(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := bruteforce.Draw(t, bruteforce.Shape{MaxCost: 50, Widest: 1, Timed: true}, 11)
		in.Capacities = in.Capacities[:1]
		for i := range in.Requests {
			in.Requests[i].Edges = []int{0}
		}
		if got, optimum := boundOf(in), in.Optimum(); float64(got) < 0.98*float64(optimum) {
			t.Fatalf("the bound is %d, but the optimum is %d", got, optimum)
		}
	})
}
