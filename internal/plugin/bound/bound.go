// Package bound proves a lower bound on the cost that must be rejected from a set of
// demands, whoever chooses and with whatever knowledge.
//
// At any instant when a link is asked for n more than it has, the rejected demands there
// must make up n. That gives constraints of the form Σ coefficient ≥ 1. Give each a price y ≥ 0,
// and let a demand's rent be the sum of its coefficients times those prices. By weak duality,
//
//	Σ y − Σ max(0, rent − cost)
//
// is at most the optimum for any prices at all. The search for good prices therefore
// affects only how tight the bound is, never whether it holds.
package bound

import (
	"cmp"
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// Demand is a reservation on a fixed path.
type Demand struct {
	ledger.Grant
	Cost ledger.Cost
}

const (
	// maxTerms caps the size of the problem. Past it, instants are left out evenly.
	maxTerms = 4_000_000
	// The search makes at most this many passes, and looks at about maxWork terms in all.
	maxPasses = 600
	maxWork   = 300_000_000
	// cutEvery is how many passes it makes between looking for more constraints.
	cutEvery = 30
	// softness is the rise in rent, relative to cost, that takes a demand from kept to rejected.
	softness = 0.2
)

type term struct {
	demand      int32
	coefficient float64
}

type constraint struct {
	terms []term
	price float64
}

// RejectedCost returns the bound. The network must hold no grants, and holds none afterwards.
func RejectedCost(network *ledger.Ledger, demands []Demand) ledger.Cost {
	d := dual{demands: make([]demandState, len(demands))}
	for i, demand := range demands {
		d.demands[i] = demandState{cost: float64(demand.Cost), slope: 1 / (softness * float64(demand.Cost))}
	}
	terms := 0
	add := func(c *cut) {
		d.constraints, terms = append(d.constraints, c.constraint(demands)), terms+len(c.rest)
	}
	overloads := overloadsOf(network, demands)
	for i := range overloads {
		add(overloads[i].plainCut(demands))
	}

	best := 0.0
	for pass, work := 1, 0; pass <= maxPasses && work <= maxWork; pass, work = pass+1, work+terms {
		for i := range d.constraints {
			d.adjust(&d.constraints[i])
		}
		if pass%3 == 0 {
			best = max(best, d.value())
			d.recentre()
		}
		for i := 0; pass%cutEvery == 0 && i < len(overloads) && terms < 2*maxTerms; i++ {
			if c := overloads[i].deepestCut(demands, func(i int32) float64 { return d.demands[i].centre }); c != nil {
				add(c)
			}
		}
	}
	return ledger.Cost(math.Ceil(best)) // costs are whole, so the optimum is too
}

func overloadsOf(network *ledger.Ledger, demands []Demand) (overloads []overload) {
	users := map[ledger.LinkName][]int32{}
	var names []ledger.LinkName
	for i, demand := range demands {
		if !network.Hold(demand.Grant) {
			continue
		}
		defer network.Release(demand.Grant)
		for _, name := range demand.Path {
			if users[name] == nil {
				names = append(names, name)
			}
			users[name] = append(users[name], int32(i))
		}
	}

	excesses, terms := map[ledger.LinkName][]ledger.Shortfall{}, 0
	for _, name := range names {
		excesses[name] = network.Link(name).Shortfalls(0, ledger.Window{End: ledger.Forever})
		for _, i := range users[name] {
			from, to := within(excesses[name], demands[i].Window)
			terms += to - from
		}
	}
	stride := terms/maxTerms + 1
	for _, name := range names {
		var kept []ledger.Shortfall
		for group := range slices.Chunk(excesses[name], stride) {
			kept = append(kept, ledger.Worst(group))
		}
		rows := make([]overload, len(kept))
		for _, i := range users[name] {
			from, to := within(kept, demands[i].Window)
			for row := from; row < to; row++ {
				rows[row] = overload{append(rows[row].demands, i), kept[row].Amount}
			}
		}
		overloads = append(overloads, rows...)
	}
	return overloads
}

// within returns the range of the excesses that fall in a window.
func within(excesses []ledger.Shortfall, w ledger.Window) (from, to int) {
	byTime := func(excess ledger.Shortfall, at ledger.Instant) int { return cmp.Compare(excess.At, at) }
	from, _ = slices.BinarySearchFunc(excesses, w.Start, byTime)
	to, _ = slices.BinarySearchFunc(excesses, w.End, byTime)
	return from, to
}
