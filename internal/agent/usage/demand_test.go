package usage_test

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/ledger"
)

func TestDemand(t *testing.T) {
	link := &newLine().Links[0]
	link.Grants[0].Holder = binding.Holder{Namespace: "team", Name: "video"}
	// In half a second, these make 1M on the wire.
	frames := usage.Counters{SentBytes: 50 * (1250 - usage.FramingBytes), Segments: 50, OwnPackets: 50}
	type usages = map[allocation.Class]allocation.Usage
	for name, tc := range map[string]struct {
		from, to usage.Classes
		want     usages
	}{
		"the first sample":  {nil, usage.Classes{plan.Reserved: frames}, nil},
		"idle classes":      {usage.Classes{plan.Reserved: frames}, usage.Classes{plan.Reserved: frames}, usages{}},
		"framing counts":    {usage.Classes{}, usage.Classes{plan.Reserved: frames}, usages{"team/video": {Sent: ledger.Mbps}}},
		"a backlog":         {usage.Classes{}, usage.Classes{plan.Reserved: {Backlogged: true}}, usages{"team/video": {HeldBack: true}}},
		"a drop":            {usage.Classes{}, usage.Classes{link.Lane(1).ID: {DroppedPackets: 1}}, usages{allocation.Unreserved: {HeldBack: true}}},
		"an earlier drop":   {usage.Classes{plan.Reserved: {DroppedPackets: 1}}, usage.Classes{plan.Reserved: {DroppedPackets: 1}}, usages{}},
		"a class made anew": {usage.Classes{plan.Reserved: {SentBytes: 1 << 40}}, usage.Classes{plan.Reserved: frames}, usages{"team/video": {Sent: ledger.Mbps}}},
		"all the rest adds up": {
			usage.Classes{}, usage.Classes{link.Lane(0).ID: frames, link.Node.ID: frames, link.Server.ID: frames, link.Unclassified.ID: frames},
			usages{allocation.Unreserved: {Sent: 4 * ledger.Mbps}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			from := usage.Sample{Classes: tc.from}
			to := usage.Sample{At: from.At.Add(time.Second / 2), Classes: tc.to, Overhead: usage.FramingBytes}
			if diff := cmp.Diff(tc.want, usage.Demand(link, from, to)); diff != "" {
				t.Error(diff)
			}
		})
	}
}
