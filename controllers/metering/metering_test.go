package metering

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/client_golang/prometheus"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	clocktesting "k8s.io/utils/clock/testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

func TestOnlyTheTimeThatAGrantIsHeldCounts(t *testing.T) {
	clock := clocktesting.NewFakePassiveClock(time.Unix(100, 0))
	m, registry := newMeter(clock), prometheus.NewRegistry()
	registry.MustRegister(m)
	set := func(now int64, namespace string, uid types.UID, grant *v1alpha1.Grant) {
		clock.SetTime(time.Unix(now, 0))
		m.set(&v1alpha1.PathReservation{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, UID: uid}}, grant)
	}
	grant := func(bandwidth ledger.Bandwidth, start, end ledger.Instant, back ...v1alpha1.LinkName) *v1alpha1.Grant {
		return &v1alpha1.Grant{Path: []v1alpha1.LinkName{"up"}, ReturnPath: back, Bandwidth: convert.Quantity(bandwidth), StartTime: *convert.Time(start), EndTime: convert.Time(end)}
	}
	scrape := func(now int64, want map[string]float64) {
		t.Helper()
		clock.SetTime(time.Unix(now, 0))
		m.forgetIdle()
		families, err := registry.Gather()
		got := map[string]float64{}
		for _, family := range families {
			for _, metric := range family.GetMetric() {
				got[metric.GetLabel()[1].GetValue()+" "+metric.GetLabel()[0].GetValue()] = metric.GetCounter().GetValue()
			}
		}
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("at %d: %v\n%s", now, err, diff)
		}
	}

	set(100, "a", "inherited", grant(1000, 1, ledger.Forever)) // an earlier leader has counted its past
	set(100, "b", "booked", grant(5000, 120, 130, "down"))
	set(100, "b", "cancelled", grant(9000, 150, 160))
	scrape(110, map[string]float64{"a up": 10_000})
	set(120, "a", "inherited", grant(3000, 1, ledger.Forever))
	set(140, "a", "inherited", nil)
	set(140, "b", "cancelled", nil)
	all := map[string]float64{"a up": 80_000, "b up": 50_000, "b down": 50_000}
	scrape(200, all)
	scrape(7*24*3600, all)
	scrape(9*24*3600, map[string]float64{})
}
