package allocator

import (
	"github.com/prometheus/client_golang/prometheus"

	"wayleave.dev/wayleave/internal/allocation"
)

var (
	demand    = prometheus.NewDesc("wayleave_allocator_demand_bits_per_second", "What the nodes are estimated to want of a Shared link.", []string{"link", "class"}, nil)
	allocated = prometheus.NewDesc("wayleave_allocator_allocated_bits_per_second", "What is set aside for the nodes on a Shared link.", []string{"link", "class"}, nil)
	nodeCount = prometheus.NewDesc("wayleave_allocator_nodes", "The nodes that a Shared link selects.", []string{"link", "state"}, nil)
	roundAge  = prometheus.NewDesc("wayleave_allocator_round_age_seconds", "The time since the allocator's last round.", nil, nil)
)

// collector reads the allocator at each scrape, so a deleted link leaves no series, and a standby has none.
type collector struct{ *allocator }

func (collector) Describe(out chan<- *prometheus.Desc) {
	out <- demand
	out <- allocated
	out <- nodeCount
	out <- roundAge
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	c.mutex.Lock()
	now, rounded := c.clock.Now(), c.rounded
	summaries := c.core.Summaries(now)
	c.mutex.Unlock()
	if rounded.IsZero() {
		return
	}
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	gauge(roundAge, now.Sub(rounded).Seconds())
	for link, s := range summaries {
		for class, totals := range map[string]allocation.Totals{"reserved": s.Reserved, "unreserved": s.Unreserved} {
			gauge(demand, float64(totals.Demand), string(link), class)
			gauge(allocated, float64(totals.Allocated), string(link), class)
		}
		gauge(nodeCount, float64(s.Responsive), string(link), "responsive")
		gauge(nodeCount, float64(s.Unresponsive), string(link), "unresponsive")
	}
}
