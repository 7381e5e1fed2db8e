package nodes

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// The WAN is a router, a line, and the remote at its far end. A cluster has it in one of two layouts:
//
//	AddWAN:     nodes -- gateway, interface wan -- router -- line -- remote
//	AddRouter:  nodes ---------------------------- router -- line -- remote
const (
	Remote Netns = "/run/netns/remote"
	router Netns = "/run/netns/router"
)

// Addresses on the WAN.
const (
	RemoteIP   = "10.99.0.2"
	RemoteIPv6 = "fd99::2"
	// GatewayWANIP is where the remote sees IPv4 come from, behind a gateway.
	GatewayWANIP = "10.98.0.1"
	// GatewayNextHop is the router's address, behind a gateway.
	GatewayNextHop = "10.98.0.2"
	// The router's addresses on the nodes' network.
	routerIP   = "10.88.0.2"
	routerIPv6 = "fd88::ffff"
)

// Line is what lies between the router and the remote.
type Line struct {
	// Rate is in bit/s.
	Rate int64
	// Delay is one way, and may be zero.
	Delay time.Duration
}

// Gateway returns the node that AddWAN puts the WAN behind, which is the last.
func (c *Cluster) Gateway() *Node { return c.Nodes[len(c.Nodes)-1] }

// AddWAN builds a WAN that carries some bit/s away from the cluster, and plugs it into the
// gateway, which masquerades IPv4.
func (c *Cluster) AddWAN(ctx context.Context, rate int64) error {
	if err := c.addLine(ctx, Line{Rate: rate}); err != nil {
		return err
	}
	_, err := c.Gateway().Netns().Run(ctx, `table ip nat {
		chain out { type nat hook postrouting priority srcnat; oifname "wan" masquerade; }
	}`, "nft", "-f", "-")
	for _, node := range c.others(c.Gateway()) {
		err = errors.Join(err, node.routeWAN(ctx, c.Gateway().IP(), c.Gateway().ipv6()))
	}
	return errors.Join(err, c.PlugWAN(ctx))
}

// PlugWAN creates the gateway's interface wan, which must not exist. Its queue has no length, as
// that of many virtual interfaces.
func (c *Cluster) PlugWAN(ctx context.Context) error {
	gateway := c.Gateway()
	return errors.Join(
		gateway.Netns().IP(ctx, "link add wan up txqueuelen 0 type veth peer in netns "+string(router), "link set wan txqueuelen 0",
			"address add "+GatewayWANIP+"/24 dev wan", "address add fd98::1/64 dev wan"),
		router.IP(ctx, "link set in up", "address add "+GatewayNextHop+"/24 dev in", "address add fd98::2/64 dev in",
			"route replace default via "+GatewayWANIP, "route replace default via fd98::1"),
		gateway.routeWAN(ctx, GatewayNextHop, "fd98::2"),
	)
}

// AddRouter builds a WAN with no gateway: every node sends straight to a router on the nodes'
// network. The line has its rate in each direction, and the router translates no address.
func (c *Cluster) AddRouter(ctx context.Context, line Line) error {
	if err := c.addLine(ctx, line); err != nil {
		return err
	}
	c.OnStop(func() { _ = ControlPlane.IP(context.WithoutCancel(ctx), "link delete router") })
	err := errors.Join(
		ControlPlane.IP(ctx, "link add router up master "+bridge+" type veth peer in netns "+string(router)),
		router.IP(ctx, "link set in up", "address add "+routerIP+"/16 dev in", "address add "+routerIPv6+"/64 dev in"),
		router.tc(ctx, "qdisc add dev in root "+tokenBucket(line.Rate)),
	)
	for _, node := range c.Nodes {
		err = errors.Join(err, router.IP(ctx, node.routes()...), node.routeWAN(ctx, routerIP, routerIPv6))
	}
	return err
}

func (n *Node) routeWAN(ctx context.Context, nextHop, nextHopIPv6 string) error {
	return n.Netns().IP(ctx, "route add 10.99.0.0/16 via "+nextHop, "route add fd99::/64 via "+nextHopIPv6)
}

// addLine creates the router and the remote, and limits what the router sends to the remote.
func (c *Cluster) addLine(ctx context.Context, line Line) error {
	if err := ControlPlane.IP(ctx, "netns add router", "netns add remote"); err != nil {
		return err
	}
	c.OnStop(func() { _ = ControlPlane.IP(context.WithoutCancel(ctx), "netns delete router", "netns delete remote") })
	return errors.Join(router.route(), Remote.route(), c.addCable(ctx, line.Delay),
		router.IP(ctx, "link set out up", "address add 10.99.0.1/24 dev out", "address add fd99::1/64 dev out"),
		Remote.IP(ctx, "link set lo up", "link set eth0 up", "address add "+RemoteIP+"/24 dev eth0", "address add "+RemoteIPv6+"/64 dev eth0",
			"route add default via 10.99.0.1", "route add default via fd99::1"),
		router.tc(ctx, "qdisc add dev out root "+tokenBucket(line.Rate)),
	)
}

// addCable creates the router's interface out and the remote's eth0, joined to each other.
func (c *Cluster) addCable(ctx context.Context, delay time.Duration) error {
	if delay == 0 {
		return router.IP(ctx, "link add out type veth peer eth0 netns "+string(Remote))
	}
	near, nearErr := router.tap("out")
	far, farErr := Remote.tap("eth0")
	c.OnStop(func() { _, _ = near.Close(), far.Close() })
	if err := errors.Join(nearErr, farErr); err != nil {
		return err
	}
	go delayFrames(near, far, delay)
	go delayFrames(far, near, delay)
	// A tap drops what its reader is too late for.
	return errors.Join(router.IP(ctx, "link set out txqueuelen 10000"), Remote.IP(ctx, "link set eth0 txqueuelen 10000"))
}

// SetLineRate changes the rate of the line that AddRouter has built.
func SetLineRate(ctx context.Context, rate int64) error {
	return router.tc(ctx, "qdisc change dev in root "+tokenBucket(rate), "qdisc change dev out root "+tokenBucket(rate))
}

// Throttle limits what one node sends to another to some bit/s, beyond the sender's interface.
// A node can be the receiver only once. What the control plane sends it is not held up.
func Throttle(ctx context.Context, from, to *Node, rate int64) error {
	return ControlPlane.tc(ctx,
		"qdisc add dev "+to.Name+" root handle 1: htb",
		"class add dev "+to.Name+" parent 1: classid 1:1 htb rate 100gbit burst 10m cburst 10m quantum 65536",
		"qdisc add dev "+to.Name+" parent 1:1 "+tokenBucket(rate),
		"filter add dev "+to.Name+" parent 1: protocol all u32 match ether src "+from.mac()+" flowid 1:1",
	)
}

func tokenBucket(rate int64) string { return fmt.Sprintf("tbf rate %d burst 128k latency 50ms", rate) }
