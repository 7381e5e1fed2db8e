package agent

import (
	"math"
	"testing"

	"wayleave.dev/wayleave/internal/agent/usage"
)

func TestATallyOutlastsTheKernelsCounters(t *testing.T) {
	sum := tally{last: usage.Counters{SentBytes: 1000, OwnPackets: math.MaxUint32, BorrowedPackets: math.MaxUint32, DroppedPackets: math.MaxUint32}}
	sum = sum.after(usage.Counters{SentBytes: 5000, OwnPackets: 2, BorrowedPackets: 0, DroppedPackets: 4})
	if sum.borrowed != 1000 || sum.dropped != 5 {
		t.Errorf("after wrapping round: %+v", sum)
	}
	sum = sum.after(usage.Counters{SentBytes: 200, OwnPackets: 1, BorrowedPackets: 1, DroppedPackets: 1})
	if sum.borrowed != 1100 || sum.dropped != 6 {
		t.Errorf("after the class was recreated: %+v", sum)
	}
	if sum = sum.after(usage.Counters{SentBytes: 200, BorrowedPackets: 1}); sum.dropped != 6 {
		t.Errorf("after its lanes were: %+v", sum)
	}
}
