package kernel

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// await does some work again and again, until the datagrams go as they should.
func (n *network) await(state func() string, want string, meanwhile func()) {
	n.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		meanwhile()
		if got := state(); got == want {
			return
		} else if time.Now().After(deadline) {
			n.t.Fatalf("The datagrams go %s, want %s", got, want)
		}
	}
}

func TestASharedLinkLapsesWithNoProgram(t *testing.T) {
	defer func(was time.Duration) { lifetime = was }(lifetime)
	lifetime = time.Second
	sandboxed(t, func() {
		n := newNetwork(t)
		n.capabilities = []int{unix.CAP_NET_ADMIN}
		state := func() string {
			class, _ := n.send(datagram{to: direct})
			return n.describe(class)
		}
		n.await(state, "reserved", func() {
			n.shape(v1alpha1.Shaping{Interface: "wan", Mode: v1alpha1.ShapingShared, Peers: []v1alpha1.CIDR{direct + "/32"}})
		})
		n.await(state, "unshaped", func() {})
	})
}

func TestASharedLinkIsNotShapedOnceItsAgentHasGone(t *testing.T) {
	defer func(was time.Duration) { lifetime = was }(lifetime)
	lifetime = time.Second
	onEachDatapath(t, func(n *network) {
		n.needProgram()
		n.routeBack()
		shapings := []v1alpha1.Shaping{
			{Interface: "wan", Mode: v1alpha1.ShapingShared, Peers: []v1alpha1.CIDR{direct + "/32"}},
			{Interface: "wan", Mode: v1alpha1.ShapingShared, Peers: []v1alpha1.CIDR{direct + "/32"}, Direction: v1alpha1.DirectionIn},
			{Interface: "wan", Peers: []v1alpha1.CIDR{direct6 + "/128"}},
		}
		// state says how a datagram leaves by the Shared link, and how one arrives.
		state := func() string {
			class, _ := n.send(datagram{to: direct})
			out, both := n.describe(class), n.plan.Interfaces
			n.plan.Interfaces = both[1:]
			defer func() { n.plan.Interfaces = both }()
			return out + ", " + n.describe(n.fetch(0, direct))
		}
		for range 2 {
			n.await(state, "reserved, reserved", func() { n.shape(shapings...) })
			n.await(state, "unshaped, in class 0", func() {})
			if class, _ := n.send(datagram{to: direct6}); class != n.plan.Interfaces[0].Links[1].Grants[0].ID {
				n.t.Errorf("On the link that is not shared, a datagram went %s", n.describe(class))
			}
		}
	})
}
