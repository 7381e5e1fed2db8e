// Package simulate replays a scenario through the engine, with no cluster.
package simulate

import (
	"cmp"
	"slices"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Scenario is a network and what happens to it.
type Scenario struct {
	// Links and Quotas exist from the beginning.
	Links  []ledger.LinkSpec
	Quotas map[quota.Tenant][]quota.Quota
	// Events are in order of time.
	Events []Event
}

// Kind says what an event is. The values appear in machine-readable output.
type Kind string

// The kinds of event.
const (
	Arrival     Kind = "arrival"
	Edit        Kind = "edit"
	LinkChange  Kind = "link-change"
	QuotaChange Kind = "quota-change"
	// Retry is a waiting reservation's next try, and Move gives a holder a grant that it has not asked for:
	// another placement, or its window back. Neither is ever part of a Scenario.
	Retry Kind = "retry"
	Move  Kind = "move"
)

// Event is one thing that a user does.
type Event struct {
	Kind Kind
	At   ledger.Instant
	// Request and CostCap belong to an arrival or an edit.
	Request engine.Request
	CostCap ledger.CostCap
	// Link and Forced belong to a link change. Forced lets it shrink below the grants.
	Link   ledger.LinkSpec
	Forced bool
	// Quota belongs to a quota change.
	Quota *QuotaEdit

	rank int
}

// QuotaEdit is a new version of one of a tenant's quotas.
type QuotaEdit struct {
	Tenant quota.Tenant
	quota.Quota
}

// The order of the events at one instant. What is given up comes before anything competes.
const (
	limiting = iota
	giving
	givingAndTaking
	arriving
	others
)

// SortEvents puts the events in the order in which the controller would take them.
func (s *Scenario) SortEvents() {
	events := s.Events
	rank := func(e Event) int {
		switch e.Kind {
		case QuotaChange:
			return limiting
		case Arrival:
			return arriving
		default:
			return others
		}
	}
	slices.SortStableFunc(events, func(a, b Event) int { return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(rank(a), rank(b))) })

	last := map[engine.ID]*Event{}
	for i := range events {
		e := &events[i]
		e.rank = rank(*e)
		if before := last[e.Request.ID]; e.Kind == Edit && before != nil && before.At < e.At {
			ask, old := e.Request.Ask, before.Request.Ask
			if !ask.Grows(old) && (ask.Cost <= old.Cost || s.Quotas[e.Request.Tenant] == nil) || ask.Window.End <= e.At {
				e.rank = giving
			} else if old.Grows(ask) || old.Cost != ask.Cost {
				e.rank = givingAndTaking
			}
		}
		last[e.Request.ID] = e
	}
	slices.SortStableFunc(events, func(a, b Event) int { return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(a.rank, b.rank)) })
}
