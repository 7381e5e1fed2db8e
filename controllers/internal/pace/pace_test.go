package pace

import (
	"context"
	"fmt"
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
		"until a busy loop has caught up":     {writes: lightBurst + 1, sideWrites: busyBurst - 1, backlog: longestYield / 3, want: longestYield / 3},
		"not for ever, if that never does":    {writes: lightBurst + 1, sideWrites: busyBurst - 1, backlog: never, want: longestYield},
		"no longer than it can make up for":   {writes: lightBurst + 1, sideWrites: 1, backlog: never, want: time.Second / 2},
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

func TestYieldingKeepsTheRate(t *testing.T) {
	const rate, writes, oneWrite = 5, 100, 150 * time.Millisecond
	for _, backlog := range []time.Duration{longestYield / 10, longestYield * 9 / 10, 3 * longestYield, time.Hour} {
		t.Run(fmt.Sprint("backlogs of ", backlog), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				activity := NewActivity()
				pacer := activity.NewPacer(rate)
				go keepBusy(t.Context(), activity, backlog)
				synctest.Wait()
				began := time.Now()
				for range writes {
					pacer.Wait(t.Context())
					time.Sleep(oneWrite)
				}
				const least, most = (writes - busyBurst) / rate * time.Second, writes * time.Second / rate
				if took := time.Since(began); took < least || took > most {
					t.Errorf("%d writes took %s, want %s to %s", writes, took, least, most)
				}
			})
		})
	}
}

// keepBusy plays a loop that has one backlog after another.
func keepBusy(ctx context.Context, activity *Activity, backlog time.Duration) {
	const step = 10 * time.Millisecond
	for elapsed := time.Duration(0); ; elapsed += step {
		if elapsed%backlog == 0 {
			activity.SetWaiting(false)
			activity.SetWaiting(true)
		}
		for range lightBurst + 1 {
			activity.Note()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(step):
		}
	}
}
