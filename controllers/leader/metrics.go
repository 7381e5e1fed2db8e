package leader

import (
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
)

// measurements are the decision loop's metrics. docs/metrics.md describes them.
type measurements struct {
	decisions, refusals                      *prometheus.CounterVec
	rejectedCost, writeErrors, droppedEvents prometheus.Counter
	backlog, takeover, unwritable            prometheus.Gauge
	latency                                  prometheus.Histogram
	progress                                 *progress
}

// progress records since when the leader has had unfinished work. It is read at each scrape, so
// the stall is reported even if the loop itself hangs.
type progress struct{ since atomic.Pointer[time.Time] }

// dueAt records when work arrived, unless earlier work is still unfinished.
func (p *progress) dueAt(at time.Time) { p.since.CompareAndSwap(nil, &at) }

func (p *progress) stalledSeconds() float64 {
	if since := p.since.Load(); since != nil {
		return time.Since(*since).Seconds()
	}
	return 0
}

func newMeasurements(registry prometheus.Registerer) *measurements {
	register := promauto.With(registry)
	counter := func(name, help string) prometheus.Counter {
		return register.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	gauge := func(name, help string) prometheus.Gauge {
		return register.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	progress := &progress{}
	register.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "wayleave_stalled_seconds", Help: "How long the leader has had work and stored nothing; 0 when idle, and on a standby.",
	}, progress.stalledSeconds)
	return &measurements{
		progress:   progress,
		unwritable: gauge("wayleave_unwritable_reservations", "Reservations whose status cannot be written, and that keep their capacity."),
		decisions: register.NewCounterVec(prometheus.CounterOpts{
			Name: "wayleave_decisions_total", Help: "Decisions written, by the phase and the reason that they gave.",
		}, []string{"outcome", "reason"}),
		refusals: register.NewCounterVec(prometheus.CounterOpts{
			Name: "wayleave_quota_refusals_total", Help: "Reservations and edits that were refused for a quota, by namespace and limit.",
		}, []string{"reservation_namespace", "limit"}),
		rejectedCost:  counter("wayleave_rejected_cost_total", "Cost of the reservations rejected, preempted ones included."),
		writeErrors:   counter("wayleave_status_write_errors_total", "Writes of a decision that failed and were tried again."),
		droppedEvents: counter("wayleave_events_dropped_total", "Events left out because too many were queued."),
		backlog:       gauge("wayleave_backlog", "Reservations whose decision is still to be made or written."),
		takeover:      gauge("wayleave_takeover_duration_seconds", "Time from gaining the lease to being able to decide; 0 on a standby."),
		latency: register.NewHistogram(prometheus.HistogramOpts{
			Name: "wayleave_decision_duration_seconds", Help: "Time from seeing a new or edited spec to its decision being stored.",
			Buckets: prometheus.ExponentialBuckets(0.002, 2, 16),
		}),
	}
}

func (m *measurements) count(decision decider.Decision) {
	status := &decision.Reservation.Status
	m.decisions.WithLabelValues(string(status.Phase), string(status.Reason)).Inc()
	if status.Phase == v1alpha1.PhaseRejected {
		m.rejectedCost.Add(float64(decision.Cost))
	}
	if decision.Exceeded != "" {
		m.refusals.WithLabelValues(decision.Reservation.Namespace, string(decision.Exceeded)).Inc()
	}
	if decision.Took > 0 {
		m.latency.Observe(decision.Took.Seconds())
	}
}

func (m *measurements) report(health decider.Health) {
	m.backlog.Set(float64(health.Backlog))
	m.unwritable.Set(float64(health.Unwritable))
	if health.WaitingSince.IsZero() {
		m.progress.since.Store(nil)
	} else {
		m.progress.since.Store(&health.WaitingSince)
	}
}
