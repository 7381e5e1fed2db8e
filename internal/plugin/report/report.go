// Package report writes a network's state and history as one self-contained HTML page.
package report

import (
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"maps"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

const (
	chartedLinks      = 6
	listedLinks       = 15
	listedNamespaces  = 25
	upgradeCandidates = 8
)

// Input is what to report on.
type Input struct {
	// Source says where the scenario comes from.
	Source   string
	Scenario *simulate.Scenario
	Config   engine.Config
	// Live says that the scenario comes from a cluster, which stores Reservations.
	Live         bool
	Reservations []v1alpha1.PathReservation
	// Progress is called for each replayed event.
	Progress func()
}

type page struct {
	Input
	// Totals, and all but Comparison and Upgrades, describe what has happened in a cluster, or else the replay.
	Totals     simulate.Totals
	Comparison simulate.Comparison
	Upgrades   []upgrade
	Quotas     []quotaRefusals
	Namespaces []simulate.NamespaceTotals
	Map        networkMap
	Busiest    []*linkUse
	Charts     []loadChart
}

type linkUse struct {
	ledger.LinkSpec
	Peak         ledger.Bandwidth
	RejectedCost ledger.Cost
	grants       []ledger.Grant
}

// Percent returns the peak as a part of the capacity.
func (l *linkUse) Percent() float64 { return 100 * float64(l.Peak) / float64(max(1, l.Capacity)) }

// OnlyQuotasRefused reports whether something was rejected, and all of it by quotas.
func (p page) OnlyQuotasRefused() bool {
	return p.Totals.OverQuota > 0 && p.Totals.OverQuota == p.Totals.Refused+p.Totals.Preempted
}

//go:embed report.html
var source string

var pageTemplate = template.Must(template.New("report").Parse(source))

// Write replays the scenario and writes the page.
func Write(w io.Writer, in Input) error {
	p := page{Input: in, Comparison: simulate.Compare(in.Scenario, in.Config, engine.Policies(), in.Progress)}
	replayed := replayedHistory(in)
	shown := replayed
	if in.Live {
		shown = storedHistory(in.Reservations)
	}
	p.Totals, p.Quotas = shown.Totals, shown.byQuota()
	p.Quotas = p.Quotas[:min(len(p.Quotas), listedNamespaces)]
	if all := shown.Namespaces; shown.Tenanted() {
		p.Namespaces = all[:min(len(all), listedNamespaces)]
	}

	links := measure(in.Scenario, shown)
	if len(shown.shortfalls()) > 0 {
		p.Upgrades = rankUpgrades(in, links, replayed)
	}
	p.Map = drawMap(links)
	p.Busiest = links[:min(len(links), listedLinks)]
	p.Charts = chartLoads(links[:min(len(links), chartedLinks)], in.Scenario)
	return pageTemplate.Execute(w, p)
}

// measure returns the links, busiest first.
func measure(scenario *simulate.Scenario, h history) []*linkUse {
	links, lost := map[ledger.LinkName]*linkUse{}, h.shortfalls()
	for _, spec := range scenario.Links {
		links[spec.Name] = &linkUse{LinkSpec: spec, RejectedCost: lost[spec.Name].cost}
	}
	for _, event := range scenario.Events {
		if link := links[event.Link.Name]; event.Kind == simulate.LinkChange {
			link.Capacity = max(link.Capacity, event.Link.Capacity)
		}
	}
	network := ledger.New()
	for _, grant := range h.grants {
		if grant.Window.Empty() || !network.Hold(grant) {
			continue
		}
		for _, name := range grant.Path {
			if link := links[name]; link != nil {
				link.grants = append(link.grants, grant)
			}
		}
	}
	for name, link := range links {
		if account := network.Link(name); account != nil {
			// A stored grant does not say when it last grew, so the grants of the past may seem to overfill a link.
			link.Peak = min(account.Peak(ledger.Window{End: ledger.Forever}), link.Capacity)
		}
	}
	return slices.SortedFunc(maps.Values(links), func(a, b *linkUse) int {
		return cmp.Or(cmp.Compare(b.RejectedCost, a.RejectedCost), cmp.Compare(b.Percent(), a.Percent()), cmp.Compare(a.Name, b.Name))
	})
}
