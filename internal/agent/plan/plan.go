// Package plan works out, from the API's objects, the classes and addresses that a node's
// interfaces should have. It touches neither the kernel nor the API server.
package plan

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"iter"
	"net/netip"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/ledger"
)

// Plan is the wanted state of one node.
type Plan struct {
	// Interfaces is in order of name.
	Interfaces []Interface
	// Problems holds the Links that select the node and are left out, in whole or in part.
	Problems map[v1alpha1.LinkName]*Problem
	// Tags gives the tag of each address that has a grant on any link.
	Tags map[netip.Addr]Tag
}

// Links yields every link, with the name of its interface.
func (p *Plan) Links() iter.Seq2[v1alpha1.InterfaceName, *Link] {
	return func(yield func(v1alpha1.InterfaceName, *Link) bool) {
		for _, i := range p.Interfaces {
			for l := range i.Links {
				if !yield(i.Name, &i.Links[l]) {
					return
				}
			}
		}
	}
}

// InterfaceOf returns the interface that a link is on, or nothing if it is left out.
func (p *Plan) InterfaceOf(name v1alpha1.LinkName) v1alpha1.InterfaceName {
	for on, link := range p.Links() {
		if link.Name == name {
			return on
		}
	}
	return ""
}

// Problem is why a Link is not in force.
type Problem struct {
	Reason  v1alpha1.Reason
	Message string
}

// NewProblem returns a Problem with a formatted message.
func NewProblem(reason v1alpha1.Reason, format string, args ...any) *Problem {
	return &Problem{reason, fmt.Sprintf(format, args...)}
}

// Interface is the wanted state of one network interface.
type Interface struct {
	Name v1alpha1.InterfaceName
	// From is set if the interface is the agent's own, for links with the direction In. What arrives
	// by From makes a detour through it, since only what leaves an interface can be queued.
	From v1alpha1.InterfaceName
	// Links is in order of age. Their peers do not overlap.
	Links []Link
}

// DetourPrefix begins the name of each interface that has a From.
const DetourPrefix = "wl-in-"

func detourOf(from v1alpha1.InterfaceName) v1alpha1.InterfaceName {
	return v1alpha1.InterfaceName(fmt.Sprintf("%s%08x", DetourPrefix, crc32.ChecksumIEEE([]byte(from))))
}

// Outer returns the name of the interface that its links are on, as a Link's spec would give it.
func (i *Interface) Outer() v1alpha1.InterfaceName { return cmp.Or(i.From, i.Name) }

// Link is one tree of classes. Top lends the others whatever they leave idle, and their rates never
// add up to more than its own: it would run up a debt, and later lend nothing until that was paid.
type Link struct {
	Name v1alpha1.LinkName
	// Peers is empty if all of the interface's traffic crosses the link.
	Peers Peers
	// DSCP is the mark of reserved traffic, or zero.
	DSCP uint8
	// Shared is set if other nodes send over the same line. The link then has only the grants that have
	// pods on this node.
	Shared bool
	// OnlyWay is set if all traffic to the peers should leave by this interface, so that any other is a fault.
	OnlyWay bool
	Top     Class
	// LineRate is what any class may borrow up to, if Top has it to lend.
	LineRate ledger.Bandwidth
	// RestRate is for all that is unreserved. The next three classes share it with the lanes, as equals
	// once Node has had its rate.
	RestRate ledger.Bandwidth
	// Node is for what the node itself asks of others, and Server for its answers.
	Node, Server Class
	// Unclassified is for packets whose sender cannot be told.
	Unclassified Class
	Grants       []Grant
	// Pods gives the class of each address that has a grant.
	Pods map[netip.Addr]ClassID
	// OtherNodes names the other nodes that run such pods, by each address that they may masquerade as.
	OtherNodes map[netip.Addr]string
}

// Class is a share of a link.
type Class struct {
	ID ClassID
	// Rate is what it can count on.
	Rate ledger.Bandwidth
}

// Grant is the class of a reservation.
type Grant struct {
	Class
	// Holder stays the same while a claim's run goes from one Reservation to the next, and so does its class.
	Holder      binding.Holder
	Reservation types.NamespacedName
	// Tag is zero if the reservation has none.
	Tag Tag
}

// Rest returns the class of the unreserved traffic.
func (l *Link) Rest() Class { return Class{l.Top.ID + firstRest, l.RestRate} }

// Lane returns one of the Lanes of Rest. Their numbers run on from a multiple of Lanes. They borrow
// most of what they send from Rest, so that a change of a grant need not change them.
func (l *Link) Lane(lane ClassID) Class {
	return Class{DefaultClass + l.Top.ID*Lanes + lane, l.laneRate()}
}

// Queues returns the classes under Rest, but for Node.
func (l *Link) Queues() []Class {
	queues := append(make([]Class, 0, restQueues), l.Server, l.Unclassified)
	for lane := range ClassID(Lanes) {
		queues = append(queues, l.Lane(lane))
	}
	return queues
}

const restQueues = Lanes + 2

func (l *Link) laneRate() ledger.Bandwidth {
	if l.Shared {
		return leastRate // the rest's own rate changes in every round
	}
	return max(1, min(l.RestRate-l.Node.Rate, l.LineRate*laneShare/1000)/restQueues)
}
