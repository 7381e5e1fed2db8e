package engine

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

var modelLinks = []ledger.LinkName{"a-b", "a-b-2", "b-c", "a-c", "c-d", "b-d", "pipe", "b-a", "b-a-2", "c-b", "c-a", "d-c"}

// model keeps the verdicts in plain maps, and adds them up second by second.
type model struct {
	policy     Policy
	engine     *Engine
	now        ledger.Instant
	capacities map[ledger.LinkName]ledger.Bandwidth
	requests   map[ID]Request
	grants     map[ID]ledger.Grant
	costs      map[ID]ledger.Cost
	cuts       map[ID]*Cut
	made       int
	limits     map[quota.Tenant]quota.Quota
	// displaced is what each tenant has preempted of the others since the last restart.
	displaced map[quota.Tenant]map[ID]ledger.Cost
	// booking is set if the run has outages, selectors, and flexible and bidirectional requests.
	booking bool
	outages map[ledger.LinkName][]ledger.Window
}

const modelHorizon = 12

func (m *model) load(link ledger.LinkName, at ledger.Instant, except ID) (load ledger.Bandwidth) {
	for id, g := range m.grants {
		if id != except && slices.Contains(g.Path, link) && g.Window.Start <= at && at < g.Window.End {
			load += g.Bandwidth
		}
	}
	return load
}

func (m *model) fits(id ID, g ledger.Grant) bool { return m.hasCapacity(id, g) && m.withinQuota(id, g) }

func (m *model) hasCapacity(id ID, g ledger.Grant) bool {
	for _, link := range g.Path {
		for at := max(m.now, g.Window.Start); at < min(g.Window.End, m.now+2*modelHorizon); at++ {
			if m.load(link, at, id)+g.Bandwidth > m.capacities[link] {
				return false
			}
		}
	}
	return true
}

// fitsSomehow tries every placement that a request could take.
func (m *model) fitsSomehow(r Request) bool { return len(m.freePlacements(r)) > 0 }

func (m *model) apply(t *rapid.T, verdicts ...Verdict) {
	for _, v := range verdicts {
		old := m.grants[v.ID]
		delete(m.grants, v.ID)
		if m.cuts[v.ID] = v.Cut; v.Message == "" {
			t.Fatalf("%+v is not explained", v)
		}
		if v.PreemptedBy != "" {
			m.displace(t, v)
		}
		if v.Phase != Admitted {
			continue
		}
		m.checkWay(t, v)
		m.grants[v.ID], m.costs[v.ID] = *v.Grant, v.Cost
		if v.Reason == Shortened {
			m.checkShortened(t, v, old)
		} else if !m.fits(v.ID, *v.Grant) || !m.withinCost(v.ID, v.Cost) {
			t.Fatalf("%+v does not fit", v)
		}
	}
}

// decide applies a decision, and checks that it was frugal.
func (m *model) decide(t *rapid.T, d Decision, fitted bool) {
	m.checkGuarantee(t, d)
	m.checkRefusal(t, d)
	m.carryOut(t, d)
	m.checkReclaimed(t, d)
	if m.policy == Paper {
		return
	}
	granted := d.Phase == Admitted && !d.EditRefused()
	if fitted && (!granted || d.Cut != nil && len(d.Victims) > 0) || len(d.Victims) > 0 && (fitted || !granted || m.requests[d.ID].FreeOnly) {
		t.Fatalf("fitted is %t, but the decision is %+v", fitted, d)
	}
	for _, victim := range d.Victims {
		// A guarantee's own tenant gives up its part first, even if a larger victim then frees enough.
		if movedForOwn := d.Guaranteed && victim.PreemptedBy == "" && m.requests[victim.ID].Tenant == m.requests[d.ID].Tenant; !movedForOwn {
			m.checkNeeded(t, victim)
		}
	}
}

// carryOut applies a decision in the worst order that its writes may take: after the losses,
// each move must fit while all the other movers, and the subject, are both here and there.
func (m *model) carryOut(t *rapid.T, d Decision) {
	isLoss := func(v Verdict) bool { return v.Phase == Rejected || v.Reason == Shortened }
	moves := slices.DeleteFunc(slices.Clone(d.Victims), isLoss)
	losses := slices.DeleteFunc(slices.Clone(d.Victims), func(v Verdict) bool { return !isLoss(v) })
	m.apply(t, losses...)
	for _, v := range moves {
		m.checkMove(t, v)
	}
	m.apply(t, append(moves, d.Verdict)...)

	for _, v := range losses {
		grant, _ := v.Before.Grant()
		_, subjectHeld := d.Before.Grant()
		free := m.freePlacements(m.moving(v.ID, grant, v.Before.held.cut))
		if m.policy != Paper && len(d.Victims) == 1 && !subjectHeld && (slices.ContainsFunc(free, m.clear) || v.Phase == Rejected && len(free) > 0) {
			t.Fatalf("%s loses its grant beside a free placement", v.ID)
		}
	}
}

func (m *model) drawTerms(t *rapid.T, r Request) Request {
	r.Bandwidth = ledger.Bandwidth(rapid.IntRange(1, 4).Draw(t, "bandwidth"))
	r.Cost = rapid.SampledFrom([]ledger.Cost{1, 1, 2, 9, 1e9}).Draw(t, "cost")
	r.Window.End = ledger.Forever
	if length := rapid.IntRange(0, modelHorizon).Draw(t, "length"); length > 0 {
		r.Window.End = max(m.now, r.Window.Start) + ledger.Instant(length)
	}
	if r.Length = 0; m.booking && rapid.Bool().Draw(t, "duration") {
		if r.Length = ledger.Seconds(rapid.IntRange(1, 4).Draw(t, "seconds")); r.Window.End != ledger.Forever {
			r.Window.End += ledger.Instant(r.Length)
		} else {
			r.Window.Start = 0
		}
	}
	return r
}

// answer has the engine decide a request, in a run that has left nothing to settle.
func (m *model) answer(t *rapid.T, r Request) (_ Decision, prepared bool) {
	decisions := m.engine.Decide(r)
	if prepared = decisions[0].Cause == Preparation; prepared {
		m.apply(t, decisions[0].Verdict)
		decisions = decisions[1:]
	}
	if len(decisions) != 1 || decisions[0].Cause != Answer {
		t.Fatalf("want one answer, got %+v", decisions)
	}
	return decisions[0], prepared
}

func (m *model) create(t *rapid.T) {
	m.made++
	r := ask(ID(fmt.Sprint(m.made)), 0, 0, rapid.SampledFrom([][]ledger.LinkName{
		{"a-b"}, {"a-b", "b-c"}, {"b-c", "c-d"}, {"pipe"}, {"a-c", "pipe", "c-d"}, nil, nil,
	}).Draw(t, "path")...)
	if r.Routed() {
		r = r.between("a", rapid.SampledFrom([]ledger.SiteName{"b", "c", "d"}).Draw(t, "to"))
	}
	r.Window.Start = m.now + rapid.SampledFrom([]ledger.Instant{0, 0, 2, 5}).Draw(t, "lead")
	r.FreeOnly = rapid.IntRange(0, 7).Draw(t, "never") == 7
	if m.limits != nil {
		r.Tenant, r.Guaranteed = rapid.SampledFrom(modelTenants).Draw(t, "tenant"), rapid.IntRange(0, 3).Draw(t, "guaranteed") == 3
	}
	if m.booking {
		r.Bidirectional = rapid.IntRange(0, 2).Draw(t, "bidirectional") == 2
		if r.Routed() && rapid.IntRange(0, 2).Draw(t, "selector") == 2 {
			r.Selector = func(labels ledger.Labels) bool { return labels["medium"] != "satellite" }
		}
	}
	r = m.drawTerms(t, r)
	m.requests[r.ID] = r
	free := m.freePlacements(r)
	d, _ := m.answer(t, r)
	m.checkChoice(t, d, free)
	// A guarantee does not put up with a free placement that is down.
	reclaims := r.Guaranteed && len(d.Victims) > 0 && !slices.ContainsFunc(free, m.clear)
	m.decide(t, d, len(free) > 0 && m.withinCost(r.ID, r.Cost) && !reclaims)
}

func (m *model) edit(t *rapid.T) {
	if len(m.grants) == 0 {
		t.Skip("nothing to edit")
	}
	id := rapid.SampledFrom(slices.Sorted(maps.Keys(m.grants))).Draw(t, "id")
	r, old := m.requests[id], m.grants[id]
	if m.booking && rapid.Bool().Draw(t, "reschedule") {
		r.Window.Start = m.now + ledger.Instant(rapid.IntRange(0, 5).Draw(t, "lead"))
	}
	r = m.drawTerms(t, r)
	m.requests[id] = r
	wanted, shifts := m.revised(r, old)
	there := old
	there.Bandwidth, there.Window = r.Bandwidth, wanted.Window
	stays := !shifts && !wanted.Flexible() && m.fits(id, there)
	fitted := (stays || wanted.Window.End > m.now && m.fitsSomehow(wanted)) && m.withinCost(id, r.Cost)

	d, prepared := m.answer(t, r)
	r.Misdated = d.Reason == RescheduleRefused
	if m.requests[id] = r; !m.answers(d.Verdict, wanted, old, shifts) || d.Grant != nil && (stays || d.EditRefused() && !prepared) && !slices.Equal(d.Grant.Path, old.Path) {
		t.Fatalf("editing %+v to %+v gave %+v with %+v", old, r, d, d.Grant)
	}
	m.decide(t, d, fitted && d.Phase != Expired)
}

func (m *model) changeLink(t *rapid.T) {
	name := rapid.SampledFrom(modelLinks).Draw(t, "link")
	if capacity := ledger.Bandwidth(rapid.IntRange(-1, 8).Draw(t, "capacity")); capacity < 0 {
		delete(m.capacities, name)
		m.engine.RemoveLink(name)
	} else {
		m.capacities[name] = capacity
		m.engine.SetLink(m.spec(name))
	}
	if rapid.Bool().Draw(t, "while down") {
		m.restart(t)
	}
	repairs := m.engine.Settle()
	for _, v := range repairs {
		if v.Phase == Rejected && m.fitsSomehow(m.moving(v.ID, m.grants[v.ID], m.cuts[v.ID])) {
			t.Fatalf("%+v, although it had free capacity", v)
		}
		m.checkShed(t, v.Verdict)
		m.carryOut(t, v)
	}
	for _, v := range repairs {
		if v.Reason == CapacityReduced && m.policy != Paper {
			m.checkNeeded(t, v.Verdict)
		}
	}
}

// granted returns a reservation's request, with the cost that it holds its grant at.
func (m *model) granted(id ID) Request {
	r := m.requests[id]
	r.Cost, r.Cut = m.costs[id], m.cuts[id]
	return r
}

func (m *model) restart(t *rapid.T) {
	m.engine = newEngine(m.policy, rapid.Uint64().Draw(t, "seed"))
	m.engine.expireUntil(m.now)
	m.setQuotas()
	for _, name := range slices.Sorted(maps.Keys(m.capacities)) {
		m.engine.SetLink(m.spec(name))
	}
	for _, id := range slices.Sorted(maps.Keys(m.requests)) {
		if grant, held := m.grants[id]; !held {
			m.engine.AdoptRejected(m.requests[id].definite(m.now), []ledger.LinkName{"a-b"}, m.now)
		} else if err := m.engine.Adopt(m.granted(id), grant); err != nil {
			t.Fatal(err)
		}
	}
}

func (m *model) check(t *rapid.T) {
	m.restore(t)
	m.checkUse(t)
	for _, name := range modelLinks {
		for at := m.now; at < m.now+2*modelHorizon; at++ {
			var got ledger.Bandwidth
			if link := m.engine.Ledger().Link(name); link != nil {
				got = link.ReservedAt(at)
			}
			if want := m.load(name, at, ""); got != want || want > m.capacities[name] {
				t.Fatalf("link %s at %d: the ledger has %d, the model %d, of %d", name, at, got, want, m.capacities[name])
			}
		}
	}
}

func TestAgreesWithABruteForceLedger(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &model{
			policy:     rapid.SampledFrom(append(Policies(), Randomized, Randomized)).Draw(t, "policy"),
			capacities: map[ledger.LinkName]ledger.Bandwidth{}, requests: map[ID]Request{}, grants: map[ID]ledger.Grant{},
			costs: map[ID]ledger.Cost{}, cuts: map[ID]*Cut{}, limits: drawLimits(t),
			booking: rapid.Bool().Draw(t, "booking"), outages: map[ledger.LinkName][]ledger.Window{},
		}
		for _, name := range modelLinks {
			m.capacities[name] = 5
		}
		m.restart(t)
		m.engine.Settle()
		for range 3 {
			t.Repeat(map[string]func(*rapid.T){
				"": m.check, "create": m.create, "create another": m.create, "edit": m.edit, "link": m.changeLink, "outage": m.changeOutages,
				"delete": func(t *rapid.T) {
					id := ID(fmt.Sprint(rapid.IntRange(0, m.made).Draw(t, "id")))
					m.engine.Withdraw(id)
					delete(m.grants, id)
					delete(m.requests, id)
				},
				"tick": func(t *rapid.T) {
					m.now++
					for _, v := range m.engine.expireUntil(m.now) {
						if (v.Phase == Rejected) != (m.cuts[v.ID] != nil) || m.grants[v.ID].Window.End != m.now {
							t.Fatalf("%+v ends %+v, with the cut %+v", v, m.grants[v.ID], m.cuts[v.ID])
						}
						m.apply(t, v)
					}
				},
				"restart": func(t *rapid.T) {
					m.restart(t)
					if changed := m.engine.Settle(); len(changed) > 0 {
						t.Fatalf("a restart changed %+v", changed)
					}
				},
			})
		}

		for id := range m.requests {
			m.engine.Withdraw(id)
		}
		if _, due := m.engine.nextDeadline(); due || len(m.engine.bookings) > 0 || len(m.engine.links) != len(m.capacities) {
			t.Fatalf("%d bookings and %d links are left behind", len(m.engine.bookings), len(m.engine.links))
		}
	})
}
