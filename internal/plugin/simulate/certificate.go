package simulate

import (
	"slices"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/bound"
)

// LowerBound returns a cost that no policy can get below on the scenario, even one that
// knows the future.
//
// Wherever the scenario is more than fixed paths on fixed links, the bound is taken on an
// easier problem, which keeps it valid and makes it weaker: a link has the most capacity
// that it ever has, an edited reservation is left out, a routed one needs only the links
// that it cannot avoid and a flexible one only the time, none needs a way back, and there
// are no quotas or outages.
func LowerBound(s *Scenario) ledger.Cost {
	network := widestNetwork(s)
	changing := false
	edited := map[engine.ID]bool{}
	for _, event := range s.Events {
		if event.Kind == Edit {
			edited[event.Request.ID] = true
		}
		changing = changing || event.Kind == LinkChange
	}

	var forced ledger.Cost
	var demands []bound.Demand
	unavoidable := map[[2]ledger.SiteName][]ledger.LinkName{}
	for _, event := range s.Events {
		// Where links go down and up, a routed reservation may wait out part of its window.
		if event.Kind != Arrival || edited[event.Request.ID] || changing && event.Request.Routed() {
			continue
		}
		ask := event.Request.Ask
		if ask.Bidirectional && network.Check(ask, event.At) != nil {
			continue // it may be waiting for its way back, which costs nothing
		}
		obstacle := event.CostCap.Check(ask.Cost)
		if obstacle == nil {
			obstacle = network.Check(ask, event.At)
		}
		if obstacle != nil {
			if !obstacle.Temporary() {
				forced += ask.Cost
			}
			continue
		}
		if ask.Routed() {
			ends := [2]ledger.SiteName{ask.From, ask.To}
			if _, known := unavoidable[ends]; !known {
				unavoidable[ends] = unavoidableLinks(network, ask.From, ask.To)
			}
			ask.Path = unavoidable[ends]
		}
		grant := ledger.Grant{Path: ask.Path, Bandwidth: ask.Bandwidth, Window: ask.Earliest(event.At).Window}
		if ask.Flexible() {
			grant.Window.Start = ask.Deadline() - 1
		}
		if !grant.Window.Empty() {
			demands = append(demands, bound.Demand{Grant: grant, Cost: ask.Cost})
		}
	}
	return forced + bound.RejectedCost(network, demands)
}

// ignoredByBound names the parts of a scenario that LowerBound makes easier.
func ignoredByBound(s *Scenario, config engine.Config) (parts []string) {
	add := func(part string, inScenario bool, inEvent func(Event) bool) {
		if inScenario || slices.ContainsFunc(s.Events, inEvent) {
			parts = append(parts, part)
		}
	}
	add("the choice of slots", false, func(e Event) bool { return e.Request.Flexible() })
	add("the choice of routes", false, func(e Event) bool { return e.Kind == Arrival && e.Request.Routed() })
	add("ways back", false, func(e Event) bool { return e.Request.Bidirectional })
	add("edits", false, func(e Event) bool { return e.Kind == Edit || e.Kind == LinkChange })
	add("quotas", len(s.Quotas) > 0 || config.RequireQuota, func(e Event) bool { return e.Request.Guaranteed })
	add("outages", slices.ContainsFunc(s.Links, func(l ledger.LinkSpec) bool { return len(l.Outages) > 0 }), func(e Event) bool { return len(e.Link.Outages) > 0 })
	return parts
}

// widestNetwork has each link at the most capacity that it ever has, and no outages.
func widestNetwork(s *Scenario) *ledger.Ledger {
	network := ledger.New()
	widen := func(link ledger.LinkSpec) {
		if old := network.Link(link.Name); old == nil || link.Capacity > old.Capacity {
			link.Outages = nil
			network.SetLink(link)
		}
	}
	for _, link := range s.Links {
		widen(link)
	}
	for _, event := range s.Events {
		if event.Kind == LinkChange {
			widen(event.Link)
		}
	}
	return network
}

func unavoidableLinks(network *ledger.Ledger, from, to ledger.SiteName) []ledger.LinkName {
	around := func(avoided ledger.LinkName) []ledger.LinkName {
		return network.Route(from, to, func(l *ledger.Link) (float64, bool) { return 1, l.Name != avoided })
	}
	return slices.DeleteFunc(around(""), func(name ledger.LinkName) bool { return around(name) != nil })
}
