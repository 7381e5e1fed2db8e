package engine

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// torus is steady traffic on a grid that wraps around, with four links leaving each node.
// Every link is about equally loaded, so every one of them is close to congestion.
type torus struct {
	engine        *Engine
	random        *rand.Rand
	width, height int
	nodes         []ledger.SiteName
	links         [][4]ledger.LinkName
	shape         shape
	tenants       []quota.Tenant
	arrivals      int
	// live reservations arrive in one mean stay.
	live int
}

type shape struct{ windows, routed, quotas bool }

const torusTenants = 1000

const (
	meanStay = 1000 // seconds
	// torusCapacity makes the default policy reject about 5%.
	torusCapacity = 186 * M
)

var tiers = [2]ledger.Labels{{"tier": "wan"}, {"tier": "metro"}}

var directions = [4][2]int{{1, 0}, {-1, 0}, {0, 1}, {0, -1}}

// newTorus returns a network with ten reservations for each link, past its warm-up.
func newTorus(policy Policy, width, height int, s shape) *torus {
	t := &torus{
		engine: newEngine(policy, 1), random: rand.New(rand.NewPCG(1, 0)),
		width: width, height: height, shape: s, live: 42 * width * height,
	}
	for n := range width * height {
		t.nodes = append(t.nodes, ledger.SiteName(fmt.Sprint("n", n)))
	}
	t.links = make([][4]ledger.LinkName, len(t.nodes))
	for n := range t.nodes {
		for d := range directions {
			t.links[n][d] = ledger.LinkName(fmt.Sprint("l", n, "-", d))
			t.engine.SetLink(ledger.LinkSpec{Name: t.links[n][d], From: t.nodes[n], To: t.nodes[t.step(n, d)], Capacity: torusCapacity, Labels: tiers[d%2]})
		}
	}
	for i := range torusTenants {
		t.tenants = append(t.tenants, quota.Tenant(fmt.Sprint("team-", i)))
		if s.quotas {
			t.engine.limit(t.tenants[i], torusQuota())
		}
	}
	t.engine.repair()
	t.run(2 * t.live)
	return t
}

// torusQuota sets every limit, high enough that nearly every request goes on to a full decision.
func torusQuota() quota.Quota {
	q := share(20_000, torusCapacity/2, torusCapacity/10)
	q.MaxDuration, q.MaxAdvance = 2*meanStay, meanStay
	q.Links = append(q.Links, quota.LinkLimits{
		Selector: func(l ledger.Labels) bool { return l["tier"] == "wan" }, Bandwidth: torusCapacity / 4, Guaranteed: quota.Unset,
	})
	return q
}

func (t *torus) step(n, direction int) int {
	x, y := n%t.width+directions[direction][0], n/t.width+directions[direction][1]
	return (x+t.width)%t.width + (y+t.height)%t.height*t.width
}

// request goes 1 to 4 hops across and 1 to 4 down, with one of five sizes.
func (t *torus) request(now ledger.Instant) Request {
	size := []ledger.Bandwidth{1, 1, 1, 1, 2, 2, 2, 5, 5, 10, 1, 1, 1, 1, 2, 2, 5, 5, 10, 25}[t.random.IntN(20)]
	r := ask(ID(fmt.Sprint("r", t.arrivals)), size*M*3/4, 1+ledger.Cost(10*math.Exp(t.random.NormFloat64())))
	r.Tenant = t.tenants[t.arrivals%torusTenants]
	from := t.random.IntN(len(t.nodes))
	to := from
	for _, direction := range []int{t.random.IntN(2), 2 + t.random.IntN(2)} {
		for range 1 + t.random.IntN(4) {
			r.Path, to = append(r.Path, t.links[to][direction]), t.step(to, direction)
		}
	}
	if t.shape.routed {
		r.Path, r.From, r.To = nil, t.nodes[from], t.nodes[to]
	}
	if t.shape.windows {
		now += ledger.Instant(t.random.IntN(meanStay / 2))
	}
	return r.during(now, now+meanStay/2+ledger.Instant(t.random.IntN(meanStay)))
}

type result struct {
	seconds, rejected, cost float64
}

// run makes arrivals, and the departures that fall between them. Only the engine is timed.
func (t *torus) run(arrivals int) (r result) {
	for range arrivals {
		t.arrivals++
		now := ledger.Instant(t.arrivals * meanStay / t.live)
		request := t.request(now)
		began := time.Now()
		t.engine.expireUntil(now)
		d := t.engine.arrive(request)
		r.seconds += time.Since(began).Seconds()
		for _, v := range append(d.Victims, d.Verdict) {
			if v.Phase == Rejected || v.Reason == Shortened {
				r.rejected, r.cost = r.rejected+1, r.cost+float64(v.Cost)
			}
		}
	}
	return r
}

func heapBytes() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func countHeld(e *Engine) (count float64) {
	for _, b := range e.bookings {
		if b.state == held {
			count++
		}
	}
	return count
}

// steady is what a network does once it is past its warm-up.
type steady struct{ perSecond, percentRejected, holders, mebibytes float64 }

// measureTorus has only one network in memory at a time, so that none pays for another's garbage.
func measureTorus(policy Policy, width, height int, s shape) steady {
	const arrivals = 100_000
	before := heapBytes()
	t := newTorus(policy, width, height, s)
	r := t.run(arrivals)
	mebibytes := (heapBytes() - before) / (1 << 20)
	return steady{arrivals / r.seconds, 100 * r.rejected / arrivals, countHeld(t.engine), mebibytes}
}

// The baselines are a policy that only keeps the books, and a network of a tenth the size.
func BenchmarkNetwork(b *testing.B) {
	for _, s := range []shape{{}, {windows: true}, {routed: true}, {windows: true, routed: true}} {
		b.Run(fmt.Sprintf("windows=%t,routed=%t", s.windows, s.routed), func(b *testing.B) {
			for b.Loop() {
				tenth, whole, firstCome := measureTorus(Randomized, 10, 25, s), measureTorus(Randomized, 50, 50, s), measureTorus(FirstCome, 50, 50, s)
				b.ReportMetric(whole.perSecond, "decisions/s")
				b.ReportMetric(firstCome.perSecond, "first-come-decisions/s")
				b.ReportMetric(tenth.perSecond, "tenth-decisions/s")
				b.ReportMetric(whole.mebibytes, "MiB")
				b.ReportMetric(firstCome.mebibytes, "first-come-MiB")
				b.ReportMetric(tenth.mebibytes, "tenth-MiB")
				b.ReportMetric(whole.percentRejected, "%rejected")
				b.ReportMetric(whole.holders, "holders")
			}
		})
	}
}

// The two networks take turns, so that the machine's drift affects both alike.
func BenchmarkQuotas(b *testing.B) {
	const turns, arrivals = 20, 5000
	plain, limited := newTorus(Randomized, 50, 50, shape{}), newTorus(Randomized, 50, 50, shape{quotas: true})
	for b.Loop() {
		var plainSeconds, seconds, rejected float64
		for range turns {
			plainSeconds += plain.run(arrivals).seconds
			r := limited.run(arrivals)
			seconds, rejected = seconds+r.seconds, rejected+r.rejected
		}
		b.ReportMetric(plainSeconds/seconds, "x-speed")
		b.ReportMetric(turns*arrivals/seconds, "decisions/s")
		b.ReportMetric(turns*arrivals/plainSeconds, "no-quotas-decisions/s")
		b.ReportMetric(100*rejected/turns/arrivals, "%rejected")
	}
}

// Small newcomers replace large holders, so to stay at 10,000 a narrow holder is withdrawn
// for each one too many, which leaves the link full. Newcomers that still fit are not counted.
func BenchmarkOneFullLink(b *testing.B) {
	for _, policy := range []Policy{Randomized, Priority} {
		b.Run(string(policy), func(b *testing.B) { contestOneFullLink(b, policy) })
	}
}

func contestOneFullLink(b *testing.B, policy Policy) {
	const holders, contested = 10_000, 2000
	random := rand.New(rand.NewPCG(1, 0))
	made := 0
	draw := func() Request {
		made++
		return ask(ID(fmt.Sprint(made)), ledger.Bandwidth(math.Pow(10, 3+7*random.Float64())), ledger.Cost(math.Pow(10, 9*random.Float64())), "l")
	}
	e := newEngine(policy, 1, spec("l", ledger.MaxBandwidth))
	for range holders {
		e.arrive(draw())
	}
	e.SetLink(spec("l", e.ledger.Link("l").ReservedAt(0)))
	e.repair()

	var total, slowest time.Duration
	for b.Loop() {
		total = 0
		for decisions := 0; decisions < contested; {
			r, began := draw(), time.Now()
			d := e.arrive(r)
			took := time.Since(began)
			if slowest = max(slowest, took); d.Reason != Fits {
				total, decisions = total+took, decisions+1
			}
			for list := &e.links["l"].bookings[held]; list.Len() > holders; {
				if one := list.Values()[random.IntN(list.Len())]; one.Bandwidth < 10*M {
					e.Withdraw(one.id)
				}
			}
		}
	}
	b.ReportMetric(contested/total.Seconds(), "decisions/s")
	b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
	b.ReportMetric(countHeld(e), "holders")
}

// The metrics are the last tenth over the second.
func BenchmarkAMillionArrivals(b *testing.B) {
	for b.Loop() {
		t := newTorus(Randomized, 10, 25, shape{})
		var tenths [10]result
		var bytes [10]float64
		for i := range tenths {
			tenths[i], bytes[i] = t.run(100_000), heapBytes()
		}
		runtime.KeepAlive(t)
		b.ReportMetric(tenths[9].seconds/tenths[1].seconds, "x-time")
		b.ReportMetric(bytes[9]/bytes[1], "x-memory")
		b.ReportMetric(tenths[9].cost/tenths[1].cost, "x-rejected-cost")
	}
}
