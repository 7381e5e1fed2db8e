// Package metering counts the bandwidth that each namespace has reserved on each link over time, for charging back.
package metering

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/watcher"
)

// keepIdle is how long a series outlasts its last grant. A query misses what a new series has counted before its
// first scrape, so the series of a weekly job should not be new each week.
const keepIdle = 8 * 24 * time.Hour

var reserved = prometheus.NewDesc("wayleave_reserved_bit_seconds_total",
	"The bandwidth that a namespace has reserved on a link, in bit/s, times the seconds for which it held it.", []string{"reservation_namespace", "link"}, nil)

type account struct {
	namespace string
	link      v1alpha1.LinkName
}

type total struct {
	bits             float64
	created, counted time.Time
}

// holding is a stored grant, whose time is counted up to some moment.
type holding struct {
	namespace string
	grant     *v1alpha1.Grant
	counted   time.Time
}

// meter is a prometheus.Collector.
type meter struct {
	clock clock.PassiveClock

	mutex    sync.Mutex
	holdings map[types.UID]holding
	totals   map[account]total
}

func newMeter(c clock.PassiveClock) *meter {
	return &meter{clock: c, holdings: map[types.UID]holding{}, totals: map[account]total{}}
}

// Setup has a manager count for as long as it leads, so that the replicas' counts add up.
func Setup(mgr ctrl.Manager, metrics prometheus.Registerer) error {
	m := newMeter(clock.RealClock{})
	if err := metrics.Register(m); err != nil {
		return err
	}
	return mgr.Add(manager.RunnableFunc(func(ctx context.Context) error {
		informer, err := mgr.GetCache().GetInformer(ctx, &v1alpha1.PathReservation{})
		if err == nil {
			_, err = informer.AddEventHandler(watcher.Handler[*v1alpha1.PathReservation]{
				Stored:  func(r *v1alpha1.PathReservation) { m.set(r, r.Status.Grant) },
				Deleted: func(r *v1alpha1.PathReservation) { m.set(r, nil) },
			})
		}
		if err != nil && ctx.Err() == nil {
			return err
		}
		wait.UntilWithContext(ctx, func(context.Context) { m.forgetIdle() }, time.Hour)
		return nil
	}))
}

// set replaces a reservation's grant from now on. The grant may be nil.
func (m *meter) set(r *v1alpha1.PathReservation, grant *v1alpha1.Grant) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	now := m.clock.Now()
	if h, held := m.holdings[r.UID]; held {
		m.count(h, now)
		delete(m.holdings, r.UID)
	}
	if grant != nil {
		m.holdings[r.UID] = holding{r.Namespace, grant, now}
	}
}

func (m *meter) count(h holding, now time.Time) {
	from, until := h.counted, now
	if start := h.grant.StartTime.Time; start.After(from) {
		from = start
	}
	if end := h.grant.EndTime; end != nil && end.Time.Before(until) {
		until = end.Time
	}
	if !until.After(from) {
		return
	}
	bits := float64(convert.Bandwidth(h.grant.Bandwidth)) * until.Sub(from).Seconds()
	for _, link := range convert.HeldLinks(h.grant) {
		t, known := m.totals[account{h.namespace, link}]
		if !known {
			t.created = from
		}
		m.totals[account{h.namespace, link}] = total{t.bits + bits, t.created, now}
	}
}

func (m *meter) countAll() {
	now := m.clock.Now()
	for uid, h := range m.holdings {
		m.count(h, now)
		m.holdings[uid] = holding{h.namespace, h.grant, now}
	}
}

func (m *meter) forgetIdle() {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.countAll()
	maps.DeleteFunc(m.totals, func(_ account, t total) bool { return m.clock.Since(t.counted) > keepIdle })
}

func (*meter) Describe(out chan<- *prometheus.Desc) { out <- reserved }

func (m *meter) Collect(out chan<- prometheus.Metric) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.countAll()
	for a, t := range m.totals {
		out <- prometheus.MustNewConstMetricWithCreatedTimestamp(reserved, prometheus.CounterValue, t.bits, t.created, a.namespace, string(a.link))
	}
}
