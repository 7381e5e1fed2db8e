package kernel

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"k8s.io/apimachinery/pkg/api/resource"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
	"wayleave.dev/wayleave/internal/agent/verify"
)

// toss has a pod send a datagram that need not arrive.
func (n *network) toss(pod int, to string) { n.tossTo(pod, to, 9) }

func (n *network) tossTo(pod int, to string, port uint16) {
	n.t.Helper()
	address := netip.MustParseAddr(to)
	n.steer(address)
	_, err := n.open(n.pods, podAddress(pod, address)).WriteToUDPAddrPort(make([]byte, datagramBytes), netip.AddrPortFrom(address, port))
	must(n.t, err)
}

// wantVerdict audits the first link a few times, with traffic in between.
func (n *network) wantVerdict(reason v1alpha1.Reason, advice string, traffic func()) {
	n.t.Helper()
	var verifier verify.Verifier
	link, now := &v1alpha1.Link{}, time.Now()
	verifier.Track([]*v1alpha1.Link{link}, "", now)
	for range 5 {
		reading, ok := n.Reading(n.Inspection()(), &n.plan.Interfaces[0], n.link(), n.counters())
		if !ok {
			n.t.Fatal("There is no reading")
		}
		verifier.Observe(link, reading, now)
		for range 4 {
			traffic()
		}
	}
	got := verifier.Problem(link, now)
	if got == nil {
		got = &plan.Problem{Reason: v1alpha1.ReasonInForce}
	}
	if got.Reason != reason || !strings.Contains(got.Message, advice) {
		n.t.Errorf("The verdict is %v, want %s with %q", *got, reason, advice)
	}
}

var peerings = map[string][]v1alpha1.CIDR{"no peers": nil, "peers": {"10.77.0.0/24", "fd77::/64"}}

func TestHealthyTrafficIsNotReported(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		n.masquerade()
		for _, peers := range [][]v1alpha1.CIDR{nil, {direct + "/32"}, {direct6 + "/128"}} {
			n.shape(v1alpha1.Shaping{Interface: "wan", Peers: peers})
			n.wantVerdict(v1alpha1.ReasonInForce, "", func() {
				for _, to := range []string{direct, direct6} {
					n.send(datagram{to: to})
					n.send(datagram{to: to, pod: 1, hopLimit: 9})
					n.send(datagram{to: to, pod: neighbour})
					n.send(datagram{to: to, fromNode: true, priority: int(handle(n.link().Grants[0].ID))})
				}
			})
			n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.send(datagram{to: tunnelled}) })
		}
	})
}

func TestTheNodesOwnTunnelledTrafficIsNotReportedWithNoProgram(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.capabilities = []int{unix.CAP_NET_ADMIN}
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.send(datagram{fromNode: true, to: tunnelled}) })
	})
}

func TestBypassWithNoProgramIsReported(t *testing.T) {
	for name, peers := range peerings {
		for way, prepare := range map[string]func(*network){"redirected": func(n *network) { n.bypassed = true }, "macvlan": (*network).stackMacvlan} {
			t.Run(name+"/"+way, func(t *testing.T) {
				sandboxed(t, func() {
					n := newNetwork(t)
					prepare(n)
					n.capabilities = []int{unix.CAP_NET_ADMIN}
					n.shape(v1alpha1.Shaping{Interface: "wan", Peers: peers})
					n.wantVerdict(v1alpha1.ReasonTrafficUnclassified, "the capability BPF", func() { n.send(datagram{to: direct}) })
					if n.bypassed {
						n.wantVerdict(v1alpha1.ReasonTrafficUnclassified, "the capability BPF", func() { n.send(datagram{to: tunnelled}) })
					}
				})
			})
		}
	}
}

func TestNATBeforeTheProgramIsReportedAndHeldToTheLink(t *testing.T) {
	for name, peers := range peerings {
		t.Run(name, func(t *testing.T) {
			sandboxed(t, func() {
				n := newNetwork(t)
				// Like a flowtable, this has the node's address on a packet that passes no rule.
				n.bypassed = true
				n.up("wan", podAddress(1, netip.IPv6Unspecified()).String()+"/128")
				n.shape(v1alpha1.Shaping{Interface: "wan", Peers: peers})
				n.goesAs(datagram{to: direct6}, "reserved", 0)
				n.wantVerdict(v1alpha1.ReasonTrafficUnclassified, "turn off flow offload", func() { n.goesAs(datagram{pod: 1, to: direct6}, "unclassified", 0) })
			})
		})
	}
}

func TestNATAboveAMacvlanIsReported(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.stackMacvlan()
		n.bypassed = true
		n.up("lo", podAddress(1, netip.IPv6Unspecified()).String()+"/128")
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		n.goesAs(datagram{to: direct6}, "reserved", 0)
		n.wantVerdict(v1alpha1.ReasonTrafficUnclassified, "turn off flow offload", func() { n.goesAs(datagram{pod: 1, to: direct6}, "unclassified", 0) })
	})
}

func TestAFrameThatIsNotIPCannotChooseItsClass(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.needProgram()
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
		must(t, err)
		defer func() { must(t, unix.Close(socket)) }()
		must(t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_PRIORITY, int(handle(n.link().Grants[0].ID))))
		to := &unix.SockaddrLinklayer{Ifindex: n.up("wan").Attrs().Index, Protocol: 0xb588, Halen: 6}
		if got := n.describe(n.classOf(func() { must(t, unix.Sendto(socket, make([]byte, datagramBytes), 0, to)) })); got != "unclassified" {
			t.Errorf("The frame went %s", got)
		}
	})
}

func TestWhatComesFromThePeersCrossesOnlyAGatewaysLink(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		for mode, want := range map[v1alpha1.ShapingMode]string{v1alpha1.ShapingPerNode: "reserved", v1alpha1.ShapingShared: "unshaped"} {
			n.shape(v1alpha1.Shaping{Interface: "wan", Mode: mode, Peers: []v1alpha1.CIDR{"10.244.1.0/24"}})
			n.goesAs(datagram{to: direct}, want, 0)
		}
	})
}

func TestAnOverwrittenPriorityIsReported(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.attach("wan", ebpf.AttachTCXEgress, asm.Mov.Imm(asm.R0, tcxPass), asm.StoreMem(asm.R1, skbPriority, asm.R0, asm.Word), asm.Return())
		n.shape(v1alpha1.Shaping{Interface: "wan", Peers: peerings["peers"]})
		n.wantVerdict(v1alpha1.ReasonTrafficUnclassified, "priority overwritten", func() { n.send(datagram{to: direct}) })
	})
}

func TestANeighbourThatMasqueradesIsReported(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		for _, to := range []string{direct, direct6} {
			n.wantVerdict(v1alpha1.ReasonTrafficMasqueraded, "masqueraded as neighbour,", func() { n.send(datagram{to: to, pod: neighbour, hopLimit: 63}) })
		}
	})
}

func TestANeighboursOverlayIsReported(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.tossTo(1, direct, 4789) })
		n.wantVerdict(v1alpha1.ReasonTrafficEncapsulated, "another node's overlay", func() { n.tossTo(neighbour, direct, 4789) })
	})
}

// Policy-based IPsec has a packet pass the rules twice, and keeps its priority. Here a rule stands in for the first pass.
func TestPolicyBasedIPsecIsReported(t *testing.T) {
	for name, peers := range map[string]v1alpha1.CIDR{"peers behind the tunnel": "10.55.0.0/16", "its far end as the peer": direct + "/32"} {
		t.Run(name, func(t *testing.T) {
			sandboxed(t, func() {
				n := newNetwork(t)
				n.shape(v1alpha1.Shaping{Interface: "wan", Peers: []v1alpha1.CIDR{peers}})
				n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.tossTo(1, direct, 4500) })
				first := n.link().Grants[0].ID
				if peers == direct+"/32" {
					first = plan.UnlinkedClass
				}
				conn, earlier := new(nftables.Conn), baseChain("first", beforeSourceNAT-1).Chain
				earlier.Table = conn.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "ipsec"})
				conn.AddRule(&nftables.Rule{Table: earlier.Table, Chain: conn.AddChain(earlier), Exprs: classify(handle(first))})
				must(t, conn.Flush())
				n.wantVerdict(v1alpha1.ReasonTrafficEncapsulated, "xfrm interface", func() { n.tossTo(1, direct, 4500) })
			})
		})
	}
}

func TestReservedTrafficByAnotherInterfaceIsReported(t *testing.T) {
	onEachDatapath(t, func(n *network) {
		t := n.t
		n.add(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "spare"}, PeerName: "spare-peer"})
		n.up("spare-peer")
		n.add(&netlink.Macvlan{LinkAttrs: netlink.LinkAttrs{Name: "second", ParentIndex: n.up("spare", "10.55.0.1/24").Attrs().Index}})
		second := n.up("second", "10.56.0.1/24")
		if problem := n.try(v1alpha1.Shaping{Peers: []v1alpha1.CIDR{"10.55.0.0/24"}}); problem == nil || !strings.Contains(problem.Message, "hands packets to the CNI") {
			t.Errorf("For peers behind a veth that stays on the node, the problem is %v", problem)
		}

		// Only one address of the range is routed by the second interface, so looking the range up does not show it.
		const stray = "10.77.0.99"
		must(t, netlink.RouteAdd(&netlink.Route{LinkIndex: second.Attrs().Index, Dst: &net.IPNet{IP: net.ParseIP(stray), Mask: net.CIDRMask(32, 32)}}))
		must(t, netlink.NeighAdd(&netlink.Neigh{LinkIndex: second.Attrs().Index, IP: net.ParseIP(stray), HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 1}, State: netlink.NUD_PERMANENT}))
		n.shape(v1alpha1.Shaping{Peers: []v1alpha1.CIDR{"10.77.0.0/24"}})
		n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.toss(0, direct); n.toss(1, stray) })
		n.wantVerdict(v1alpha1.ReasonTrafficMisrouted, "another interface than wan", func() { n.toss(0, stray) })
		n.shape(v1alpha1.Shaping{Interface: "wan", Peers: []v1alpha1.CIDR{"10.77.0.0/24"}})
		n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.toss(0, stray) })
		n.wantPrograms("second")
	})
}

func TestTheInterfaceUnderALinksOwnIsNotAnother(t *testing.T) {
	bridge := func(n *network) {
		n.add(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "upper"}})
		n.moveAddressesTo("upper")
		must(n.t, netlink.LinkSetMaster(n.up("wan"), n.up("upper")))
	}
	for name, stack := range map[string]func(*network){"macvlan": (*network).stackMacvlan, "bridge": bridge} {
		t.Run(name, func(t *testing.T) {
			onEachDatapath(t, func(n *network) {
				stack(n)
				n.up("wan", "10.55.0.1/24")
				n.shape(v1alpha1.Shaping{Peers: []v1alpha1.CIDR{"10.77.0.0/24"}})
				n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.goesAs(datagram{to: direct}, "reserved", 0) })
			})
		})
	}
}

func TestATunnelThatHidesPodsIsReported(t *testing.T) {
	for name, capabilities := range map[string][]int{"with the program": {unix.CAP_NET_ADMIN, unix.CAP_BPF}, "without": {unix.CAP_NET_ADMIN}} {
		t.Run(name, func(t *testing.T) {
			sandboxed(t, func() {
				n := newNetwork(t)
				n.capabilities, n.bypassed = capabilities, len(capabilities) > 1
				n.add(&netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "vpn"}, Mode: netlink.TUNTAP_MODE_TUN, Queues: 1})
				n.up("vpn", "10.66.0.1/24")
				n.shape(v1alpha1.Shaping{Interface: "wan"})
				// The node sends what a VPN's process would.
				wrapped := func(pod, datagrams int, to string) func() {
					return func() {
						for range datagrams {
							n.toss(pod, "10.66.0.2")
						}
						for range datagrams {
							n.send(datagram{fromNode: true, to: to})
						}
					}
				}
				n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.toss(0, "10.66.0.2") })
				n.wantVerdict(v1alpha1.ReasonInForce, "", wrapped(1, 8, direct))
				n.wantVerdict(v1alpha1.ReasonInForce, "", wrapped(0, 1, direct)) // the node's own DNS may be as much
				n.wantVerdict(v1alpha1.ReasonTrafficEncapsulated, "name the tunnel's own interface", wrapped(0, 8, direct))
				// What a tunnel in the kernel sends, such as WireGuard, has the tunnel as its input interface.
				n.wantVerdict(v1alpha1.ReasonTrafficEncapsulated, "name the tunnel's own interface", wrapped(0, 8, tunnelled))
				n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.send(datagram{to: direct}) })

				n.shape(v1alpha1.Shaping{Interface: "vpn"})
				own := n.open(n.node, netip.MustParseAddr("10.66.0.1"))
				n.wantVerdict(v1alpha1.ReasonInForce, "", func() {
					n.toss(0, "10.66.0.2")
					_, err := own.WriteTo(make([]byte, datagramBytes), &net.UDPAddr{IP: net.ParseIP("10.66.0.2"), Port: 9})
					must(t, err)
				})
			})
		})
	}
}

func TestALinkUnderAShapedTunnelIsReported(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.shape(v1alpha1.Shaping{Interface: "wan"}, v1alpha1.Shaping{Interface: "overlay"})
		slices.Reverse(n.plan.Interfaces)
		n.wantVerdict(v1alpha1.ReasonTrafficEncapsulated, "a tunnel that another Link shapes", func() { n.send(datagram{to: tunnelled}) })
	})
}

// It is the kernel that keeps the pace here, so a slow machine can only lower what the wire carries.
func TestSmallSegmentsDoNotOverfillTheLine(t *testing.T) {
	const lineRate, segments = 4e6, 60
	for name, test := range map[string]struct {
		pod, size int
		on        v1alpha1.InterfaceName
		to        string
		// frame is what each segment takes of the wire.
		frame float64
	}{
		"reserved, of 100 bytes":   {0, 100, "wan", direct, 166},
		"unreserved, of one byte":  {1, 1, "wan", direct, 84},
		"on a tunnel's interface":  {0, 100, "overlay", tunnelled, 216},
		"under a tunnel, one byte": {1, 1, "wan", tunnelled, 117},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sandboxed(t, func() {
				n := newNetwork(t)
				n.shape(v1alpha1.Shaping{Interface: test.on, LineRate: *resource.NewQuantity(lineRate, resource.DecimalSI)})
				n.send(datagram{to: test.to})
				to := netip.MustParseAddr(test.to)
				receiver := n.open(n.far, to)
				sender := n.open(n.pods, podAddress(test.pod, to), [3]int{unix.SOL_UDP, unix.UDP_SEGMENT, test.size})
				var meter usage.Meter
				// flood returns the share of the line that some rounds have taken.
				flood := func(rounds int, scaled bool) float64 {
					began, before := time.Now(), n.counters()[n.link().Top.ID].Segments
					for range rounds {
						for range 200 {
							for range 4 {
								_, _ = sender.WriteTo(make([]byte, segments*test.size), receiver.LocalAddr().(*net.UDPAddr)) // most are dropped
							}
							time.Sleep(time.Millisecond)
						}
						sample, err := n.Sample(test.on, time.Now())
						if must(t, err); scaled {
							must(t, n.SetRates(n.plan.Interfaces[0], meter.Observe(n.plan.Interfaces[0], sample)))
						}
					}
					return float64(n.counters()[n.link().Top.ID].Segments-before) * test.frame * 8 / lineRate / time.Since(began).Seconds()
				}
				for flood(1, false) < 1.1 {
					t.Log("The flood does not overfill the line yet")
				}
				// A round in which this process stalls shows less than the flood's worst.
				share := flood(2, true)
				for tries := 0; tries == 0 || share > 1.03; tries++ {
					if share = flood(5, true); tries == 4 {
						t.Fatalf("The flood takes %.2f of the line", share)
					}
				}
				t.Logf("The flood takes %.2f of the line", share)
			})
		})
	}
}

func TestQueuesHoldTheInterfacesLargestPacket(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		if err := netlink.LinkSetGSOMaxSize(n.up("wan"), 256<<10); err != nil {
			t.Skipf("Cannot turn on BIG TCP: %v", err)
		}
		n.shape(v1alpha1.Shaping{Interface: "wan", LineRate: resource.MustParse("1M")})
		wan := n.trees["wan"]
		classes, _, err := readClasses(wan.index())
		must(t, err)
		if c := classes[n.link().Grants[0].ID]; c.quantum <= 256<<10 || wan.queueBytes(c) <= 256<<10 {
			t.Errorf("A grant's class is %+v, with a queue of %d bytes", c, wan.queueBytes(c))
		}
	})
}
