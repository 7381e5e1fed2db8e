package decider

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
)

// measurements are the decision loop's metrics. docs/metrics.md describes them.
type measurements struct {
	decisions                                *prometheus.CounterVec
	rejectedCost, writeErrors, droppedEvents prometheus.Counter
	backlog, takeover                        prometheus.Gauge
	latency                                  prometheus.Histogram
}

func newMeasurements(registry prometheus.Registerer) *measurements {
	register := promauto.With(registry)
	counter := func(name, help string) prometheus.Counter {
		return register.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	gauge := func(name, help string) prometheus.Gauge {
		return register.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	return &measurements{
		decisions: register.NewCounterVec(prometheus.CounterOpts{
			Name: "wayleave_decisions_total", Help: "Decisions written, by the phase and the reason that they gave.",
		}, []string{"outcome", "reason"}),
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

func (m *measurements) count(status *v1alpha1.PathReservationStatus, cost ledger.Cost) {
	m.decisions.WithLabelValues(string(status.Phase), string(status.Reason)).Inc()
	if status.Phase == v1alpha1.PhaseRejected {
		m.rejectedCost.Add(float64(cost))
	}
}
