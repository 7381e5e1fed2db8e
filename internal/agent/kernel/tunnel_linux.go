package kernel

import (
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

// A packet that enters a tunnel passes the rules twice: as the pod sent it, and then wrapped, with the node's
// address. Its priority survives the wrapping, so the first pass leaves a tag there for the second.

// tagMajor is the upper half of a priority that is a tag.
const tagMajor = rootHandle + 1<<16

// tunnelKinds are the kinds of interface that wrap a packet and keep its priority.
var tunnelKinds = []string{"vxlan", "geneve", "ipip", "ip6tnl", "gre", "ip6gre"}

var isTag = hasMajor(tagMajor)

func tagPriority(tag plan.Tag) uint32 { return tagMajor | uint32(tag) }

// findTunnels returns the node's tunnel interfaces, in order of name.
func findTunnels() (names []v1alpha1.InterfaceName, _ error) {
	links, err := whole(netlink.LinkList)
	if err != nil {
		return nil, fmt.Errorf("listing the interfaces: %w", err)
	}
	for _, link := range links {
		if slices.Contains(tunnelKinds, link.Type()) && link.Attrs().RawFlags&unix.IFF_UP != 0 {
			names = append(names, v1alpha1.InterfaceName(link.Attrs().Name))
		}
	}
	slices.Sort(names)
	return names, nil
}

// dropForgedTags comes before all other rules. A program on the host's network can give its socket any priority,
// and a wrapped packet has no such socket. It is never TCP, which goes on sending after its socket is closed.
func dropForgedTags() []rule {
	hasSocket := rule{&expr.Meta{Key: expr.MetaKeySKUID, Register: 1}}
	return []rule{
		slices.Concat(isTag, hasSocket, immediate(0), storePriority),
		slices.Concat(isTag, metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), immediate(0), storePriority),
	}
}

// addTagging returns the name of the chain for packets that enter a tunnel.
func (r *ruleset) addTagging(p plan.Plan) string {
	c := chain{Chain: &nftables.Chain{Table: ourTable, Name: "tunnel"}}
	maps := r.addAddressMaps(c.Name)
	for address, tag := range p.Tags {
		maps.set(address, tagPriority(tag))
	}
	for _, e := range []end{source, destination} {
		for _, f := range families {
			c.add(f.load(e), maps[f.version].lookup(), storePriority, accept)
		}
	}
	for _, f := range families {
		c.add(f.load(source), hash(f.datatype.Bytes, tagPriority(plan.MaxTag+1), uint32(plan.MaxTag)), storePriority, accept)
	}
	r.chains = append(r.chains, c)
	return c.Name
}
