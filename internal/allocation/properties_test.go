package allocation

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
)

func drawFleet(t *rapid.T) *fleet {
	grants, left := rates{}, 88*mega
	for _, class := range []Class{"a/x", "a/y", "b/x"}[:rapid.IntRange(0, 3).Draw(t, "grants")] {
		grants[class] = ledger.Bandwidth(rapid.Int64Range(1, int64(left/mega)-3).Draw(t, "bandwidth")) * mega
		left = max(4*mega, left-grants[class])
	}
	if len(grants) > 0 && rapid.Bool().Draw(t, "fully booked") {
		grants["a/x"] += 90*mega - sum(slices.Collect(maps.Values(grants)), func(b ledger.Bandwidth) ledger.Bandwidth { return b })
	}
	f := newFleet(rapid.IntRange(1, 12).Draw(t, "nodes"), grants)
	f.random = rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	f.delay = time.Duration(rapid.IntRange(0, 8).Draw(t, "delay")) * tick
	f.run(time.Second)
	return f
}

func (f *fleet) classes() []Class {
	return append(slices.Sorted(maps.Keys(f.link.Grants)), Unreserved)
}

// disturb changes the traffic and the grants, loses reports, cuts nodes off, and restarts agents and leaders.
// Then it puts everything right, and leaves the traffic as it is.
func disturb(t *rapid.T, f *fleet) {
	f.loss = rapid.SampledFrom([]float64{0, 0.1, 0.4}).Draw(t, "loss")
	for range rapid.IntRange(1, 25).Draw(t, "events") {
		a := f.agents[rapid.IntRange(0, len(f.agents)-1).Draw(t, "node")]
		class := rapid.SampledFrom(f.classes()).Draw(t, "class")
		grant, reserved := f.link.Grants[class]
		switch rapid.SampledFrom([]string{"traffic", "traffic", "traffic", "traffic", "resize", "pod leaves", "mute", "deaf", "restart", "failover"}).Draw(t, "event") {
		case "traffic":
			offers := []ledger.Bandwidth{flood, 0, 20 * ledger.Kbps, 2 * mega, 11 * mega, 37 * mega}
			f.offer(a, class, rapid.SampledFrom(offers).Draw(t, "offered"))
		case "resize":
			if reserved {
				f.setGrant(class, Grant{rapid.SampledFrom([]ledger.Bandwidth{mega, grant.Bandwidth + f.ungranted()}).Draw(t, "bandwidth"), grant.Nodes})
			}
		case "pod leaves":
			if reserved {
				f.setGrant(class, Grant{grant.Bandwidth, grant.Nodes.Clone().Delete(a.name)})
			}
		case "mute":
			a.mute = !a.mute
		case "deaf":
			a.deaf = !a.deaf
		case "restart":
			a.inForce, a.last, a.up, a.down = Rates{}, nil, nil, nil
		case "failover":
			f.kill()
			f.run(time.Duration(rapid.IntRange(0, 100).Draw(t, "gap")) * tick)
			f.elect()
		}
		f.run(time.Duration(rapid.IntRange(0, 60).Draw(t, "pause")) * tick)
	}
	f.loss = 0
	for _, a := range f.agents {
		a.mute, a.deaf = false, false
	}
}

func TestSharesNeverPassTheLine(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := drawFleet(t)
		f.check = func() {
			// A new leader hands out what a node shows to be spare, although that may be out of date.
			if f.shares() > f.top+f.inheritedSpare {
				t.Fatalf("the shares in force add up to %s", f.shares())
			}
		}
		disturb(t, f)
		f.agents[0].offered[Unreserved] = flood
		f.run(4 * time.Second)
		// From here on the line stays congested, while the other traffic changes.
		f.check = func() {
			if f.totals() > f.top {
				t.Fatalf("the line is congested, and the totals in force add up to %s", f.totals())
			}
		}
		for range 5 {
			f.run(time.Duration(rapid.IntRange(1, 60).Draw(t, "pause")) * tick)
			if node, class := rapid.IntRange(0, len(f.agents)-1).Draw(t, "node"), rapid.SampledFrom(f.classes()).Draw(t, "class"); node > 0 || class != Unreserved {
				f.offer(f.agents[node], class, rapid.SampledFrom([]ledger.Bandwidth{flood, 0, 11 * mega}).Draw(t, "offered"))
			}
		}
	})
}

func TestEachClassGetsItsDueAndRatesSettle(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := drawFleet(t)
		disturb(t, f)
		f.run(8 * time.Second)

		var sent, offered ledger.Bandwidth
		for _, class := range f.classes() {
			due := f.link.Grants[class].Bandwidth
			if class == Unreserved {
				due = f.link.LineRate - f.link.Capacity - 4*mega // less the floors of idle nodes
			}
			if due = min(due, f.offered(class)); f.sending(class) < due*96/100 {
				t.Errorf("%s gets %s, and is due %s", class, f.sending(class), due)
			}
			sent, offered = sent+f.sending(class), offered+f.offered(class)
		}
		if sent < min(offered, 80*mega) {
			t.Errorf("the line carries %s of %s", sent, offered)
		}

		f.changes = 0
		if f.run(3 * time.Second); f.changes > 0 {
			t.Errorf("the traffic is steady, and rates have changed %d times", f.changes)
		}
	})
}
