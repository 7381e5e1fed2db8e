package leader

import (
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"wayleave.dev/wayleave/controllers/decider"
)

func TestAStallShowsWhetherOrNotTheLoopRuns(t *testing.T) {
	m, hourAgo := newMeasurements(prometheus.NewRegistry()), time.Now().Add(-time.Hour)
	want := func(when string, stalled bool) {
		t.Helper()
		if got := m.progress.stalledSeconds(); stalled && got < 3600 || !stalled && got != 0 {
			t.Errorf("%s: got %v", when, got)
		}
	}
	want("on a standby", false)
	m.progress.dueAt(hourAgo)
	want("in a takeover or a step that hangs", true)
	m.report(decider.Health{TookOver: true})
	want("when idle", false)
	m.report(decider.Health{TookOver: true, Backlog: 1, WaitingSince: hourAgo})
	m.progress.dueAt(time.Now())
	want("while the loop runs and nothing is stored", true)
}
