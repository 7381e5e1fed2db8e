package kernel

import (
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
)

const ethernetHeaderBytes = 14

// wrapping is what one kind of interface does to a packet, on its way to another.
type wrapping struct {
	// headerBytes is what it adds to the IP packet, besides the Ethernet header of the interface under it.
	headerBytes int
	// stacked is set if it sends straight to its parent, and otherwise it is a tunnel.
	stacked bool
	// opaque is set if the packet may lose its priority.
	opaque bool
	// attachesState is set if it passes more than bytes on with a packet that arrives, such as the tunnel's key.
	attachesState bool
}

// wrappings holds the usual sizes: IPv4 outside a tunnel, and one option in Geneve.
var wrappings = map[string]wrapping{
	"vlan": {headerBytes: 4, stacked: true}, "macvlan": {stacked: true}, "ipvlan": {stacked: true},
	"vxlan": {headerBytes: 50, attachesState: true}, "geneve": {headerBytes: 58, attachesState: true},
	"ipip": {headerBytes: 20, attachesState: true}, "ip6tnl": {headerBytes: 48, attachesState: true},
	"gre": {headerBytes: 28, attachesState: true}, "ip6gre": {headerBytes: 56, attachesState: true},
	"wireguard": {headerBytes: 60, opaque: true}, "tuntap": {headerBytes: 60, opaque: true},
	"xfrm": {headerBytes: 60, opaque: true, attachesState: true}, "vti": {headerBytes: 60, opaque: true, attachesState: true},
}

// device is a network interface.
type device struct {
	netlink.Link
	// headerBytes is what the wire carries of a packet beyond its Ethernet frame here.
	headerBytes int
}

func newDevice(link netlink.Link) device { return device{link, wrappings[link.Type()].headerBytes} }

func (d device) name() v1alpha1.InterfaceName { return v1alpha1.InterfaceName(d.Attrs().Name) }

func (d device) index() int { return d.Attrs().Index }

// wrapping is false for an interface that is down, or that wraps nothing.
func (d device) wrapping() (wrapping, bool) {
	w, ok := wrappings[d.Type()]
	return w, ok && d.Attrs().RawFlags&unix.IFF_UP != 0
}

// linkHeaderBytes is how much of a packet comes before its IP header.
func (d device) linkHeaderBytes() int {
	if d.Attrs().EncapType == "ether" {
		return ethernetHeaderBytes
	}
	return 0
}

// overhead is what the wire carries for each frame beyond the bytes that the kernel counts here.
func (d device) overhead() int {
	return usage.FramingBytes + d.headerBytes + ethernetHeaderBytes - d.linkHeaderBytes()
}

// largestPacket is that of GSO, with its segments' headers. One that is forwarded may have 64 KiB
// whatever this interface takes.
func (d device) largestPacket() uint32 {
	return max(64<<10, d.Attrs().GSOMaxSize, d.Attrs().GSOIPv4MaxSize) / 8 * 9
}

// unusable returns why an interface cannot be shaped, given the one that it is a port of, or nil.
func (d device) unusable(master device) *plan.Problem {
	switch master.Type() {
	case "vrf":
		return nil
	case "openvswitch":
		return openVSwitch(d.name())
	default:
		return plan.NewProblem(v1alpha1.ReasonInterfaceUnusable, "%s is a port of %s, and nothing is routed to it; name %[2]s in its place", d.name(), master.name())
	}
}

func openVSwitch(name v1alpha1.InterfaceName) *plan.Problem {
	return plan.NewProblem(v1alpha1.ReasonInterfaceUnusable, "%s belongs to Open vSwitch, which forwards and masquerades pods' traffic out of the agent's sight; "+
		"route the link's traffic through the node's own stack, and out by an interface that is not in Open vSwitch", name)
}
