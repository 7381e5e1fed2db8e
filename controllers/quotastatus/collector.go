package quotastatus

import (
	"github.com/prometheus/client_golang/prometheus"

	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// The label "namespace" is left to Prometheus, which gives it the scraped pod's.
func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, append([]string{"reservation_namespace", "quota"}, labels...), nil)
}

var (
	costUsed  = describe("wayleave_quota_cost", "The cost that a namespace has been granted, has displaced, or has had rejected.", "kind")
	costLimit = describe("wayleave_quota_total_cost", "A quota's totalCost.")
	linkUse   = describe("wayleave_quota_link_use_ratio", "The part of its limit that a namespace holds, on the link where that is highest.")
	valid     = describe("wayleave_quota_valid", "1 if a quota is enforced as written, and 0 if it closes its namespace.")
)

// collector reads the board at each scrape, so a deleted quota leaves no series.
type collector struct{ board *board.Quotas }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, description := range []*prometheus.Desc{costUsed, costLimit, linkUse, valid} {
		out <- description
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for key, u := range c.board.All() {
		gauge := func(description *prometheus.Desc, value float64, labels ...string) {
			out <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, value, append([]string{key.Namespace, key.Name}, labels...)...)
		}
		for kind, cost := range map[string]ledger.Cost{"granted": u.GrantedCost, "displaced": u.DisplacedCost, "rejected": u.RejectedCost} {
			gauge(costUsed, float64(cost), kind)
		}
		if u.Quota.TotalCost != quota.Unset {
			gauge(costLimit, float64(u.Quota.TotalCost))
		}
		if len(u.Links) > 0 {
			fullest, _ := u.Quota.Fullest(u.Links)
			gauge(linkUse, fullest.Ratio())
		}
		if u.Quota.Fault == "" {
			gauge(valid, 1)
		} else {
			gauge(valid, 0)
		}
	}
}
