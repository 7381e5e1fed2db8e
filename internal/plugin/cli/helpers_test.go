package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"k8s.io/cli-runtime/pkg/genericiooptions"
)

// try runs a command line, whose arguments are separated by spaces.
func try(t *testing.T, stdin, line string) (stdout, stderr string, err error) {
	t.Helper()
	streams, in, out, errOut := genericiooptions.NewTestIOStreams()
	in.WriteString(stdin)
	command := NewCommand(streams)
	command.SetArgs(strings.Fields(line))
	err = command.ExecuteContext(t.Context())
	return out.String(), errOut.String(), err
}

func run(t *testing.T, stdin, line string) string {
	t.Helper()
	stdout, _, err := try(t, stdin, line)
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return stdout
}

func says(t *testing.T, output string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			t.Errorf("want %q in:\n%.2000s", text, output)
		}
	}
}

func refused(t *testing.T, stdin, line string, texts ...string) {
	t.Helper()
	stdout, _, err := try(t, stdin, line)
	if err == nil || stdout != "" {
		t.Errorf("%s on %.200q: got %q and %v, want only an error", line, stdin, stdout, err)
		return
	}
	says(t, err.Error(), texts...)
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func link(metadata, spec string) string { return document("Link", metadata, spec) }

func pres(metadata, spec string) string { return document("PathReservation", metadata, spec) }

func document(kind, metadata, spec string) string {
	return fmt.Sprintf("---\napiVersion: wayleave.dev/v1alpha1\nkind: %s\nmetadata: {name: %s}\nspec: {%s}\n", kind, metadata, spec)
}

func at(hour int) string { return fmt.Sprintf(`"2040-01-01T%02d:00:00Z"`, hour) }

func created(name string, hour int) string { return name + ", creationTimestamp: " + at(hour) }

func edited(name string, hour int) string {
	return name + `, annotations: {wayleave.dev/allow-preemption: "true", wayleave.dev/edited-at: ` + at(hour) + "}"
}
