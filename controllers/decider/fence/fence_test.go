package fence_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/internal/ledger"
)

var start = time.Unix(1_000_000, 0)

func write(namespace string, intent fence.Intent) fence.Write {
	return fence.Write{Namespace: namespace, Intents: fence.Intents{intent}}
}

// declare asks to send the first of some writes, and returns the declaration.
func declare(f *fence.Fence, now time.Time, upcoming ...fence.Write) fence.Intents {
	f.Allows(upcoming[0])
	return f.Declare(now, true, slices.Values(upcoming))
}

// Other releases read and write this text, so it must not change.
func TestTheFormat(t *testing.T) {
	const text = "12:1000:5:9:a,b:7 12>uid-1 uid=u@ff$team$3"
	grant := ledger.Grant{Path: []ledger.LinkName{"a", "b"}, Bandwidth: 1000, Window: ledger.Window{Start: 5, End: 9}}
	charge := fence.Charge{Tenant: "team", Cost: 3}
	written := fence.Intents{fence.Intent("12").WithGrant(grant, 7), fence.Intent("12").WithPreemptor("uid-1"), fence.Intent("uid=u@ff").WithCharge(charge)}
	if written.String() != text {
		t.Errorf("wrote %q", written)
	}
	read := fence.Parse(text)
	if got, cost, ok := read[0].Grant(); !ok || cost != 7 || !reflect.DeepEqual(got, grant) || read[1].Preemptor() != "uid-1" || read[2].Charge() != charge {
		t.Errorf("misread %q", read)
	}
	for i, want := range []string{"12", "12", "u"} {
		if _, _, isGrant := read[i].Grant(); read[i].Target() != want || isGrant != (i == 0) || (read[i].Charge().Cost > 0) != (i == 2) {
			t.Errorf("misread %q", read[i])
		}
	}
}

func TestAWriteIsListedFromBeforeItIsSentUntilItEnds(t *testing.T) {
	f, first, second, third := fence.New(nil), write("a", "1"), write("a", "2"), write("a", "3")
	if got := declare(f, start, first).String(); got != "1" || f.Allows(first) {
		t.Fatalf("declared %q, and did not wait for the reply", got)
	}
	if f.Declared(start, true); !f.Allows(first) {
		t.Fatal("a declared write is not allowed")
	}
	f.Hold(first)
	if got := declare(f, start, second).String(); got != "1 2" {
		t.Fatalf("declared %q", got)
	}
	f.Declared(start, true)
	f.Release(first)
	if got := declare(f, start, third).String(); got != "3" {
		t.Fatalf("declared %q", got)
	}

	// The declaration that failed may have taken effect, or not.
	f.Declared(start, false)
	if at, pausing := f.RetryAt(); f.Allows(second) || f.Allows(third) || !pausing || declare(f, start, third) != nil || declare(f, at, third) == nil {
		t.Error("after a failure, the fence must allow neither write, pause, and then declare again")
	}
}

func TestOneNamespaceCannotFillTheFence(t *testing.T) {
	f := fence.New(nil)
	var flood []fence.Write
	for i := range 1000 {
		flood = append(flood, write("a", fence.Intent(fmt.Sprint(i, strings.Repeat("x", 1000)))))
	}
	declared := declare(f, start, append(flood, write("b", "b"))...)
	if f.Declared(start, true); !slices.Contains(declared, "b") || len(declared.String()) > 34<<10 {
		t.Fatalf("declared %d bytes", len(declared.String()))
	}
	for _, w := range flood {
		if f.Allows(w) {
			f.Hold(w)
		}
	}
	retry := flood[0]
	if retry.Resolves = true; !f.Full("a") || f.Full("b") || !f.Allows(retry) {
		t.Error("only a should be full, and a write that ends a doubt should still be allowed")
	}
}

func TestHowLongATakeoverWaits(t *testing.T) {
	const never = time.Hour
	for name, tc := range map[string]struct {
		// Other writes are stored from upAt, and one of 100 is voided every voidEvery from then on.
		upAt, voidEvery time.Duration
		nothingToProbe  bool
		want            time.Duration
	}{
		"all are voided":                 {voidEvery: 10 * time.Millisecond, want: time.Second},
		"none is, while others are":      {voidEvery: never, want: 2 * time.Second},
		"they are voided too slowly":     {voidEvery: time.Second, want: 4 * time.Second},
		"an outage is waited out":        {upAt: time.Minute, voidEvery: 10 * time.Millisecond, want: 61 * time.Second},
		"there is nothing else to write": {upAt: never, voidEvery: never, nothingToProbe: true, want: 5 * time.Second},
	} {
		takeover, elapsed := fence.NewTakeover(start, 100, 5*time.Second), time.Duration(0)
		for ; elapsed < never; elapsed += 10 * time.Millisecond {
			left := 100
			if elapsed >= tc.upAt {
				takeover.Stored(start.Add(elapsed))
				left -= int((elapsed - tc.upAt) / tc.voidEvery)
			}
			if takeover.Over(start.Add(elapsed), left, func() bool { return !tc.nothingToProbe }) {
				break
			}
		}
		if elapsed != tc.want {
			t.Errorf("%s: waited %s, want %s", name, elapsed, tc.want)
		}
	}
}
