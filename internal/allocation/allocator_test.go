package allocation

import (
	"math"
	"testing"
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

const video Class = "default/video"

// contested returns three nodes, of which the last two flood the line, and an idle grant of 60M.
func contested() *fleet {
	f := newFleet(3, rates{video: 60 * mega})
	f.agents[1].offered[Unreserved], f.agents[2].offered[Unreserved] = flood, flood
	f.run(3 * time.Second)
	return f
}

func atLeast(t *testing.T, what string, got, want ledger.Bandwidth) {
	t.Helper()
	if got < want {
		t.Fatalf("%s is %s, want at least %s", what, got, want)
	}
}

// keeps fails the test as soon as the grant falls below a rate.
func (f *fleet) keeps(t *testing.T, rate ledger.Bandwidth) {
	f.check = func() { atLeast(t, "the grant", f.sending(video), rate) }
}

func TestGrantStartsAndMovesUnderAFlood(t *testing.T) {
	f := contested()
	atLeast(t, "the flood alone", f.sending(Unreserved), 96*mega)
	f.agents[0].offered[video] = flood
	f.run(Round)
	atLeast(t, "the grant after its first packet", f.sending(video), 60*mega)

	f.run(time.Second)
	f.agents[0].offered[video], f.agents[1].offered[video] = 100*ledger.Kbps, flood
	f.run(3 * Round)
	atLeast(t, "the grant after a move", f.sending(video), 60*mega)
}

func TestHeadroomIsNotTakenFromTheGrant(t *testing.T) {
	f := newFleet(22, rates{video: 60 * mega})
	for _, a := range f.agents[2:] {
		a.offered[Unreserved] = flood
	}
	f.agents[0].offered[video], f.agents[1].offered[video] = flood, 25*mega
	f.run(5 * time.Second)
	atLeast(t, "the grant", f.sending(video), 60*mega)
}

func TestHeadroomIsNotTakenFromTheGrantOnAFullyBookedLink(t *testing.T) {
	const backup Class = "default/backup"
	f := newFleet(12, rates{video: 60 * mega, backup: 30 * mega})
	for _, a := range f.agents[2:] {
		a.offered[video] = 4800 * ledger.Kbps
	}
	f.agents[0].offered[video], f.agents[1].offered[backup], f.agents[1].offered[Unreserved] = flood, flood, flood
	f.run(8 * time.Second)
	atLeast(t, "the grant", f.sending(video), 58*mega)

	// Senders that often have a backlog win their headroom back, but no more than an equal part of the grant.
	for _, a := range f.agents[2:] {
		a.forge = func(r *LinkReport) {
			r.Classes = map[Class]Usage{video: {r.Classes[video].Sent, f.random.IntN(4) == 0}}
		}
	}
	f.check = func() { atLeast(t, "the grant, with bursts,", f.sending(video), 60*mega*87/100) }
	f.run(8 * time.Second)
}

func TestUnreservedKeepsWhatCannotBeGranted(t *testing.T) {
	f := newFleet(4, rates{video: 80 * mega})
	for _, a := range f.agents {
		a.offered[video] = flood
	}
	f.agents[0].offered[Unreserved] = flood
	f.run(3 * time.Second)
	atLeast(t, "unreserved traffic, with the idle floors,", f.sending(Unreserved)+3*mega, 10*mega)
}

func TestNobodyWaitsOnAnIdleLine(t *testing.T) {
	f := newFleet(3, nil)
	f.run(time.Second)
	for _, a := range f.agents {
		atLeast(t, "an idle node's total", a.inForce.Total, 95*mega)
	}
	f.check = func() { atLeast(t, "a lone sender", f.sending(Unreserved), 95*mega) }
	f.agents[0].offered[Unreserved] = flood
	f.run(time.Second)

	f.agents[0].offered[Unreserved], f.check = 0, func() {}
	f.run(3 * Round)
	atLeast(t, "another node's total afterwards", f.agents[1].inForce.Total, 95*mega)
}

func TestAThousandNodesHaveFloors(t *testing.T) {
	f := newFleet(1000, nil)
	f.agents[0].offered[Unreserved], f.agents[1].offered[Unreserved] = flood, 30*ledger.Kbps
	f.run(2 * time.Second)
	atLeast(t, "the flood", f.agents[0].sending[Unreserved], 94*mega)
	atLeast(t, "a node's own traffic", f.agents[1].sending[Unreserved], 30*ledger.Kbps)
	atLeast(t, "an idle node's total", f.agents[2].inForce.Total, 4*ledger.Kbps)
	atLeast(t, "the line", f.top, f.totals())
}

// After a loss, cubic sends at 70% of its rate with an empty queue, and takes a while to come back.
func TestTCPKeepsItsRateAfterALoss(t *testing.T) {
	f := contested()
	sender := f.agents[0]
	sender.offered[video] = flood
	f.run(2 * time.Second)
	f.check = func() { atLeast(t, "the grant's rate", sender.inForce.Classes[video], 60*mega) }
	for percent := ledger.Bandwidth(70); percent <= 100; percent += 2 {
		sender.offered[video] = 60 * mega * percent / 100
		f.run(Round / 2)
	}
}

func TestBurstsAreNotTakenForDemand(t *testing.T) {
	f := contested()
	f.agents[0].offered[video] = 10 * mega
	f.agents[0].forge = func(r *LinkReport) { r.Classes = map[Class]Usage{video: {r.Classes[video].Sent, true}} }
	f.run(6 * time.Second)
	f.check = func() { atLeast(t, "the flood", f.sending(Unreserved), 85*mega) }
	f.run(2 * time.Second)
}

func TestAHastyReportDoesNotEndDemand(t *testing.T) {
	busy := demand{sent: mega, wanted: 2 * mega}
	atLeast(t, "the estimate", busy.next(5*time.Millisecond, Usage{}, 2*mega, 0).wanted, mega)
}

func TestFailover(t *testing.T) {
	f := contested()
	f.agents[0].offered[video] = flood
	f.run(time.Second)
	f.keeps(t, 60*mega)
	f.kill()
	f.run(15 * time.Second)
	f.agents[0].mute = true
	f.elect()
	for range 10 {
		f.run(time.Second)
		atLeast(t, "the line", f.top, f.totals())
	}
	f.agents[0].mute = false
	f.run(3 * time.Second)
}

func TestAGrantKeepsItsRateWhileOthersReconnect(t *testing.T) {
	const backup Class = "default/backup"
	f := newFleet(3, rates{video: 50 * mega, backup: 40 * mega})
	f.agents[0].offered[video], f.agents[1].offered[backup], f.agents[2].offered[backup] = flood, flood, flood
	f.agents[2].offered[Unreserved] = flood
	f.run(3 * time.Second)
	f.keeps(t, 50*mega)
	f.agents[2].mute = true
	f.elect()
	f.run(3 * time.Second)
}

func TestARestartedAgentGetsItsRatesBack(t *testing.T) {
	f := contested()
	for f.agents[0].answered != f.now { // so that no heartbeat is near
		f.run(tick)
	}
	f.run(Round)
	f.agents[0].inForce = Rates{}
	f.run(2 * Round)
	atLeast(t, "its total", f.agents[0].inForce.Total, mega)
}

func TestASilentNodeIsGivenNoMore(t *testing.T) {
	f := contested()
	f.agents[2].mute = true
	f.run(Silence + Round)
	f.agents[1].offered[Unreserved] = 0
	f.run(time.Second)
	atLeast(t, "an idle node's total", f.agents[0].inForce.Total, 48*mega)
}

// A fully booked link has more to divide than one that is not.
func TestASilentNodeKeepsItsShareWhileGrantsAreResized(t *testing.T) {
	f := newFleet(2, rates{video: 90 * mega})
	f.agents[0].offered[video], f.agents[1].offered[Unreserved] = flood, flood
	f.run(3 * time.Second)
	f.agents[0].mute, f.check = true, func() { atLeast(t, "the line", f.top, f.shares()) }
	f.run(Silence)
	for _, bandwidth := range []ledger.Bandwidth{mega, 90 * mega} {
		f.setGrant(video, Grant{bandwidth, f.link.Nodes})
		f.run(time.Second)
	}
}

func TestAnInheritedShareIsClamped(t *testing.T) {
	var now time.Time
	atLeast(t, "the line", 100*mega, new(takeover).inherit(now, Rates{Number: 1, Total: math.MaxInt64}, mega, 100*mega))
}

func TestAMissingNodeDoesNotThrottleAnIdleLine(t *testing.T) {
	f := newFleet(3, nil)
	f.agents[2].mute = true
	f.run(Silence + time.Second)
	f.check = func() { atLeast(t, "an idle node's total", f.agents[0].inForce.Total, 95*mega) }
	f.run(time.Second)
	f.elect()
	f.run(time.Second)
}

func TestOneNodeCannotHideTheSpareFromANewLeader(t *testing.T) {
	f := newFleet(5, nil)
	f.agents[4].mute = true
	f.run(Silence + time.Second)
	f.agents[3].forge = func(r *LinkReport) { r.InForce = Rates{Number: math.MaxInt64, Total: mega} }
	f.elect()
	f.run(time.Second)
	atLeast(t, "an idle node's total", f.agents[0].inForce.Total, 94*mega)
}

func TestAStalledClassKeepsItsDemand(t *testing.T) {
	busy := demand{sent: mega, wanted: 4 * mega}
	atLeast(t, "the estimate", busy.next(Round, Usage{HeldBack: true}, 4*mega, 0).wanted, 4*mega)
}

func TestAnUnresponsiveNodeKeepsItsShareAndBlocksNobody(t *testing.T) {
	for name, fail := range map[string]func(*agent){
		"silent":             func(a *agent) { a.mute = true },
		"never acknowledges": func(a *agent) { a.deaf = true },
	} {
		t.Run(name, func(t *testing.T) {
			f := contested()
			fail(f.agents[2])
			f.check = func() { atLeast(t, "the line", f.top, f.totals()) }
			f.agents[0].offered[video] = flood
			f.run(time.Second)
			atLeast(t, "the grant, from the other flood's share,", f.sending(video), 48*mega)
			f.run(Silence + Lapse)
			atLeast(t, "the grant, once the share has lapsed,", f.sending(video), 60*mega)
		})
	}
}

func TestAbsurdReportsHarmNoGrant(t *testing.T) {
	for name, forge := range map[string]func(*LinkReport){
		"huge rates": func(r *LinkReport) {
			r.Classes = map[Class]Usage{Unreserved: {math.MaxInt64, true}, "no/such": {math.MaxInt64, true}}
		},
		"negative rates":           func(r *LinkReport) { r.Classes = map[Class]Usage{Unreserved: {math.MinInt64, true}} },
		"a grant with no pod here": func(r *LinkReport) { r.Classes = map[Class]Usage{video: {flood, true}} },
		"a share never given":      func(r *LinkReport) { r.InForce = Rates{Number: 1, Total: math.MaxInt64} },
		"a negative share":         func(r *LinkReport) { r.InForce = Rates{Number: 1, Total: math.MinInt64, Spare: math.MaxInt64} },
	} {
		t.Run(name, func(t *testing.T) {
			f := contested()
			liar := f.agents[2]
			f.link.Grants[video].Nodes.Delete(liar.name)
			f.agents[0].offered[video] = flood
			f.run(time.Second)
			f.keeps(t, 60*mega)
			liar.forge = forge
			f.elect()
			f.run(3 * time.Second)
			if demand := f.allocator.Summaries(f.now)[uplink].Unreserved.Demand; demand < 0 || demand > 2*growth*f.link.LineRate {
				t.Errorf("two nodes are taken to want %d", demand)
			}
		})
	}
}

func TestOnlySelectedNodesGetRates(t *testing.T) {
	f := contested()
	busy := LinkReport{Classes: map[Class]Usage{Unreserved: {flood, true}}}
	if f.allocator.Report(f.now, "stranger", Report{uplink: busy, "unknown": busy}) {
		t.Error("its report asks for a round")
	}
	if answer, ok := f.allocator.Round(f.now)["stranger"]; !ok || len(answer) > 0 {
		t.Errorf("got %v, want an empty answer", answer)
	}
}

func TestDueAfter(t *testing.T) {
	report := func(number int64, usage Usage) Report {
		return Report{uplink: {InForce: Rates{Number: number}, Classes: map[Class]Usage{video: usage}}}
	}
	quiet, busy := Usage{Sent: ledger.Kbps}, Usage{Sent: mega}
	for name, tc := range map[string]struct {
		last, next Report
		want       time.Duration
	}{
		"the first":        {nil, report(0, quiet), 0},
		"the last link":    {report(1, quiet), nil, 0},
		"no rates yet":     {report(0, quiet), report(0, quiet), Round},
		"new rates":        {report(1, quiet), report(2, quiet), 0},
		"idle":             {report(1, quiet), report(1, quiet), Heartbeat},
		"begins to send":   {report(1, quiet), report(1, busy), 0},
		"is held back":     {report(1, quiet), report(1, Usage{HeldBack: true}), 0},
		"goes on sending":  {report(1, busy), report(1, busy), Round},
		"has become quiet": {report(1, busy), report(1, quiet), Round},
	} {
		if got := tc.next.DueAfter(tc.last); got != tc.want {
			t.Errorf("%s: got %s, want %s", name, got, tc.want)
		}
	}
}
