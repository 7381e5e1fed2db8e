package allocation

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/internal/ledger"
)

func TestTheMeterAddsUpWhatItCanBelieve(t *testing.T) {
	links := map[ledger.LinkName]Link{
		"l":     {LineRate: 100, Nodes: sets.New[NodeName]("a", "b", "liar", "podless", "silent"), Grants: map[Class]Grant{"video": {Nodes: sets.New[NodeName]("a", "b", "silent")}}},
		"quiet": {LineRate: 100, Nodes: sets.New[NodeName]("a")},
	}
	sends := func(class Class, rate ledger.Bandwidth) Report {
		return Report{"l": {Classes: map[Class]Usage{class: {Sent: rate}}}}
	}
	var meter Meter
	now := time.Unix(100, 0)
	meter.Report(now.Add(-Silence), "silent", sends("video", 50))
	meter.Report(now, "stranger", sends("video", 50))
	meter.Report(now, "liar", sends("invented", 1<<62))
	meter.Report(now, "podless", sends("video", 7))
	meter.Report(now, "a", sends("video", 30))
	meter.Report(now, "b", sends("video", 10))
	meter.Sample(now, links)
	meter.Report(now, "b", sends("video", 0))
	meter.Sample(now, links)
	if diff := cmp.Diff(map[ledger.LinkName]map[Class]ledger.Bandwidth{"l": {"video": 35, Unreserved: 107}}, meter.Means()); diff != "" {
		t.Error(diff)
	}
	if meter.Sample(now.Add(Silence), links); len(meter.Means()) > 0 {
		t.Error("reports that are out of date still count")
	}
}
