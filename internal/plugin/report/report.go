// Package report writes a network's state and history as one self-contained HTML page.
package report

import (
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"maps"
	"slices"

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
	// Live says that Grants holds a cluster's real grants. Otherwise they are replayed.
	Live   bool
	Grants []ledger.Grant
	// Progress is called for each replayed event.
	Progress func()
}

type page struct {
	Input
	Comparison simulate.Comparison
	Chosen     simulate.Result
	Upgrades   []upgrade
	Namespaces []simulate.NamespaceTotals
	Map        networkMap
	Busiest    []*linkUse
	Charts     []loadChart
}

type linkUse struct {
	ledger.LinkSpec
	Peak         ledger.Bandwidth
	RejectedCost ledger.Cost
	// shortfall is the most that the link ever lacked.
	shortfall ledger.Bandwidth
	grants    []ledger.Grant
}

// Percent returns the peak as a part of the capacity.
func (l *linkUse) Percent() float64 { return 100 * float64(l.Peak) / float64(max(1, l.Capacity)) }

//go:embed report.html
var source string

var pageTemplate = template.Must(template.New("report").Parse(source))

// Write replays the scenario and writes the page.
func Write(w io.Writer, in Input) error {
	p := page{Input: in, Comparison: simulate.Compare(in.Scenario, in.Config, engine.Policies(), in.Progress)}
	p.Chosen = p.Comparison.Results[slices.Index(engine.Policies(), in.Config.Policy)]
	if all := p.Chosen.Namespaces; p.Chosen.Tenanted() {
		p.Namespaces = all[:min(len(all), listedNamespaces)]
	}

	links := measure(in)
	p.Upgrades = rankUpgrades(in, links, p.Chosen.RejectedCost)
	p.Map = drawMap(links)
	p.Busiest = links[:min(len(links), listedLinks)]
	p.Charts = chartLoads(links[:min(len(links), chartedLinks)], in.Scenario)
	return pageTemplate.Execute(w, p)
}

// measure returns the links, busiest first.
func measure(in Input) []*linkUse {
	links := map[ledger.LinkName]*linkUse{}
	for _, spec := range in.Scenario.Links {
		links[spec.Name] = &linkUse{LinkSpec: spec}
	}
	grants := replay(in, links)
	if in.Live {
		grants = in.Grants
	}
	network := ledger.New()
	for _, grant := range grants {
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
			link.Peak = account.Peak(ledger.Window{End: ledger.Forever})
		}
	}
	return slices.SortedFunc(maps.Values(links), func(a, b *linkUse) int {
		return cmp.Or(cmp.Compare(b.RejectedCost, a.RejectedCost), cmp.Compare(b.Percent(), a.Percent()), cmp.Compare(a.Name, b.Name))
	})
}

// replay charges each rejection, and each shortening that lasts, to its bottleneck, and returns every grant for as long as
// it was held.
func replay(in Input, links map[ledger.LinkName]*linkUse) []ledger.Grant {
	var grants []ledger.Grant
	current, latest := map[engine.ID]int{}, map[engine.ID]engine.Verdict{}
	simulate.Run(in.Scenario, in.Config, func(step simulate.Step) {
		in.Progress()
		if step.Denied {
			return
		}
		if step.Kind == simulate.LinkChange {
			links[step.Link.Name].Capacity = max(links[step.Link.Name].Capacity, step.Link.Capacity)
		}
		for _, v := range append(step.Victims, step.Verdict) {
			if i, held := current[v.ID]; held {
				grants[i].Window.End = min(grants[i].Window.End, step.At)
				delete(current, v.ID)
			}
			if v.Grant != nil {
				current[v.ID] = len(grants)
				grants = append(grants, ledger.Grant{Path: v.Grant.Path, Bandwidth: v.Grant.Bandwidth, Window: v.Grant.Window.From(step.At)})
			}
			latest[v.ID] = v
		}
	})
	for _, v := range latest {
		if short := v.LostAt(); short != nil {
			link := links[short.Link]
			link.RejectedCost += v.Cost
			link.shortfall = max(link.shortfall, short.Amount)
		}
	}
	return grants
}
