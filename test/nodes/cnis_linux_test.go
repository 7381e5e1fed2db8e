package nodes_test

import (
	"flag"
	"slices"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

var withCilium = flag.Bool("cilium", false, "test under Cilium too")

const (
	// granted is the video's bandwidth, in Mbit/s. It must get leastShare of that as TCP payload.
	granted    = 120
	leastShare = 0.93
	// floodRate is enough to fill the line, and leaves the processors some time.
	floodRate = lineRate * 3 / 2
	// datagram fits in a tunnel.
	datagram = 1400
)

// cniTest is a cluster with no gateway, whose second node shapes its own interface. Beyond that
// interface, one bottleneck leads to the outside and another to the first node.
type cniTest struct {
	*env
	// holder has the video's grant and flooder has none. Both run on the shaped node, and receiver on the other.
	holder, flooder, receiver *corev1.Pod
	// viewer has the video's grant too, on the receiver's node.
	viewer *corev1.Pod
	// confined is under a NetworkPolicy, if the CNI enforces those.
	confined *corev1.Pod
	// pristine is the shaped node before Wayleave was installed.
	pristine nodeState
}

func TestCNIs(t *testing.T) {
	for _, cni := range []nodes.CNI{nodes.PTP, nodes.Bridge, nodes.Cilium, nodes.CiliumBPF} {
		t.Run(string(cni), func(t *testing.T) {
			if cni.IsCilium() && !*withCilium {
				t.Skip("make test-cnis runs this")
			}
			c := &cniTest{env: startWith(t, map[string]string{installedImage: "current"}, nodes.Options{CNI: cni})}
			c.step("pods run", c.setUp)
			c.step("with no shaping a flood hurts", func() { c.underEachFlood(c.floodHurts) })
			if cni.IsCilium() {
				c.step("a policy blocks", c.addPolicy)
			}
			c.step("install", c.shape)
			c.check("a grant holds", func() { c.underEachFlood(c.grantHolds) })
			c.check("sending to a reserved pod earns no class", func() { c.goesAs(c.between(c.flooder, c.viewer), unreserved) })
			if cni.IsCilium() {
				c.check("the policy still blocks", c.policyHolds)
				c.check("Cilium restarts", c.ciliumRestarts)
			}
			c.check("the agent restarts", c.agentRestarts)
			c.check("pods come and go", func() { c.churn([]int{2}, c.paths(c.holder)...) })
			c.check("the nodes share a line", c.sharesALine)
			c.check("uninstall", c.uninstall)
		})
	}
}

func (c *cniTest) setUp() {
	ctx := c.T.Context()
	c.Must(c.nodes.AddRouter(ctx, nodes.Line{Rate: lineRate}))
	c.Must(nodes.Throttle(ctx, c.nodes.Nodes[1], c.nodes.Nodes[0], lineRate))
	c.holder, c.flooder, c.receiver = podOn(2, "holder", "video"), podOn(2, "flooder", ""), podOn(1, "receiver", "")
	c.viewer = podOn(1, "viewer", "video")
	c.run(c.holder, c.flooder, c.receiver, c.viewer)
	for _, path := range slices.Concat(c.paths(c.holder), c.paths(c.flooder), []traffic.Path{c.between(c.flooder, c.viewer)}) {
		c.awaitReach(path, true)
	}
	c.pristine = c.nodeState()
}

// paths returns those from a pod to the outside and to the receiver.
func (c *cniTest) paths(pod *corev1.Pod) []traffic.Path {
	c.T.Helper()
	return []traffic.Path{c.from(pod), c.between(pod, c.receiver)}
}

func (c *cniTest) shape() {
	c.installShaping()
	c.shapedLink("uplink", "180M", "200M", "eth0")
	c.Decide(Ask("video", "120M", 1, "uplink"), v1alpha1.ReasonFits)
	c.awaitShaped("uplink", v1alpha1.ReasonInForce)
	for _, path := range c.paths(c.holder) {
		c.goesAs(path, video)
	}
}

// underEachFlood has the holder send over TCP while the flooder floods, in each way and to each destination.
func (c *cniTest) underEachFlood(test func(start func() (held, flood *traffic.Flow))) {
	for i, destination := range []string{"the outside", "a pod"} {
		holder, flooder := c.paths(c.holder)[i], c.paths(c.flooder)[i]
		c.check("UDP to "+destination, func() {
			test(func() (_, _ *traffic.Flow) { return c.tcp(holder, 1), c.udp(flooder, floodRate) })
		})
		c.check("16 TCP flows to "+destination, func() {
			test(func() (_, _ *traffic.Flow) { return c.tcp(holder, 1), c.tcp(flooder, 16) })
		})
	}
}

func (c *cniTest) floodHurts(start func() (held, flood *traffic.Flow)) {
	held, flood := start()
	// Less from the flood would mean that the machine is the bottleneck, and more that there is none.
	got := c.awaitRates(within(held, 0, granted/2), within(flood, 120, lineRate/1e6))
	c.T.Logf("The pod gets %.1fM, and the flood %.1fM.", got[0], got[1])
}

func (c *cniTest) grantHolds(start func() (held, flood *traffic.Flow)) {
	before := c.counters("sent_bytes")
	held, flood := start()
	c.awaitGrant(held, flood)
	stop(held, flood)

	// A class also counts headers, and what was still on its way.
	after := c.counters("sent_bytes")
	if counted, arrived := after[video]-before[video], float64(held.Received()); counted < arrived || counted > 1.15*arrived {
		c.T.Errorf("the grant's class has counted %.0f bytes, and %.0f have arrived", counted, arrived)
	}
	if counted, arrived := after[unreserved]-before[unreserved], float64(flood.Received()); counted < arrived {
		c.T.Errorf("the unreserved class has counted %.0f bytes, and %.0f of the flood have arrived", counted, arrived)
	}
	c.awaitShaped("uplink", v1alpha1.ReasonInForce)
}

// awaitGrant waits for the video to get its share, while a flood takes the rest of the line and no more.
func (e *env) awaitGrant(held, flood *traffic.Flow) {
	e.T.Helper()
	const rest = lineRate/1e6 - granted
	e.awaitBytes(held, 2*granted*1e6/8) // by then the agent has seen the traffic, and may have scaled its rates
	// A node with a tunnel allows for its header, also on packets that have none.
	got := e.awaitRates(within(held, leastShare*granted, 1.05*granted), within(flood, 0.75*rest, rest))
	e.T.Logf("The pod gets %.1fM, which is %.1f%% of its grant, and the flood %.1fM.", got[0], 100*got[0]/granted, got[1])
}
