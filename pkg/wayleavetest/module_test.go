package wayleavetest_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return text
}

func TestFromAnotherModule(t *testing.T) {
	t.Parallel()
	root, err := filepath.Abs("../..")
	must(t, err)
	// With Wayleave's own requirements, every module is already in the cache.
	mod := bytes.Replace(read(t, "../../go.mod"), []byte("module wayleave.dev/wayleave"), []byte("module example.com/consumer"), 1)
	mod = fmt.Appendf(mod, "require wayleave.dev/wayleave v0.0.0\nreplace wayleave.dev/wayleave => %q\n", root)
	dir := t.TempDir()
	must(t, errors.Join(
		os.CopyFS(dir, os.DirFS("testdata/consumer")),
		os.WriteFile(filepath.Join(dir, "go.mod"), mod, 0o600),
		os.WriteFile(filepath.Join(dir, "go.sum"), read(t, "../../go.sum"), 0o600),
	))

	command := exec.CommandContext(t.Context(), "go", "test", "-count=1", "-v", "-vet=off")
	command.Dir, command.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	if output, err := command.CombinedOutput(); err != nil || !bytes.Contains(output, []byte("--- PASS: TestBackupIsAdmitted")) {
		t.Fatalf("go test: %v\n%s", err, output)
	}
}

func TestTheDocumentedExampleIsTheOneThatRuns(t *testing.T) {
	_, example, found := bytes.Cut(read(t, "testdata/consumer/consumer_test.go"), []byte("func Test"))
	if !found || !bytes.Contains(read(t, "../../docs/recipes/testing.md"), example) {
		t.Error("docs/recipes/testing.md differs from testdata/consumer")
	}
}
