package usage_test

import (
	"testing"
	"time"

	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
	"wayleave.dev/wayleave/internal/ledger"
)

func TestAHeadStartIsBriefAndComesBack(t *testing.T) {
	const step, allocated = 50 * time.Millisecond, 100 * ledger.Kbps
	i := newLine().Interface
	link := &i.Links[0]
	link.Shared, link.Grants[0].Rate = true, allocated
	var overdrafts usage.Overdrafts
	sample := usage.Sample{Classes: usage.Classes{}}
	// run returns the mean rate of a grant that sends all that it may, or nothing.
	run := func(duration time.Duration, sends bool) ledger.Bandwidth {
		before := sample.Classes[plan.Reserved].SentBytes
		for range duration / step {
			counters, rate := sample.Classes[plan.Reserved], allocated
			if overdrafts.HasHeadStart(plan.Reserved) {
				rate = link.StartRate()
			}
			if counters.Backlogged = sends; sends {
				counters.SentBytes += uint64(float64(rate) / 8 * step.Seconds())
			}
			next := usage.Sample{At: sample.At.Add(step), Classes: usage.Classes{plan.Reserved: counters}}
			overdrafts, sample = overdrafts.After(i, sample, next), next
		}
		return ledger.Bandwidth(float64(sample.Classes[plan.Reserved].SentBytes-before) * 8 / duration.Seconds())
	}
	for range 2 {
		if got := run(300*time.Millisecond, true); got != link.StartRate() {
			t.Errorf("at first it sends %s, want %s", got, link.StartRate())
		}
		run(300*time.Millisecond, true)
		if got := run(10*time.Second, true); got != allocated {
			t.Errorf("it goes on to send %s, want %s", got, allocated)
		}
		run(3*time.Second, false)
	}
}
