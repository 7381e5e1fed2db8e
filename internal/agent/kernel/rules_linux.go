package kernel

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"

	"wayleave.dev/wayleave/internal/agent/plan"
)

// beforeSourceNAT still sees the pod's address, and comes after whatever else sets priorities.
var beforeSourceNAT = *nftables.ChainPriorityNATSource - 1

// ruleset is the table's content. No name in it comes from a user, and interfaces and addresses
// are only ever data to compare with.
type ruleset struct {
	chains []chain
	maps   []priorityMap
	// ephemeral is where the node takes the ports of its own connections from.
	ephemeral portRange
	// tunnelPorts are those to which the node's own VXLAN and Geneve tunnels send.
	tunnelPorts []uint16
	// external has the inventory's externalIndexes as its keys.
	external priorityMap
	// tagged is set if any packets are tagged, and opaque if a wrapper may lose a tag.
	tagged, opaque bool
	// expiry is zero unless the rules have a Shared link.
	expiry expiry
}

type chain struct {
	*nftables.Chain
	rules []rule
	// counters says what some of the rules count, by their position.
	counters map[int]counter
}

func newChain(name string) chain { return chain{Chain: &nftables.Chain{Table: ourTable, Name: name}} }

func (c *chain) add(parts ...rule) { c.rules = append(c.rules, slices.Concat(parts...)) }

// key is the bytes of an address or a tag.
type key string

// priorityMap gives packets their priorities.
type priorityMap struct {
	name       string
	keyType    nftables.SetDatatype
	priorities map[key]uint32
}

func (m priorityMap) set() *nftables.Set {
	return &nftables.Set{Table: ourTable, Name: m.name, IsMap: true, KeyType: m.keyType, DataType: nftables.TypeClassID}
}

// lookup replaces the key that is loaded with its priority. Without one, the rule ends.
func (m priorityMap) lookup() rule {
	return rule{&expr.Lookup{SourceRegister: 1, DestRegister: 1, IsDestRegSet: true, SetName: m.name}}
}

func (r *ruleset) addMap(name string, keyType nftables.SetDatatype) priorityMap {
	m := priorityMap{name, keyType, map[key]uint32{}}
	r.maps = append(r.maps, m)
	return m
}

// addressMaps has a map for each version of IP.
type addressMaps map[int]priorityMap

func (r *ruleset) addAddressMaps(name string) addressMaps {
	maps := addressMaps{}
	for _, f := range families {
		maps[f.version] = r.addMap(fmt.Sprint(name, f.version), f.datatype)
	}
	return maps
}

func (maps addressMaps) set(address netip.Addr, priority uint32) {
	maps[familyOf(address).version].priorities[key(address.AsSlice())] = priority
}

// loadPod loads an address that may be a reserved pod's. The destination does not count for a packet from the
// node's pod network, where a pod could otherwise fill any grant's class by sending to its pods.
func (r *ruleset) loadPod(f family, e end) rule {
	if e == source {
		return f.load(e)
	}
	return slices.Concat(loadInputIndex, r.external.lookup(), f.load(e))
}

// newRuleset gives every packet that crosses a link a class, whatever priority it came with.
func newRuleset(p plan.Plan, node *inventory, wrappers []device, shared expiry) *ruleset {
	r := &ruleset{ephemeral: ephemeralPorts(), tunnelPorts: tunnelPorts(wrappers), tagged: len(wrappers) > 0 || hasDownloads(p)}
	if len(p.Interfaces) == 0 {
		return r
	}
	for _, link := range p.Links() {
		if link.Shared {
			r.expiry = shared
		}
	}
	r.external = r.addMap("external", nftables.TypeIFIndex)
	for _, index := range node.externalIndexes() {
		r.external.priorities[key(word(index))] = rootHandle // only the key matters
	}
	later := baseChain("count", beforeSourceNAT+2)
	for _, d := range wrappers {
		if wrappings[d.Type()].opaque {
			later.count(counter{kind: intoTunnels}, leavesBy(d.name()), isReserved)
		}
	}
	if r.opaque = len(later.rules) > 0; r.opaque {
		r.chains = append(r.chains, later)
	}

	base := baseChain("classify", beforeSourceNAT)
	base.rules = dropForgedPriorities()
	for number, i := range p.Interfaces {
		r.countMisrouted(&base, fmt.Sprint("interface", number), i, node.otherUplinks(i.Outer()))
	}
	for number, i := range p.Interfaces {
		if i.From != "" {
			base.add(leavesBy(i.From), isForwarded, jumpTo(r.addDownloads(fmt.Sprint("interface", number), i, p)))
		}
	}
	for number, i := range p.Interfaces {
		if i.From == "" {
			base.add(leavesBy(i.Name), goTo(r.addInterface(fmt.Sprint("interface", number), i)))
		}
	}
	if r.tagged {
		r.addTagging(p)
		for _, d := range wrappers {
			base.add(leavesBy(d.name()), goTo(tagChain))
		}
		for _, i := range p.Interfaces {
			if i.From != "" {
				base.add(leavesBy(i.From), accept) // the egress program takes the tag off
			}
		}
		base.add(isTag, classify(0)) // it leaves by an interface that is not shaped
	}
	r.chains = append(r.chains, base)
	return r
}

func baseChain(name string, priority nftables.ChainPriority) chain {
	return chain{Chain: &nftables.Chain{Table: ourTable, Name: name, Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookPostrouting, Priority: &priority}}
}

// addInterface returns the name of the chain that passes packets to their links.
func (r *ruleset) addInterface(name string, i plan.Interface) string {
	c := newChain(name)
	var fromPeers []rule
	for _, link := range i.Links {
		target := goTo(r.addLink(fmt.Sprintf("%s_link%x", name, link.Top.ID), link))
		if link.Shared {
			target = slices.Concat(notExpired, target)
		}
		if len(link.Peers) == 0 {
			c.add(target)
		}
		for _, peers := range link.Peers {
			c.add(within(destination, peers), target)
			if !link.Shared { // what a node relays from the peers of a shared line stays on the nodes' own network
				fromPeers = append(fromPeers, slices.Concat(within(source, peers), target))
			}
		}
	}
	c.rules = append(c.rules, fromPeers...)
	countUnlinkedIPsec(&c, i)
	c.add(classify(handle(plan.UnlinkedClass)))
	r.chains = append(r.chains, c)
	return name
}

// addDownloads returns the name of the chain that tags what pods send to the peers of links with the
// direction In. The egress program learns their flows from that, and gives them their class.
func (r *ruleset) addDownloads(name string, i plan.Interface, p plan.Plan) string {
	c := newChain(name)
	for _, link := range i.Links {
		tagging := newChain(fmt.Sprintf("%s_link%x", name, link.Top.ID))
		r.countOtherNodes(&tagging, link)
		for on, out := range p.Links() {
			if on == i.From && out.Peers.Overlaps(link.Peers) { // its own chain does not see these packets
				r.countOtherNodes(&tagging, *out)
			}
		}
		tagging.add(goTo(tagChain))
		if r.chains = append(r.chains, tagging); len(link.Peers) == 0 {
			c.add(goTo(tagging.Name))
		}
		for _, peers := range link.Peers {
			c.add(within(destination, peers), goTo(tagging.Name))
		}
	}
	r.chains = append(r.chains, c)
	return name
}

// addLink returns the name of the link's chain.
func (r *ruleset) addLink(name string, link plan.Link) string {
	c := newChain(name)
	reserve := func(f family, load, lookup rule) {
		if link.DSCP == 0 {
			c.add(load, lookup, storePriority, accept)
		} else {
			c.add(load, lookup, storePriority, f.setDSCP(link.DSCP), accept)
		}
	}
	firstLane := handle(link.Lane(0).ID)

	c.count(counter{link.Name, rewrapped}, isReservedClass)
	c.count(counter{link.Name, rewrapped}, priorityIs(^uint32(0), handle(plan.UnlinkedClass)))
	r.countOtherNodes(&c, link)
	for i := 0; link.DSCP != 0 && i < len(families); i++ {
		c.add(families[i].hasDSCP(link.DSCP), families[i].setDSCP(0))
	}
	if r.tagged {
		tags := r.addMap(name+"_tags", nftables.TypeClassID)
		for _, grant := range link.Grants {
			if grant.Tag != 0 {
				tags.priorities[key(word(tagPriority(grant.Tag)))] = handle(grant.ID)
			}
		}
		for _, f := range families {
			reserve(f, slices.Concat(f.matches(), loadPriority, masked(word(^uint32(plan.TCPLanes)))), tags.lookup())
		}
		c.add(priorityIs(^uint32(0), tagPriority(plan.UnknownSender)), classify(handle(link.Unclassified.ID)))
		c.add(isTag, loadPriority, bitwise(word(plan.Lanes-1), word(firstLane)), storePriority, accept)
	}
	r.countUntagged(&c, link)
	pods := r.addAddressMaps(name + "_pods")
	for address, id := range link.Pods {
		pods.set(address, handle(id))
	}
	for _, e := range []end{source, destination} {
		for _, f := range families {
			reserve(f, r.loadPod(f, e), pods[f.version].lookup())
		}
	}
	for _, kind := range nodeTraffic(r.ephemeral) {
		c.add(kind, fromTheNode, classify(handle(link.Node.ID)))
	}
	c.add(serverTraffic, fromTheNode, classify(handle(link.Server.ID)))
	if r.opaque {
		c.count(counter{link.Name, fromNode}, hasLocalSource) // a packet that the kernel has wrapped has an input interface
	}
	for _, f := range families {
		c.add(isTCP, f.load(source), hash(f.datatype.Bytes, firstLane+plan.TCPLanes, plan.TCPLanes), storePriority, accept)
		c.add(f.load(source), hash(f.datatype.Bytes, firstLane, plan.TCPLanes), storePriority, accept)
	}
	r.chains = append(r.chains, c)
	return name
}
