package usage_test

import (
	"maps"
	"testing"
	"time"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
)

const (
	round    = 200 * time.Millisecond
	lineRate = 200e6
)

// line is a link with one grant, on which packets are a fluid.
type line struct {
	plan.Interface
	meter  usage.Meter
	sample usage.Sample
	scales usage.Scales
}

func newLine() *line {
	link := plan.Link{
		Top: plan.Class{ID: 1, Rate: lineRate * 0.985}, RestRate: lineRate*0.985 - 120e6, LineRate: lineRate,
		Node: plan.Class{ID: 0x2000}, Server: plan.Class{ID: 0x2001}, Unclassified: plan.Class{ID: plan.DefaultClass},
		Grants: []plan.Grant{{Class: plan.Class{ID: plan.Reserved, Rate: 120e6}}},
	}
	l := &line{Interface: plan.Interface{Links: []plan.Link{link}}, sample: usage.Sample{Classes: usage.Classes{}, Overhead: usage.FramingBytes}}
	l.run(packets{}, packets{})
	return l
}

// packets is what a sender floods with. The zero value is silence.
type packets struct{ frameBytes, segments int }

var fullSize = packets{plan.FrameBytes, 44}

func (l *line) rate(class plan.Class) float64 {
	if scale, ok := l.scales[class.ID]; ok {
		return float64(class.Rate) * scale
	}
	return float64(class.Rate)
}

// run has the grant and an unreserved sender flood for a round, and returns the bit/s of wire that each takes.
func (l *line) run(reserved, unreserved packets) (wire [2]float64) {
	link := &l.Links[0]
	senders, own := []packets{reserved, unreserved}, []float64{l.rate(link.Grants[0].Class), l.rate(link.Rest())}
	spare, busy := l.rate(link.Top), 0.0
	for i, p := range senders {
		if p.segments > 0 {
			spare, busy = spare-own[i], busy+1
		}
	}
	l.sample.At, l.sample.Classes = l.sample.At.Add(round), maps.Clone(l.sample.Classes)
	for i, id := range []plan.ClassID{link.Grants[0].ID, link.Lane(3).ID} {
		if p := senders[i]; p.segments > 0 {
			count := int((own[i] + max(0, spare)/busy) / 8 * round.Seconds() / float64(max(usage.SmallestFrameBytes, p.frameBytes*p.segments+usage.FramingBytes)))
			c := l.sample.Classes[id]
			c.SentBytes, c.Segments, c.OwnPackets = c.SentBytes+uint64(count*p.segments*p.frameBytes), c.Segments+uint32(count*p.segments), c.OwnPackets+uint32(count)
			l.sample.Classes[id] = c
			wire[i] = float64(count*p.segments*max(usage.SmallestFrameBytes, p.frameBytes+usage.FramingBytes)) * 8 / round.Seconds()
		}
	}
	l.scales = l.meter.Observe(l.Interface, l.sample)
	return wire
}

func TestOrdinaryTrafficIsNotScaled(t *testing.T) {
	for _, p := range []packets{fullSize, {plan.FrameBytes, 1}, {43, 1}} {
		l := newLine()
		if l.run(p, p); len(l.scales) > 0 {
			t.Errorf("%+v gives the scales %v", p, l.scales)
		}
	}
}

func TestSmallSegmentsTakeOnlyTheirSendersShare(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		small := packets{rapid.IntRange(43, 600).Draw(t, "frameBytes"), rapid.IntRange(2, 64).Draw(t, "segments")}
		var senders [2]packets
		culprit, bystander := rapid.IntRange(0, 1).Draw(t, "culprit"), rapid.Bool().Draw(t, "bystander")
		if bystander {
			senders[1-culprit] = fullSize
		}
		pause, l := rapid.IntRange(0, 10).Draw(t, "rounds between bursts"), newLine()
		for burst := range 20 {
			senders[culprit] = small
			wire := l.run(senders[0], senders[1])
			if total := wire[0] + wire[1]; burst > 1 && (total > 1.06*lineRate || total < 0.8*lineRate) {
				t.Fatalf("Burst %d takes %.0f, under the scales %v", burst, wire, l.scales)
			}
			if share := []float64{120e6, 77e6}[1-culprit]; bystander && wire[1-culprit] < 0.97*share { // less one packet
				t.Fatalf("The bystander gets %.0f of its %.0f", wire[1-culprit], share)
			}
			senders[culprit] = packets{}
			for range pause {
				l.run(senders[0], senders[1])
			}
		}
		for range time.Minute / round {
			l.run(fullSize, fullSize)
		}
		if len(l.scales) > 0 {
			t.Fatalf("A minute later the scales are %v", l.scales)
		}
	})
}

func TestTheTopCoversWhatItsClassesSendAtTheirOwnRates(t *testing.T) {
	l := newLine()
	l.run(packets{}, packets{43, 64})
	l.run(fullSize, fullSize)
	if link := &l.Links[0]; l.rate(link.Top) < 0.99*(l.rate(link.Rest())+120e6) {
		t.Errorf("The scales are %v", l.scales)
	}
}
