package engine

import (
	"fmt"
	"testing"

	"wayleave.dev/wayleave/internal/ledger"
)

func TestDecidingSettlesFirst(t *testing.T) {
	holder := ask("holder", 8*G, 100, "l")
	for name, tc := range map[string]struct {
		change  func(*Engine)
		request Request
		want    string
	}{
		"a link that has shrunk":             {func(e *Engine) { e.SetLink(spec("l", 5*G)) }, ask("new", 5*G, 1, "l"), "[holder CapacityReduced new Fits]"},
		"an edit that gives up":              {func(e *Engine) { e.NoteEdit(ask("holder", G, 100, "l")) }, ask("new", 5*G, 1, "l"), "[holder Resized new Fits]"},
		"a holder that is rejected is final": {func(e *Engine) { e.SetLink(spec("l", 5*G)) }, ask("holder", G, 100, "l"), "[holder CapacityReduced]"},
		"an adopted grant that does not fit": {func(e *Engine) {
			cheap := ask("cheap", 8*G, 1, "l")
			if err := e.Adopt(cheap, cheap.on(cheap.Path)); err != nil {
				t.Fatal(err)
			}
		}, ask("new", 2*G, 1, "l"), "[cheap CapacityReduced new Fits]"},
	} {
		e := newEngine(Cheapest, 1, spec("l", 10*G))
		e.Decide(holder)
		tc.change(e)
		var got []string
		for _, d := range e.Decide(tc.request) {
			got = append(got, string(d.ID), string(d.Reason))
		}
		if fmt.Sprint(got) != tc.want {
			t.Errorf("%s: got %v, want %s", name, got, tc.want)
		}
	}
}

func TestAdvanceRelocatesWhenCapacityComesFree(t *testing.T) {
	e := newEngine(Cheapest, 1, spec("a-b", G), spec("a-b-2", G))
	e.Decide(ask("blocker", G, 1, "a-b-2").during(0, hour))
	e.Decide(ask("routed", G, 1).between("a", "b"))
	e.SetLink(down(spec("a-b", G), ledger.Window{Start: 2 * hour, End: 3 * hour}))
	got := e.Advance(4 * hour)
	if len(got) != 2 || got[0].Cause != Expiry || got[1].Cause != Relocation || got[1].MadeAt != hour || got[1].Grant.Path[0] != "a-b-2" {
		t.Errorf("got %+v", got)
	}
}
