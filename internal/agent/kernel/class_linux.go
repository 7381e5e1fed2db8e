package kernel

import (
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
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

	// longestTurn is that of a class with the whole line rate, in packets of the largest size. Classes borrow in
	// turns of at least one: HTB would run up a deficit until that overflowed, and then give one class every turn.
	longestTurn = 4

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
	// overhead is charged for each packet. Uncounted, a flood of small ones would overrun the wire.
	overhead uint16
	// queued is set if it has a bfifo.
	queued bool
}

func bytesPerSecond(rate ledger.Bandwidth) uint64 { return uint64(rate+7) / 8 }

func (d device) topClass(top plan.Class) class {
	rate := bytesPerSecond(top.Rate)
	return class{rate: rate, ceil: rate, burstTicks: uint32(burst / tick), quantum: d.largestPacket(), overhead: uint16(d.overhead())}
}

func (d device) innerClass(inner plan.Class, parent plan.ClassID, ceil ledger.Bandwidth) class {
	c := d.topClass(inner)
	c.parent, c.ceil = parent, bytesPerSecond(ceil)
	return c
}

func (d device) leafClass(leaf plan.Class, parent plan.ClassID, ceil ledger.Bandwidth) class {
	c := d.innerClass(leaf, parent, ceil)
	c.queued = true
	c.quantum += uint32(uint64(c.quantum) * (longestTurn - 1) * min(c.rate, c.ceil) / c.ceil)
	return c
}

func (d device) queueBytes(c class) uint32 {
	rate := c.rate
	switch {
	case c.parent == plan.UnlinkedRoot:
		return unlinkedQueueBytes
	case c.parent.IsRest(): // few lanes are busy at once, so each runs far above its rate
		rate = c.ceil / 8
	}
	const perSecond = uint64(time.Second / queueTime)
	return uint32(min(max(rate/perSecond, min(c.ceil/perSecond, borrowingQueueBytes), uint64(d.largestPacket())), mostQueueBytes))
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
func (d device) writeClass(id plan.ClassID, c class) error {
	spec := func(rate uint64) nl.TcRateSpec {
		return nl.TcRateSpec{Rate: uint32(min(rate, math.MaxUint32)), Linklayer: nl.LINKLAYER_ETHERNET, Overhead: c.overhead, Mpu: usage.SmallestFrameBytes}
	}
	parameters := nl.TcHtbCopt{Rate: spec(c.rate), Ceil: spec(c.ceil), Buffer: c.burstTicks, Cbuffer: c.burstTicks, Quantum: c.quantum}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_PARMS, parameters.Serialize())
	options.AddRtAttr(nl.TCA_HTB_RATE64, nl.Uint64Attr(c.rate))
	options.AddRtAttr(nl.TCA_HTB_CEIL64, nl.Uint64Attr(c.ceil))
	const flags = unix.NLM_F_CREATE | unix.NLM_F_ACK
	if err := send(tcRequest(unix.RTM_NEWTCLASS, flags, d.index(), handle(id), handle(c.parent)), kind("htb"), options); err != nil || !c.queued {
		return err
	}
	// The queue that a class starts with is as long as the interface's, which may be zero.
	return send(tcRequest(unix.RTM_NEWQDISC, flags|unix.NLM_F_REPLACE, d.index(), 0, handle(id)),
		kind(queueKind), nl.NewRtAttr(nl.TCA_OPTIONS, nl.Uint32Attr(d.queueBytes(c))))
}

func deleteClass(index int, id plan.ClassID) error {
	return send(tcRequest(unix.RTM_DELTCLASS, unix.NLM_F_ACK, index, handle(id), 0))
}

func readClasses(index int) (map[plan.ClassID]class, usage.Classes, error) {
	messages, err := whole(func() ([][]byte, error) {
		return tcRequest(unix.RTM_GETTCLASS, unix.NLM_F_DUMP, index, 0, rootHandle).Execute(unix.NETLINK_ROUTE, unix.RTM_NEWTCLASS)
	})
	if err != nil {
		return nil, nil, err
	}
	classes, counters := make(map[plan.ClassID]class, len(messages)), make(usage.Classes, len(messages))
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
			burstTicks: parameters.Buffer, quantum: parameters.Quantum, overhead: parameters.Rate.Overhead,
		}
		if header.Parent != netlink.HANDLE_ROOT {
			c.parent = plan.ClassID(header.Parent)
		}
		// These are gnet_stats_basic, tc_htb_xstats and gnet_stats_queue.
		stats := attributesOf(attributes[nl.TCA_STATS2])
		classes[id], counters[id] = c, usage.Counters{
			SentBytes: stats.uint64(nl.TCA_STATS_BASIC), Segments: stats.word(nl.TCA_STATS_BASIC, 2),
			OwnPackets: stats.word(nl.TCA_STATS_APP, 0), BorrowedPackets: stats.word(nl.TCA_STATS_APP, 1), DroppedPackets: stats.word(nl.TCA_STATS_QUEUE, 2),
			Backlogged: stats.word(nl.TCA_STATS_QUEUE, 0) > 0,
		}
	}
	return classes, counters, nil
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
