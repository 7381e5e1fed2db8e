package kernel

import (
	"fmt"
	"os"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

const (
	dnsPort     = 53
	kubeletPort = 10250
	ospf        = 89
	vrrp        = 112
	// The types of ICMPv6 from here on keep a node's neighbours and groups.
	firstNeighbourType = 130
	tcpReset           = 0x04
)

// Offsets in a transport header.
const (
	sourcePort, icmpType = 0, 0
	destinationPort      = 2
	tcpFlags             = 13
)

var (
	hasLocalSource = slices.Concat(rule{&expr.Fib{Register: 1, FlagSADDR: true, ResultADDRTYPE: true}}, equals(word(unix.RTN_LOCAL)...))
	// Before Linux 5.5 no packet has an input interface here, so the source is checked too.
	fromTheNode = slices.Concat(metaIs(expr.MetaKeyIIF, word(0)...), hasLocalSource)
	// Anyone can draw a reset from a closed port.
	tcpButResets = slices.Concat(isTCP, transport(tcpFlags, 1), masked([]byte{tcpReset}), equals(0))
	// serverTraffic matches the TCP that nodeTraffic has left, but for the kubelet's: a tenant can make
	// that stream, with exec, logs and port-forward.
	serverTraffic = slices.Concat(tcpButResets, port(sourcePort, expr.CmpOpNeq, kubeletPort))
)

// nodeTraffic matches that in which a node speaks for itself. That leaves out what any tenant can
// swell: tunnels, and every kind of answer. A connection that the node has opened is known by its
// port, since asking conntrack would turn that on for the whole node.
func nodeTraffic(ephemeral portRange) []rule {
	return []rule{
		slices.Concat(tcpButResets, port(sourcePort, expr.CmpOpGte, ephemeral.first), port(sourcePort, expr.CmpOpLte, ephemeral.last),
			port(sourcePort, expr.CmpOpNeq, kubeletPort)),
		udpTo(dnsPort),
		slices.Concat(metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_ICMPV6), transport(icmpType, 1), compare(expr.CmpOpGte, firstNeighbourType)),
		metaIs(expr.MetaKeyL4PROTO, ospf),
		metaIs(expr.MetaKeyL4PROTO, vrrp),
	}
}

type portRange struct{ first, last uint16 }

// ephemeralPorts returns the node's range, which holds for IPv6 too, or else the kernel's default.
func ephemeralPorts() (ports portRange) {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range") // the scan fails in turn
	if _, err := fmt.Sscan(string(text), &ports.first, &ports.last); err != nil {
		return portRange{32768, 60999}
	}
	return ports
}

// transport loads some bytes of the transport header.
func transport(offset, length uint32) rule {
	return rule{&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: length}}
}

func port(offset uint32, op expr.CmpOp, number uint16) rule {
	return slices.Concat(transport(offset, 2), compare(op, bigEndian(number)...))
}
