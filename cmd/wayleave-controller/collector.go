package main

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Most of the heap is long-lived reservations, and the controller has CPU to spare. So the heap grows by only
// leastPercent between collections, or by leastHeadroom if that is more, which spares a small heap most of them.
const (
	leastPercent  = 10
	leastHeadroom = 24 << 20
)

func gcPercent(liveBytes uint64) int {
	return int(max(leastPercent, 100*leastHeadroom/max(liveBytes, leastHeadroom/4)))
}

// paceCollector sets GOGC for the live heap, now and after each collection. It is given the last that it set.
func paceCollector(last int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	percent := gcPercent(live[0].Value.Uint64())
	if percent != last { // setting it stops the world
		debug.SetGCPercent(percent)
	}
	// An object with a pointer in it shares its allocation with no other, so the next collection frees it.
	runtime.AddCleanup(new(*int), paceCollector, percent)
}
