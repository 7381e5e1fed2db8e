package nodes

import (
	"context"
	"errors"
	"fmt"
)

// CNI is a way to connect pods. Only PTP gives them IPv6.
type CNI string

const (
	// PTP is the reference ptp plugin, with routes between the nodes and no NAT.
	PTP CNI = "ptp"
	// Bridge is Flannel's datapath: the reference bridge plugin, VXLAN between the nodes, and
	// masquerade to anywhere else.
	Bridge CNI = "bridge"
	// Cilium has its chart's defaults: VXLAN, iptables' masquerade and kube-proxy.
	Cilium CNI = "cilium"
	// CiliumBPF is Cilium with BPF host routing, which takes pods' packets past netfilter.
	CiliumBPF CNI = "cilium-bpf"
)

// IsCilium reports whether the nodes run Cilium's agent.
func (c CNI) IsCilium() bool { return c == Cilium || c == CiliumBPF }

// PodRange holds the IPv4 address of every pod.
const PodRange = "10.89.0.0/16"

// connectPods gives a node's pods a way to those of the other nodes.
func (c *Cluster) connectPods(ctx context.Context, node *Node) error {
	switch c.CNI {
	case PTP:
		var routes []string
		for _, other := range c.others(node) {
			routes = append(routes, other.routes()...)
		}
		return node.Netns().IP(ctx, routes...)
	case Bridge:
		return c.addOverlay(ctx, node)
	default:
		return nil // Cilium's agent does it
	}
}

func (c *Cluster) addOverlay(ctx context.Context, node *Node) error {
	mac := func(n *Node) string { return fmt.Sprintf("02:00:00:00:02:%02x", n.number) }
	address := func(n *Node) string { return fmt.Sprintf("10.89.%d.0", n.number) }
	err := node.Netns().IP(ctx, "link add overlay address "+mac(node)+" up type vxlan id 1 dev eth0 dstport 8472 nolearning local "+node.IP(),
		"address add "+address(node)+"/32 dev overlay")
	for _, other := range c.others(node) {
		_, tunnelErr := node.Netns().Run(ctx, "", "bridge", "fdb", "add", mac(other), "dev", "overlay", "dst", other.IP())
		err = errors.Join(err, tunnelErr, node.Netns().IP(ctx, "neighbour add "+address(other)+" lladdr "+mac(other)+" dev overlay",
			"route add "+other.podRanges()[0]+" via "+address(other)+" dev overlay onlink"))
	}
	_, natErr := node.Netns().Run(ctx, `table ip overlay {
		chain out { type nat hook postrouting priority srcnat; ip saddr `+PodRange+` ip daddr != `+PodRange+` masquerade fully-random; }
	}`, "nft", "-f", "-")
	return errors.Join(err, natErr)
}
