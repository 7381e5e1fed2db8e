package usage

import (
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/ledger"
)

// Demand returns what a link's classes have done between two samples, as the allocator is to be told. It
// leaves out those that were idle, and all if there is no first sample.
func Demand(link *plan.Link, from, to Sample) map[allocation.Class]allocation.Usage {
	seconds := to.At.Sub(from.At).Seconds()
	if from.Classes == nil || seconds <= 0 {
		return nil
	}
	all := map[allocation.Class]allocation.Usage{}
	add := func(as allocation.Class, leaf plan.Class) {
		growth, usage := to.Classes[leaf.ID].Since(from.Classes[leaf.ID]), all[as]
		usage.Sent += ledger.Bandwidth(onTheWire(growth, to.Overhead).wire * 8 / seconds)
		if usage.HeldBack = usage.HeldBack || growth.Backlogged || growth.DroppedPackets > 0; usage != (allocation.Usage{}) {
			all[as] = usage
		}
	}
	for _, queue := range append(link.Queues(), link.Node) {
		add(allocation.Unreserved, queue)
	}
	for _, grant := range link.Grants {
		add(grant.Allocation(), grant.Class)
	}
	return all
}
