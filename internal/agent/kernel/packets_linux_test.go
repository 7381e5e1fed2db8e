package kernel

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

// network is three namespaces, which have no other routes:
//
//	pods -- bridge cni0, node, interface wan -- far
//
// A VXLAN tunnel runs from the node to far, over wan.
type network struct {
	Kernel
	t               *testing.T
	pods, node, far *os.File
	plan            plan.Plan
}

// Addresses that far has.
const (
	direct, direct6       = "10.77.0.2", "fd77::2"
	tunnelled, tunnelled6 = "10.244.2.2", "fd44:2::2"
)

// podCount is how many addresses pods has, of each family. The first has the reservation.
const podCount = 40

func podAddress(i int, to netip.Addr) netip.Addr {
	if to.Is4() {
		return netip.MustParseAddr(fmt.Sprint("10.244.1.", 2+i))
	}
	return netip.MustParseAddr(fmt.Sprint("fd44:1::", 2+i))
}

func (n *network) thisNamespace() *os.File {
	file, err := os.Open("/proc/thread-self/ns/net")
	must(n.t, err)
	for name, value := range map[string]string{"ipv4/ip_forward": "1", "ipv6/conf/all/forwarding": "1", "ipv6/conf/default/accept_dad": "0"} {
		must(n.t, os.WriteFile("/proc/sys/net/"+name, []byte(value), 0))
	}
	return file
}

func (n *network) in(namespace *os.File, do func()) {
	must(n.t, unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET))
	do()
	must(n.t, unix.Setns(int(n.node.Fd()), unix.CLONE_NEWNET))
}

// up brings an interface up, with some addresses.
func (n *network) up(name string, addresses ...string) netlink.Link {
	n.t.Helper()
	link, err := netlink.LinkByName(name)
	must(n.t, errors.Join(err, netlink.LinkSetUp(link)))
	for _, text := range addresses {
		address, err := netlink.ParseAddr(text)
		address.Flags = unix.IFA_F_NODAD
		must(n.t, errors.Join(err, netlink.AddrAdd(link, address)))
	}
	return link
}

func (n *network) defaultRoutes(gateways ...string) {
	n.t.Helper()
	for _, gateway := range gateways {
		must(n.t, netlink.RouteAdd(&netlink.Route{Gw: net.ParseIP(gateway)}))
	}
}

func (n *network) add(link netlink.Link) {
	n.t.Helper()
	if err := netlink.LinkAdd(link); err != nil {
		n.t.Skipf("Cannot add a %s interface: %v", link.Type(), err)
	}
}

func newNetwork(t *testing.T) *network {
	t.Helper()
	n := &network{t: t}
	for _, namespace := range []**os.File{&n.pods, &n.far, &n.node} {
		must(t, unix.Unshare(unix.CLONE_NEWNET))
		*namespace = n.thisNamespace()
	}
	(&node{t: t}).needNFTables()
	tunnel := func(to string) netlink.Link {
		return &netlink.Vxlan{LinkAttrs: netlink.LinkAttrs{Name: "overlay"}, VxlanId: 1, Port: 8472, Group: net.ParseIP(to)}
	}

	n.add(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "cni0"}})
	n.add(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "host"}, PeerName: "eth0", PeerNamespace: netlink.NsFd(n.pods.Fd())})
	n.add(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "wan"}, PeerName: "eth0", PeerNamespace: netlink.NsFd(n.far.Fd())})
	n.add(tunnel(direct))
	must(t, netlink.LinkSetMaster(n.up("host"), n.up("cni0", "10.244.1.1/24", "fd44:1::1/64")))
	n.up("wan", "10.77.0.1/24", "fd77::1/64")
	n.up("overlay", "10.244.2.1/24", "fd44:2::1/64")
	n.in(n.pods, func() {
		for i := range podCount {
			n.up("eth0", podAddress(i, netip.IPv4Unspecified()).String()+"/24", podAddress(i, netip.IPv6Unspecified()).String()+"/64")
		}
		n.defaultRoutes("10.244.1.1", "fd44:1::1")
	})
	n.in(n.far, func() {
		n.add(tunnel("10.77.0.1"))
		n.up("eth0", direct+"/24", direct6+"/64")
		n.up("overlay", tunnelled+"/24", tunnelled6+"/64")
		for _, name := range []string{"all", "eth0", "overlay"} { // it has no route back to the pods
			must(t, os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte("0"), 0))
		}
	})
	return n
}

// shape puts a Link in force, on which the first pod has a grant.
func (n *network) shape(shaping v1alpha1.Shaping) *plan.Problem {
	n.t.Helper()
	shaping.LineRate = resource.MustParse("200M")
	meta := metav1.ObjectMeta{Name: "it", Labels: map[string]string{v1alpha1.ReservationLabel: "it"}}
	n.Doubt(n.Inspection()())
	n.plan = plan.Make(plan.Objects{
		Now: time.Now(), InterfaceTo: n.InterfaceTo,
		Links: []*v1alpha1.Link{{ObjectMeta: meta, Spec: v1alpha1.LinkSpec{Capacity: resource.MustParse("180M"), Shaping: &shaping}}},
		Pods:  []*corev1.Pod{{ObjectMeta: meta, Status: corev1.PodStatus{PodIPs: []corev1.PodIP{{IP: "10.244.1.2"}, {IP: "fd44:1::2"}}}}},
		Reservations: []*v1alpha1.PathReservation{{ObjectMeta: meta, Status: v1alpha1.PathReservationStatus{
			Grant:      &v1alpha1.Grant{Path: []v1alpha1.LinkName{"it"}, Bandwidth: resource.MustParse("120M")},
			Conditions: []metav1.Condition{{Type: v1alpha1.ConditionActive, Status: metav1.ConditionTrue}},
		}}},
	}, n.plan)
	problems, err := n.Apply(n.plan)
	if must(n.t, err); len(problems) > 0 || !n.Inspection()().tableInForce {
		n.t.Fatalf("The plan is not in force: %v", problems)
	}
	return n.plan.Problems["it"]
}

// datagram is one that a pod sends, or the node if fromNode is set.
type datagram struct {
	pod            int
	fromNode       bool
	to             string
	dscp, priority int
}

// send returns the class in which a datagram leaves the shaped interface, and the DSCP that it arrives with.
func (n *network) send(d datagram) (class plan.ClassID, dscp int) {
	n.t.Helper()
	const size = 1200 // far more than neighbour discovery sends meanwhile
	to := netip.MustParseAddr(d.to)
	level, mark, report := unix.IPPROTO_IP, unix.IP_TOS, unix.IP_RECVTOS
	if to.Is6() {
		level, mark, report = unix.IPPROTO_IPV6, unix.IPV6_TCLASS, unix.IPV6_RECVTCLASS
	}
	open := func(namespace *os.File, address netip.Addr, options ...[3]int) (conn *net.UDPConn) {
		n.in(namespace, func() {
			var err error
			conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
			must(n.t, err)
		})
		raw, err := conn.SyscallConn()
		for _, o := range options {
			must(n.t, errors.Join(err, raw.Control(func(fd uintptr) { must(n.t, unix.SetsockoptInt(int(fd), o[0], o[1], o[2])) })))
		}
		return conn
	}
	namespace, from := n.pods, podAddress(d.pod, to)
	if d.fromNode {
		namespace, from = n.node, to.Prev()
	}
	receiver := open(n.far, to, [3]int{level, report, 1})
	sender := open(namespace, from, [3]int{level, mark, d.dscp << 2}, [3]int{unix.SOL_SOCKET, unix.SO_PRIORITY, d.priority})
	defer func() { must(n.t, errors.Join(receiver.Close(), sender.Close())) }()

	name := n.plan.Interfaces[0].Name
	before, err := n.Counters(name)
	_, sendErr := sender.WriteTo(make([]byte, size), receiver.LocalAddr())
	control := make([]byte, 64)
	_, length, _, _, receiveErr := receiver.ReadMsgUDP(make([]byte, size), control)
	after, afterErr := n.Counters(name)
	messages, parseErr := unix.ParseSocketControlMessage(control[:length])
	must(n.t, errors.Join(err, sendErr, receiveErr, afterErr, parseErr))
	for id := range after {
		if id >= plan.DefaultClass && after[id].SentBytes-before[id].SentBytes >= size {
			class = id
		}
	}
	for _, part := range messages[0].Data { // one byte or a word, in either order
		dscp |= int(part >> 2)
	}
	return class, dscp
}

func (n *network) link() *plan.Link { return &n.plan.Interfaces[0].Links[0] }

// goesAs fails the test unless a datagram is reserved, unreserved or unshaped, and arrives with some DSCP.
func (n *network) goesAs(d datagram, want string, wantDSCP int) {
	n.t.Helper()
	class, dscp := n.send(d)
	got, link := fmt.Sprintf("in class %x", class), n.link()
	switch {
	case class == link.Grants[0].ID:
		got = "reserved"
	case link.Lane(0).ID <= class && class <= link.Lane(plan.Lanes-1).ID:
		got = "unreserved"
	case class == plan.DefaultClass:
		got = "unshaped"
	}
	if got != want || dscp != wantDSCP {
		n.t.Errorf("%+v went %s with DSCP %d, want %s with %d", d, got, dscp, want, wantDSCP)
	}
}

func TestAPodKeepsItsClassThroughATunnel(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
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

func TestUnreservedSendersAreSpreadByASecret(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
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
					used[lanes[pod]] = true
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

func TestOnlyReservedTrafficCarriesTheLinksDSCP(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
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
	sandboxed(t, func() {
		n := newNetwork(t)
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
			problem := n.shape(shaping)
			got := string(n.plan.InterfaceOf("it"))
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
