package nodes_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

var benchShared = flag.Bool("shared", false, "measure a line that four nodes share")

// sharedBench has a flooder on each of two nodes, and a pod of the video's reservation on each of two others.
type sharedBench struct {
	*env
	score             scorecard
	flooders, holders []traffic.Path
}

type flood struct {
	name  string
	start func() []*traffic.Flow
}

func (b *sharedBench) floods() []flood {
	each := func(start func(traffic.Path) *traffic.Flow) func() []*traffic.Flow {
		return func() []*traffic.Flow { return []*traffic.Flow{start(b.flooders[0]), start(b.flooders[1])} }
	}
	return []flood{
		{"a UDP flood", each(func(p traffic.Path) *traffic.Flow { return b.udp(p, sharedFlood/2) })},
		{"16 TCP flows", each(func(p traffic.Path) *traffic.Flow { return b.tcp(p, 8) })},
	}
}

// TestSharedLine is a benchmark, which make bench-shared runs.
func TestSharedLine(t *testing.T) {
	if !*benchShared {
		t.Skip("make bench-shared runs this")
	}
	t.Run("near", func(t *testing.T) {
		b := newSharedBench(t, 0)
		contests := b.contests()
		download, transfer := b.download(), b.transfer()
		b.shareTheLine()
		b.compare(contests)
		b.score.row("a download, against 16 on other nodes, of the grant", b.download(), "%", ">=", 85)
		b.score.baseline("with no shaping", download, "%")
		shaped := b.transfer()
		b.score.row("a new transfer of 1 MB on an idle line, against no shaping", shaped/transfer, "x", "<", 1.5)
		b.score.baseline("it takes", shaped, "ms")
		b.manyNodes()
		b.failures()
	})
	t.Run("far", func(t *testing.T) {
		b := newSharedBench(t, 10*time.Millisecond)
		contests := b.contests()
		b.shareTheLine()
		b.compare(contests)
	})
}

func newSharedBench(t *testing.T, delay time.Duration) *sharedBench {
	t.Helper()
	b := &sharedBench{env: startShared(t, 4, nodes.Line{Delay: delay}), score: scorecard{t}}
	pods := []*corev1.Pod{podOn(1, "flood-1", ""), podOn(2, "flood-2", ""), impatient(podOn(3, "video-3", "video")), impatient(podOn(4, "video-4", "video"))}
	b.run(pods...)
	b.flooders, b.holders = []traffic.Path{b.from(pods[0]), b.from(pods[1])}, []traffic.Path{b.from(pods[2]), b.from(pods[3])}
	trips, err := traffic.RoundTrips(t.Context(), b.holders[0], time.Second)
	b.Must(err)
	fmt.Printf("\nFour nodes share a line of %dM, with a round trip of %.1f ms. The grant has %dM.\n", sharedLine, milliseconds(slices.Min(trips)), sharedGrant)
	return b
}

// contest is TCP payload under one flood, in percent of the grant, and the flood's own in percent of the line.
type contest struct{ oneNode, twoNodes, floodAlone float64 }

func (b *sharedBench) contests() (all []contest) {
	for _, flood := range b.floods() {
		flows := flood.start()
		c := contest{floodAlone: 100 * settledRate(flows...) / sharedLine}
		held := []*traffic.Flow{b.tcp(b.holders[0], 1)}
		c.oneNode = 100 * settledRate(held...) / sharedGrant
		held = append(held, b.tcp(b.holders[1], 1))
		c.twoNodes = 100 * settledRate(held...) / sharedGrant
		stop(append(flows, held...)...)
		all = append(all, c)
	}
	return all
}

func (b *sharedBench) compare(unshaped []contest) {
	floods := b.floods()
	for i, flood := range floods {
		b.score.row("with no shaping, "+flood.name+" must hurt: what is left of the grant", unshaped[i].oneNode, "%", "<", 50)
	}
	for i, shaped := range b.contests() {
		row := func(measure string, value, baseline, least float64) {
			b.score.row(measure, value, "%", ">=", least)
			b.score.baseline("with no shaping", baseline, "%")
		}
		row("the grant on one node, under "+floods[i].name, shaped.oneNode, unshaped[i].oneNode, 90)
		row("the grant on two nodes", shaped.twoNodes, unshaped[i].twoNodes, 90)
		row("that flood alone, of the line", shaped.floodAlone, unshaped[i].floodAlone, 88)
	}
	for _, flood := range floods {
		b.rampUp(flood)
		b.reschedule(flood)
	}
}

// reschedule has the grant's traffic move to a new pod, on a flooder's node, whose agent has no class for it yet.
func (b *sharedBench) reschedule(flood flood) {
	defer stop(flood.start()...)
	var moves []float64
	for range 3 {
		first, _ := b.untilGranted(b.holders[0])
		pod := impatient(podOn(1, "video-1", "video"))
		b.run(pod)
		path := b.from(pod)
		first.Stop()
		second, took := b.untilGranted(path)
		moves = append(moves, took.Seconds())
		second.Stop()
		b.Do("delete pod " + pod.Name)
	}
	b.score.row("from when a new pod runs on a flooder's node, worst of 3", slices.Max(moves), "s", "<", 2)
}

// rampUp has the grant's traffic start on one node after a rest, and then move to the other.
func (b *sharedBench) rampUp(flood flood) {
	defer stop(flood.start()...)
	var starts, moves []float64
	for range 3 {
		time.Sleep(settling)
		first, took := b.untilGranted(b.holders[0])
		starts = append(starts, took.Seconds())
		time.Sleep(time.Second)
		first.Stop()
		second, took := b.untilGranted(b.holders[1])
		moves = append(moves, took.Seconds())
		second.Stop()
	}
	b.score.row("from the first packet to 90%, under "+flood.name+", worst of 3", slices.Max(starts), "s", "<", 2)
	b.score.row("from a move to another node to 90%, worst of 3", slices.Max(moves), "s", "<", 2)
}

// manyNodes has the link select forty nodes, so that an idle one has only a tenth of the usual floor.
func (b *sharedBench) manyNodes() {
	for i := len(b.nodes.Nodes); i < 40; i++ {
		b.Create(&corev1.Node{ObjectMeta: metav1.ObjectMeta{Name: fmt.Sprint("absent-", i), Labels: map[string]string{corev1.LabelOSStable: "linux", "absent": "true"}}})
	}
	udp := b.floods()[0]
	udp.name = "the same, with 40 nodes"
	b.rampUp(udp)
	b.Do("delete nodes --selector absent --wait=false")
	b.Do("delete pods --field-selector status.phase=Pending --force -n " + namespace)

	neighbour := podOn(3, "flood-3", "")
	b.run(neighbour)
	b.rampUp(flood{"16 flows on its node", func() []*traffic.Flow { return []*traffic.Flow{b.tcp(b.from(neighbour), 16)} }})
}

// untilGranted returns the time until the end of the first 300 ms in which a new connection has 90% of the grant.
func (b *sharedBench) untilGranted(path traffic.Path) (*traffic.Flow, time.Duration) {
	const step, steps = 100 * time.Millisecond, 3
	began := time.Now()
	flow := b.tcp(path, 1)
	var recent [steps]float64
	for i := 0; total(recent[:])/steps < 0.9*sharedGrant && time.Since(began) < 10*time.Second; i++ {
		recent[i%steps] = rates(step, flow)[0]
	}
	return flow, time.Since(began)
}

func (b *sharedBench) download() (percent float64) {
	defer stop(b.env.download(b.flooders[0], 8), b.env.download(b.flooders[1], 8))
	time.Sleep(time.Second)
	held := b.env.download(b.holders[0], 1)
	defer held.Stop()
	return 100 * settledRate(held) / sharedGrant
}

// transfer returns the median time that a megabyte takes from an unreserved pod, in milliseconds.
func (b *sharedBench) transfer() float64 {
	const size = 1_000_000
	var times []float64
	for i := range 5 {
		time.Sleep(settling)
		began := time.Now()
		flow := b.flowing(traffic.TCP(b.T.Context(), b.flooders[i%2], traffic.Bulk{Connections: 1, Bytes: size}))
		for flow.Received() < size && time.Since(began) < time.Minute {
			time.Sleep(time.Millisecond)
		}
		times = append(times, milliseconds(time.Since(began)))
		flow.Stop()
	}
	slices.Sort(times)
	return times[len(times)/2]
}

func (b *sharedBench) failures() {
	floods, held := b.floods()[0].start(), b.tcp(b.holders[0], 1)
	defer stop(floods...)
	time.Sleep(settling)
	b.score.row("the grant's worst second while the leader is killed", worstSecond(held, func() {
		address := b.Do("get lease wayleave-allocator -o yaml -n " + namespace)
		b.killLeader()
		b.Eventually(func() error {
			if b.Do("get lease wayleave-allocator -o yaml -n "+namespace) == address {
				return fmt.Errorf("the allocator is still the one of\n%s", address)
			}
			return nil
		})
	}), "%", ">=", 80)
	b.score.baseline("while every agent is restarted in turn", worstSecond(held, b.restartAgent), "%")
	b.score.baseline("over 10 s with no failure", worstSecond(held, func() { time.Sleep(7 * time.Second) }), "%")

	b.scaleController(0)
	b.awaitPods(len(b.nodes.Nodes), installedImage)
	down := time.Now()
	b.awaitReports(v1alpha1.ReasonAllocatorUnreachable)
	b.score.row("from the controller's end until every agent has given up", time.Since(down).Seconds(), "s", "<", 31)
	stop(append(floods, held)...)
	var alone []float64
	for _, path := range slices.Concat(b.flooders, b.holders) {
		flow := b.tcp(path, 1)
		time.Sleep(time.Second)
		alone = append(alone, 100*rates(window, flow)[0]/sharedLine)
		flow.Stop()
	}
	b.score.row("the least that any node alone then gets, of the line", slices.Min(alone), "%", ">=", 88)
}

// worstSecond returns the least percentage of the grant that a flow gets, during some work and just after it.
func worstSecond(flow *traffic.Flow, work func()) float64 {
	var seconds []float64
	done, finished := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(finished)
		for after := 0; after < 3; {
			seconds = append(seconds, 100*rates(time.Second, flow)[0]/sharedGrant)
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
	return slices.Min(seconds)
}
