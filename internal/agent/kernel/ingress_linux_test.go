package kernel

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

var downloads = v1alpha1.Shaping{Interface: "wan", Direction: v1alpha1.DirectionIn}

func (n *network) routeBack() { n.in(n.far, func() { n.defaultRoutes("10.77.0.1", "fd77::1") }) }

// fetch has a pod ask far for a datagram, and returns the class in which that arrives.
func (n *network) fetch(pod int, from string) plan.ClassID {
	n.t.Helper()
	address := netip.MustParseAddr(from)
	n.steer(address)
	client, server, buffer := n.open(n.pods, podAddress(pod, address)), n.open(n.far, address), make([]byte, datagramBytes)
	_, sendErr := client.WriteTo(buffer, server.LocalAddr())
	_, asker, receiveErr := server.ReadFrom(buffer)
	must(n.t, errors.Join(sendErr, receiveErr))
	return n.classOf(func() {
		_, sendErr := server.WriteTo(buffer, asker)
		_, _, receiveErr := client.ReadFrom(buffer)
		must(n.t, errors.Join(sendErr, receiveErr))
	})
}

func (n *network) arrivesAs(pod int, from, want string) {
	n.t.Helper()
	if got := n.describe(n.fetch(pod, from)); got != want {
		n.t.Errorf("What pod %d fetches from %s arrives %s, want %s", pod, from, got, want)
	}
}

func (n *network) wantDetours(want int) {
	n.t.Helper()
	links, err := netlink.LinkList()
	must(n.t, err)
	if got := slices.DeleteFunc(links, func(l netlink.Link) bool { return !strings.HasPrefix(l.Attrs().Name, "wl-") }); len(got) != 2*want {
		n.t.Errorf("The agent has %d interfaces, want %d pairs", len(got), want)
	}
}

func TestDownloadsGetTheirPodsClass(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		n.needProgram()
		n.routeBack()
		n.masquerade()
		n.shape(downloads)
		for _, from := range []string{direct, direct6} {
			n.arrivesAs(0, from, "reserved")
			n.arrivesAs(1, from, "unreserved")
		}
		lanes := map[plan.ClassID]bool{}
		for pod := 1; pod < neighbour; pod++ {
			lanes[n.fetch(pod, direct)] = true
		}
		if len(lanes) < 7 { // as by chance less than once in a billion runs
			n.t.Errorf("The pods behind the masquerade share the lanes %v", lanes)
		}

		n.restart()
		n.shape(v1alpha1.Shaping{Interface: "wan", Direction: v1alpha1.DirectionIn, Peers: []v1alpha1.CIDR{direct + "/32"}})
		n.arrivesAs(0, direct, "reserved")
		n.arrivesAs(0, direct6, "in class 0")
		n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.fetch(0, direct) })
		n.wantVerdict(v1alpha1.ReasonTrafficEncapsulated, "", func() { n.toss(0, tunnelled) })
		n.wantDetours(1)

		n.restart()
		must(n.t, n.Clean())
		n.wantDetours(0)
		n.wantPrograms("wan")
		if ids, _, err := (hook{n.up("wan").Attrs().Index, ebpf.AttachTCXIngress}).attached(); err != nil || len(ids) > 0 {
			n.t.Errorf("wan's ingress is left with %v, %v", ids, err)
		}
	})
}

func TestDownloadsArriveIfTheDetourIsDeletedWhileNoAgentRuns(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.needProgram()
		n.routeBack()
		n.shape(downloads)
		n.arrivesAs(0, direct, "reserved")
		n.restart()
		must(t, netlink.LinkDel(n.up(string(n.plan.Interfaces[0].Name))))
		n.arrivesAs(0, direct, "in class 0")
	})
}

func TestOneInterfaceHasLinksInBothDirections(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		n.needProgram()
		n.routeBack()
		n.masquerade()
		n.shape(v1alpha1.Shaping{Interface: "wan", DSCP: 34}, downloads)
		for _, to := range []string{direct, direct6} {
			n.goesAs(datagram{to: to}, "reserved", 34)
			n.goesAs(datagram{pod: 1, to: to, dscp: 34}, "unreserved", 0)
			n.goesAs(datagram{fromNode: true, to: to, priority: int(tagPriority(n.link().Grants[0].Tag))}, "unreserved", 0)
		}
		n.goesAs(datagram{to: tunnelled}, "reserved", 0)
		if !n.bypassed {
			n.wantVerdict(v1alpha1.ReasonTrafficMasqueraded, "", func() { n.send(datagram{to: direct, pod: neighbour, hopLimit: 63}) })
		}
		slices.Reverse(n.plan.Interfaces)
		n.arrivesAs(0, direct, "reserved")
		n.arrivesAs(1, direct, "unreserved")
	})
}

func TestDownloadsStillMeetTheCNIsPolicy(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.routeBack()
		const forbiddenBytes = datagramBytes + 100
		n.attach("wan", ebpf.AttachTCXIngress, asm.Mov.Imm(asm.R0, tcxPass), asm.LoadMem(asm.R1, asm.R1, skbLength, asm.Word),
			asm.JLT.Imm(asm.R1, forbiddenBytes, "return"), asm.Mov.Imm(asm.R0, tcxDrop), asm.Return().WithSymbol("return"))
		n.shape(downloads)
		n.arrivesAs(0, direct, "reserved")
		address := netip.MustParseAddr(direct)
		pod, server := n.open(n.pods, podAddress(0, address)), n.open(n.far, address)
		for _, size := range []int{forbiddenBytes, datagramBytes} {
			_, err := server.WriteTo(make([]byte, size), pod.LocalAddr())
			must(t, err)
		}
		if size, _, err := pod.ReadFrom(make([]byte, forbiddenBytes)); size != datagramBytes {
			t.Errorf("The first datagram to arrive has %d bytes, %v", size, err)
		}
	})
}

func TestDownloadsByAnInterfaceWithNoEthernetHeader(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.needProgram()
		vpn := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "vpn"}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, Queues: 1}
		n.add(vpn)
		n.up("vpn", "10.66.0.1/24")
		n.masquerade()
		n.shape(v1alpha1.Shaping{Interface: "vpn", Direction: v1alpha1.DirectionIn})
		pod, packet := n.open(n.pods, podAddress(0, netip.IPv4Unspecified())), make([]byte, 2*datagramBytes)
		_, err := pod.WriteTo(make([]byte, datagramBytes), &net.UDPAddr{IP: net.ParseIP("10.66.0.2"), Port: 7})
		must(t, errors.Join(err, pod.SetReadDeadline(time.Now().Add(10*time.Second))))
		var size int
		for size < datagramBytes { // the others are the node's router solicitations
			size, err = vpn.Fds[0].Read(packet)
			must(t, err)
		}
		// Swapping the addresses and the ports makes an echo, with the same checksums.
		echo := slices.Concat(packet[:12], packet[16:20], packet[12:16], packet[22:24], packet[20:22], packet[24:size])
		if got := n.describe(n.classOf(func() {
			_, writeErr := vpn.Fds[0].Write(echo)
			_, _, readErr := pod.ReadFrom(packet)
			must(t, errors.Join(writeErr, readErr))
		})); got != "reserved" {
			t.Errorf("The echo arrives %s", got)
		}
	})
}

func TestDownloadsThatCannotBeShapedAreLeftAlone(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.needProgram()
		n.routeBack()
		refused := func(shaping v1alpha1.Shaping, advice string) {
			t.Helper()
			if problem := n.try(shaping); problem == nil || problem.Reason != v1alpha1.ReasonDirectionUnsupported || !strings.Contains(problem.Message, advice) {
				t.Errorf("The problem is %v, want one with %q", problem, advice)
			}
			n.wantDetours(0)
			n.arrivesAs(0, direct, "in class 0")
		}
		refused(v1alpha1.Shaping{Interface: "overlay", Direction: v1alpha1.DirectionIn}, "name the interface under it")
		n.shape(downloads)
		n.restart()
		n.capabilities = n.capabilities[:1]
		refused(downloads, "the capability BPF")
	})
}
