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
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"k8s.io/apimachinery/pkg/api/resource"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
	"wayleave.dev/wayleave/internal/agent/verify"
)

// toss has a pod send a datagram that need not arrive.
func (n *network) toss(pod int, to string) {
	n.t.Helper()
	address := netip.MustParseAddr(to)
	n.steer(address)
	_, err := n.open(n.pods, podAddress(pod, address)).WriteToUDPAddrPort(make([]byte, datagramBytes), netip.AddrPortFrom(address, 9))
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
				wrapped := func(pod int) func() {
					return func() {
						n.toss(pod, "10.66.0.2")
						n.send(datagram{fromNode: true, to: direct})
					}
				}
				n.wantVerdict(v1alpha1.ReasonInForce, "", func() { n.toss(0, "10.66.0.2") })
				n.wantVerdict(v1alpha1.ReasonInForce, "", wrapped(1))
				n.wantVerdict(v1alpha1.ReasonTrafficEncapsulated, "name the tunnel's own interface", wrapped(0))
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
