package pace

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestHowLongASideWriteWaits(t *testing.T) {
	const never = time.Hour
	for name, tc := range map[string]struct {
		// The loop has just made so many writes, and the pacer so many.
		writes, sideWrites int
		// backlog is how long decisions go on waiting.
		backlog, want time.Duration
	}{
		"not for a loop that is lightly used": {writes: lightBurst, sideWrites: 2 * busyBurst, backlog: never},
		"not within its burst":                {writes: lightBurst + 1, sideWrites: busyBurst - 1},
		"for its rate after that":             {writes: lightBurst + 1, sideWrites: busyBurst, want: time.Second / 2},
		"until a busy loop has caught up":     {writes: lightBurst + 1, backlog: longestYield / 3, want: longestYield / 3},
		"not for ever, if that never does":    {writes: lightBurst + 1, backlog: never, want: longestYield},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { // on a clock of its own
				activity := NewActivity()
				pacer := activity.NewPacer(2)
				for range tc.writes {
					activity.Note()
				}
				for range tc.sideWrites {
					pacer.Wait(t.Context())
				}
				if tc.backlog > 0 {
					activity.SetWaiting(true)
					defer time.AfterFunc(tc.backlog, func() { activity.SetWaiting(false) }).Stop()
				}
				began := time.Now()
				if pacer.Wait(t.Context()); time.Since(began) != tc.want {
					t.Errorf("it waited %s, want %s", time.Since(began), tc.want)
				}
			})
		})
	}
}

func TestALongBacklogIsWaitedForOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rate, writes = 5, 100
		activity := NewActivity()
		pacer := activity.NewPacer(rate)
		wait := func(times int) time.Duration {
			began := time.Now()
			activity.SetWaiting(true)
			defer activity.SetWaiting(false)
			for range times {
				for range lightBurst + 1 {
					activity.Note()
				}
				pacer.Wait(t.Context())
			}
			return time.Since(began)
		}
		if took := wait(writes); took > writes/rate*time.Second {
			t.Errorf("%d writes took %s", writes, took)
		}
		if took := wait(1); took < longestYield {
			t.Errorf("the next backlog was waited for only %s", took)
		}
	})
}
