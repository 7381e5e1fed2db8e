package kernel

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

// outside holds addresses that are set aside for documentation, so that only a default route leads
// to them. They are looked up, and nothing is sent there.
var outside = []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}

// InterfaceTo returns the interface by which the node reaches some peers, or the outside if there are none.
// It asks the kernel once for each address, until Invalidate.
func (k *Kernel) InterfaceTo(peers plan.Peers) (v1alpha1.InterfaceName, *plan.Problem) {
	names := sets.New[string]()
	for _, candidates := range samples(peers) {
		for _, address := range candidates {
			found, err := k.wayTo(address)
			if err != nil {
				return "", plan.NewProblem(v1alpha1.ReasonKernelError, "looking up the route to %s: %v", address, err)
			}
			if names.Insert(found.interfaces...); len(found.interfaces) > 0 {
				break
			}
		}
	}
	switch sorted := sets.List(names); len(sorted) {
	case 0:
		return "", plan.NewProblem(v1alpha1.ReasonInterfaceNotFound, "no route leads to the link's peers; add one, or set spec.shaping.interface")
	case 1:
		if k.leadsBackIn(v1alpha1.InterfaceName(sorted[0])) {
			return "", plan.NewProblem(v1alpha1.ReasonInterfaceAmbiguous,
				"the route to the link's peers leads to %s, which hands packets to the CNI; set spec.shaping.interface to the one by which they leave the node", sorted[0])
		}
		return v1alpha1.InterfaceName(sorted[0]), nil
	default:
		return "", plan.NewProblem(v1alpha1.ReasonInterfaceAmbiguous,
			"the link's peers are reached by %s; set spec.shaping.interface, or narrow the peers", strings.Join(sorted, " and "))
	}
}

// leadsBackIn reports whether an interface is a veth whose other end is on the node too, as cilium_host is.
func (k *Kernel) leadsBackIn(name v1alpha1.InterfaceName) bool {
	all, err := k.inventory() // Apply reports its error
	return err == nil && slices.ContainsFunc(all.devices, func(d device) bool { return d.name() == name && d.Type() == "veth" && d.Attrs().NetNsID < 0 })
}

// samples returns, for each range that is to be looked up, addresses to try until one has a route. If the
// peers include the outside then that stands for them all, since the rest have routes to local networks too.
func samples(peers plan.Peers) (all [][]netip.Addr) {
	for _, address := range outside {
		if len(peers) == 0 || slices.ContainsFunc(peers, func(r netipx.IPRange) bool { return r.Contains(address) }) {
			all = append(all, []netip.Addr{address})
		}
	}
	if len(all) > 0 {
		return all
	}
	for _, r := range peers {
		// The ends of a range may be a network's own address and its broadcast, or the node's.
		inner := []netip.Addr{r.From().Next(), r.To().Prev(), r.From(), r.To()}
		all = append(all, slices.DeleteFunc(inner, func(address netip.Addr) bool { return !r.Contains(address) }))
	}
	return all
}

// NextHop implements plan.Network.
func (k *Kernel) NextHop(address netip.Addr) netip.Addr {
	found, _ := k.wayTo(address) // the address is only a hint
	return found.nextHop
}

// way is the route to an address. It has no interfaces if that is the node's own, or out of reach.
type way struct {
	interfaces []string
	nextHop    netip.Addr
}

func (k *Kernel) wayTo(address netip.Addr) (found way, _ error) {
	if found, known := k.routes[address]; known {
		return found, nil
	}
	routes, err := netlink.RouteGetWithOptions(address.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true})
	if err != nil && !slices.Contains([]error{unix.ENETUNREACH, unix.EHOSTUNREACH, unix.EACCES, unix.EINVAL, unix.EOPNOTSUPP}, err) {
		return way{}, err // those are the answers for no route, for one that rejects, and with no IPv6
	}
	for _, route := range routes {
		found.nextHop, _ = netipx.FromStdIP(route.Gw)
		indexes := []int{route.LinkIndex}
		for _, hop := range route.MultiPath {
			indexes = append(indexes, hop.LinkIndex)
		}
		for _, index := range indexes {
			if route.Type != unix.RTN_UNICAST || index == 0 {
				continue
			}
			link, err := netlink.LinkByIndex(index)
			if err != nil {
				return way{}, fmt.Errorf("finding its interface: %w", err)
			}
			found.interfaces = append(found.interfaces, link.Attrs().Name)
		}
	}
	if k.routes == nil {
		k.routes = map[netip.Addr]way{}
	}
	k.routes[address] = found
	return found, nil
}
