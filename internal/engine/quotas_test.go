package engine

import (
	"fmt"
	"strings"
	"testing"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

const unset = quota.Unset

func share(totalCost ledger.Cost, bandwidth, guaranteed ledger.Bandwidth) quota.Quota {
	q := quota.Named("share")
	q.TotalCost, q.Links = totalCost, []quota.LinkLimits{{Bandwidth: bandwidth, Guaranteed: guaranteed}}
	return q
}

func (e *Engine) limit(tenant quota.Tenant, quotas ...quota.Quota) {
	e.SetQuotas(map[quota.Tenant][]quota.Quota{tenant: quotas})
}

func (r Request) of(tenant quota.Tenant) Request {
	r.Tenant = tenant
	return r
}

func (r Request) firm() Request {
	r.Guaranteed = true
	return r
}

func exceeds(t *testing.T, d Decision, limit quota.Limit, text string) {
	t.Helper()
	if d.Exceeded != limit || !strings.Contains(d.Message, text) || len(d.Victims) > 0 {
		t.Fatalf("want %s and %q, got %+v", limit, text, d)
	}
}

func TestEachLimitIsNamedWithItsFigures(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 10*G))
	timed := quota.Named("timed")
	timed.MaxDuration, timed.MaxAdvance = 2*3600, 24*3600+1800
	e.limit("team", share(10, 4*G, G), timed)
	within := func(id ID, bandwidth ledger.Bandwidth, cost ledger.Cost) Request {
		return ask(id, bandwidth, cost, "l").of("team").during(0, hour)
	}
	expect(t, e.arrive(within("first", 3*G, 6)), Admitted, Fits)
	exceeds(t, e.arrive(within("wide", 2*G, 1)), quota.Bandwidth, "on link l, quota share sets bandwidth to 4G, the namespace holds 3G, and this needs 2G more")
	exceeds(t, e.arrive(within("dear", G, 5)), quota.TotalCost, "totalCost to 10, the namespace holds 6, and this needs 5 more")
	exceeds(t, e.arrive(within("long", G, 1).during(0, 2*hour+1)), quota.MaxDuration, "quota timed sets maxDuration to 2h, and this window lasts 2h1s")
	exceeds(t, e.arrive(within("endless", G, 1).during(0, ledger.Forever)), quota.MaxDuration, "no endTime")
	exceeds(t, e.arrive(within("far", G, 1).during(25*hour, 26*hour)), quota.MaxAdvance, "24h30m, and this window opens in 25h")
	exceeds(t, e.arrive(within("firm", 2*G, 1).during(hour, 2*hour).firm()), quota.Guaranteed, "guaranteed to 1G, and this needs 2G")
	exceeds(t, e.arrive(ask("stranger", G, 1, "l").firm().of("other")), quota.Guaranteed, "no quota of namespace other guarantees anything on link l")
	expect(t, e.arrive(within("afterwards", 4*G, 4).during(hour, 3*hour)), Admitted, Fits)

	edit, _ := e.edit(within("first", 2*G, 6).during(0, hour+1))
	if exceeds(t, edit, quota.Bandwidth, "holds 4G"); edit.Grant.Bandwidth != 2*G || edit.Grant.Window.End != hour {
		t.Errorf("the edit left %+v", edit.Grant)
	}
}

func TestLoweringAQuotaRevokesNothing(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 10*G))
	holder := ask("holder", 8*G, 50, "l").of("team")
	expect(t, e.arrive(holder), Admitted, Fits)
	e.limit("team", share(10, G, unset))
	if repairs := e.repair(); len(repairs) > 0 {
		t.Fatalf("got %+v", repairs)
	}
	exceeds(t, e.arrive(ask("more", M, 1, "l").of("team")), quota.TotalCost, "holds 50")
	holder.Bandwidth, holder.Cost = 7*G, 40
	edit, _ := e.edit(holder)
	expect(t, edit, Admitted, Resized)
}

func TestAClosedNamespaceGetsNothing(t *testing.T) {
	e := New(Config{Policy: Randomized, RequireQuota: true}, 0)
	e.SetLink(spec("l", G))
	e.repair()
	broken := quota.Named("broken")
	broken.Fault = "a typo"
	e.limit("careless", quota.Named("fine"), broken)
	e.limit("allowed", quota.Named("fine"))
	exceeds(t, e.arrive(ask("a", M, 1, "l").of("unknown")), quota.Required, "requires one")
	exceeds(t, e.arrive(ask("b", M, 1, "l").of("careless")), quota.Invalid, "a typo")
	expect(t, e.arrive(ask("c", M, 1, "l").of("allowed")), Admitted, Fits)
}

func TestRoutesGoRoundALinkAtItsLimit(t *testing.T) {
	direct := spec("a-b", 10*G)
	direct.Labels = ledger.Labels{"tier": "wan"}
	e := newEngine(Randomized, 1, direct, spec("a-c", 3*G), spec("c-b", 3*G))
	q := share(unset, 2*G, unset)
	q.Links[0].Selector = func(l ledger.Labels) bool { return l["tier"] == "wan" }
	e.limit("team", q)
	for i, want := range []string{"[a-b]", "[a-c c-b]"} {
		if d := e.arrive(ask(ID(fmt.Sprint(i)), 2*G, 5).between("a", "b").of("team")); d.Grant == nil || fmt.Sprint(d.Grant.Path) != want {
			t.Fatalf("want %s, got %+v", want, d)
		}
	}
	exceeds(t, e.arrive(ask("wide", 4*G, 5).between("a", "b").of("team")), quota.Bandwidth, "no route from a to b is within the quota")

	// Neither a move nor a repair takes it there.
	d := e.arrive(ask("rival", 3*G, 1000, "a-c"))
	if expect(t, d, Admitted, PreemptedOthers, "1"); d.Victims[0].Phase != Rejected {
		t.Fatalf("got %+v", d.Victims)
	}
}

func TestAShareIsLentOutAndReclaimed(t *testing.T) {
	for _, policy := range Policies() {
		e := newEngine(policy, 1, spec("l", 10*G))
		e.limit("team", share(2, unset, 6*G))
		e.limit("late", share(unset, unset, 6*G))
		expect(t, e.arrive(ask("borrower", 10*G, ledger.MaxCost, "l")), Admitted, Fits)
		expect(t, e.arrive(ask("firm", 6*G, 1, "l").of("team").firm()), Admitted, PreemptedOthers, "borrower")
		expect(t, e.arrive(ask("dear", 5*G, ledger.MaxCost, "l")), Rejected, ledger.InsufficientCapacity)
		expect(t, e.arrive(ask("second", 5*G, ledger.MaxCost, "l").of("late").firm()), Rejected, ledger.InsufficientCapacity)
		if displaced, _ := e.Quotas().Read("team", quota.Displaced, 0); displaced != 0 {
			t.Errorf("%s: reclaiming was charged %d", policy, displaced)
		}
	}
}

func TestTheGuaranteedGoLastInAShrinkAndTheYoungestFirst(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 9*G))
	e.limit("team", share(unset, unset, 6*G))
	e.arrive(ask("old", 3*G, 1, "l").of("team").firm())
	e.arrive(ask("young", 3*G, 100, "l").of("team").firm())
	e.arrive(ask("dear", 3*G, ledger.MaxCost, "l"))
	for i, lost := range []ID{"dear", "young", "old"} {
		e.SetLink(spec("l", ledger.Bandwidth(2-i)*3*G))
		if repairs := e.repair(); len(repairs) != 1 || repairs[0].ID != lost {
			t.Fatalf("want the loss of %s, got %+v", lost, repairs)
		}
	}
}

func TestSliversDoNotAddUpToAnEviction(t *testing.T) {
	evicts := func(e *Engine) bool {
		e.arrive(ask("holder", 10*G, 1000, "l"))
		for i := range 1000 {
			if len(e.arrive(ask(ID(fmt.Sprint(i)), ledger.Kbps, 100, "l").of("flooder")).Victims) > 0 {
				return true
			}
		}
		return false
	}
	if !evicts(newEngine(Randomized, 1, spec("l", 10*G))) {
		t.Fatal("the flood is harmless with no quota, so this shows nothing")
	}
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		if e.limit("flooder", share(500, unset, unset)); evicts(e) {
			t.Fatal("the holder was evicted")
		}
		if heard, _ := e.Quotas().Read("flooder", quota.Rejected, 0); heard != 500 || len(e.bookings) != 6 {
			t.Fatalf("a cost of %d was heard, and %d bookings are kept", heard, len(e.bookings))
		}
	})
}

func TestOutOfDisplacingATenantStillHasFreeRoomAndItsOwn(t *testing.T) {
	forSeeds(t, []ledger.LinkSpec{spec("l", 10*G)}, func(e *Engine) {
		e.limit("team", share(100, unset, unset))
		e.Charge("team", "earlier", 100, 0)
		e.arrive(ask("other", 5*G, 1, "l"))
		expect(t, e.arrive(ask("own", 5*G, 2, "l").of("team")), Admitted, Fits)
		exceeds(t, e.arrive(ask("all", 10*G, 90, "l").of("team")), quota.DisplacedCost, "has displaced 100 from others in the last 1h, and this would displace 1 more")
		expect(t, e.arrive(ask("half", 5*G, 40, "l").of("team")), Admitted, PreemptedOthers, "own")
		e.expireUntil(hour)
		expect(t, e.arrive(ask("later", 5*G, 40, "l").of("team")), Admitted, PreemptedOthers, "other")
	})
}

func TestUndoingAPreemptionReturnsItsCharge(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", G))
	e.limit("team", share(100, unset, unset))
	e.arrive(ask("victim", G, 60, "l"))
	for range 3 {
		d := e.arrive(ask("dear", G, 100, "l").of("team"))
		expect(t, d, Admitted, PreemptedOthers, "victim")
		e.undoAll(d)
	}
}

func (e *Engine) holds(id ID) bool { return e.holder(id) != nil }

func TestTheGuaranteedHaveFirstCallOnADetour(t *testing.T) {
	route := func(id ID, bandwidth ledger.Bandwidth) Request {
		return ask(id, bandwidth, 1).between("a", "b").of("team")
	}
	for name, arrivals := range map[string][]Request{
		"before its tenant's others": {route("firm", 4*G).firm(), route("own", 2*G), ask("there", 2*G, 1, "a-c").of("team"), ask("other", 6*G, 1, "a-c")},
		"before a younger one":       {route("firm", 6*G).firm(), route("young", 5*G).of("late").firm(), ask("other", 5*G, 1, "a-c")},
	} {
		e := newEngine(Randomized, 1, spec("a-b", 20*G), spec("a-c", 10*G), spec("c-b", 10*G))
		e.limit("team", share(unset, 6*G, 6*G))
		e.limit("late", share(unset, 6*G, 6*G))
		for _, r := range arrivals {
			expect(t, e.arrive(r), Admitted, Fits)
		}
		e.RemoveLink("a-b")
		if repairs := e.repair(); !e.holds("firm") {
			t.Errorf("%s: got %+v", name, repairs)
		}
	}
}

func TestAShrinkDisturbsTheGuaranteedLast(t *testing.T) {
	for _, pinned := range []bool{false, true} {
		e := newEngine(Randomized, 1, spec("a-b", 10*G))
		e.limit("team", share(unset, unset, 4*G))
		e.arrive(ask("firm", 4*G, 1).between("a", "b").of("team").firm())
		e.arrive(ask("other", 6*G, 9).between("a", "b"))
		if pinned {
			e.Pin("other")
		} else {
			e.SetLink(spec("a-b-2", 10*G))
		}
		e.SetLink(spec("a-b", 6*G))
		for _, repair := range e.repair() {
			if repair.ID == "firm" {
				t.Errorf("pinned=%t: got %+v", pinned, repair)
			}
		}
	}
}

func TestARefusalForDisplacingLeavesNoTrace(t *testing.T) {
	for _, policy := range []Policy{Randomized, Cheapest, Priority, Paper} {
		e := newEngine(policy, 1, spec("l", 20*G), spec("m", G))
		e.limit("thief", share(1000, unset, unset))
		e.Charge("thief", "earlier", 900, 0)
		for i := range 20 {
			e.arrive(ask(ID(fmt.Sprint(i)), G, 9, "l"))
		}
		cost := ledger.Cost(500)
		if policy == Priority {
			cost = 10
		}
		exceeds(t, e.arrive(ask("all", 20*G, cost, "l").of("thief")), quota.DisplacedCost, "would displace 180 more")
		if expect(t, e.arrive(ask("innocent", M, 1, "m")), Admitted, Fits); e.bookings["all"] != nil {
			t.Errorf("%s remembers it", policy)
		}
	}
}
