package report

import (
	"cmp"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

type upgrade struct {
	Link     ledger.LinkName
	From, To ledger.Bandwidth
	Saved    ledger.Cost
	// Percent is Saved as a part of all rejected cost.
	Percent float64
}

// rankUpgrades replays the scenario with each of the worst bottlenecks doubled in turn.
// The cost rejected at a link overstates the gain, because another link then becomes the bottleneck.
func rankUpgrades(in Input, links []*linkUse, replayed history) []upgrade {
	lost, rejected := replayed.shortfalls(), replayed.RejectedCost
	var upgrades []upgrade
	for _, link := range links[:min(len(links), upgradeCandidates)] {
		if link.RejectedCost == 0 {
			break
		}
		capacity := min(link.Capacity+max(link.Capacity, lost[link.Name].shortfall), ledger.MaxBandwidth)
		upgraded := simulate.Scenario{
			Links: slices.Clone(in.Scenario.Links), Quotas: in.Scenario.Quotas,
			Events: slices.DeleteFunc(slices.Clone(in.Scenario.Events), func(e simulate.Event) bool {
				return e.Kind == simulate.LinkChange && e.Link.Name == link.Name
			}),
		}
		upgraded.Links[slices.IndexFunc(upgraded.Links, func(l ledger.LinkSpec) bool { return l.Name == link.Name })].Capacity = capacity
		saved := rejected - simulate.Run(&upgraded, in.Config, func(simulate.Step) { in.Progress() }).RejectedCost
		if saved > 0 {
			upgrades = append(upgrades, upgrade{link.Name, link.Capacity, capacity, saved, 100 * float64(saved) / float64(rejected)})
		}
	}
	slices.SortStableFunc(upgrades, func(a, b upgrade) int { return cmp.Compare(b.Saved, a.Saved) })
	return upgrades
}
