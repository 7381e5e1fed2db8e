package engine

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/bruteforce"
)

// retry has a brief request of cost 60 challenge a holder of cost 100, so seldom that prices play no
// part, until it is admitted or has had enough.
func retry(e *Engine, enough func(refused ID) bool) (d Decision) {
	e.arrive(ask("holder", 10*G, 100, "l"))
	for try := range 200 {
		e.expireUntil(e.now + day)
		if d = e.arrive(ask(ID(fmt.Sprint(try)), G, 60, "l").during(0, e.now+2)); d.Phase == Admitted || enough(d.ID) {
			break
		}
	}
	return d
}

// A rule that never gave up the holder would lose without bound.
func TestRefusalsInAHoldersFavourAreBounded(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		d := retry(e, func(ID) bool { return false })
		expect(t, d, Admitted, PreemptedOthers, "holder")
		if says(t, d.Victims[0], "in order to limit the total"); d.ID == "0" {
			t.Fatal("the first try won")
		}
	})
}

func TestATieGoesToTheIncumbentWithNoCreditLeft(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		expect(t, retry(e, func(ID) bool { return e.marks.credit < 100 && e.holder("holder").marked }), Rejected, short)
		e.expireUntil(e.now + day)
		expect(t, e.arrive(ask("twin", 10*G, 100, "l")), Rejected, short)
		if !e.bookings["twin"].marked || e.holder("holder").marked {
			t.Fatal("no mark pays for the refusal")
		}
	})
}

func TestWithdrawingARefusedRequestReturnsItsCredit(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		expect(t, retry(e, func(id ID) bool {
			e.Withdraw(id)
			return false
		}), Rejected, short)
	})
}

func TestTheUnmarkedArePreemptedOnlyOnCredit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in, seed, pace := drawRun(t, 60)
		// Spending the credit before each arrival leaves it only what its own marks bring.
		e, _ := replay(in, Randomized, seed, pace, func(e *Engine, _ Request) { e.marks.credit = 0 })
		for id, b := range e.bookings {
			if b.state == rejected && !b.marked && !b.onCredit {
				t.Fatalf("%s was rejected with no mark, and no charge", id)
			}
		}
	})
}

func TestAnEditDoesNotWashOffAMark(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := bruteforce.Draw(t, bruteforce.Shape{MaxCost: 100, Widest: 10, Timed: true}, 40)
		e, _ := replay(in, Randomized, rapid.Uint64().Draw(t, "seed"), 0)
		for i := range in.Requests {
			b := e.holder(ID(fmt.Sprint(i)))
			if b == nil || !b.marked {
				continue
			}
			r := ask(b.id, b.Bandwidth, b.Cost, b.path()...).during(b.Window.Start, b.Window.End)
			r.Cost += ledger.Cost(rapid.IntRange(0, 1).Draw(t, "more cost"))
			r.Bandwidth = max(1, r.Bandwidth+ledger.Bandwidth(rapid.IntRange(-1, 1).Draw(t, "more bandwidth")))
			r.Window.End += ledger.Instant(rapid.IntRange(-1, 1).Draw(t, "more time"))
			if rapid.Bool().Draw(t, "trimmed first") {
				e.trim(r)
			}
			if e.edit(r); !b.marked {
				t.Fatalf("%+v has lost its mark", r)
			}
		}
	})
}
