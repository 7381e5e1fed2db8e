package kernel

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// inventory is a node's interfaces and addresses.
type inventory struct {
	// devices is in order of name.
	devices   []device
	addresses []netip.Addr
	// hasSubnet holds the indexes of those that have an address on some network. A pod's veth has none, or only a /32.
	hasSubnet map[int]bool
}

// inventory asks the kernel once, until Invalidate.
func (k *Kernel) inventory() (*inventory, error) {
	if k.known != nil {
		return k.known, nil
	}
	links, err := whole(netlink.LinkList)
	addresses, addressesErr := whole(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err = cmp.Or(err, addressesErr); err != nil {
		return nil, fmt.Errorf("listing the interfaces: %w", err)
	}
	k.known = &inventory{hasSubnet: map[int]bool{}}
	for _, link := range links {
		k.known.devices = append(k.known.devices, newDevice(link))
	}
	slices.SortFunc(k.known.devices, func(a, b device) int { return cmp.Compare(a.name(), b.name()) })
	for _, address := range addresses {
		if ip, ok := netipx.FromStdIP(address.IP); ok {
			k.known.addresses = append(k.known.addresses, ip)
			if bits, _ := address.Mask.Size(); bits < ip.BitLen() && ip.IsGlobalUnicast() {
				k.known.hasSubnet[address.LinkIndex] = true
			}
		}
	}
	return k.known, nil
}

// wrappers returns the interfaces through which a packet may reach a shaped one with its pod hidden.
func (all *inventory) wrappers(shaped map[v1alpha1.InterfaceName]*tree) (wrappers []device) {
	parents := map[int]bool{}
	for _, t := range shaped {
		if t.detour != nil {
			parents[t.detour.from.index()] = true
		} else if t.Link != nil {
			parents[t.index()] = true
		}
	}
	for _, d := range all.devices {
		if w, ok := d.wrapping(); ok && (!w.stacked || parents[d.Attrs().ParentIndex]) {
			wrappers = append(wrappers, d)
		}
	}
	return wrappers
}

// uplinks returns the interfaces that lead out of the node, and not to its own pods.
func (all *inventory) uplinks() []device {
	isPair := func(d device) bool { return d.Type() == "veth" || d.Type() == "netkit" }
	return slices.DeleteFunc(slices.Clone(all.devices), func(d device) bool {
		switch {
		case d.index() == loopbackIndex || d.Attrs().RawFlags&unix.IFF_UP == 0:
			return true
		case d.Type() == "bridge":
			return !slices.ContainsFunc(all.devices, func(port device) bool { return port.Attrs().MasterIndex == d.index() && !isPair(port) })
		default:
			return isPair(d) && !all.hasSubnet[d.index()]
		}
	})
}

// externalIndexes returns the indexes of the uplinks, by which other machines' packets arrive. It has zero too,
// which stands for the node's own packets, and for any before Linux 5.5.
func (all *inventory) externalIndexes() []uint32 {
	indexes := []uint32{0}
	for _, d := range all.uplinks() {
		indexes = append(indexes, uint32(d.index()))
	}
	return indexes
}

// otherUplinks returns the interfaces that lead out of the node, and not through a given one. It leaves out tunnels
// and bridges, either of which may send through that one.
func (all *inventory) otherUplinks(name v1alpha1.InterfaceName) []device {
	own := slices.IndexFunc(all.devices, func(d device) bool { return d.name() == name })
	return slices.DeleteFunc(all.uplinks(), func(d device) bool {
		w, wraps := wrappings[d.Type()]
		return own < 0 || d.name() == name || d.Type() == "bridge" || wraps && (!w.stacked || d.Attrs().ParentIndex == all.devices[own].index())
	})
}

// monitoredUplinks returns those of otherUplinks on which the egress program counts misrouted packets. It leaves
// out lower devices, where the program would also see what was routed to the bond or the VLAN above.
func (all *inventory) monitoredUplinks(name v1alpha1.InterfaceName) []device {
	return slices.DeleteFunc(all.otherUplinks(name), func(d device) bool {
		return !all.hasSubnet[d.index()] || d.Attrs().MasterIndex != 0 || slices.ContainsFunc(all.devices, func(upper device) bool {
			return wrappings[upper.Type()].stacked && upper.Attrs().ParentIndex == d.index()
		})
	})
}

// TunnelBytes implements plan.Network.
func (k *Kernel) TunnelBytes() (most int) {
	all, err := k.inventory()
	if err != nil {
		return 0 // Apply reports it
	}
	for _, d := range all.devices {
		if w, ok := d.wrapping(); ok && !w.stacked {
			most = max(most, w.headerBytes)
		}
	}
	return most
}
