// Package verify judges, from a node's counters, whether the traffic of a link's grants reaches their
// classes. It does no I/O.
package verify

import (
	"maps"
	"math/bits"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

const (
	// A reading counts against a link if more than noiseBytes have missed their class since the one
	// before. That leaves out LLDP, DHCP and the like, which pass no rule either.
	noiseBytes = 2 << 10
	// backgroundBytes is what a node may send itself between readings, such as DNS and logs, without being taken for a tunnel's end.
	backgroundBytes = 32 << 10
	// It takes strikes of the last window readings to fail a link. A change of the rules, or a reload
	// of the node's firewall, lets packets by for less than that.
	strikes, window = 3, 10
	// Memory is how long a link stays failed after traffic has last missed its class.
	Memory = 2 * time.Minute
)

// Counts is the bytes that a link's rules have counted. Any of them may start again from zero.
type Counts struct {
	// Unclassified has left with no class, or with its sender hidden.
	Unclassified uint64
	// Masqueraded has come from a pod of one of the link's OtherNodes, with that node's address.
	Masqueraded uint64
	// Misrouted has gone from a reserved pod to the peers by another interface.
	Misrouted uint64
	// Rewrapped was in a tunnel that had hidden its pod.
	Rewrapped uint64
	// IntoTunnels is what reserved pods have sent into tunnels that lose a packet's tag. If that crosses
	// the link it shows in FromNode, which is what the node itself has sent in the lanes.
	IntoTunnels, FromNode uint64
}

func (c Counts) since(earlier Counts) Counts {
	growth := func(from, to uint64) uint64 {
		if to < from {
			return to
		}
		return to - from
	}
	return Counts{
		growth(earlier.Unclassified, c.Unclassified), growth(earlier.Masqueraded, c.Masqueraded), growth(earlier.Misrouted, c.Misrouted),
		growth(earlier.Rewrapped, c.Rewrapped), growth(earlier.IntoTunnels, c.IntoTunnels), growth(earlier.FromNode, c.FromNode),
	}
}

// Reading is the state of one link.
type Reading struct {
	Counts
	Interface v1alpha1.InterfaceName
	Link      *plan.Link
	// NoProgram is why the tcx program is not running, if it is not.
	NoProgram error
}

// causes lists the ways in which traffic misses its class.
var causes = [...]struct {
	reason v1alpha1.Reason
	missed func(growth Counts) uint64
	advice func(Reading) string
}{
	{v1alpha1.ReasonTrafficUnclassified, func(c Counts) uint64 { return c.Unclassified }, adviseOnUnclassified},
	{v1alpha1.ReasonTrafficMasqueraded, func(c Counts) uint64 { return c.Masqueraded }, adviseOnMasquerade},
	{v1alpha1.ReasonTrafficMisrouted, func(c Counts) uint64 { return c.Misrouted }, adviseOnRoutes},
	{v1alpha1.ReasonTrafficEncapsulated, encapsulated, adviseOnTunnels},
}

func encapsulated(c Counts) uint64 {
	if c.FromNode < max(backgroundBytes, c.IntoTunnels/4) { // the tunnels lead elsewhere
		return c.Rewrapped
	}
	return c.Rewrapped + c.IntoTunnels
}

func adviseOnUnclassified(r Reading) string {
	if r.NoProgram != nil {
		return "traffic leaves " + string(r.Interface) + " without passing nftables, and the tcx program that would classify it is not running (" + r.NoProgram.Error() +
			"); give the agent Linux 6.6 and the capability BPF. If you cannot, turn off the CNI's BPF routing and flow offload, " +
			"or, if the traffic comes from a VLAN or a macvlan, name that interface in spec.shaping.interface"
	}
	return "traffic leaves " + string(r.Interface) + " with its pod's address already replaced, or with its priority overwritten; turn off flow offload " +
		"(kindnet's --fastpath-threshold=0), and if a BPF load balancer relays Services to pods on other nodes, give those externalTrafficPolicy: Local"
}

func adviseOnMasquerade(r Reading) string {
	nodes := slices.Compact(slices.Sorted(maps.Values(r.Link.OtherNodes)))
	if len(nodes) > 3 {
		nodes = append(nodes[:3], "another node")
	}
	return "pods' traffic arrives masqueraded as " + strings.Join(nodes, " or ") +
		", so it cannot be told apart; exempt the link's peers from the CNI's masquerade, or shape on the nodes that send"
}

func adviseOnRoutes(r Reading) string {
	return "reserved pods send to the link's peers by another interface than " + string(r.Interface) +
		"; list the addresses that are reached that way in spec.shaping.exceptPeers, or route them by " + string(r.Interface)
}

func adviseOnTunnels(r Reading) string {
	return "pods' traffic leaves " + string(r.Interface) + " inside WireGuard, IPsec, a VPN, another node's overlay or a tunnel that another Link shapes, which hides its pod; " +
		"name the tunnel's own interface in spec.shaping.interface, on the node where it begins. Policy-based IPsec has none, so give it an xfrm interface"
}

// Verifier follows a node's links. Its zero value is ready for use.
type Verifier struct{ links map[spec]*record }

// spec is one version of a Link's spec. An edit may be the cure, so it is judged afresh.
type spec struct {
	uid        types.UID
	generation int64
}

type record struct {
	last *Counts
	// recent has, for each cause, a bit for each reading that counted against the link.
	recent  [len(causes)]uint16
	problem *plan.Problem
	until   time.Time
}

// Track sets the Links to follow. It takes over the verdicts that an earlier agent has reported for a node.
func (v *Verifier) Track(links []*v1alpha1.Link, node string, now time.Time) {
	records := make(map[spec]*record, len(links))
	for _, link := range links {
		key := spec{link.UID, link.Generation}
		if records[key] = v.links[key]; records[key] != nil {
			continue
		}
		records[key] = &record{}
		for _, report := range link.Status.Agents {
			for _, cause := range causes {
				if report.Node == node && report.ObservedGeneration == link.Generation && report.Reason == cause.reason {
					records[key] = &record{problem: &plan.Problem{Reason: report.Reason, Message: report.Message}, until: now.Add(Memory)}
				}
			}
		}
	}
	v.links = records
}

// Observe takes the next reading of a Link that is tracked.
func (v *Verifier) Observe(link *v1alpha1.Link, reading Reading, now time.Time) {
	r := v.links[spec{link.UID, link.Generation}]
	last := r.last
	if r.last = &reading.Counts; last == nil {
		return
	}
	for i, cause := range causes {
		r.recent[i] = r.recent[i] << 1 % (1 << window)
		if len(reading.Link.Pods) == 0 || cause.missed(reading.since(*last)) <= noiseBytes {
			continue
		}
		if r.recent[i]++; bits.OnesCount16(r.recent[i]) < strikes {
			continue
		}
		if v.Problem(link, now) == nil {
			r.problem = &plan.Problem{Reason: cause.reason, Message: cause.advice(reading)}
		}
		if r.problem.Reason == cause.reason {
			r.until = now.Add(Memory)
		}
	}
}

// Problem returns why the traffic of a Link that is tracked misses its class, or nil.
func (v *Verifier) Problem(link *v1alpha1.Link, now time.Time) *plan.Problem {
	if r := v.links[spec{link.UID, link.Generation}]; now.Before(r.until) {
		return r.problem
	}
	return nil
}
