package simulation

import (
	"flag"
	"os"
	"reflect"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	schedules   = flag.Uint64("schedules", 2000, "how many schedules to run")
	first       = flag.Uint64("first", 1, "the seed of the first schedule")
	maxFailures = flag.Uint64("failures", 5, "how many failures to report before stopping")
	replay      = flag.Uint64("replay", 0, "run only the schedule of this seed, and print all that happens")
)

func TestSchedules(t *testing.T) {
	if *replay != 0 {
		if _, err := Run(*replay, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	var started, changes, failures atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := started.Add(1); n <= *schedules && failures.Load() < *maxFailures; n = started.Add(1) {
				seed := *first + n - 1
				events, err := Run(seed, nil)
				if changes.Add(uint64(len(events))); err != nil {
					failures.Add(1)
					t.Errorf("%v\nreplay: go test ./test/simulation -run TestSchedules -replay %d", err, seed)
				}
			}
		})
	}
	workers.Wait()
	t.Logf("%d changes were checked", changes.Load())
}

func TestASeedReplaysExactly(t *testing.T) {
	for seed := range uint64(200) {
		once, _ := Run(seed, nil)
		if again, _ := Run(seed, nil); len(once) == 0 || !reflect.DeepEqual(once, again) {
			t.Fatalf("seed %d gave two histories", seed)
		}
	}
}
