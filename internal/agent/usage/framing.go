package usage

import (
	"math"
	"time"

	"wayleave.dev/wayleave/internal/agent/plan"
)

// HTB charges a packet's framing once, even for a GSO packet that is later split into many frames. With
// the smallest segments, which need no privilege, the wire then carries twice what was charged. No
// qdisc can be told otherwise, so the rates are scaled down by what the counters show.

const (
	// FramingBytes is an Ethernet frame's preamble, checksum and gap, which the kernel does not count.
	FramingBytes = 24
	// SmallestFrameBytes includes those. A shorter frame is padded.
	SmallestFrameBytes = 84
	// mostPadding is that of a frame with one byte of UDP.
	mostPadding = 17
	// tolerance is the framing of full-size segments, for which a link's Top leaves room.
	tolerance = 0.017
	// recovery is how fast a scale returns to 1, each second. It is slow, so that a sender gains
	// nothing by sending in bursts.
	recovery = 0.01
	// shortestSample keeps a single burst from passing for a rate.
	shortestSample = 100 * time.Millisecond
)

// Sample is a reading of an interface.
type Sample struct {
	At      time.Time
	Classes Classes
	// Overhead is what the wire carries for each frame beyond the bytes that the kernel counts.
	Overhead int
}

// sent is bytes over some time.
type sent struct {
	// wire is all that the wire has carried, and uncharged the part that HTB has missed.
	wire, uncharged float64
}

func (s *sent) add(other sent) { s.wire, s.uncharged = s.wire+other.wire, s.uncharged+other.uncharged }

// onTheWire takes the growth of a leaf's counters. These do not show which frames were padded, so it
// supposes as many as the bytes allow. At least half of a GSO packet's segments are extra ones.
func onTheWire(c Counters, overhead int) sent {
	bytes, segments := float64(c.SentBytes), float64(c.Segments)
	extra := max(0, segments-float64(c.OwnPackets)-float64(c.BorrowedPackets))
	const shortest = SmallestFrameBytes - FramingBytes - mostPadding
	padding := mostPadding * min(2*extra, max(0, segments*plan.FrameBytes-bytes)/(plan.FrameBytes-shortest))
	return sent{wire: bytes + segments*float64(overhead) + padding, uncharged: extra*float64(overhead) + padding}
}

// Scales holds, for each class that has sent small segments, the share of its rate that HTB is to be given.
type Scales map[plan.ClassID]float64

// Meter follows one interface. Its zero value is ready for use.
type Meter struct {
	last Sample
	// rounded is what Observe last returned.
	scales, rounded Scales
}

// Observe takes the next sample, and returns the scales from now on. They move in steps of 1%.
func (m *Meter) Observe(i plan.Interface, now Sample) Scales {
	if m.last.Classes != nil && now.At.Sub(m.last.At) < shortestSample {
		return m.rounded
	}
	last, held, rounded := m.last, m.scales, Scales{}
	m.last, m.scales, m.rounded = now, Scales{}, rounded
	if last.Classes == nil {
		return rounded
	}
	seconds := now.At.Sub(last.At).Seconds()
	leaf := func(class plan.Class) sent {
		return onTheWire(now.Classes[class.ID].Since(last.Classes[class.ID]), now.Overhead)
	}
	// scale sets that of a class, but no lower than some floor.
	scale := func(class plan.Class, s sent, floor float64) (allowed float64) {
		allowed = float64(class.Rate) / 8 * seconds
		value := 1 - max(0, s.uncharged-tolerance*(s.wire-s.uncharged))/max(allowed, s.wire)
		if before, ok := held[class.ID]; ok {
			value = min(value, before+recovery*seconds)
		}
		if value = max(value, floor/allowed); value < 0.995 {
			m.scales[class.ID], rounded[class.ID] = value, math.Round(100*value)/100
		}
		return allowed * value
	}
	for l := range i.Links {
		link := &i.Links[l]
		var top sent
		// A class may send at its own rate whatever Top has left, and Top must cover that or run up a debt.
		var owed float64
		child := func(class plan.Class, s sent) {
			top.add(s)
			owed += min(scale(class, s, 0), s.wire-s.uncharged)
		}
		rest := leaf(link.Node)
		for _, queue := range link.Queues() {
			rest.add(leaf(queue))
		}
		child(link.Rest(), rest)
		for _, grant := range link.Grants {
			child(grant.Class, leaf(grant.Class))
		}
		scale(link.Top, top, owed)
	}
	return rounded
}
