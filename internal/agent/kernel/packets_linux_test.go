package kernel

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

func TestAPodKeepsItsClassThroughATunnel(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		for _, name := range []v1alpha1.InterfaceName{"wan", "overlay"} {
			n.shape(v1alpha1.Shaping{Interface: name})
			grant := n.link().Grants[0]
			for _, to := range []string{tunnelled, tunnelled6, direct, direct6} {
				if name == "overlay" && (to == direct || to == direct6) {
					continue
				}
				n.goesAs(datagram{to: to}, "reserved", 0)
				for _, priority := range []uint32{0, handle(grant.ID), tagPriority(grant.Tag)} {
					n.goesAs(datagram{pod: 1, to: to, priority: int(priority)}, "unreserved", 0)
					n.goesAs(datagram{fromNode: true, to: to, priority: int(priority)}, "unreserved", 0)
				}
			}
		}
	})
}

func TestAPodGainsNoClassBySendingToAReservedPod(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		grant, receivers := n.link().Grants[0], []string{direct6, tunnelled, tunnelled6}
		for _, text := range receivers {
			address := netip.MustParseAddr(text)
			n.link().Pods[address], n.plan.Tags[address] = grant.ID, grant.Tag
		}
		_, err := n.Apply(n.plan)
		must(n.t, err)
		for _, to := range receivers {
			n.goesAs(datagram{pod: 1, to: to}, "unreserved", 0)
		}
	})
}

func TestWhatAGatewayForwardsToAPodHasItsClass(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		n.routeBack()
		if n.bypassed {
			n.redirect("wan", "cni0")
		}
		for _, peers := range peerings {
			n.shape(v1alpha1.Shaping{Interface: "cni0", Peers: peers})
			for _, from := range []string{direct, direct6} {
				n.arrivesAs(0, from, "reserved")
				n.arrivesAs(1, from, "unreserved")
			}
		}
	})
}

func TestUnreservedSendersAreSpreadByASecret(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		t := n.t
		for _, to := range []string{direct, direct6, tunnelled} {
			spread := func() (lanes [podCount]plan.ClassID, used map[plan.ClassID]bool) {
				must(t, n.Clean())
				n.shape(v1alpha1.Shaping{Interface: "wan"})
				used = map[plan.ClassID]bool{}
				for pod := 1; pod < podCount; pod++ {
					lanes[pod], _ = n.send(datagram{pod: pod, to: to})
					if again, _ := n.send(datagram{pod: pod, to: to}); again != lanes[pod] {
						t.Errorf("Pod %d goes in %x and in %x", pod, lanes[pod], again)
					}
					if used[lanes[pod]] = true; lanes[pod] >= n.link().Lane(plan.TCPLanes).ID {
						t.Errorf("Pod %d has UDP in %x, a lane for TCP", pod, lanes[pod])
					}
				}
				return lanes, used
			}
			// Chance fails either check less than once in a billion runs.
			first, used := spread()
			if second, _ := spread(); first == second || len(used) < 7 {
				t.Errorf("To %s the pods go in %x, and under other rules in %x", to, first, second)
			}
		}
	})
}

func TestUnreservedTCPHasLanesOfItsOwn(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		t := n.t
		n.routeBack()
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		for _, to := range []string{direct, direct6, tunnelled} {
			address := netip.MustParseAddr(to)
			n.steer(address)
			stream := func(pod int) plan.ClassID {
				var (
					listener       *net.TCPListener
					client         *net.TCPConn
					err, clientErr error
				)
				n.in(n.far, func() { listener, err = net.ListenTCP("tcp", &net.TCPAddr{IP: address.AsSlice()}) })
				must(t, err)
				n.in(n.pods, func() {
					client, clientErr = net.DialTCP("tcp", &net.TCPAddr{IP: podAddress(pod, address).AsSlice()}, listener.Addr().(*net.TCPAddr))
				})
				must(t, clientErr)
				server, err := listener.Accept()
				must(t, err)
				defer func() { must(t, errors.Join(listener.Close(), client.Close(), server.Close())) }()
				return n.classOf(func() {
					_, writeErr := client.Write(make([]byte, datagramBytes))
					_, readErr := io.ReadFull(server, make([]byte, datagramBytes))
					must(t, errors.Join(writeErr, readErr))
				})
			}
			if got := stream(0); got != n.link().Grants[0].ID {
				t.Errorf("To %s the reserved pod's TCP goes in %x", to, got)
			}
			if got := stream(1); got < n.link().Lane(plan.TCPLanes).ID || got > n.link().Lane(plan.Lanes-1).ID {
				t.Errorf("To %s an unreserved pod's TCP goes in %x", to, got)
			}
		}
	})
}

// stackMacvlan moves the addresses of wan to a macvlan on top of it.
func (n *network) stackMacvlan() {
	n.t.Helper()
	n.add(&netlink.Macvlan{LinkAttrs: netlink.LinkAttrs{Name: "upper", ParentIndex: n.up("wan").Attrs().Index}})
	n.moveAddressesTo("upper")
}

func (n *network) moveAddressesTo(name string) {
	n.t.Helper()
	wan := n.up("wan")
	addresses, err := netlink.AddrList(wan, netlink.FAMILY_ALL)
	for _, address := range addresses {
		err = errors.Join(err, netlink.AddrDel(wan, &address))
	}
	must(n.t, err)
	n.up(name, "10.77.0.1/24", "fd77::1/64")
}

func TestAPodKeepsItsClassUnderAMacvlan(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		n.needProgram()
		n.stackMacvlan()
		n.masquerade()
		n.shape(v1alpha1.Shaping{Interface: "wan", DSCP: 34})
		for _, to := range []string{direct, direct6, tunnelled} {
			mark := map[bool]int{false: 34}[to == tunnelled] // that of the outer packet is lost with it
			n.goesAs(datagram{to: to}, "reserved", mark)
			n.goesAs(datagram{pod: 1, to: to, dscp: mark}, "unreserved", 0)
		}
	})
}

func TestAPodWithAMacvlanCannotChooseItsClass(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.needProgram()
		n.add(&netlink.Macvlan{LinkAttrs: netlink.LinkAttrs{Name: "net1", ParentIndex: n.up("wan").Attrs().Index, Namespace: netlink.NsFd(n.pods.Fd())}})
		n.in(n.pods, func() { n.up("net1", "10.77.0.9/24") })
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		grant := n.link().Grants[0]
		for _, priority := range []uint32{rootHandle, handle(grant.ID), tagPriority(grant.Tag)} {
			n.goesAs(datagram{pod: 1, to: direct, priority: int(priority)}, "unreserved", 0)
		}
	})
}

func TestOnlyReservedTrafficCarriesTheLinksDSCP(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		n.shape(v1alpha1.Shaping{Interface: "wan", DSCP: 34})
		for _, to := range []string{direct, direct6} {
			n.goesAs(datagram{to: to}, "reserved", 34)
			n.goesAs(datagram{to: to, dscp: 46}, "reserved", 34)
			n.goesAs(datagram{pod: 1, to: to, dscp: 34}, "unreserved", 0)
			n.goesAs(datagram{fromNode: true, to: to, dscp: 34}, "unreserved", 0)
			n.goesAs(datagram{pod: 1, to: to, dscp: 46}, "unreserved", 46)
		}
	})
}

func TestExceptedPeersCrossNoLink(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		n.shape(v1alpha1.Shaping{Interface: "wan", DSCP: 34, ExceptPeers: []v1alpha1.CIDR{"10.0.0.0/8", "fd44::/16"}})
		n.goesAs(datagram{to: direct6}, "reserved", 34)
		n.goesAs(datagram{to: direct}, "unshaped", 0)
		n.goesAs(datagram{to: tunnelled}, "unshaped", 0)
	})
}

func TestTheInterfaceIsTheOneThatLeadsToThePeers(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		expect := func(want string, shaping v1alpha1.Shaping) {
			t.Helper()
			problem := n.try(shaping)
			got := string(n.plan.InterfaceOf("link0"))
			if problem != nil {
				got = string(problem.Reason) + ": " + problem.Message
			}
			if !strings.HasPrefix(got, want) {
				t.Errorf("For %+v got %q, want %q", shaping, got, want)
			}
		}
		peers := func(peers ...v1alpha1.CIDR) v1alpha1.Shaping { return v1alpha1.Shaping{Peers: peers} }

		expect("InterfaceNotFound", peers())
		expect("InterfaceNotFound", peers("10.77.0.1/32"))
		expect("wan", peers("10.77.0.0/24", "10.99.0.0/16"))
		expect("overlay", peers("fd44:2::/64"))
		expect("InterfaceAmbiguous: the link's peers are reached by overlay and wan", peers(direct+"/32", tunnelled+"/32"))

		n.defaultRoutes(direct)
		expect("wan", peers())
		expect("wan", v1alpha1.Shaping{Peers: []v1alpha1.CIDR{"0.0.0.0/0", "::/0"}, ExceptPeers: []v1alpha1.CIDR{"10.244.0.0/16"}})
		n.goesAs(datagram{to: direct}, "reserved", 0)

		must(t, netlink.RouteReplace(&netlink.Route{Gw: net.ParseIP(tunnelled)}))
		expect("overlay", peers())
		_, everywhere, _ := net.ParseCIDR("0.0.0.0/0")
		must(t, netlink.RouteReplace(&netlink.Route{Dst: everywhere, MultiPath: []*netlink.NexthopInfo{{Gw: net.ParseIP(direct)}, {Gw: net.ParseIP(tunnelled)}}}))
		expect("InterfaceAmbiguous", peers())
	})
}
