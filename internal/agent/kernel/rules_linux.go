package kernel

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/agent/plan"
)

// beforeSourceNAT still sees the pod's address, and comes after whatever else sets priorities.
var beforeSourceNAT = new(*nftables.ChainPriorityNATSource - 1)

// ruleset is the table's content. No name in it comes from a user, and interfaces and addresses
// are only ever data to compare with.
type ruleset struct {
	chains []chain
	maps   []podMap
	// ephemeral is where the node takes the ports of its own connections from.
	ephemeral portRange
}

type chain struct {
	*nftables.Chain
	rules []rule
}

type rule []expr.Any

// podMap gives the classes of one link's addresses of one family.
type podMap struct {
	name    string
	family  family
	classes map[netip.Addr]plan.ClassID
}

func (m podMap) set() *nftables.Set {
	return &nftables.Set{Table: ourTable, Name: m.name, IsMap: true, KeyType: m.family.datatype, DataType: nftables.TypeClassID}
}

type family struct {
	version  int
	protocol byte
	datatype nftables.SetDatatype
	// offsets are those of the source and the destination in the header.
	offsets [2]uint32
}

// end is an index into a family's offsets.
type end int

const (
	source end = iota
	destination
)

var (
	ipv4 = family{4, unix.NFPROTO_IPV4, nftables.TypeIPAddr, [2]uint32{12, 16}}
	ipv6 = family{6, unix.NFPROTO_IPV6, nftables.TypeIP6Addr, [2]uint32{8, 24}}
)

func familyOf(address netip.Addr) family {
	if address.Is4() {
		return ipv4
	}
	return ipv6
}

// newRuleset gives every packet that crosses a link a class, whatever priority it came with.
func newRuleset(interfaces []plan.Interface) *ruleset {
	r := &ruleset{ephemeral: ephemeralPorts()}
	if len(interfaces) == 0 {
		return r
	}
	base := chain{Chain: &nftables.Chain{
		Table: ourTable, Name: "classify", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookPostrouting, Priority: beforeSourceNAT,
	}}
	for number, i := range interfaces {
		dispatch := chain{Chain: &nftables.Chain{Table: ourTable, Name: fmt.Sprint("interface", number)}}
		name := make([]byte, unix.IFNAMSIZ)
		copy(name, i.Name)
		base.add(metaIs(expr.MetaKeyOIFNAME, name...), goTo(dispatch.Name))

		var fromPeers []rule
		for _, link := range i.Links {
			target := goTo(r.addLink(fmt.Sprintf("%s_link%x", dispatch.Name, link.Top.ID), link))
			if len(link.Peers) == 0 {
				dispatch.add(target)
			}
			for _, peer := range link.Peers {
				dispatch.add(within(destination, peer), target)
				fromPeers = append(fromPeers, slices.Concat(within(source, peer), target))
			}
		}
		dispatch.rules = append(dispatch.rules, fromPeers...)
		// What crosses no link must not name one of the classes itself.
		dispatch.add(rule{&expr.Meta{Key: expr.MetaKeyPRIORITY, Register: 1}}, masked(word(0xffff0000)), equals(word(rootHandle)...), classify(0))
		r.chains = append(r.chains, dispatch)
	}
	r.chains = append(r.chains, base)
	return r
}

// addLink returns the name of the link's chain.
func (r *ruleset) addLink(name string, link plan.Link) string {
	maps := map[int]podMap{}
	for _, f := range []family{ipv4, ipv6} {
		maps[f.version] = podMap{fmt.Sprintf("%s_pods%d", name, f.version), f, map[netip.Addr]plan.ClassID{}}
		r.maps = append(r.maps, maps[f.version])
	}
	for address, id := range link.Pods {
		maps[familyOf(address).version].classes[address] = id
	}

	c := chain{Chain: &nftables.Chain{Table: ourTable, Name: name}}
	for _, e := range []end{source, destination} {
		for _, f := range []family{ipv4, ipv6} {
			lookup := rule{&expr.Lookup{SourceRegister: 1, DestRegister: 1, IsDestRegSet: true, SetName: maps[f.version].name}}
			c.add(f.load(e), lookup, setPriority)
		}
	}
	for _, kind := range nodeTraffic(r.ephemeral) {
		c.add(kind, fromTheNode, classify(handle(link.Node.ID)))
	}
	c.add(serverTraffic, fromTheNode, classify(handle(link.Server.ID)))
	for _, f := range []family{ipv4, ipv6} {
		c.add(f.lane(link.Lane(0).ID), setPriority)
	}
	r.chains = append(r.chains, c)
	return name
}

func (c *chain) add(parts ...rule) { c.rules = append(c.rules, slices.Concat(parts...)) }

var setPriority = rule{&expr.Meta{Key: expr.MetaKeyPRIORITY, SourceRegister: true, Register: 1}, &expr.Verdict{Kind: expr.VerdictAccept}}

func word(value uint32) []byte { return binary.NativeEndian.AppendUint32(nil, value) }

func classify(priority uint32) rule {
	return append(rule{&expr.Immediate{Register: 1, Data: word(priority)}}, setPriority...)
}

func goTo(chain string) rule { return rule{&expr.Verdict{Kind: expr.VerdictGoto, Chain: chain}} }

func compare(op expr.CmpOp, data ...byte) rule {
	return rule{&expr.Cmp{Op: op, Register: 1, Data: data}}
}

func equals(data ...byte) rule { return compare(expr.CmpOpEq, data...) }

func masked(mask []byte) rule {
	return rule{&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: uint32(len(mask)), Mask: mask, Xor: make([]byte, len(mask))}}
}

func metaIs(key expr.MetaKey, data ...byte) rule {
	return append(rule{&expr.Meta{Key: key, Register: 1}}, equals(data...)...)
}

func (f family) load(e end) rule {
	return append(metaIs(expr.MetaKeyNFPROTO, f.protocol),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: f.offsets[e], Len: f.datatype.Bytes})
}

// lane loads the class that the last bits of the source address give, counting from first.
func (f family) lane(first plan.ClassID) rule {
	return append(metaIs(expr.MetaKeyNFPROTO, f.protocol),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: f.offsets[source] + f.datatype.Bytes - 4, Len: 4},
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderNtoh, Len: 4, Size: 4},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: word(plan.Lanes - 1), Xor: word(handle(first))})
}

func within(e end, prefix netip.Prefix) rule {
	address := prefix.Addr()
	return slices.Concat(familyOf(address).load(e), masked(net.CIDRMask(prefix.Bits(), address.BitLen())), equals(address.AsSlice()...))
}
