package nodes_test

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	corev1 "k8s.io/api/core/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/traffic"
)

var chartPath = flag.String("traffic", "", "measure rates, and draw them in this SVG file")

const (
	// Each measurement lets TCP settle, and then counts.
	settling = 3 * time.Second
	counting = 5 * time.Second
	endless  = 10 << 30
)

// scorecard prints figures beside their targets, and fails the test for each that is missed.
type scorecard struct{ t *testing.T }

func (s scorecard) row(measure string, value float64, unit, relation string, target float64) {
	verdict := "ok"
	if relation == ">=" && value < target || relation == "<" && value >= target {
		verdict = "MISSED"
		s.t.Fail()
	}
	fmt.Printf("  %-66s %7.1f %-3s (%2s %g)  %s\n", measure, value, unit, relation, target, verdict)
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// rates returns each flow's payload over some time, in Mbit/s.
func rates(over time.Duration, flows ...*traffic.Flow) []float64 {
	all, began := make([]float64, len(flows)), time.Now()
	for i, flow := range flows {
		all[i] = -float64(flow.Received())
	}
	time.Sleep(over)
	for i, flow := range flows {
		all[i] = (all[i] + float64(flow.Received())) * 8 / 1e6 / time.Since(began).Seconds()
	}
	return all
}

// untilClass returns the time from the start of a change until wan has a class of some Mbit/s.
func (e *env) untilClass(rate float64, change func()) time.Duration {
	e.T.Helper()
	began := time.Now()
	change()
	e.Must(e.nodes.Gateway().Netns().Do(func() error {
		wan, err := netlink.LinkByName("wan")
		for ; err == nil && time.Since(began) < time.Minute; time.Sleep(2 * time.Millisecond) {
			classes, _ := netlink.ClassList(wan, 0) // a dump that a change interrupts is repeated
			if slices.ContainsFunc(classes, func(c netlink.Class) bool { return float64(c.(*netlink.HtbClass).Rate)*8 == rate*1e6 }) {
				break
			}
		}
		return err
	}))
	return time.Since(began)
}

type demo struct {
	*env
	score                      scorecard
	video, backup, live, flood traffic.Path
	probe, filler              traffic.Path
	// sharers are two more pods of the video's reservation, on the gateway and off it.
	sharers []traffic.Path
}

func (d *demo) tcp(path traffic.Path, connections int) *traffic.Flow {
	return d.flowing(traffic.TCP(d.T.Context(), path, traffic.Bulk{Connections: connections, Bytes: endless}))
}

func (d *demo) udpFlood() *traffic.Flow {
	return d.flowing(traffic.UDP(d.T.Context(), d.flood, 2*lineRate, 1472))
}

func (d *demo) tcpFlood() *traffic.Flow { return d.tcp(d.flood, 16) }

func stop(flows ...*traffic.Flow) {
	for _, flow := range flows {
		flow.Stop()
	}
}

// contest has a flood get going, and then the video and the backup send. It returns their rates and the flood's.
func (d *demo) contest(flood func() *traffic.Flow, meanwhile func()) []float64 {
	flows := []*traffic.Flow{d.tcp(d.video, 1), d.tcp(d.backup, 1), flood()}
	defer stop(flows...)
	time.Sleep(settling)
	measured := rates(counting, flows...)
	if meanwhile != nil {
		meanwhile()
	}
	return measured
}

// TestTraffic is a benchmark, which make demo-traffic runs.
func TestTraffic(t *testing.T) {
	if *chartPath == "" {
		t.Skip("make demo-traffic runs this")
	}
	fmt.Println("Starting two nodes. Pods send through node-2, over a 200M link.")
	d := &demo{env: startShaping(t), score: scorecard{t}}
	d.Must(d.nodes.AddWAN(t.Context(), lineRate))
	pods := []*corev1.Pod{
		podOn(1, "video", "video"), podOn(1, "backup", "backup"), podOn(1, "live", "live"), podOn(1, "flood", ""), podOn(1, "probe", "probe"),
		podOn(1, "video-2", "video"), podOn(2, "video-3", "video"), podOn(1, "filler", "filler"),
	}
	for _, pod := range pods {
		d.run(impatient(pod))
	}
	d.video, d.backup, d.live, d.flood, d.probe = d.from(pods[0]), d.from(pods[1]), d.from(pods[2]), d.from(pods[3]), d.from(pods[4])
	d.sharers, d.filler = []traffic.Path{d.from(pods[5]), d.from(pods[6])}, d.from(pods[7])

	floods := []struct {
		name  string
		start func() *traffic.Flow
	}{{"a UDP flood of 400M", d.udpFlood}, {"16 TCP flows", d.tcpFlood}}
	fmt.Println("\nWith no shaping, the flood must hurt:")
	for _, flood := range floods {
		d.score.row("what is to get 120M, under "+flood.name, d.contest(flood.start, nil)[0], "M", "<", 60)
	}

	d.followShaping("kind: Link")
	d.awaitShaped("uplink", v1alpha1.ReasonInForce)
	d.story()

	fmt.Println("\nWith the link fully booked, as TCP payload unless it says otherwise:")
	d.Do("delete pres --all")
	for name, bandwidth := range map[string]string{"video": "120M", "backup": "40M", "probe": "5M", "filler": "15M"} {
		d.Decide(Ask(name, bandwidth, 1000, "uplink"), v1alpha1.ReasonFits)
	}
	for _, flood := range floods {
		filler := d.flowing(traffic.UDP(t.Context(), d.filler, 20_000_000, 1472))
		var trips []time.Duration
		got := d.contest(flood.start, func() {
			var err error
			trips, err = traffic.RoundTrips(t.Context(), d.probe, 2*counting)
			d.Must(err)
		})
		d.score.row("a grant of 120M, under "+flood.name, got[0]/1.2, "%", ">=", 93)
		d.score.row("a grant of 40M, the same", got[1]/0.4, "%", ">=", 93)
		slices.Sort(trips)
		d.score.row("round trip of a pod under its grant, the same, p99", milliseconds(trips[len(trips)*99/100]), "ms", "<", 10)

		flows := []*traffic.Flow{d.tcp(d.video, 1), d.tcp(d.sharers[0], 1), d.tcp(d.sharers[1], 1), d.tcp(d.backup, 1), flood.start()}
		time.Sleep(settling)
		got = rates(counting, flows...)
		d.score.row("three pods on two nodes sharing 120M, the same", (got[0]+got[1]+got[2])/1.2, "%", ">=", 93)
		stop(append(flows[:4:4], filler)...)
		time.Sleep(settling)
		d.score.row("that flood's own payload, of the line rate, with the grants idle", rates(counting, flows[4])[0]/2, "%", ">=", 92)
		stop(flows...)
	}
	d.restart()
}

// story prints, and draws, what a tenant sees as reservations come and go under a flood.
func (d *demo) story() {
	fmt.Printf("\n%-44s %8s %8s %8s\n", "Mbit/s of payload, under the UDP flood", "video", "live", "flood")
	flows := []*traffic.Flow{d.tcp(d.video, 1), d.tcp(d.live, 1), d.udpFlood()}
	defer stop(flows...)
	drawing := chart{lines: []string{"video", "live", "flood"}}
	phase := func(name string) []float64 {
		const step = time.Second / 2
		drawing.begin(name)
		sums := make([]float64, len(flows))
		for elapsed := time.Duration(0); elapsed < settling+counting; elapsed += step {
			got := rates(step, flows...)
			drawing.add(step, got)
			for i := 0; i < len(got) && elapsed >= settling; i++ {
				sums[i] += got[i] * float64(step) / float64(counting)
			}
		}
		fmt.Printf("  %-42s %8.1f %8.1f %8.1f\n", name, sums[0], sums[1], sums[2])
		return sums
	}
	phase("no reservation")
	admission := d.untilClass(120, func() { d.Create(Ask("video", "120M", 10, "uplink")) })
	phase("video has 120M")
	preemption := d.untilClass(150, func() { d.Create(Ask("live", "150M", 1_000_000, "uplink")) })
	preempted := phase("live preempts it, with 150M")[0]
	flows[1].Stop()
	phase("live is idle")
	resize := d.untilClass(100, func() { d.Must(d.Patch(Ask("live", "1", 1), `{"spec":{"bandwidth":"100M"}}`)) })
	d.Must(drawing.save(*chartPath))
	fmt.Println("Drawn in", *chartPath)

	fmt.Println("\nNothing is cut off:")
	d.score.row("the preempted video, which shares the other 47M with the flood", preempted, "M", ">=", 10)

	fmt.Println("\nFrom the tenant's request to the kernel, under the flood:")
	d.score.row("an admission", milliseconds(admission), "ms", "<", 1000)
	d.score.row("a preemption", milliseconds(preemption), "ms", "<", 1000)
	d.score.row("a resize", milliseconds(resize), "ms", "<", 1000)
}

func (d *demo) restart() {
	flows := []*traffic.Flow{d.tcp(d.video, 1), d.tcp(d.backup, 1), d.udpFlood()}
	defer stop(flows...)
	time.Sleep(settling)
	worst, done, finished := math.Inf(1), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(finished)
		for after := 0; after < 3; {
			got := rates(time.Second, flows...)
			worst = min(worst, got[0]/1.2, got[1]/0.4)
			select {
			case <-done:
				after++
			default:
			}
		}
	}()
	func() {
		defer close(done)
		d.restartAgent()
	}()
	<-finished
	d.score.row("either grant's worst second while the agent restarts", worst, "%", ">=", 90)
}
