package main

import (
	"context"
	"runtime"
	"runtime/metrics"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
)

func TestTheCollectorFollowsTheHeap(t *testing.T) {
	await := func(wanted func(percent uint64) bool) {
		t.Helper()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		if err := wait.PollUntilContextTimeout(t.Context(), time.Millisecond, time.Minute, true, func(context.Context) (bool, error) {
			runtime.GC()
			metrics.Read(percent)
			return wanted(percent[0].Value.Uint64()), nil
		}); err != nil {
			t.Fatalf("GOGC is %d", percent[0].Value.Uint64())
		}
	}
	paceCollector(0)
	large := make([]byte, 20*leastHeadroom)
	await(func(percent uint64) bool { return percent == leastPercent })
	runtime.KeepAlive(large)
	await(func(percent uint64) bool { return percent > 100 })
}
