package nodes_test

import (
	"flag"
	"fmt"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

var chartPath = flag.String("traffic", "", "measure rates, and draw them in this SVG file")

// TestTraffic is what make demo-traffic runs. It prints, and draws, what tenants see as reservations come and go under a flood.
func TestTraffic(t *testing.T) {
	if *chartPath == "" {
		t.Skip("make demo-traffic runs this")
	}
	fmt.Printf("Starting three nodes with a pod on each. They send straight to a router, which has a line of %dM.\n", sharedLine)
	e, score := startShared(t, 3, nodes.Line{}), scorecard{t}
	pods := []*corev1.Pod{impatient(podOn(3, "video", "video")), impatient(podOn(2, "live", "live")), podOn(1, "flood", "")}
	e.run(pods...)
	flows := []*traffic.Flow{e.tcp(e.from(pods[0]), 1), e.tcp(e.from(pods[1]), 1), e.udp(e.from(pods[2]), sharedFlood)}
	defer stop(flows...)

	fmt.Printf("\n%-44s %8s %8s %8s\n", "Mbit/s of payload, under a UDP flood", "video", "live", "flood")
	drawing := chart{lines: []string{"video", "live", "flood"}}
	phase := func(name string) []float64 {
		const step = time.Second / 2
		drawing.begin(name)
		means := make([]float64, len(flows))
		for elapsed := time.Duration(0); elapsed < settling+counting; elapsed += step {
			got := rates(step, flows...)
			drawing.add(step, got)
			for i := 0; i < len(got) && elapsed >= settling; i++ {
				means[i] += got[i] * float64(step) / float64(counting)
			}
		}
		fmt.Printf("  %-42s %8.1f %8.1f %8.1f\n", name, means[0], means[1], means[2])
		return means
	}
	unshaped := phase("no shaping")
	e.followShared("kind: Link")
	e.Decide(Ask("video", "60M", 10, "uplink"), v1alpha1.ReasonFits)
	reserved := phase("video has 60M")
	e.Decide(Ask("live", "75M", 1_000_000, "uplink"), v1alpha1.ReasonPreemptedOthers)
	preempted := phase("live preempts it, with 75M")
	flows[1].Stop()
	idle := phase("live is idle")
	e.Must(drawing.save(*chartPath))
	fmt.Printf("Drawn in %s\n\n", *chartPath)

	score.row("with no shaping, the flood must hurt the video", unshaped[0], "M", "<", 30)
	score.row("the video, of its grant", 100*reserved[0]/60, "%", ">=", 90)
	score.row("live, of its grant", 100*preempted[1]/75, "%", ">=", 90)
	score.row("the preempted video, which shares the rest with the flood", preempted[0], "M", ">=", 5)
	score.row("the video and the flood while live is idle, of the line", 100*total(idle)/sharedLine, "%", ">=", 88)
}
