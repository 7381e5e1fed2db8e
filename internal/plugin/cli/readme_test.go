package cli

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheReadmeShowsWhatItsExamplePrints(t *testing.T) {
	t.Chdir("../../..")
	readme, err := os.ReadFile("README.md")
	if err != nil {
		t.Fatal(err)
	}
	parts := regexp.MustCompile("(?s)go run ./cmd/kubectl-wayleave (.*?)`.*?```text\n(.*?)```").FindStringSubmatch(string(readme))
	if parts == nil {
		t.Fatal("it has no such command, or no output")
	}
	output := run(t, "", parts[1])
	for line := range strings.Lines(parts[2]) {
		says(t, output, strings.TrimSuffix(line, " …\n"))
	}
}
