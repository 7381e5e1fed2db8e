package simulation

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/history"
)

var safeguards = flag.Bool("safeguards", false, "take each safeguard out in turn, and expect a test to fail")

// check is the arguments of go test, and what it must say as it fails.
type check struct {
	arguments []string
	want      string
}

func TestEverySafeguardIsMissed(t *testing.T) {
	if !*safeguards {
		t.Skip("run make test-safeguards")
	}
	const decider, engine = "controllers/decider/", "internal/engine/"
	schedules := func(want error) check {
		return check{[]string{".", "-run", "TestSchedules", "-failures", "100"}, want.Error()}
	}
	engineTest := func(name string) check {
		return check{[]string{cluster.Root(engine), "-run", name, "-rapid.nofailfile", "-rapid.shrinktime", "1ms"}, "--- FAIL: " + name}
	}
	for name, tc := range map[string]struct {
		file, with, without string
		check
	}{
		"declaring in the fence": {
			decider + "fence/fence.go", "return listed", "return true", schedules(history.ErrOverbooked),
		},
		"voiding what the fence lists": {
			decider + "preemption.go", "range intents {", "range intents[:0] {", schedules(history.ErrOverbooked),
		},
		"the record's check": {
			decider + "commit/record.go", "return !rec.Ledger.Fits(part)", "return false", schedules(history.ErrOverbooked),
		},
		"victims before admissions": {
			decider + "transaction/transaction.go", "c.transaction.awaited > 0", "false", schedules(history.ErrNeedless),
		},
		// The API server enforces the condition, so here its stand-in is made to overlook it.
		"the conditional write": {
			"test/simulation/api.go", "old.ResourceVersion != w.Reservation.ResourceVersion", "false", schedules(history.ErrOverbooked),
		},
		"giving up on the unwritable": {
			decider + "commit/reply.go", "overdue && a.othersStored", "false", schedules(ErrStarved),
		},
		"the circuit breaker": {
			decider + "commit/breaker.go", "b.unwritable >= tripAfter", "false", check{[]string{cluster.Root(decider + "commit"), "-run", "TestTheBreaker"}, "--- FAIL"},
		},
		"the budget for planning": {
			decider + "plan.go", "d.clock.Since(began) >= planBudget", "d.clock.Since(began) < 0",
			check{[]string{".", "-run", "TestPlanningABacklogIsInterruptedForItsWrites"}, "--- FAIL"},
		},
		"the budget for relocating": {
			decider + "plan.go", "more && d.clock.Since(began) < planBudget", "more && d.clock.Since(began) >= 0",
			check{[]string{".", "-run", "TestMovingACrowdIsInterruptedForADecision"}, "--- FAIL"},
		},
		"the record's check of quotas": {
			decider + "commit/record.go", "rec.Book.Check(claim, u.At) != nil", "false", schedules(history.ErrOverQuota),
		},
		"the limit on displacing": {
			engine + "quotas.go", "return !e.quotas.Tracks(by.tenant) ||", "return true ||", // about one schedule in a thousand shows it
			check{[]string{".", "-run", "TestSchedules", "-schedules", "20000", "-failures", "2"}, history.ErrOverQuota.Error()},
		},
		"sparing the guaranteed": {
			engine + "selection.go", "c.candidates[i].guaranteed && !c.forced", "false", schedules(history.ErrGuarantee),
		},
		"moving no window that has opened": {
			decider + "transaction/rollback.go", "start <= now", "start < 0",
			check{[]string{".", "-run", "TestAMoveThatIsNotWrittenBeforeTheWindowOpensIsDropped"}, "--- FAIL"},
		},
		"keeping a grant until it is needed": {
			engine + "shorten.go", "if until <= had.Window.Start ||", "if until < had.Window.End ||", schedules(history.ErrEarly),
		},
		"giving a window back": {
			engine + "shorten.go", "len(l.shortened) > 0 && !l.freed", "false", schedules(history.ErrEarly),
		},
		"remembering a shortening": {
			"internal/load/load.go", "s != nil {", "s != nil && false {", schedules(history.ErrChanged),
		},
		"a guarantee's claim on its own namespace": {
			engine + "arrive.go", "if ch.by.guaranteed {", "if false {", engineTest("TestAgreesWithABruteForceLedger"),
		},
		"refusing only on credit": {
			engine + "marks.go", "return b.marked || m.credit >= b.Cost", "return true", engineTest("TestRefusalsInAHoldersFavourAreBounded"),
		},
		"preempting only on credit": {
			engine + "marks.go", "return due == 0 || due <= m.credit", "return due >= 0", engineTest("TestTheUnmarkedArePreemptedOnlyOnCredit"),
		},
		"the charge": {
			engine + "marks.go", "m.credit -= b.Cost", "", engineTest("TestRefusalsInAHoldersFavourAreBounded"),
		},
		"the refund": {
			engine + "marks.go", "m.credit += b.Cost", "", engineTest("TestWithdrawingARefusedRequestReturnsItsCredit"),
		},
		"the twin swap": {
			engine + "bound.go", "e.marks.swap(marked.victims[0], b)", "", engineTest("TestATieGoesToTheIncumbentWithNoCreditLeft"),
		},
		"the committed branch": {
			engine + "ruling.go", "if ch.owed != nil {", "if false {", engineTest("TestACommittedPreemptionIsFinished"),
		},
		"the mark that outlasts an edit": {
			engine + "marks.go", "b.marked && !m.collect", "false", engineTest("TestAnEditDoesNotWashOffAMark"),
		},
		"the limit on what prices overrule": {
			engine + "ruling.go", " && longestOdds*(ch.spentBesides(result.victims)+result.cost) >= ch.Cost", "", engineTest("TestPricesOverruleNoMoreThanTenToOne"),
		},
	} {
		t.Run(name, func(t *testing.T) {
			original, dir := cluster.Root(tc.file), t.TempDir()
			source, err := os.ReadFile(original)
			if err != nil || strings.Count(string(source), tc.with) != 1 {
				t.Fatalf("%s must have %q once: %v", tc.file, tc.with, err)
			}
			changed, overlay := filepath.Join(dir, "changed.go"), filepath.Join(dir, "overlay.json")
			replacements, _ := json.Marshal(map[string]map[string]string{"Replace": {original: changed}})
			for path, content := range map[string]string{changed: strings.Replace(string(source), tc.with, tc.without, 1), overlay: string(replacements)} {
				if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			output, err := exec.CommandContext(t.Context(), "go", append([]string{"test", "-vet=off", "-overlay", overlay}, tc.arguments...)...).CombinedOutput()
			if err == nil || !strings.Contains(string(output), tc.want) {
				t.Errorf("want %q, got:\n%.2000s", tc.want, output)
			}
		})
	}
}
