package nodes_test

import (
	"regexp"
	"strconv"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/traffic"
)

// trickle is a rate, in bit/s, that fills no queue.
const trickle = 4_000_000

// videoPackets asks the kernel what the video's class has sent, so that it needs no agent.
func (c *cniTest) videoPackets() int64 {
	c.T.Helper()
	classes := c.onGateway("tc -s class show dev eth0")
	match := regexp.MustCompile(`class htb 5761:[89a-f]\w{3} .*\n Sent \d+ bytes (\d+) pkt`).FindStringSubmatch(classes) // the only grant
	if match == nil {
		c.T.Fatalf("the video has no class in:\n%s", classes)
	}
	packets, err := strconv.ParseInt(match[1], 10, 64)
	c.Must(err)
	return packets
}

// staysInClass has the holder send before, between and after some events. The video's class must
// have counted every datagram that arrives.
func (c *cniTest) staysInClass(events ...func()) {
	c.T.Helper()
	before := c.videoPackets()
	var flows []*traffic.Flow
	for _, path := range c.paths(c.holder) {
		flows = append(flows, c.udp(path, trickle))
	}
	keepsFlowing := func() {
		for _, flow := range flows {
			c.awaitBytes(flow, flow.Received()+trickle/16)
		}
	}
	keepsFlowing()
	for _, event := range events {
		event()
		keepsFlowing()
	}
	var arrived int64
	for _, flow := range flows {
		flow.Stop()
		arrived += flow.Received() / datagram
	}
	if counted := c.videoPackets() - before; counted < arrived {
		c.T.Errorf("of %d datagrams, %d have missed their class", arrived, arrived-counted)
	}
	c.awaitShaped("uplink", v1alpha1.ReasonInForce)
}

func (c *cniTest) ciliumRestarts() {
	c.staysInClass(func() { c.Must(c.nodes.Gateway().RestartCilium(c.T.Context())) })
	c.policyHolds()
}

func (c *cniTest) agentRestarts() { c.staysInClass(c.stopAgent, c.startAgent) }
