package kernel

import (
	"net/netip"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

// entryKey is a key of the tcx programs' map, which finds the longest prefix. It holds these kinds:
//
//	Index      Link            Address      Entry
//	interface  outScope        peers        the route of what leaves: a link, or the wrapper that the interface is
//	interface  inScope         peers        the route of what arrives
//	interface  interfaceScope  any          the Priority of what crosses no link, or the Index that a detour returns to
//	interface  externalScope   any          empty, if it is one of the inventory's externalIndexes
//	interface  misroutedScope  peers        the route of a link whose packets should leave by another interface
//	interface  a link's top    pod, or tag  the class of a grant on that link
//	0          wrapperLink     pod          the tag of its reservation
//	0          0               the node's   empty
type entryKey struct {
	Bits    uint32
	Index   uint32
	Link    plan.ClassID
	Version uint16
	Address [addressBytes]byte
}

// These are above the number of any link's top.
const (
	outScope = plan.DefaultClass + iota
	inScope
	interfaceScope
	externalScope
	misroutedScope
)

const (
	wrapperIndex, wrapperLink = 0, 1
	// tagVersion is the Version of a key whose Address begins with a tag's priority.
	tagVersion   = 0
	addressBytes = 16
	scopeBits    = 8 * (4 + 2)
	versionBits  = 8 * 2
	wholeKeyBits = scopeBits + versionBits + 8*addressBytes
)

// entry is a value of that map. Only a route has more than a Priority.
type entry struct {
	// Priority is a route's first lane.
	Priority, Unclassified uint32
	// Expiry is zero unless the route is a Shared link.
	Expiry expiry
	// Index and Link are where the route's pods are to be looked up.
	Index uint32
	Link  plan.ClassID
	// Opaque is set on a tunnel that may lose a packet's priority.
	Opaque     bool
	LinkHeader uint8
	// DSCPBits and DSCP are as in the first two bytes of the IP header.
	DSCPBits, DSCP [2]byte
	// MisroutedBytes is counted by the egress program.
	MisroutedBytes uint64
}

type entries map[entryKey]entry

func prefixKey(index uint32, link plan.ClassID, prefix netip.Prefix) entryKey {
	key := entryKey{Bits: uint32(scopeBits + versionBits + prefix.Bits()), Index: index, Link: link, Version: uint16(familyOf(prefix.Addr()).version)}
	copy(key.Address[:], prefix.Addr().AsSlice())
	return key
}

func addressKey(index uint32, link plan.ClassID, address netip.Addr) entryKey {
	return prefixKey(index, link, netip.PrefixFrom(address, address.BitLen()))
}

func tagKey(index uint32, link plan.ClassID, tag plan.Tag) entryKey {
	key := entryKey{Bits: wholeKeyBits, Index: index, Link: link, Version: tagVersion}
	copy(key.Address[:], word(tagPriority(tag)))
	return key
}

func interfaceKey(d device) entryKey {
	return entryKey{Bits: scopeBits, Index: uint32(d.index()), Link: interfaceScope}
}

// newEntries returns what the programs need in order to do as newRuleset does.
func newEntries(p plan.Plan, trees map[v1alpha1.InterfaceName]*tree, node *inventory, wrappers []device, shared expiry) entries {
	all := entries{}
	for _, address := range node.addresses {
		all[addressKey(0, 0, address)] = entry{}
	}
	for _, index := range node.externalIndexes() {
		all[entryKey{Bits: scopeBits, Index: index, Link: externalScope}] = entry{}
	}
	for _, i := range p.Interfaces {
		others := node.monitoredUplinks(i.Outer())
		for l := range i.Links {
			for _, key := range misroutedKeys(&i.Links[l], others) {
				all[key] = entry{Index: uint32(trees[i.Name].index()), Link: i.Links[l].Top.ID}
			}
		}
	}
	for _, d := range wrappers {
		if t := trees[d.name()]; t == nil || !t.installed {
			route := entry{Priority: tagMajor, Unclassified: tagMajor, Index: wrapperIndex, Link: wrapperLink}
			if wrappings[d.Type()].stacked {
				route.Unclassified = tagPriority(plan.UnknownSender)
			}
			all.addRoute(d, outScope, nil, 0, route)
		}
	}
	tagged := len(wrappers) > 0 || hasDownloads(p)
	if tagged {
		for address, tag := range p.Tags {
			all[addressKey(wrapperIndex, wrapperLink, address)] = entry{Priority: tagPriority(tag)}
		}
	}
	for name, link := range p.Links() {
		t := trees[name]
		index := uint32(t.index())
		route := entry{Priority: handle(link.Lane(0).ID), Unclassified: handle(link.Unclassified.ID), Index: index, Link: link.Top.ID}
		if link.Shared {
			route.Expiry = shared
		}
		if t.detour != nil {
			all.addRoute(t.detour.from, inScope, link.Peers, 0, route)
			all[interfaceKey(t.detour.exit)] = entry{Index: uint32(t.detour.from.index())}
		} else {
			all.addRoute(t.device, outScope, link.Peers, link.DSCP, route)
			all[interfaceKey(t.device)] = entry{Priority: handle(plan.UnlinkedClass)}
		}
		for address, id := range link.Pods {
			all[addressKey(index, link.Top.ID, address)] = entry{Priority: handle(id)}
		}
		for _, grant := range link.Grants {
			if grant.Tag != 0 && tagged {
				all[tagKey(index, link.Top.ID, grant.Tag)] = entry{Priority: handle(grant.ID)}
			}
		}
		all[tagKey(index, link.Top.ID, plan.UnknownSender)] = entry{Priority: route.Unclassified}
	}
	return all
}

// misroutedKeys returns the keys of the entries that count what a link's pods send by some other interfaces.
func misroutedKeys(link *plan.Link, others []device) (keys []entryKey) {
	if !link.OnlyWay {
		return nil
	}
	for _, other := range others {
		for _, prefix := range link.Peers.Prefixes() {
			keys = append(keys, prefixKey(uint32(other.index()), misroutedScope, prefix))
		}
	}
	return keys
}

func hasDownloads(p plan.Plan) bool {
	return slices.ContainsFunc(p.Interfaces, func(i plan.Interface) bool { return i.From != "" })
}

// addRoute adds an entry for some peers of an interface, or for all if there are none.
func (all entries) addRoute(d device, scope plan.ClassID, peers plan.Peers, dscp uint8, e entry) {
	prefixes := peers.Prefixes()
	if len(peers) == 0 {
		prefixes = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}
	}
	e.Opaque, e.LinkHeader = wrappings[d.Type()].opaque, uint8(d.linkHeaderBytes())
	for _, prefix := range prefixes {
		shift := familyOf(prefix.Addr()).dscpShift
		e.DSCPBits, e.DSCP = [2]byte(bigEndian(dscpBits<<shift)), [2]byte(bigEndian(uint16(dscp)<<shift))
		all[prefixKey(uint32(d.index()), scope, prefix)] = e
	}
}
