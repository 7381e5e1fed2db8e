package allocation

import (
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

// Meter works out each class's mean rate on each link, from samples of the nodes' latest reports. The zero value
// is ready to use. It is not safe for concurrent use.
type Meter struct {
	latest  map[NodeName]received
	sums    map[ledger.LinkName]map[Class]ledger.Bandwidth
	samples ledger.Bandwidth
}

type received struct {
	Report
	at time.Time
}

// Report takes a node's report, and keeps it.
func (m *Meter) Report(now time.Time, from NodeName, report Report) {
	if m.latest == nil {
		m.latest = map[NodeName]received{}
	}
	m.latest[from] = received{report, now}
}

// Sample adds up what the nodes of some links are sending. A class that its node cannot have counts as Unreserved.
func (m *Meter) Sample(now time.Time, links map[ledger.LinkName]Link) {
	if m.samples++; m.sums == nil {
		m.sums = map[ledger.LinkName]map[Class]ledger.Bandwidth{}
	}
	for node, latest := range m.latest {
		if now.Sub(latest.at) >= Silence {
			delete(m.latest, node)
			continue
		}
		for name, report := range latest.Report {
			if link := links[name]; link.Nodes.Has(node) {
				m.add(name, link, node, report)
			}
		}
	}
}

func (m *Meter) add(name ledger.LinkName, link Link, from NodeName, report LinkReport) {
	if m.sums[name] == nil {
		m.sums[name] = map[Class]ledger.Bandwidth{}
	}
	left := link.LineRate // no node can send more
	for class, usage := range report.Classes {
		if !link.has(from, class) {
			class = Unreserved
		}
		sent := min(max(0, usage.Sent), left)
		m.sums[name][class] += sent
		left -= sent
	}
}

// Means returns the mean rates since the last call. It leaves out the links on which no node has reported.
func (m *Meter) Means() map[ledger.LinkName]map[Class]ledger.Bandwidth {
	means := m.sums
	for _, classes := range means {
		for class := range classes {
			classes[class] /= m.samples
		}
	}
	m.sums, m.samples = nil, 0
	return means
}
