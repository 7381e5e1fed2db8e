package main

import (
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func TestItShowsEachKindOfDecisionAndTheDefaultAhead(t *testing.T) {
	// With no modules and no proxy, an import of anything but the standard library fails.
	command := exec.CommandContext(t.Context(), "make", "-C", "../..", "try")
	command.Env = append(os.Environ(), "GOMODCACHE="+t.TempDir(), "GOPROXY=off", "GOTOOLCHAIN=local")
	printed, err := command.CombinedOutput()
	output := string(printed)
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for _, want := range []string{"is reserved on", "preempted by", "displacing", "is Rejected: link"} {
		if !strings.Contains(output, want) {
			t.Errorf("it does not say %q:\n%s", want, output)
		}
	}
	costs := make([]int, len(policies))
	for i, policy := range policies {
		row := regexp.MustCompile(`(?m)^` + string(policy) + ` +\d+ +(\d+) `).FindStringSubmatch(output)
		if row == nil {
			t.Fatalf("it has no row for %s:\n%s", policy, output)
		}
		if costs[i], _ = strconv.Atoi(row[1]); i > 0 && costs[i] <= costs[0] {
			t.Errorf("%s rejects no more than the default:\n%s", policy, output)
		}
	}
}
