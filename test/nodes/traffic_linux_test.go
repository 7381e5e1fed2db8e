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

// baseline prints what the row above is to be compared with.
func (scorecard) baseline(measure string, value float64, unit string) {
	fmt.Printf("    %-64s %7.1f %s\n", measure, value, unit)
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

// delay is the time from the start of a tenant's request until it is answered, and until it is in force.
type delay struct{ answered, inForce time.Duration }

// untilClass makes a change, and waits until wan has a class of some Mbit/s.
func (e *env) untilClass(rate float64, change func()) delay {
	e.T.Helper()
	began := time.Now()
	change()
	answered := time.Since(began)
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
	return delay{answered, time.Since(began)}
}

type demo struct {
	*env
	score                      scorecard
	video, backup, live, flood traffic.Path
	probe, filler              traffic.Path
	// sharers are two more pods of the video's reservation, on the gateway and off it.
	sharers []traffic.Path
}

func (d *demo) udpFlood() *traffic.Flow {
	return d.flowing(traffic.UDP(d.T.Context(), d.flood, traffic.Stream{Rate: 2 * lineRate, Size: 1472}))
}

func (d *demo) tcpFlood() *traffic.Flow { return d.tcp(d.flood, 16) }

func stop(flows ...*traffic.Flow) {
	for _, flow := range flows {
		flow.Stop()
	}
}

// share is what the pods get under one flood. Rates are payload, in percent of the grant or the line.
type share struct {
	video, backup, threePods, floodAlone float64
	roundTrip                            time.Duration
}

// contest has every pod that is to have a grant send, against a flood.
func (d *demo) contest(flood func() *traffic.Flow) share {
	filler := d.flowing(traffic.UDP(d.T.Context(), d.filler, traffic.Stream{Rate: 20_000_000, Size: 1472}))
	flows := []*traffic.Flow{d.tcp(d.video, 1), d.tcp(d.backup, 1), flood()}
	time.Sleep(settling)
	got := rates(counting, flows...)
	trips, err := traffic.RoundTrips(d.T.Context(), d.probe, 2*counting)
	d.Must(err)
	stop(flows...)
	slices.Sort(trips)
	s := share{video: got[0] / 1.2, backup: got[1] / 0.4, roundTrip: trips[len(trips)*99/100]}

	flows = []*traffic.Flow{d.tcp(d.video, 1), d.tcp(d.sharers[0], 1), d.tcp(d.sharers[1], 1), d.tcp(d.backup, 1), flood()}
	defer stop(flows...)
	time.Sleep(settling)
	got = rates(counting, flows...)
	s.threePods = (got[0] + got[1] + got[2]) / 1.2

	stop(append(flows[:4:4], filler)...)
	time.Sleep(settling)
	s.floodAlone = rates(counting, flows[4])[0] / 2
	return s
}

func (d *demo) compare(flood string, shaped, unshaped share) {
	percent := func(measure string, value, baseline, least float64) {
		d.score.row(measure, value, "%", ">=", least)
		d.score.baseline("with no shaping", baseline, "%")
	}
	percent("a grant of 120M, under "+flood, shaped.video, unshaped.video, 93)
	percent("a grant of 40M, the same", shaped.backup, unshaped.backup, 93)
	percent("three pods on two nodes sharing 120M, the same", shaped.threePods, unshaped.threePods, 93)
	percent("that flood's own payload, of the line rate, with the grants idle", shaped.floodAlone, unshaped.floodAlone, 92)
	d.score.row("round trip of a pod under its grant, under that flood, p99", milliseconds(shaped.roundTrip), "ms", "<", 10)
	d.score.baseline(fmt.Sprintf("with no shaping, where a loss counts as %s", traffic.Lost), milliseconds(unshaped.roundTrip), "ms")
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
	unshaped := make([]share, len(floods))
	for i, flood := range floods {
		unshaped[i] = d.contest(flood.start)
		d.score.row("what is to get 120M, under "+flood.name, unshaped[i].video*1.2, "M", "<", 60)
	}

	d.followShaping("kind: Link")
	d.awaitShaped("uplink", v1alpha1.ReasonInForce)
	d.story()

	fmt.Println("\nWith the link fully booked, as TCP payload unless it says otherwise:")
	d.Do("delete pres --all")
	for name, bandwidth := range map[string]string{"video": "120M", "backup": "40M", "probe": "5M", "filler": "15M"} {
		d.Decide(Ask(name, bandwidth, 1000, "uplink"), v1alpha1.ReasonFits)
	}
	for i, flood := range floods {
		d.compare(flood.name, d.contest(flood.start), unshaped[i])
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
	unreserved := phase("no reservation")[0]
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
	d.score.baseline("before anything was reserved", unreserved, "M")

	fmt.Println("\nFrom the tenant's request to the kernel, under the flood:")
	report := func(change string, took delay) {
		d.score.row(change, milliseconds(took.inForce), "ms", "<", 1000)
		d.score.baseline("the request alone", milliseconds(took.answered), "ms")
	}
	report("an admission", admission)
	report("a preemption", preemption)
	report("a resize", resize)
}

func (d *demo) restart() {
	flows := []*traffic.Flow{d.tcp(d.video, 1), d.tcp(d.backup, 1), d.udpFlood()}
	defer stop(flows...)
	time.Sleep(settling)
	var took time.Duration
	restarting := worstSecond(flows, func() {
		began := time.Now()
		d.restartAgent()
		took = time.Since(began)
	})
	d.score.row("either grant's worst second while the agent restarts", restarting, "%", ">=", 90)
	d.score.baseline("over as long with no restart", worstSecond(flows, func() { time.Sleep(took) }), "%")
}

// worstSecond returns the least percentage of its grant that the video or the backup gets, during
// some work and just after it.
func worstSecond(flows []*traffic.Flow, work func()) float64 {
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
		work()
	}()
	<-finished
	return worst
}
