package agent

import (
	"github.com/prometheus/client_golang/prometheus"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
)

// The label "namespace" is left to Prometheus, which gives it the scraped pod's.
var (
	classLabels    = []string{"link", "class", "reservation_namespace", "reservation"}
	sentBytes      = prometheus.NewDesc("wayleave_shaped_sent_bytes_total", "Bytes that a class has sent.", classLabels, nil)
	borrowedBytes  = prometheus.NewDesc("wayleave_shaped_borrowed_bytes_total", "Bytes that a class has sent beyond its rate, estimated from the share of its packets.", classLabels, nil)
	droppedPackets = prometheus.NewDesc("wayleave_shaped_dropped_packets_total", "Packets that a class's queue had no room for.", classLabels, nil)
)

// series holds the values of classLabels.
type series struct {
	link                   v1alpha1.LinkName
	class, namespace, name string
}

// tally carries a class's counts on past the kernel's 32 bits.
type tally struct {
	last              usage.Counters
	borrowed, dropped float64
}

func (t tally) after(now usage.Counters) tally {
	growth := now.Since(t.last)
	if borrowed := float64(growth.BorrowedPackets); borrowed > 0 {
		t.borrowed += float64(growth.SentBytes) * borrowed / (float64(growth.OwnPackets) + borrowed)
	}
	t.dropped += float64(growth.DroppedPackets)
	t.last = now
	return t
}

// meter reads the kernel's counters at each scrape.
type meter struct {
	agent *Agent
	// tallies is guarded by the agent's mutex.
	tallies map[series]tally
}

func newMeter(a *Agent) *meter { return &meter{agent: a} }

func (*meter) Describe(descriptions chan<- *prometheus.Desc) {
	for _, description := range []*prometheus.Desc{sentBytes, borrowedBytes, droppedPackets} {
		descriptions <- description
	}
}

func (m *meter) Collect(samples chan<- prometheus.Metric) {
	for s, t := range m.read() {
		for description, value := range map[*prometheus.Desc]float64{sentBytes: float64(t.last.SentBytes), borrowedBytes: t.borrowed, droppedPackets: t.dropped} {
			samples <- prometheus.MustNewConstMetric(description, prometheus.CounterValue, value, string(s.link), s.class, s.namespace, s.name)
		}
	}
}

func (m *meter) read() map[series]tally {
	a := m.agent
	a.mutex.Lock()
	defer a.mutex.Unlock()
	tallies := make(map[series]tally, len(m.tallies))
	for _, i := range a.plan.Interfaces {
		counters := a.sample(i.Name).Classes
		add := func(s series, class plan.Class) {
			if now, ok := counters[class.ID]; ok {
				tallies[s] = m.tallies[s].after(now)
			}
		}
		for _, link := range i.Links {
			if rest, ok := counters.Unreserved(&link); ok {
				counters[link.Rest().ID] = rest
			}
			add(series{link: link.Name, class: "unreserved"}, link.Rest())
			add(series{link: link.Name, class: "node"}, link.Node)
			for _, grant := range link.Grants {
				add(series{link.Name, "reserved", grant.Reservation.Namespace, grant.Reservation.Name}, grant.Class)
			}
		}
	}
	m.tallies = tallies
	return tallies
}
