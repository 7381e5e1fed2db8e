package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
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
	// bypassed is set if the pods' datagrams are to pass no hook of nftables.
	bypassed bool
	// redirection is the program that sees to that, and sends them to redirectedTo.
	redirection  link.Link
	redirectedTo string
	// capabilities are those that the agent has.
	capabilities []int
}

// Addresses that far has.
const (
	direct, direct6       = "10.77.0.2", "fd77::2"
	tunnelled, tunnelled6 = "10.244.2.2", "fd44:2::2"
)

// podCount is how many addresses pods has, of each family. The first has the reservation.
const podCount = 40

// neighbour is the one of those that stands for another node, where the reservation has a pod too.
const neighbour = podCount - 1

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
	n := &network{t: t, capabilities: []int{unix.CAP_NET_ADMIN, unix.CAP_BPF}}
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

// shape puts some Links in force, on which the first pod has a grant.
func (n *network) shape(shapings ...v1alpha1.Shaping) {
	n.t.Helper()
	if problem := n.try(shapings...); problem != nil {
		n.t.Fatalf("The plan is not in force: %v", *problem)
	}
}

// try is shape for Links that may have a problem.
func (n *network) try(shapings ...v1alpha1.Shaping) (problem *plan.Problem) {
	n.t.Helper()
	lineRate := resource.MustParse("200M")
	if !shapings[0].LineRate.IsZero() {
		lineRate = shapings[0].LineRate
	}
	percent := func(n int64) resource.Quantity {
		return *resource.NewQuantity(lineRate.Value()*n/100, resource.DecimalSI)
	}
	meta, grant := metav1.ObjectMeta{Name: "it", Labels: map[string]string{v1alpha1.ReservationLabel: "it"}}, &v1alpha1.Grant{Bandwidth: percent(60)}
	objects := plan.Objects{
		Now: time.Now(), Network: &n.Kernel,
		Pods: []*corev1.Pod{
			{ObjectMeta: meta, Status: corev1.PodStatus{PodIPs: []corev1.PodIP{{IP: "10.244.1.2"}, {IP: "fd44:1::2"}}}},
			{ObjectMeta: meta, Spec: corev1.PodSpec{NodeName: "neighbour"}, Status: corev1.PodStatus{
				PodIPs: []corev1.PodIP{{IP: "10.245.0.2"}}, HostIPs: []corev1.HostIP{{IP: fmt.Sprint("10.244.1.", 2+neighbour)}, {IP: fmt.Sprint("fd44:1::", 2+neighbour)}},
			}},
		},
		Reservations: []*v1alpha1.PathReservation{{ObjectMeta: meta, Status: v1alpha1.PathReservationStatus{
			Grant: grant, Conditions: []metav1.Condition{{Type: v1alpha1.ConditionActive, Status: metav1.ConditionTrue}},
		}}},
	}
	for i, shaping := range shapings {
		link := &v1alpha1.Link{Spec: v1alpha1.LinkSpec{Capacity: percent(90), Shaping: &shaping}}
		link.Name, shaping.LineRate = fmt.Sprint("link", i), lineRate
		objects.Links, grant.Path = append(objects.Links, link), append(grant.Path, v1alpha1.LinkName(link.Name))
	}

	defer keepCapabilities(n.t, n.capabilities...)()
	n.Invalidate(n.Inspection()())
	n.plan = plan.Make(objects, n.plan)
	problems, err := n.Apply(n.plan)
	if must(n.t, err); !n.Inspection()().tableInForce {
		n.t.Fatal("The table does not hold the plan")
	}
	for _, name := range grant.Path {
		problem = cmp.Or(problem, n.plan.Problems[name], problems[n.plan.InterfaceOf(name)])
	}
	return problem
}

// datagram is one that a pod sends, or the node if fromNode is set.
type datagram struct {
	pod            int
	fromNode       bool
	to             string
	dscp, priority int
	// hopLimit is the default if it is zero.
	hopLimit int
}

func (n *network) counters() usage.Classes {
	n.t.Helper()
	sample, err := n.Sample(n.plan.Interfaces[0].Name, time.Now())
	must(n.t, err)
	return sample.Classes
}

// open returns a socket in a namespace, with options given as level, name and value.
func (n *network) open(namespace *os.File, address netip.Addr, options ...[3]int) (conn *net.UDPConn) {
	n.t.Helper()
	n.in(namespace, func() {
		var err error
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		must(n.t, err)
	})
	n.t.Cleanup(func() { must(n.t, conn.Close()) })
	raw, err := conn.SyscallConn()
	for _, o := range options {
		must(n.t, errors.Join(err, raw.Control(func(fd uintptr) { must(n.t, unix.SetsockoptInt(int(fd), o[0], o[1], o[2])) })))
	}
	return conn
}

// attach adds a program to the end of an interface's, as a CNI does.
func (n *network) attach(name string, hook ebpf.AttachType, code ...asm.Instruction) link.Link {
	n.t.Helper()
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, License: "Apache-2.0", Instructions: code})
	if err != nil {
		n.t.Skipf("Cannot load a program: %v", err)
	}
	defer func() { must(n.t, program.Close()) }()
	attached, err := link.AttachTCX(link.TCXOptions{Interface: n.up(name).Attrs().Index, Program: program, Attach: hook})
	if err != nil {
		n.t.Skipf("Cannot attach a program: %v", err)
	}
	n.t.Cleanup(func() { must(n.t, attached.Close()) })
	return attached
}

// steer has the pods' datagrams go straight to the interface that leads to an address, as BPF host routing
// does, if they are to bypass nftables.
func (n *network) steer(address netip.Addr) {
	n.t.Helper()
	way, err := n.wayTo(address)
	if must(n.t, err); !n.bypassed || n.redirectedTo == way.interfaces[0] {
		return
	}
	if n.redirectedTo = way.interfaces[0]; n.redirection != nil {
		must(n.t, n.redirection.Detach())
	}
	n.redirection = n.redirect("host", n.redirectedTo)
}

// redirect has the datagrams that arrive by one interface go straight to another.
func (n *network) redirect(from, to string) link.Link {
	n.t.Helper()
	return n.attach(from, ebpf.AttachTCXIngress,
		asm.Mov.Imm(asm.R0, tcxNext), asm.LoadMem(asm.R2, asm.R1, skbLength, asm.Word), asm.JLT.Imm(asm.R2, datagramBytes, "return"),
		asm.Mov.Imm(asm.R1, int32(n.up(to).Attrs().Index)), asm.Mov.Imm(asm.R2, 0), asm.Mov.Imm(asm.R3, 0), asm.Mov.Imm(asm.R4, 0),
		asm.FnRedirectNeigh.Call(), asm.Return().WithSymbol("return"))
}

// onEachDatapath runs a test with the pods' datagrams routed by the kernel, and redirected by BPF.
func onEachDatapath(t *testing.T, test func(*network)) {
	for name, bypassed := range map[string]bool{"routed": false, "redirected": true} {
		t.Run(name, func(t *testing.T) {
			sandboxed(t, func() {
				n := newNetwork(t)
				n.bypassed = bypassed
				test(n)
			})
		})
	}
}

// datagramBytes is far more than neighbour discovery sends.
const datagramBytes = 1200

// send returns the class in which a datagram leaves the shaped interface, and the DSCP that it arrives with.
func (n *network) send(d datagram) (class plan.ClassID, dscp int) {
	n.t.Helper()
	to := netip.MustParseAddr(d.to)
	level, mark, report, hops := unix.IPPROTO_IP, unix.IP_TOS, unix.IP_RECVTOS, unix.IP_TTL
	if to.Is6() {
		level, mark, report, hops = unix.IPPROTO_IPV6, unix.IPV6_TCLASS, unix.IPV6_RECVTCLASS, unix.IPV6_UNICAST_HOPS
	}
	namespace, from := n.pods, podAddress(d.pod, to)
	if d.fromNode {
		namespace, from = n.node, to.Prev()
	} else {
		n.steer(to)
	}
	receiver := n.open(n.far, to, [3]int{level, report, 1})
	sender := n.open(namespace, from, [3]int{level, mark, d.dscp << 2}, [3]int{unix.SOL_SOCKET, unix.SO_PRIORITY, d.priority}, [3]int{level, hops, cmp.Or(d.hopLimit, -1)})

	control := make([]byte, 64)
	class = n.classOf(func() {
		_, sendErr := sender.WriteTo(make([]byte, datagramBytes), receiver.LocalAddr())
		_, length, _, _, receiveErr := receiver.ReadMsgUDP(make([]byte, datagramBytes), control)
		must(n.t, errors.Join(sendErr, receiveErr))
		control = control[:length]
	})
	messages, err := unix.ParseSocketControlMessage(control)
	must(n.t, err)
	for _, part := range messages[0].Data { // one byte or a word, in either order
		dscp |= int(part >> 2)
	}
	return class, dscp
}

// classOf returns the class that carries a datagram's worth of bytes during some work.
func (n *network) classOf(work func()) (class plan.ClassID) {
	n.t.Helper()
	before := n.counters()
	work()
	for id, after := range n.counters() {
		if id >= plan.DefaultClass && after.Since(before[id]).SentBytes >= datagramBytes {
			class = id
		}
	}
	return class
}

// masquerade has the node hide the pods' IPv4 addresses.
func (n *network) masquerade() {
	n.t.Helper()
	conn := new(nftables.Conn)
	table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyIPv4, Name: "cni"})
	conn.AddRule(&nftables.Rule{Table: table, Exprs: rule{&expr.Masq{}}, Chain: conn.AddChain(&nftables.Chain{
		Table: table, Name: "out", Type: nftables.ChainTypeNAT, Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	})})
	if err := conn.Flush(); err != nil {
		n.t.Skipf("Cannot masquerade: %v", err)
	}
}

// keepCapabilities takes all others from this thread.
func keepCapabilities(t *testing.T, capabilities ...int) (restore func()) {
	t.Helper()
	header := &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var had [2]unix.CapUserData
	must(t, unix.Capget(header, &had[0]))
	kept := had
	kept[0].Effective, kept[1].Effective = 0, 0
	for _, c := range capabilities {
		kept[c/32].Effective |= 1 << (c % 32)
	}
	must(t, unix.Capset(header, &kept[0]))
	return func() { must(t, unix.Capset(header, &had[0])) }
}

// needProgram skips a test on a kernel with no tcx, or for a user who may not load programs.
func (n *network) needProgram() {
	n.t.Helper()
	var p programs
	if _, _, err := (hook{loopbackIndex, ebpf.AttachTCXEgress}).attached(); err != nil || errors.Is(p.load(false), unix.EPERM) {
		n.t.Skip("Cannot run a tcx program")
	}
	p.close()
}

func (n *network) link() *plan.Link { return &n.plan.Interfaces[0].Links[0] }

// describe says whether a class of the first interface is reserved, unreserved, unclassified or unshaped.
func (n *network) describe(class plan.ClassID) string {
	switch link := n.link(); {
	case class == link.Grants[0].ID:
		return "reserved"
	case link.Lane(0).ID <= class && class <= link.Lane(plan.Lanes-1).ID:
		return "unreserved"
	case class == link.Unclassified.ID:
		return "unclassified"
	case class == plan.UnlinkedClass:
		return "unshaped"
	default:
		return fmt.Sprintf("in class %x", class)
	}
}

// goesAs fails the test unless a datagram leaves in some kind of class, and arrives with some DSCP.
func (n *network) goesAs(d datagram, want string, wantDSCP int) {
	n.t.Helper()
	if class, dscp := n.send(d); n.describe(class) != want || dscp != wantDSCP {
		n.t.Errorf("%+v went %s with DSCP %d, want %s with %d", d, n.describe(class), dscp, want, wantDSCP)
	}
}
