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

var safeguards = flag.Bool("safeguards", false, "rebuild the simulation without each safeguard, and expect it to fail")

func TestEverySafeguardIsMissed(t *testing.T) {
	if !*safeguards {
		t.Skip("run make test-safeguards")
	}
	const decider = "controllers/decider/"
	for name, tc := range map[string]struct {
		file, with, without string
		want                error
	}{
		"declaring in the fence": {
			decider + "fence.go", "return listed", "return true", history.ErrOverbooked,
		},
		"voiding what the fence lists": {
			decider + "takeover.go", "range inherited {", "range inherited[:0] {", history.ErrOverbooked,
		},
		"the record's check": {
			decider + "record.go", "if !r.fits(claim) {", "if false {", history.ErrOverbooked,
		},
		"victims before admissions": {
			decider + "delivery.go", "c.unit.awaited > 0", "false", history.ErrNeedless,
		},
		// The API server enforces the condition, so here its stand-in is made to overlook it.
		"the conditional write": {
			"test/simulation/api.go", "old.ResourceVersion != w.Reservation.ResourceVersion", "false", history.ErrOverbooked,
		},
		"giving up on the unwritable": {
			decider + "setback.go", "case a.witnessed:", "case false:", ErrStarved,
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
			output, err := exec.CommandContext(t.Context(), "go", "test", "-vet=off", "-overlay", overlay, "-run", "TestSchedules", ".", "-failures", "100").CombinedOutput()
			if err == nil || !strings.Contains(string(output), tc.want.Error()) {
				t.Errorf("want a schedule that ends in %q, got:\n%.2000s", tc.want, output)
			}
			t.Logf("%d schedules failed", strings.Count(string(output), "replay:"))
		})
	}
}
