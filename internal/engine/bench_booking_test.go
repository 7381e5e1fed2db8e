package engine

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

const benchBookings = 10_000

// BenchmarkSlot measures a flexible request among 10,000 bookings on one link, at its slowest of some tries.
// The baseline is the same request with a fixed window: the slot that was found, or else the first.
func BenchmarkSlot(b *testing.B) {
	const minute = 60
	comb := func(i ledger.Instant, _ *rand.Rand) Request {
		return ask("", 10*G, 50, "l").during((2*i+1)*minute, (2*i+2)*minute)
	}
	for name, tc := range map[string]struct {
		booking func(ledger.Instant, *rand.Rand) Request
		until   ledger.Instant
		want    Phase
	}{
		"every gap is too short":  {comb, 3 * benchBookings * minute, Admitted},
		"no slot, so it competes": {comb, 2 * benchBookings * minute, Rejected},
		"random bookings": {func(_ ledger.Instant, random *rand.Rand) Request {
			start := ledger.Instant(random.IntN(30 * 24 * 3600))
			return ask("", 10*M, 50, "l").during(start, start+1+ledger.Instant(random.IntN(24*3600)))
		}, 40 * 24 * hour, Admitted},
	} {
		b.Run(name, func(b *testing.B) {
			e, random := newEngine(Randomized, 1, spec("l", 10*G)), rand.New(rand.NewPCG(1, 0))
			for i := range ledger.Instant(benchBookings) {
				r := tc.booking(i, random)
				r.ID = ID(fmt.Sprint(int64(i)))
				e.arrive(r)
			}
			var flexible, fixed stopwatch
			try := func(watch *stopwatch, r Request) (d Decision) {
				if watch.time(func() { d = e.arrive(r) }); d.Phase != tc.want {
					b.Fatal(d.Message)
				}
				e.Withdraw(d.ID)
				return d
			}
			for b.Loop() {
				for range 20 {
					r, start := ask("request", 10*G, 1, "l"), ledger.Instant(minute)
					if d := try(&flexible, r.during(start, tc.until).lasting(2*minute)); d.Phase == Admitted {
						start = d.Grant.Window.Start
					}
					try(&fixed, r.during(start, start+2*minute))
				}
			}
			flexible.report(b, "flexible")
			fixed.report(b, "fixed")
		})
	}
}

// BenchmarkOutage measures the longest call that an outage of a link with 10,000 holders takes, and all of them.
// The baseline is admitting those holders.
func BenchmarkOutage(b *testing.B) {
	for b.Loop() {
		e := newEngine(Randomized, 1, spec("a-b", 100*G))
		admitting := time.Now()
		for i := range benchBookings {
			r := ask(ID(fmt.Sprint(i)), 10*M, ledger.Cost(1+i%100)).between("a", "b")
			if i%2 == 0 {
				r = r.within(1, 100, 2)
			}
			e.arrive(r)
		}
		b.ReportMetric(time.Since(admitting).Seconds()*1000, "ms-to-admit")
		e.SetLink(spec("a-b-2", 25*G))
		first := time.Now()
		e.SetLink(down(spec("a-b", 100*G), hours(0, 3)))
		e.repair()
		slowest, moves := time.Since(first), 0
		for more := true; more; {
			var moved *Decision
			began := time.Now()
			if moved, more = e.relocateNext(); moved != nil {
				moves++
			}
			slowest = max(slowest, time.Since(began))
		}
		b.ReportMetric(slowest.Seconds()*1000, "ms-at-most")
		b.ReportMetric(time.Since(first).Seconds()*1000, "ms-in-all")
		b.ReportMetric(float64(moves), "moves")
	}
}
