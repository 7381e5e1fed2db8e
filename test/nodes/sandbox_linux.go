package nodes

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"
)

// The program starts copies of itself, and tells them what they are in these variables.
const (
	roleVariable   = "WAYLEAVE_NODES_ROLE"
	cgroupVariable = "WAYLEAVE_NODES_CGROUP"
)

type role string

const (
	sandboxRole role = "sandbox"
	nodeRole    role = "node"
)

// Sandbox runs the rest of a program in new network, mount and PID namespaces, and returns its
// exit code. That is not zero if anything of the host's is left changed. Call it first of all,
// with the tools already built.
func Sandbox(main func() int) int {
	var err error
	switch role(os.Getenv(roleVariable)) {
	case nodeRole:
		err = runNode()
	case sandboxRole:
		if err = furnish(); err == nil {
			return main()
		}
	default:
		err = supervise()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

// again prepares a copy of the program, in new namespaces. It is the first process of its PID
// namespace, so whatever it starts ends with it.
func again(ctx context.Context, as role, flags uintptr, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, "/proc/self/exe", args...)
	command.Env = append(os.Environ(), roleVariable+"="+string(as))
	command.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID | flags}
	return command
}

func supervise() error {
	if os.Geteuid() != 0 {
		return errors.New("real nodes need root")
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer stop()
	before, err := readHost()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "wayleave-nodes-")
	if err != nil {
		return err
	}
	group := cgroup(fmt.Sprint("wayleave-nodes-", os.Getpid()))

	runtime.LockOSThread() // the signal below comes when this thread ends
	command := again(ctx, sandboxRole, 0, os.Args[1:]...)
	command.Env = append(command.Env, "TMPDIR="+dir, cgroupVariable+"="+string(group))
	command.Stdout, command.Stderr, command.SysProcAttr.Pdeathsig = os.Stdout, os.Stderr, syscall.SIGKILL
	if err = group.create(); err == nil {
		err = command.Run()
	}
	err = errors.Join(err, group.remove(), os.RemoveAll(dir))

	after, readErr := readHost()
	if diff := cmp.Diff(before, after.sharedWith(before)); diff != "" && readErr == nil {
		readErr = fmt.Errorf("the host has changed:\n%s", diff)
	}
	return errors.Join(err, readErr)
}

// ownMounts keeps what follows from reaching other mount namespaces, and shows the new PID namespace.
func ownMounts() error {
	if err := mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	return mount("proc", "/proc", "proc", 0, "")
}

func furnish() error {
	if err := ownMounts(); err != nil {
		return err
	}
	if err := mount("tmpfs", "/run", "tmpfs", 0, ""); err != nil {
		return err
	}
	ctx := context.Background()
	if output, err := exec.CommandContext(ctx, "ip", "netns", "attach", filepath.Base(string(ControlPlane)), "1").CombinedOutput(); err != nil {
		return fmt.Errorf("naming the network namespace: %w: %s", err, output)
	}
	// A bridge with no address of its own borrows a port's, and changes it when that port leaves.
	return ControlPlane.IP(ctx, "link set lo up", "link add "+deadBridge+" type bridge",
		"link add "+bridge+" address 02:00:00:00:00:01 up type bridge", "address add "+ControlPlaneIP+"/16 dev "+bridge)
}

func mount(source, target, kind string, flags uintptr, options string) error {
	if err := unix.Mount(source, target, kind, flags, options); err != nil {
		return fmt.Errorf("mounting %s on %s: %w", source, target, err)
	}
	return nil
}
