package kernel

import (
	"slices"
	"time"

	"github.com/google/nftables/expr"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
	"wayleave.dev/wayleave/internal/agent/verify"
)

// counter names what some rules count. It is one of the fields of verify.Counts.
type counter struct {
	// link is empty for intoTunnels, which is the whole node's.
	link v1alpha1.LinkName
	kind counterKind
}

type counterKind uint8

const (
	masqueraded counterKind = iota
	misrouted
	untagged
	rewrapped
	intoTunnels
	fromNode
)

// count adds a rule that counts the packets which match, and lets them go on.
func (c *chain) count(as counter, parts ...rule) {
	if c.counters == nil {
		c.counters = map[int]counter{}
	}
	c.counters[len(c.rules)] = as
	c.add(slices.Concat(parts...), rule{&expr.Counter{}})
}

// Sample reads the counters of an interface's classes. It has none if the interface is not shaped.
func (k *Kernel) Sample(name v1alpha1.InterfaceName, now time.Time) (usage.Sample, error) {
	t := k.trees[name]
	if t == nil || !t.installed {
		return usage.Sample{}, nil
	}
	_, classes, err := readClasses(t.index())
	return usage.Sample{At: now, Classes: classes, Overhead: t.overhead()}, err
}

// Reading returns what is known of the traffic that has missed its class on a link, given a sample of
// its interface's classes. It is false unless both that and the inspection have found the counters.
func (k *Kernel) Reading(found Finding, on *plan.Interface, link *plan.Link, classes usage.Classes) (verify.Reading, bool) {
	counted := k.programs.counted()
	counts := verify.Counts{
		Unclassified: classes[plan.DefaultClass].SentBytes,
		Masqueraded:  found.counts[counter{link.Name, masqueraded}],
		Misrouted:    found.counts[counter{link.Name, misrouted}],
		Rewrapped:    found.counts[counter{link.Name, rewrapped}],
		FromNode:     found.counts[counter{link.Name, fromNode}],
		IntoTunnels:  counted[reservedIntoTunnels], // the program sees all that the rules do, and more
	}
	if node, err := k.inventory(); err == nil { // Apply reports it
		counts.Misrouted += k.programs.misrouted(misroutedKeys(link, node.monitoredUplinks(on.Outer())))
	}
	if k.noProgram != nil {
		counts.IntoTunnels = found.counts[counter{kind: intoTunnels}]
		counts.Unclassified += found.counts[counter{link.Name, untagged}]
	}
	if t := k.trees[on.Name]; t != nil && t.Link != nil && wrappings[t.Type()].opaque {
		counts.IntoTunnels = 0 // the link is on the tunnel itself
	}
	if on.From != "" {
		counts.Rewrapped, counts.FromNode = counted[wrappedToInPeers], counted[nodeToInPeers]
	}
	if link.Unclassified.ID != plan.DefaultClass {
		counts.Unclassified += classes[link.Unclassified.ID].SentBytes
	}
	return verify.Reading{Counts: counts, Interface: on.Outer(), Link: link, NoProgram: k.noProgram}, found.tableInForce && classes != nil
}
