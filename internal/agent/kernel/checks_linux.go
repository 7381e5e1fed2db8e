package kernel

import (
	"fmt"
	"slices"

	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/agent/plan"
)

// This file has the rules that count traffic which may have missed its class. They change no packet.

// forwardedOnce is the hop limit of what a neighbour has sent itself, as this node forwards it. Its pods' packets have less.
const forwardedOnce = 64 - 1

func udpTo(number uint16) rule {
	return slices.Concat(metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_UDP), port(destinationPort, expr.CmpOpEq, number))
}

var (
	ipsec = []rule{metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_ESP), udpTo(4500)}
	// overlays matches the usual ports of VXLAN, Geneve and the CNIs' WireGuard, and IPIP and IPsec.
	overlays = append([]rule{udpTo(4789), udpTo(8472), udpTo(6081), udpTo(51820), udpTo(51871), metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_IPIP)}, ipsec...)
)

// countOtherNodes counts what the other nodes that have reserved pods send masqueraded, or in a tunnel.
func (r *ruleset) countOtherNodes(c *chain, link plan.Link) {
	if link.Shared {
		return
	}
	checks := newChain(fmt.Sprintf("%s_rule%d", c.Name, len(c.rules)))
	nodes := r.addAddressMaps(checks.Name + "_nodes")
	for address := range link.OtherNodes {
		nodes.set(address, rootHandle) // only the key matters
	}
	for _, f := range families {
		c.add(f.load(source), nodes[f.version].lookup(), jumpTo(checks.Name))
		checks.count(counter{link.Name, masqueraded}, f.matches(), header(f.hopLimitOffset, 1), compare(expr.CmpOpLt, forwardedOnce))
	}
	for _, overlay := range overlays {
		checks.count(counter{link.Name, rewrapped}, overlay)
	}
	r.chains = append(r.chains, checks)
}

// countUntagged is for a chain that has dealt with every tag. A packet of the node's own tunnels that has none bypassed the rules,
// unless a program on the node sent what is inside.
func (r *ruleset) countUntagged(c *chain, link plan.Link) {
	if len(r.tunnelPorts) == 0 {
		return
	}
	checks := newChain(c.Name + "_untagged")
	checks.add(hasSocket, returnToCaller)
	checks.count(counter{link.Name, untagged})
	for _, number := range r.tunnelPorts {
		c.add(udpTo(number), hasLocalSource, jumpTo(checks.Name))
	}
	r.chains = append(r.chains, checks)
}

func tunnelPorts(devices []device) (ports []uint16) {
	for _, d := range devices {
		switch tunnel := d.Link.(type) {
		case *netlink.Vxlan:
			ports = append(ports, uint16(tunnel.Port))
		case *netlink.Geneve:
			ports = append(ports, tunnel.Dport)
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

// countUnlinkedIPsec counts reserved packets that policy-based IPsec has given a destination which is not a peer.
func countUnlinkedIPsec(c *chain, i plan.Interface) {
	for _, link := range i.Links {
		for _, encrypted := range ipsec {
			c.count(counter{link.Name, rewrapped}, isReservedClass, encrypted)
		}
	}
}

// countMisrouted counts what reserved pods send to a link's peers by some other interfaces, as under source routing.
func (r *ruleset) countMisrouted(base *chain, name string, i plan.Interface, others []device) {
	for _, link := range i.Links {
		if !link.OnlyWay || len(others) == 0 {
			continue
		}
		checks := newChain(fmt.Sprintf("%s_link%x_others", name, link.Top.ID))
		pods := r.addAddressMaps(checks.Name + "_pods")
		for address := range link.Pods {
			pods.set(address, rootHandle) // only the key matters
		}
		for _, peers := range link.Peers {
			f := familyOf(peers.From())
			checks.count(counter{link.Name, misrouted}, within(destination, peers), f.load(source), pods[f.version].lookup())
		}
		for _, other := range others {
			base.add(leavesBy(other.name()), jumpTo(checks.Name))
		}
		r.chains = append(r.chains, checks)
	}
}
