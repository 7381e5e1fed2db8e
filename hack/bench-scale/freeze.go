package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/prometheus/procfs"
)

// processes holds the IDs of one cluster's etcd, API server and controllers. They are frozen while
// another cluster is measured: a busy API server goes on working for a quarter of a turn after its last request is sent.
type processes []int

// processesIn returns the children of this process that were given a path within a folder.
func processesIn(folder string) (processes, error) {
	all, err := procfs.AllProcs()
	if err != nil {
		return nil, err
	}
	var found processes
	for _, process := range all {
		if stat, err := process.Stat(); err != nil || stat.PPID != os.Getpid() { // it may have ended
			continue
		}
		args, _ := process.CmdLine()
		if slices.ContainsFunc(args, func(arg string) bool { return strings.Contains(arg, folder+"/") }) {
			found = append(found, process.PID)
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("no process is running in %s", folder)
	}
	return found, nil
}

func (p processes) freeze() { p.signal(syscall.SIGSTOP) }
func (p processes) thaw()   { p.signal(syscall.SIGCONT) }

// frozenDuring runs f while the processes are frozen.
func (p processes) frozenDuring(f func() error) error {
	p.freeze()
	defer p.thaw()
	return f()
}

func (p processes) signal(signal syscall.Signal) {
	for _, id := range p {
		_ = syscall.Kill(id, signal) // fails only if it has exited
	}
}
