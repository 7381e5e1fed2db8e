package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/prometheus/procfs"

	"wayleave.dev/wayleave/test/cluster"
)

// follow starts a process that has a file of a new folder among its arguments.
func follow(t *testing.T, folder string) (id int) {
	t.Helper()
	file := filepath.Join(folder, "file")
	if err := os.Mkdir(folder, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	command := exec.CommandContext(t.Context(), "tail", "-f", file)
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = command.Wait() })
	return command.Process.Pid
}

func untilState(t *testing.T, id int, want string) error {
	return cluster.Eventually(t.Context(), func() error {
		process, err := procfs.NewProc(id)
		if err != nil {
			return err
		}
		stat, err := process.Stat()
		if err == nil && stat.State != want {
			return fmt.Errorf("process %d is in state %q, want %q", id, stat.State, want)
		}
		return err
	})
}

func TestOnlyOneClusterIsFrozen(t *testing.T) {
	const sleeping, stopped = "S", "T"
	folder := filepath.Join(t.TempDir(), "cluster")
	if _, err := processesIn(folder); err == nil {
		t.Error("a folder with no processes gave no error")
	}
	ours, other := follow(t, folder), follow(t, folder+"2")
	// Their arguments show only once they have been loaded.
	if err := errors.Join(untilState(t, ours, sleeping), untilState(t, other, sleeping)); err != nil {
		t.Fatal(err)
	}
	found, err := processesIn(folder)
	if err != nil || len(found) != 1 || found[0] != ours {
		t.Fatalf("found %v and %v, want only %d", found, err, ours)
	}
	if err := found.frozenDuring(func() error { return untilState(t, ours, stopped) }); err != nil {
		t.Error(err)
	}
	if err := untilState(t, ours, sleeping); err != nil {
		t.Error(err)
	}
}
