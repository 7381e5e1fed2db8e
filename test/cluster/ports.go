package cluster

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
)

// portRange is count ports, from first.
type portRange struct{ first, count uint16 }

// quietPorts lie below those that Linux and macOS give to connections and to listeners on port 0.
// One of those could be given away again before the process that it is meant for has bound it.
var quietPorts = portRange{first: 20000, count: 10000}

// portHolder keeps TCP ports on loopback for processes that are yet to start, or that restart.
// It binds the UDP port of the same number, which keeps out the holders in other processes too.
type portHolder struct {
	mutex sync.Mutex
	held  []net.PacketConn
}

func (h *portHolder) reserve(ctx context.Context, ports portRange) (netip.AddrPort, error) {
	var err error
	start := rand.N(ports.count)
	for i := range ports.count {
		address := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), ports.first+(start+i)%ports.count)
		if err = h.hold(ctx, address); err == nil {
			return address, nil
		}
	}
	return netip.AddrPort{}, fmt.Errorf("none of %d ports from %d is free: %w", ports.count, ports.first, err)
}

func (h *portHolder) hold(ctx context.Context, address netip.AddrPort) error {
	marker, err := new(net.ListenConfig).ListenPacket(ctx, "udp", address.String())
	if err != nil {
		return err
	}
	trial, err := new(net.ListenConfig).Listen(ctx, "tcp", address.String())
	if err != nil {
		_ = marker.Close()
		return err
	}
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.held = append(h.held, marker)
	return trial.Close()
}

func (h *portHolder) release() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for _, marker := range h.held {
		_ = marker.Close()
	}
	h.held = nil
}

// ReserveAddress returns an address on loopback for a process to listen on. No other caller,
// in this process or another, is given it until the cluster stops.
func (c *Cluster) ReserveAddress(ctx context.Context) (netip.AddrPort, error) {
	return c.ports.reserve(ctx, quietPorts)
}
