package nodes

import (
	"context"
	"errors"
	"fmt"
)

// The far end of the WAN. Behind the last node, which is the gateway and masquerades IPv4, it is:
//
//	gateway, interface wan -- wire, a bottleneck -- remote
const (
	Remote Netns = "/run/netns/remote"
	wire   Netns = "/run/netns/wire"
)

// Addresses on the WAN.
const (
	RemoteIP   = "10.99.0.2"
	RemoteIPv6 = "fd99::2"
	// GatewayWANIP is where the remote sees IPv4 come from.
	GatewayWANIP = "10.98.0.1"
)

// Gateway returns the node that the WAN is behind.
func (c *Cluster) Gateway() *Node { return c.Nodes[len(c.Nodes)-1] }

// AddWAN builds a WAN that carries some bit/s away from the cluster, and plugs it in.
func (c *Cluster) AddWAN(ctx context.Context, rate int64) error {
	if err := ControlPlane.IP(ctx, "netns add wire", "netns add remote"); err != nil {
		return err
	}
	c.OnStop(func() { _ = ControlPlane.IP(context.WithoutCancel(ctx), "netns delete wire", "netns delete remote") })
	err := errors.Join(wire.route(), Remote.route(),
		wire.IP(ctx, "link add out up type veth peer eth0 netns "+string(Remote), "address add 10.99.0.1/24 dev out", "address add fd99::1/64 dev out"),
		Remote.IP(ctx, "link set lo up", "link set eth0 up", "address add "+RemoteIP+"/24 dev eth0", "address add "+RemoteIPv6+"/64 dev eth0",
			"route add default via 10.99.0.1", "route add default via fd99::1"),
	)
	_, bottleneckErr := wire.Run(ctx, "", "tc", "qdisc", "add", "dev", "out", "root", "tbf", "rate", fmt.Sprint(rate), "burst", "128k", "latency", "50ms")
	_, natErr := c.Gateway().Netns().Run(ctx, `table ip nat {
		chain out { type nat hook postrouting priority srcnat; oifname "wan" masquerade; }
	}`, "nft", "-f", "-")
	for _, node := range c.Nodes[:len(c.Nodes)-1] {
		err = errors.Join(err, node.Netns().IP(ctx, "route add 10.99.0.0/16 via "+c.Gateway().IP(), "route add fd99::/64 via "+c.Gateway().ipv6()))
	}
	return errors.Join(err, bottleneckErr, natErr, c.PlugWAN(ctx))
}

// PlugWAN creates the gateway's interface wan, which must not exist. Its queue has no length, as
// that of many virtual interfaces.
func (c *Cluster) PlugWAN(ctx context.Context) error {
	gateway := c.Gateway().Netns()
	return errors.Join(
		gateway.IP(ctx, "link add wan up txqueuelen 0 type veth peer in netns "+string(wire), "link set wan txqueuelen 0",
			"address add "+GatewayWANIP+"/24 dev wan", "address add fd98::1/64 dev wan"),
		wire.IP(ctx, "link set in up", "address add 10.98.0.2/24 dev in", "address add fd98::2/64 dev in",
			"route replace default via "+GatewayWANIP, "route replace default via fd98::1"),
		gateway.IP(ctx, "route add 10.99.0.0/16 via 10.98.0.2", "route add fd99::/64 via fd98::2"),
	)
}
