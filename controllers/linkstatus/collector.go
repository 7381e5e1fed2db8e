package linkstatus

import "github.com/prometheus/client_golang/prometheus"

var (
	linkCapacity = prometheus.NewDesc("wayleave_link_capacity_bits_per_second", "A link's capacity.", []string{"link"}, nil)
	linkReserved = prometheus.NewDesc("wayleave_link_reserved_bits_per_second", "Bandwidth reserved on a link now.", []string{"link"}, nil)
	linkPrice    = prometheus.NewDesc("wayleave_link_price", "What 1 Gbit/s of a link is worth now, in units of cost.", []string{"link"}, nil)
)

// collector reads the usage board at each scrape, so a deleted link leaves no series.
type collector struct{ board *Board }

func (collector) Describe(out chan<- *prometheus.Desc) {
	out <- linkCapacity
	out <- linkReserved
	out <- linkPrice
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for name, u := range c.board.all() {
		out <- prometheus.MustNewConstMetric(linkCapacity, prometheus.GaugeValue, float64(u.Capacity), string(name))
		out <- prometheus.MustNewConstMetric(linkReserved, prometheus.GaugeValue, float64(u.Reserved), string(name))
		out <- prometheus.MustNewConstMetric(linkPrice, prometheus.GaugeValue, u.Price, string(name))
	}
}
