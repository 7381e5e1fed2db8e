package kernel

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

// beforeSourceNAT still sees the pod's address, and comes after whatever else sets priorities.
var beforeSourceNAT = new(*nftables.ChainPriorityNATSource - 1)

// ruleset is the table's content. No name in it comes from a user, and interfaces and addresses
// are only ever data to compare with.
type ruleset struct {
	chains []chain
	maps   []priorityMap
	// ephemeral is where the node takes the ports of its own connections from.
	ephemeral portRange
	// tagged is set if packets that enter a tunnel are tagged.
	tagged bool
}

type chain struct {
	*nftables.Chain
	rules []rule
}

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

func (r *ruleset) addAddressMaps(chain string) addressMaps {
	maps := addressMaps{}
	for _, f := range families {
		maps[f.version] = r.addMap(fmt.Sprintf("%s_pods%d", chain, f.version), f.datatype)
	}
	return maps
}

func (maps addressMaps) set(address netip.Addr, priority uint32) {
	maps[familyOf(address).version].priorities[key(address.AsSlice())] = priority
}

// newRuleset gives every packet that crosses a link a class, whatever priority it came with.
func newRuleset(p plan.Plan, tunnels []v1alpha1.InterfaceName) *ruleset {
	r := &ruleset{ephemeral: ephemeralPorts(), tagged: len(tunnels) > 0}
	if len(p.Interfaces) == 0 {
		return r
	}
	base := chain{Chain: &nftables.Chain{
		Table: ourTable, Name: "classify", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookPostrouting, Priority: beforeSourceNAT,
	}}
	if r.tagged {
		base.rules = dropForgedTags()
	}
	for number, i := range p.Interfaces {
		base.add(leavesBy(i.Name), goTo(r.addInterface(fmt.Sprint("interface", number), i)))
	}
	if r.tagged {
		tagging := r.addTagging(p)
		for _, name := range tunnels {
			base.add(leavesBy(name), goTo(tagging))
		}
		base.add(isTag, classify(0)) // it leaves by an interface that is not shaped
	}
	r.chains = append(r.chains, base)
	return r
}

// addInterface returns the name of the chain that passes packets to their links.
func (r *ruleset) addInterface(name string, i plan.Interface) string {
	c := chain{Chain: &nftables.Chain{Table: ourTable, Name: name}}
	var fromPeers []rule
	for _, link := range i.Links {
		target := goTo(r.addLink(fmt.Sprintf("%s_link%x", name, link.Top.ID), link))
		if len(link.Peers) == 0 {
			c.add(target)
		}
		for _, peers := range link.Peers {
			c.add(within(destination, peers), target)
			fromPeers = append(fromPeers, slices.Concat(within(source, peers), target))
		}
	}
	c.rules = append(c.rules, fromPeers...)
	// What crosses no link must not name one of the classes itself.
	c.add(hasMajor(rootHandle), classify(0))
	if r.tagged {
		c.add(isTag, classify(0))
	}
	r.chains = append(r.chains, c)
	return name
}

// addLink returns the name of the link's chain.
func (r *ruleset) addLink(name string, link plan.Link) string {
	c := chain{Chain: &nftables.Chain{Table: ourTable, Name: name}}
	reserve := func(f family, load, lookup rule) {
		if link.DSCP == 0 {
			c.add(load, lookup, storePriority, accept)
		} else {
			c.add(load, lookup, storePriority, f.setDSCP(link.DSCP), accept)
		}
	}
	lane := func(keyBytes uint32) rule {
		return slices.Concat(hash(keyBytes, handle(link.Lane(0).ID), plan.Lanes), storePriority, accept)
	}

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
			reserve(f, slices.Concat(f.matches(), loadPriority), tags.lookup())
		}
		c.add(isTag, loadPriority, lane(nftables.TypeClassID.Bytes))
	}
	pods := r.addAddressMaps(name)
	for address, id := range link.Pods {
		pods.set(address, handle(id))
	}
	for _, e := range []end{source, destination} {
		for _, f := range families {
			reserve(f, f.load(e), pods[f.version].lookup())
		}
	}
	for _, kind := range nodeTraffic(r.ephemeral) {
		c.add(kind, fromTheNode, classify(handle(link.Node.ID)))
	}
	c.add(serverTraffic, fromTheNode, classify(handle(link.Server.ID)))
	for _, f := range families {
		c.add(f.load(source), lane(f.datatype.Bytes))
	}
	r.chains = append(r.chains, c)
	return name
}
