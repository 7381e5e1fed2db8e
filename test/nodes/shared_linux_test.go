package nodes_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

// The docs' example of a Shared link has these, in Mbit/s.
const (
	sharedLine, sharedGrant = 100, 60
	// sharedFlood is in bit/s.
	sharedFlood = sharedLine * 1.5e6
)

// followShared runs a step of that example.
func (e *env) followShared(text string) {
	e.T.Helper()
	e.Shell(e.Documented("recipes/enforcing.md", "A line that the nodes share", text))
}

func (e *env) shareTheLine() {
	e.T.Helper()
	e.followShared("kind: Link")
	e.followShared("kind: PathReservation")
}

// startShared returns a cluster with an agent on each node, behind a router with the example's line.
func startShared(t *testing.T, count int, line nodes.Line) *env {
	t.Helper()
	e := startWith(t, map[string]string{installedImage: "current"}, nodes.Options{Nodes: count})
	line.Rate = sharedLine * 1e6
	e.Must(e.nodes.AddRouter(t.Context(), line))
	e.installShaping()
	return e
}

func (e *env) download(path traffic.Path, connections int) *traffic.Flow {
	e.T.Helper()
	return e.flowing(traffic.TCP(e.T.Context(), path, traffic.Bulk{Connections: connections, Bytes: endless, Download: true}))
}

// awaitSharedGrant waits for the video to get some part of its grant, while a flood has no more than the rest.
func (e *env) awaitSharedGrant(part float64, held, flood *traffic.Flow) {
	e.T.Helper()
	const rest = sharedLine - sharedGrant
	got := e.awaitRates(within(held, part*sharedGrant, sharedLine-rest/2), within(flood, rest/3, rest+(1-part)*sharedGrant))
	e.T.Logf("The pod gets %.1fM, which is %.1f%% of its grant, and the flood %.1fM.", got[0], 100*got[0]/sharedGrant, got[1])
}

// sharesALine puts the docs' Shared links in place of the node's own. The flood now comes from the other node.
func (c *cniTest) sharesALine() {
	c.Do("delete pres/video")
	c.Do("delete link/uplink")
	c.Must(nodes.SetLineRate(c.T.Context(), sharedLine*1e6))
	holder, other := c.from(c.holder), c.from(c.receiver)
	c.step("with no shaping a flood hurts", func() {
		c.awaitRates(within(c.tcp(holder, 1), 0, sharedGrant/2), within(c.udp(other, sharedFlood), sharedGrant, sharedLine))
	})
	c.step("with no shaping downloads hurt", func() {
		c.awaitRates(within(c.download(holder, 1), 0, sharedGrant/2), within(c.download(other, 16), sharedGrant, sharedLine))
	})
	c.shareTheLine()
	c.check("UDP", func() { c.awaitSharedGrant(0.9, c.tcp(holder, 1), c.udp(other, sharedFlood)) })
	c.check("16 TCP flows", func() { c.awaitSharedGrant(0.9, c.tcp(holder, 1), c.tcp(other, 16)) })
	c.check("a flood on the same node", func() { c.awaitSharedGrant(0.9, c.tcp(holder, 1), c.tcp(c.from(c.flooder), 16)) })
	c.check("small GSO segments", func() {
		flood := c.flowing(traffic.UDP(c.T.Context(), other, traffic.Stream{Rate: sharedFlood / 2, Size: 400, Segments: 64}))
		c.awaitSharedGrant(0.9, c.tcp(holder, 1), flood)
	})
	c.check("downloads", func() {
		c.awaitSharedGrant(0.85, c.download(holder, 1), c.download(other, 16))
		if got := c.counters("sent_bytes")["downlink default/video"]; got < sharedGrant*1e6/8 {
			c.T.Errorf("the grant's class on the downlink has counted %.0f bytes", got)
		}
	})
	if c.confined != nil {
		c.check("the policy blocks what the peers send", c.policyHoldsForDownloads)
	}
	c.awaitShaped("uplink", v1alpha1.ReasonInForce)
	c.awaitShaped("downlink", v1alpha1.ReasonInForce)
}

// awaitReports waits until every agent reports one reason for the uplink and the downlink.
func (e *env) awaitReports(reason v1alpha1.Reason) {
	e.T.Helper()
	e.Eventually(func() error {
		for _, pod := range e.pods() {
			if reports := pod.Annotations[convert.ReportsAnnotation]; pod.Spec.HostNetwork && strings.Count(reports, `"`+string(reason)+`"`) != 2 {
				return fmt.Errorf("%s reports %s", pod.Name, reports)
			}
		}
		return nil
	})
}

func (e *env) scaleController(replicas int) {
	e.T.Helper()
	e.Do(fmt.Sprintf("scale deployment/wayleave-controller --replicas=%d -n %s", replicas, namespace))
}

// killLeader gives it no time to hand over.
func (e *env) killLeader() {
	e.T.Helper()
	pid, err := findProcess("/wayleave-controller\x00", "HOSTNAME="+e.leader().Name+"\x00")
	e.Must(err)
	e.Must(syscall.Kill(pid, syscall.SIGKILL))
}

// TestSharedLineFailures is that of the eighth promise.
func TestSharedLineFailures(t *testing.T) {
	e := startShared(t, 2, nodes.Line{})
	e.shareTheLine()
	holder, flooder := podOn(2, "holder", "video"), podOn(1, "flooder", "")
	e.run(holder, flooder)
	// contend leaves the flooder's node with well under half of the line, until the flows stop.
	contend := func() (held, flood *traffic.Flow) {
		held, flood = e.tcp(e.from(holder), 1), e.udp(e.from(flooder), sharedFlood)
		e.awaitSharedGrant(0.9, held, flood)
		return held, flood
	}
	hasTheLine := func(flow *traffic.Flow) { e.awaitRates(within(flow, 0.88*sharedLine, sharedLine)) }

	e.step("the controller stays down", func() {
		held, flood := contend()
		e.scaleController(0)
		e.awaitPods(len(e.nodes.Nodes), installedImage)
		e.awaitSharedGrant(0.9, held, flood)
		held.Stop()
		e.awaitReports(v1alpha1.ReasonAllocatorUnreachable)
		hasTheLine(flood)
		flood.Stop()
		hasTheLine(e.tcp(e.from(holder), 1))
	})
	e.step("a node cannot reach the allocator", func() {
		e.onGateway("nft add table inet block; nft add chain inet block out '{ type filter hook output priority 0; }'; nft add rule inet block out tcp dport 9444 reject with tcp reset")
		e.scaleController(1)
		e.Says(e.awaitShaped("uplink", v1alpha1.ReasonAllocatorUnreachable), "node-2")
		e.onGateway("nft delete table inet block")
		e.awaitShaped("uplink", v1alpha1.ReasonInForce)
	})
	e.step("the agents stay down", func() {
		held, flood := contend()
		e.stopAgent()
		e.awaitShaped("uplink", v1alpha1.ReasonAgentNotReady)
		held.Stop()
		hasTheLine(flood)
	})
}
