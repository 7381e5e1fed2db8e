// Package allocation divides a line among the nodes that share it: reports of demand go in, and
// rates come out. It does no I/O and has no clock. docs/internals/allocator.md describes the method.
package allocation

import (
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

// The times that agents and the allocator agree on.
const (
	// Round is the time between allocations, and between the reports of a busy node.
	Round = 200 * time.Millisecond
	// Heartbeat is the time between messages that have nothing new to say.
	Heartbeat = 2 * time.Second
	// Silence is how long either side waits for a message before it takes the other for gone.
	Silence = 5 * time.Second
	// Lapse is how long an agent keeps its rates after the last answer.
	Lapse = 30 * time.Second
)

// quietBelow is the rate under which a class is not worth a report in every round. It is well above
// that of the reports themselves, which may cross the link.
const quietBelow = 64 * ledger.Kbps

// NodeName is the name of a Kubernetes node.
type NodeName string

// Class is the traffic of one reservation, or Unreserved.
type Class string

// Unreserved is all the traffic that has no grant, the node's own included.
const Unreserved Class = "unreserved"

// ClassOf returns the class of a reservation.
func ClassOf(namespace, name string) Class { return Class(namespace + "/" + name) }

// Answer holds a node's rates on each link. It replaces the previous answer whole.
type Answer map[ledger.LinkName]Rates

// Rates is what one node may send on one link.
type Rates struct {
	// Number tells these rates from all others. It is zero if there are none.
	Number int64 `json:"number,omitempty"`
	// Total caps all that the node sends. Any class may borrow up to it.
	Total ledger.Bandwidth `json:"total,omitempty"`
	// Spare is the part of Total that other nodes may use too. It is zero while the line is congested.
	Spare ledger.Bandwidth `json:"spare,omitempty"`
	// Classes holds what each class can count on, and adds up to Total. It always has Unreserved.
	// A grant that is not listed only borrows.
	Classes map[Class]ledger.Bandwidth `json:"classes,omitempty"`
}

// share is the part of the line that is set aside for the node.
func (r Rates) share() ledger.Bandwidth { return r.Total - r.Spare }

// Report has an entry for each link that a node shapes, even an idle one.
type Report map[ledger.LinkName]LinkReport

// LinkReport is what a node has sent on one link.
type LinkReport struct {
	// PerNode is set for a link that needs no rates, and whose traffic is only measured.
	PerNode bool `json:"perNode,omitempty"`
	// InForce is the last Rates that the kernel took, as they were received, or zero once they have lapsed.
	InForce Rates `json:"inForce,omitzero"`
	// Classes may leave out those that are idle.
	Classes map[Class]Usage `json:"classes,omitempty"`
}

// Usage is what a class has done since the last report.
type Usage struct {
	// Sent is its mean rate on the wire.
	Sent ledger.Bandwidth `json:"sent,omitempty"`
	// HeldBack is set if it has a backlog, or has dropped packets.
	HeldBack bool `json:"heldBack,omitempty"`
}

func (u Usage) busy() bool { return u.HeldBack || u.Sent >= quietBelow }

// DueAfter returns how long after the last report this one is worth sending: at once if a quiet class
// has become busy or other rates are in force, after a Heartbeat if the node is idle, and otherwise
// after a Round.
func (r Report) DueAfter(last Report) time.Duration {
	if len(r) != len(last) {
		return 0
	}
	due := Heartbeat
	for name, link := range r {
		before, known := last[name]
		if !known || link.InForce.Number != before.InForce.Number {
			return 0
		}
		if link.PerNode {
			continue
		}
		for class, usage := range link.Classes {
			if usage.busy() && !before.Classes[class].busy() {
				return 0
			}
		}
		if link.InForce.Number == 0 || before.busy() {
			due = Round
		}
	}
	return due
}

func (r LinkReport) busy() bool {
	for _, usage := range r.Classes {
		if usage.busy() {
			return true
		}
	}
	return false
}
