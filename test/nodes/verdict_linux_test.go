package nodes_test

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

// verdictTime is how soon after traffic begins to miss its class Shaped must be false.
const verdictTime = 30 * time.Second

func TestTrafficThatMissesItsClass(t *testing.T) {
	e := startGateway(t, nodes.Bridge)
	e.Decide(Ask("offloaded", "1M", 1, "uplink"), v1alpha1.ReasonFits) // so small that it has nothing to lend
	holder, offloaded := podOn(2, "holder", "video"), podOn(2, "offloaded", "offloaded")
	e.run(holder, offloaded)
	e.goesAs(e.from(holder), video)
	e.goesAs(e.from(offloaded), "uplink default/offloaded")

	e.check("a node masquerades before the gateway", func() {
		hidden := podOn(1, "hidden", "video")
		e.run(hidden)
		defer e.Do("delete pod hidden")
		e.Says(e.awaitVerdict(e.from(hidden), v1alpha1.ReasonTrafficMasqueraded), "node-1", "masquerad")
	})
	e.step("flow offload is turned on", func() { e.offload(e.from(offloaded).Client) })
	e.check("flow offload", func() {
		e.editUplink(`{"capacity":"170M"}`)
		e.Says(e.awaitVerdict(e.from(offloaded), v1alpha1.ReasonTrafficUnclassified), "offload")
	})
	e.check("flow offload, on a link with peers", func() {
		e.editUplink(`{"shaping":{"peers":["10.99.0.0/16"]}}`)
		e.Says(e.awaitVerdict(e.from(offloaded), v1alpha1.ReasonTrafficUnclassified), "offload")
		e.awaitGrant(e.tcp(e.from(holder), 1), e.udp(e.from(offloaded), floodRate))
	})
}

// editUplink patches the uplink's spec, which must end any verdict on it.
func (e *env) editUplink(spec string) {
	e.T.Helper()
	e.Must(e.Patch(cluster.Link("uplink", "0"), `{"spec":`+spec+`}`))
	e.awaitShaped("uplink", v1alpha1.ReasonInForce)
}

// awaitVerdict sends over a path until the uplink is no longer shaped, and returns the message.
func (e *env) awaitVerdict(path traffic.Path, reason v1alpha1.Reason) string {
	e.T.Helper()
	e.awaitShaped("uplink", v1alpha1.ReasonInForce)
	flow, began := e.udp(path, trickle), time.Now()
	defer flow.Stop()
	e.awaitBytes(flow, datagram)
	message := e.awaitShaped("uplink", reason)
	took := time.Since(began).Round(100 * time.Millisecond)
	if e.T.Logf("After %s: %s", took, message); took > verdictTime {
		e.T.Errorf("want the verdict within %s", verdictTime)
	}
	return message
}

// offload does to a pod's UDP what a flowtable does to a masqueraded flow, since not every kernel
// has those: it rewrites each packet as it arrives from the pod, and hands it straight to wan.
func (e *env) offload(pod nodes.Netns) {
	e.T.Helper()
	var inside netlink.Link
	var veth *net.Interface
	e.Must(pod.Do(func() (err error) {
		inside, err = netlink.LinkByName("eth0")
		return err
	}))
	gateway := e.nodes.Gateway().Netns()
	e.Must(gateway.Do(func() (err error) {
		veth, err = net.InterfaceByIndex(inside.Attrs().ParentIndex)
		return err
	}))
	_, err := gateway.Run(e.T.Context(), fmt.Sprintf(`table netdev fastpath {
		chain in {
			type filter hook ingress device %q priority 0;
			ip daddr %s ip protocol udp ip saddr set %s fwd ip to %s device "wan"
		}
	}`, veth.Name, nodes.RemoteIP, nodes.GatewayWANIP, nodes.GatewayNextHop), "nft", "-f", "-")
	e.Must(err)
}
