package linkstatus

import (
	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/clock"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/internal/ledger"
)

var (
	linkCapacity = prometheus.NewDesc("wayleave_link_capacity_bits_per_second", "A link's capacity.", []string{"link"}, nil)
	linkReserved = prometheus.NewDesc("wayleave_link_reserved_bits_per_second", "Bandwidth reserved on a link now.", []string{"link"}, nil)
	linkOutage   = prometheus.NewDesc("wayleave_link_outage", "1 during an outage of a link, and 0 otherwise.", []string{"link"}, nil)
	linkPrice    = prometheus.NewDesc("wayleave_link_price", "What 1 Gbit/s of a link is worth now, in units of cost.", []string{"link"}, nil)
)

// collector reads the usage board at each scrape, so a deleted link leaves no series.
type collector struct {
	board *board.Links
	clock clock.PassiveClock
}

func (collector) Describe(out chan<- *prometheus.Desc) {
	out <- linkCapacity
	out <- linkReserved
	out <- linkPrice
	out <- linkOutage
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, u := range c.board.All() {
		out <- prometheus.MustNewConstMetric(linkCapacity, prometheus.GaugeValue, float64(u.Capacity), string(u.Name))
		out <- prometheus.MustNewConstMetric(linkReserved, prometheus.GaugeValue, float64(u.Reserved), string(u.Name))
		out <- prometheus.MustNewConstMetric(linkPrice, prometheus.GaugeValue, u.Price, string(u.Name))
		down := 0.0
		if u.Outages.Down(ledger.InstantOf(c.clock.Now())) {
			down = 1
		}
		out <- prometheus.MustNewConstMetric(linkOutage, prometheus.GaugeValue, down, string(u.Name))
	}
}

type shapedGauge struct{ *prometheus.GaugeVec }

func newShapedGauge() shapedGauge {
	return shapedGauge{prometheus.NewGaugeVec(prometheus.GaugeOpts{
		Name: "wayleave_link_shaped", Help: "1 if a link's shaping is in force on every selected node, and 0 if not.",
	}, []string{"link"})}
}

func (g shapedGauge) set(link string, status *v1alpha1.LinkStatus) {
	switch shaped := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionShaped); {
	case shaped == nil:
		g.DeleteLabelValues(link)
	case shaped.Status == metav1.ConditionTrue:
		g.WithLabelValues(link).Set(1)
	default:
		g.WithLabelValues(link).Set(0)
	}
}
