package agent

import (
	"github.com/prometheus/client_golang/prometheus"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/kernel"
	"wayleave.dev/wayleave/internal/agent/plan"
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
	last              kernel.Counters
	borrowed, dropped float64
}

func (t tally) after(now kernel.Counters) tally {
	if now.SentBytes < t.last.SentBytes { // the class is a new one
		t.last = kernel.Counters{}
	}
	own, borrowed := growth(t.last.OwnPackets, now.OwnPackets), growth(t.last.BorrowedPackets, now.BorrowedPackets)
	if borrowed > 0 {
		t.borrowed += float64(now.SentBytes-t.last.SentBytes) * borrowed / (own + borrowed)
	}
	t.dropped += growth(t.last.DroppedPackets, now.DroppedPackets)
	t.last = now
	return t
}

// growth returns that of a count which wraps round. One that has gone back is a sum over classes
// of which some are new, and what they have counted is left out.
func growth(from, to uint32) float64 { return float64(max(0, int32(to-from))) }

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
		counters, err := a.kernel.Counters(i.Name)
		if err != nil {
			a.mgr.GetLogger().Error(err, "Cannot read the counters", "interface", i.Name)
		}
		add := func(s series, class plan.Class) {
			if now, ok := counters[class.ID]; ok {
				tallies[s] = m.tallies[s].after(now)
			}
		}
		for _, link := range i.Links {
			if rest, ok := kernel.RestCounters(&link, counters); ok {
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
