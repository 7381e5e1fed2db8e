package kernel

import (
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/ledger"
)

// The library's own HTB classes have no framing and no counts of borrowing, and work a burst out in
// whole microseconds, which is zero at high rates. It has no bfifo. So this file uses its messages.

const (
	// burst is how far ahead of its rate a class that has been idle may get. As a time it suits every
	// rate: HTB lets one packet of any size overdraw, and makes up for timers that fire this late.
	burst = 4 * time.Millisecond
	// tick is the unit of time in the kernel's interface to its packet schedulers.
	tick = 64 * time.Nanosecond

	// An Ethernet frame takes a preamble, a checksum and a gap, which the kernel does not count.
	// Uncounted, a flood of small packets would overrun the wire.
	framingBytes       = 24
	smallestFrameBytes = 84

	// largestPacket is that of GSO, with its segments' headers. Classes borrow in turns, which must be
	// no shorter: HTB would run up a deficit until that overflowed, and then give one class every turn.
	largestPacket = 72 << 10
	// longestTurn is that of a class with the whole line rate.
	longestTurn = 4 * largestPacket

	queueKind = "bfifo"
	// A queue holds queueTime at its class's rate. One with a low rate gets more, in order to
	// borrow, and any holds the largest GSO packet.
	queueTime           = 50 * time.Millisecond
	borrowingQueueBytes = 256 << 10
	mostQueueBytes      = 64 << 20

	unlinkedQueueBytes = 1500 << 10
	unlinkedRate       = 10 * ledger.Mbps
	unlimited          = 10_000 * ledger.Gbps
)

// class is an HTB class as the kernel has it.
type class struct {
	// parent is zero for a class at the root.
	parent plan.ClassID
	// rate and ceil are in bytes a second.
	rate, ceil          uint64
	burstTicks, quantum uint32
	// queued is set if it has a bfifo.
	queued bool
}

func bytesPerSecond(rate ledger.Bandwidth) uint64 { return uint64(rate+7) / 8 }

func topClass(top plan.Class) class {
	return class{rate: bytesPerSecond(top.Rate), ceil: bytesPerSecond(top.Rate), burstTicks: uint32(burst / tick), quantum: largestPacket}
}

func innerClass(inner plan.Class, parent plan.ClassID, ceil ledger.Bandwidth) class {
	c := topClass(inner)
	c.parent, c.ceil = parent, bytesPerSecond(ceil)
	return c
}

func leafClass(leaf plan.Class, parent plan.ClassID, ceil ledger.Bandwidth) class {
	c := innerClass(leaf, parent, ceil)
	c.queued, c.quantum = true, uint32(largestPacket+(longestTurn-largestPacket)*c.rate/c.ceil)
	return c
}

// unlinkedClasses are for traffic that crosses no link. It has no limit to speak of, but borrows nearly
// all that it sends. So where the interface itself is full, it goes after whatever a link has promised.
func unlinkedClasses() (root, leaf class) {
	return topClass(plan.Class{Rate: unlimited}), leafClass(plan.Class{Rate: unlinkedRate}, plan.UnlinkedRoot, unlimited)
}

func (c class) queueBytes() uint32 {
	rate := c.rate
	switch {
	case c.parent == plan.UnlinkedRoot:
		return unlinkedQueueBytes
	case c.parent.IsRest(): // few lanes are busy at once, so each runs far above its rate
		rate = c.ceil / 8
	}
	const perSecond = uint64(time.Second / queueTime)
	return uint32(min(max(rate/perSecond, min(c.ceil/perSecond, borrowingQueueBytes), largestPacket), mostQueueBytes))
}

func tcRequest(command, flags, index int, handle, parent uint32) *nl.NetlinkRequest {
	request := nl.NewNetlinkRequest(command, flags)
	request.AddData(&nl.TcMsg{Family: nl.FAMILY_ALL, Ifindex: int32(index), Handle: handle, Parent: parent})
	return request
}

func send(request *nl.NetlinkRequest, attributes ...*nl.RtAttr) error {
	for _, attribute := range attributes {
		request.AddData(attribute)
	}
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func kind(name string) *nl.RtAttr { return nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(name)) }

// writeClass creates a class, or changes it in place with no loss of packets.
func writeClass(index int, id plan.ClassID, c class) error {
	spec := func(rate uint64) nl.TcRateSpec {
		return nl.TcRateSpec{Rate: uint32(min(rate, math.MaxUint32)), Linklayer: nl.LINKLAYER_ETHERNET, Overhead: framingBytes, Mpu: smallestFrameBytes}
	}
	parameters := nl.TcHtbCopt{Rate: spec(c.rate), Ceil: spec(c.ceil), Buffer: c.burstTicks, Cbuffer: c.burstTicks, Quantum: c.quantum}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_PARMS, parameters.Serialize())
	options.AddRtAttr(nl.TCA_HTB_RATE64, nl.Uint64Attr(c.rate))
	options.AddRtAttr(nl.TCA_HTB_CEIL64, nl.Uint64Attr(c.ceil))
	const flags = unix.NLM_F_CREATE | unix.NLM_F_ACK
	if err := send(tcRequest(unix.RTM_NEWTCLASS, flags, index, handle(id), handle(c.parent)), kind("htb"), options); err != nil || !c.queued {
		return err
	}
	// The queue that a class starts with is as long as the interface's, which may be zero.
	return send(tcRequest(unix.RTM_NEWQDISC, flags|unix.NLM_F_REPLACE, index, 0, handle(id)),
		kind(queueKind), nl.NewRtAttr(nl.TCA_OPTIONS, nl.Uint32Attr(c.queueBytes())))
}

func deleteClass(index int, id plan.ClassID) error {
	return send(tcRequest(unix.RTM_DELTCLASS, unix.NLM_F_ACK, index, handle(id), 0))
}

// Counters is what a class has done since it was created. The counts of packets wrap round.
type Counters struct {
	SentBytes uint64
	// OwnPackets were sent within its rate, and BorrowedPackets beyond it.
	OwnPackets, BorrowedPackets, DroppedPackets uint32
}

func readClasses(index int) (map[plan.ClassID]class, map[plan.ClassID]Counters, error) {
	messages, err := whole(func() ([][]byte, error) {
		return tcRequest(unix.RTM_GETTCLASS, unix.NLM_F_DUMP, index, 0, rootHandle).Execute(unix.NETLINK_ROUTE, unix.RTM_NEWTCLASS)
	})
	if err != nil {
		return nil, nil, err
	}
	classes, counters := make(map[plan.ClassID]class, len(messages)), make(map[plan.ClassID]Counters, len(messages))
	for _, message := range messages {
		header := nl.DeserializeTcMsg(message)
		id, attributes := plan.ClassID(header.Handle), attributesOf(message[header.Len():])
		options := attributesOf(attributes[nl.TCA_OPTIONS])
		if header.Handle != handle(id) || len(options[nl.TCA_HTB_PARMS]) < nl.SizeofTcHtbCopt {
			continue
		}
		parameters := nl.DeserializeTcHtbCopt(options[nl.TCA_HTB_PARMS])
		c := class{
			rate:       max(uint64(parameters.Rate.Rate), options.uint64(nl.TCA_HTB_RATE64)),
			ceil:       max(uint64(parameters.Ceil.Rate), options.uint64(nl.TCA_HTB_CEIL64)),
			burstTicks: parameters.Buffer, quantum: parameters.Quantum,
		}
		if header.Parent != netlink.HANDLE_ROOT {
			c.parent = plan.ClassID(header.Parent)
		}
		// These are gnet_stats_basic, tc_htb_xstats and gnet_stats_queue.
		stats := attributesOf(attributes[nl.TCA_STATS2])
		classes[id], counters[id] = c, Counters{
			SentBytes:  stats.uint64(nl.TCA_STATS_BASIC),
			OwnPackets: stats.word(nl.TCA_STATS_APP, 0), BorrowedPackets: stats.word(nl.TCA_STATS_APP, 1), DroppedPackets: stats.word(nl.TCA_STATS_QUEUE, 2),
		}
	}
	return classes, counters, nil
}

// RestCounters returns those of a link's unreserved traffic but for Node's, given all of its interface's.
// What one queue borrows from another is within the rate of the rest. The counts of packets that
// were and were not borrowed include Node's, so only their ratio means anything.
func RestCounters(link *plan.Link, all map[plan.ClassID]Counters) (Counters, bool) {
	parent, ok := all[link.Rest().ID]
	node := all[link.Node.ID]
	rest := Counters{BorrowedPackets: parent.BorrowedPackets, OwnPackets: node.OwnPackets + node.BorrowedPackets - parent.BorrowedPackets}
	add := func(queue Counters) {
		rest.SentBytes += queue.SentBytes
		rest.OwnPackets += queue.OwnPackets + queue.BorrowedPackets
		rest.DroppedPackets += queue.DroppedPackets
	}
	add(all[link.Server.ID])
	for i := range plan.ClassID(plan.Lanes) {
		add(all[link.Lane(i).ID])
	}
	return rest, ok
}

// attributes holds netlink attributes by type. A number that is missing reads as zero.
type attributes map[uint16][]byte

func attributesOf(data []byte) attributes {
	list, _ := nl.ParseRouteAttr(data) // the kernel's own are well-formed
	all := make(attributes, len(list))
	for _, attribute := range list {
		all[attribute.Attr.Type&nl.NLA_TYPE_MASK] = attribute.Value
	}
	return all
}

func (a attributes) uint64(kind uint16) uint64 {
	if len(a[kind]) < 8 {
		return 0
	}
	return nl.NativeEndian().Uint64(a[kind])
}

func (a attributes) word(kind uint16, index int) uint32 {
	if len(a[kind]) < 4*(index+1) {
		return 0
	}
	return nl.NativeEndian().Uint32(a[kind][4*index:])
}
