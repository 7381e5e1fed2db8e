// Package generate makes seeded networks and traffic, for trying policies and for
// reproducing the documented figures.
package generate

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// Kind is a shape of traffic.
type Kind string

// The kinds of traffic.
const (
	// Fill reservations arrive and stay, until first-come refuses 15% of them.
	Fill Kind = "fill"
	// Churn reservations end, and first-come refuses 8% of them.
	Churn Kind = "churn"
	// Hard traffic is built to trap a greedy rule.
	Hard Kind = "hard"
	// Daily arrivals rise and fall in a cycle.
	Daily Kind = "daily"
	// Shift traffic has hot spots that move.
	Shift Kind = "shift"
	// Bursts are dozens of reservations between the same sites at once.
	Bursts Kind = "bursts"
	// Overload is so much that first-come refuses 30% of it.
	Overload Kind = "overload"
	// Tail lengths are heavy-tailed.
	Tail Kind = "tail"
	// Small traffic leaves a link with a few holders.
	Small Kind = "small"
	// Jobs come in sharp bursts, and last from seconds to months.
	Jobs Kind = "jobs"
)

// Kinds returns every kind.
func Kinds() []Kind {
	return []Kind{Fill, Churn, Hard, Daily, Shift, Bursts, Overload, Tail, Small, Jobs}
}

// Costs is a distribution of costs.
type Costs string

// The distributions of costs.
const (
	// Unit costs are all 1.
	Unit Costs = "unit"
	// Tiers are 1, 3 or 10.
	Tiers Costs = "tiers"
	// Spread costs are log-normal around 10.
	Spread Costs = "spread"
	// Classes are 1, 100 or 10,000.
	Classes Costs = "classes"
	// Volume costs grow with bandwidth times length.
	Volume Costs = "volume"
)

// AllCosts returns every distribution of costs.
func AllCosts() []Costs { return []Costs{Spread, Tiers, Unit, Classes, Volume} }

// Limits of Options.
const (
	MaxNodes        = 5000
	MaxReservations = 200_000
)

// Options describes what to generate. Hard traffic reads only Seed and Reservations.
type Options struct {
	Kind         Kind
	Seed         uint64
	Nodes        int
	Reservations int
	Costs        Costs
	// EqualSizes gives every reservation the same bandwidth.
	EqualSizes bool
	// Routed names the ends of each reservation in place of its shortest path. The traffic
	// is otherwise the same.
	Routed bool
	// BookAhead gives half of a churn's reservations a later start.
	BookAhead bool
	// Flexible lets half of the reservations start up to four times their length late. The traffic is otherwise the same.
	Flexible bool
}

// Epoch is when the first reservation arrives. It lies ahead so that generated traffic can
// also be applied to a cluster.
var Epoch = ledger.InstantOf(time.Date(2040, time.January, 1, 0, 0, 0, 0, time.UTC))

// Scenario returns the same scenario for the same options.
func Scenario(o Options) (*simulate.Scenario, error) {
	switch {
	case !slices.Contains(Kinds(), o.Kind):
		return nil, fmt.Errorf("unknown kind %q: choose one of %v", o.Kind, Kinds())
	case !slices.Contains(AllCosts(), o.Costs):
		return nil, fmt.Errorf("unknown costs %q: choose one of %v", o.Costs, AllCosts())
	case o.Nodes < 2 || o.Nodes > MaxNodes:
		return nil, fmt.Errorf("nodes must be from 2 to %d, not %d", MaxNodes, o.Nodes)
	case o.Reservations < 1 || o.Reservations > MaxReservations:
		return nil, fmt.Errorf("reservations must be from 1 to %d, not %d", MaxReservations, o.Reservations)
	case o.BookAhead && o.Kind != Churn:
		return nil, errors.New("only churn traffic can be booked ahead")
	case o.Costs == Volume && o.Kind == Fill:
		return nil, errors.New("fill traffic never ends, so it has no volume to cost")
	case o.Flexible && (o.Kind == Fill || o.Kind == Hard):
		return nil, fmt.Errorf("%s traffic has no lengths to find slots for, and cannot be flexible", o.Kind)
	case o.Routed && o.Kind == Hard:
		return nil, errors.New("hard traffic has one route for each reservation, and cannot be routed")
	}
	random := rand.New(rand.NewPCG(o.Seed, 0))
	if o.Kind == Hard {
		return hard(random, o.Reservations), nil
	}
	return gravity(random, o), nil
}

func addArrival(s *simulate.Scenario, at ledger.Instant, ask ledger.Ask) {
	name := fmt.Sprintf("default/r%05d", len(s.Events))
	s.Events = append(s.Events, simulate.Event{
		Kind: simulate.Arrival, At: at, Request: engine.Request{ID: engine.ID(name), Name: name, Ask: ask},
	})
}

func siteName(i int) ledger.SiteName { return ledger.SiteName(fmt.Sprintf("n%d", i)) }

func linkBetween(from, to ledger.SiteName, capacity ledger.Bandwidth) ledger.LinkSpec {
	return ledger.LinkSpec{Name: ledger.LinkName(from + "--" + to), From: from, To: to, Capacity: capacity}
}
