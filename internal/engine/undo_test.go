package engine

import (
	"fmt"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

func (e *Engine) undoAll(decisions ...Decision) {
	for _, d := range slices.Backward(decisions) {
		for _, v := range slices.Backward(append(d.Victims, d.Verdict)) {
			e.Undo(v.Before)
		}
	}
}

func TestADecisionThatIsUndoneAndMadeAgainLeavesNoTrace(t *testing.T) {
	type standing struct {
		Marked, OnCredit bool
		Seniority        uint64
	}
	rapid.Check(t, func(t *rapid.T) {
		policy, seed := rapid.SampledFrom(Policies()).Draw(t, "policy"), rapid.Uint64().Draw(t, "seed")
		plain, undoing := newEngine(policy, seed, spec("l", 6), spec("m", 6)), newEngine(policy, seed, spec("l", 6), spec("m", 6))
		for i := range 25 {
			r := ask(ID(fmt.Sprint(i)), ledger.Bandwidth(rapid.IntRange(1, 3).Draw(t, "bandwidth")), ledger.Cost(rapid.IntRange(1, 50).Draw(t, "cost")),
				rapid.SampledFrom([][]ledger.LinkName{{"l"}, {"m"}, {"l", "m"}}).Draw(t, "path")...)
			want, got := plain.arrive(r), undoing.arrive(r)
			for range rapid.IntRange(0, 3).Draw(t, "undos") {
				undoing.undoAll(got)
				got = undoing.arrive(r)
			}
			if policy != Randomized {
				if diff := cmp.Diff(want, got, cmpopts.IgnoreTypes(Standing{}), cmpopts.IgnoreUnexported(Verdict{}), cmpopts.SortSlices(func(a, b Verdict) bool { return a.ID < b.ID }),
					cmpopts.IgnoreFields(Verdict{}, "Message")); diff != "" {
					t.Fatal(diff)
				}
			} else if got.Phase != want.Phase || len(got.Victims) > 0 {
				return // prices may choose other victims, and from then on the runs differ
			}
			for id, b := range plain.bookings {
				other := undoing.bookings[id]
				if diff := cmp.Diff(standing{b.marked, b.onCredit, b.seniority}, standing{other.marked, other.onCredit, other.seniority}); diff != "" {
					t.Fatalf("%s: %s", id, diff)
				}
			}
			if plain.marks.credit != undoing.marks.credit {
				t.Fatalf("the credit is %d, want %d", undoing.marks.credit, plain.marks.credit)
			}
		}
	})
}

func TestUndoingAnEditARepairOrAnExpiry(t *testing.T) {
	for name, change := range map[string]func(*Engine) []Decision{
		"a trim": func(e *Engine) []Decision {
			v, _ := e.trim(ask("r", G, 7).during(0, hour))
			return []Decision{{Verdict: v}}
		},
		"a growth": func(e *Engine) []Decision {
			d, _ := e.edit(ask("r", 3*G, 100))
			return []Decision{d}
		},
		"a move and an eviction": func(e *Engine) []Decision {
			e.RemoveLink("a-b")
			defer e.SetLink(spec("a-b", 3*G))
			return e.repair()
		},
		"an expiry":          func(e *Engine) []Decision { return []Decision{{Verdict: e.expireUntil(hour)[0]}} },
		"a move for another": func(e *Engine) []Decision { return []Decision{e.arrive(ask("new", 2*G, 100, "a-b"))} },
	} {
		e := newEngine(Randomized, 1, spec("a-b", 3*G), spec("a-b-2", 2*G))
		e.arrive(ask("r", 2*G, 5).between("a", "b").during(0, hour))
		e.arrive(ask("neighbour", G, 1, "a-b"))
		verdicts := change(e)
		e.undoAll(verdicts...)
		r := e.holder("r")
		if len(verdicts) == 0 || r == nil || e.holder("neighbour") == nil || len(e.repair()) > 0 {
			t.Fatalf("%s: %+v is not undone", name, verdicts)
		}
		if got := fmt.Sprint(r.grant().Path, r.Bandwidth, r.Cost, r.seniority, r.fed, e.Ledger().Link("a-b").ReservedAt(0)); got != "[a-b] 2G 5 1 true 3G" {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestAPinnedHolderKeepsItsRoom(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("l", 4*G))
	for i, id := range []ID{"pinned", "second", "third"} {
		e.arrive(ask(id, G, ledger.Cost(1+i), "l"))
	}
	e.Pin("pinned", quota.Holding{Grants: []ledger.Grant{{Path: []ledger.LinkName{"l"}, Bandwidth: G, Window: ledger.Window{End: ledger.Forever}}}})
	expect(t, e.arrive(ask("dear", G, 100, "l")), Admitted, PreemptedOthers, "second")
	expect(t, e.arrive(ask("wide", 3*G, 1000, "l")), Rejected, short)

	// The capacity besides its grant costs nobody theirs.
	repairs := func(capacity ledger.Bandwidth) (ids []ID) {
		e.SetLink(spec("l", capacity))
		for _, v := range e.repair() {
			ids = append(ids, v.ID)
		}
		return ids
	}
	if got := fmt.Sprint(repairs(3*G), repairs(0)); got != "[] [third dear]" {
		t.Errorf("the repairs took %s", got)
	}
	if e.Unpin("pinned"); len(e.repair()) != 1 || e.Ledger().Link("l").Holders() != 0 {
		t.Error("it was not repaired once unpinned")
	}
}

func TestACrowdThatARepairRejectsIsForgottenInTurn(t *testing.T) {
	e := newEngine(Randomized, 1, spec("l", 2*many*G))
	fill(e, 2*many, 1, ledger.Forever, "l")
	e.SetLink(spec("l", 0))
	repairs := e.repair()
	e.undoAll(repairs[0])
	e.SetLink(spec("l", G))
	if e.expireUntil(0); len(repairs) != 2*many || len(e.repair()) > 0 || len(e.bookings) != 1 || e.holder(repairs[0].ID) == nil {
		t.Fatalf("%d repairs have left %d bookings", len(repairs), len(e.bookings))
	}
}

func TestARemovedLinksCrowdIsForgottenInTurn(t *testing.T) {
	const crowd = 4 * many
	e := newEngine(Randomized, 1, spec("l", crowd*G), spec("m", crowd*G))
	fill(e, crowd, 1, ledger.Forever, "l", "m")
	refusal := e.arrive(ask("refused", G, 1, "l"))
	gone := e.links["l"]
	e.RemoveLink("l")
	repairs := e.repair()
	if at, due := e.nextDeadline(); len(repairs) != crowd || len(e.bookings) != crowd+1 || !due || at != e.Now() {
		t.Fatalf("%d repairs have left %d bookings, with a deadline of %v %v", len(repairs), len(e.bookings), at, due)
	}

	// Meanwhile it comes back, and so do one holder and the refused.
	e.SetLink(spec("l", 2*G))
	e.undoAll(repairs[0])
	e.undoAll(refusal)
	if again := e.repair(); len(again) > 0 {
		t.Fatalf("it was repaired again: %s", again[0].Message)
	}
	expect(t, e.arrive(ask("refused", G, 1, "l")), Admitted, Fits)
	e.expireUntil(0)
	if _, due := e.nextDeadline(); due || len(e.bookings) != 2 || e.links["l"].holders() != 2 || e.marks.paper.RemoveEdge(gone.edge) == nil {
		t.Fatalf("%d bookings are left, of which %d hold the new link, or the old one's edge is", len(e.bookings), e.links["l"].holders())
	}
	expect(t, e.arrive(ask("third", G, 1, "l")), Rejected, short)
}

func TestACrowdIsDecidedFrugally(t *testing.T) {
	for _, c := range crowds(crowdSize)[:2] {
		e, path := c.fill(&stopwatch{})
		d := e.arrive(ask("wide", 300*ledger.Kbps, ledger.MaxCost, path...).during(0, c.end()))
		if d.Phase != Admitted || !e.Ledger().Fits(ledger.Grant{Path: path, Window: ledger.Window{End: c.end()}}) {
			t.Fatalf("%s: %s", c.name, d.Message)
		}
		if holders := e.links[path[0]].bookings[held].Len(); holders != 2*crowdSize+1-len(rejections(d)) {
			t.Fatalf("%s: %d holders are left after %d victims", c.name, holders, len(d.Victims))
		}
		for _, victim := range d.Victims {
			if grant, _ := victim.Before.Grant(); e.Ledger().Fits(grant) {
				t.Fatalf("%s: %s could have stayed", c.name, victim.ID)
			}
		}
	}
}
