// Package usage works out what a link's classes put on the wire, from the kernel's counters. It does no I/O.
package usage

import (
	"wayleave.dev/wayleave/internal/agent/plan"
)

// Counters is what a class has done since it was created. The counts of packets wrap round.
type Counters struct {
	SentBytes uint64
	// Segments is how many frames those bytes made. A GSO packet is split into several.
	Segments uint32
	// OwnPackets were sent within its rate, and BorrowedPackets beyond it.
	OwnPackets, BorrowedPackets, DroppedPackets uint32
	// Backlogged is set if packets were waiting when it was read.
	Backlogged bool
}

// Since returns the growth from an earlier reading.
func (c Counters) Since(earlier Counters) Counters {
	if c.SentBytes < earlier.SentBytes { // the class is a new one
		return c
	}
	// A count that has gone back is a sum over classes of which some are new, and what they have counted is left out.
	growth := func(from, to uint32) uint32 { return uint32(max(0, int32(to-from))) }
	return Counters{
		SentBytes: c.SentBytes - earlier.SentBytes, Segments: growth(earlier.Segments, c.Segments),
		OwnPackets: growth(earlier.OwnPackets, c.OwnPackets), BorrowedPackets: growth(earlier.BorrowedPackets, c.BorrowedPackets),
		DroppedPackets: growth(earlier.DroppedPackets, c.DroppedPackets), Backlogged: c.Backlogged,
	}
}

// Classes holds the counters of an interface's classes.
type Classes map[plan.ClassID]Counters

// Unreserved returns the counters of a link's unreserved traffic but for Node's. What one queue borrows
// from another is within the rate of the rest. The counts of packets that were and were not borrowed
// include Node's, so only their ratio means anything.
func (all Classes) Unreserved(link *plan.Link) (Counters, bool) {
	parent, ok := all[link.Rest().ID]
	node := all[link.Node.ID]
	rest := Counters{BorrowedPackets: parent.BorrowedPackets, OwnPackets: node.OwnPackets + node.BorrowedPackets - parent.BorrowedPackets}
	for _, class := range link.Queues() {
		queue := all[class.ID]
		rest.SentBytes += queue.SentBytes
		rest.OwnPackets += queue.OwnPackets + queue.BorrowedPackets
		rest.DroppedPackets += queue.DroppedPackets
	}
	return rest, ok
}
