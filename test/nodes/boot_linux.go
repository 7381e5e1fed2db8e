package nodes

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"text/template"

	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/test/cluster"
)

//go:embed config
var configs embed.FS

// state is a node's folder for its configuration, and for what it is given of the host's files.
const state = "/run/node"

// kubeletSettings are those that a kubelet sets for the whole machine, unless it finds them so.
var kubeletSettings = map[string]string{
	"vm/overcommit_memory": "1", "vm/panic_on_oom": "0", "kernel/panic": "10", "kernel/panic_on_oops": "1",
	"kernel/keys/root_maxkeys": "1000000", "kernel/keys/root_maxbytes": "25000000",
}

// blueprint is what a node's first process is sent, once its network is up.
type blueprint struct {
	Name, IP   string
	CNI        CNI
	PodRanges  []string
	Cgroup     cgroup
	Kubeconfig []byte
	// Files holds paths on the host, by the names that they get in the node's state folder.
	Files map[string]string
	// Images holds the names of those that are image archives, by the image's name.
	Images map[string]string
}

// runNode is a node's first process. It returns when any of the node's daemons does, but for
// a Cilium agent that was told to stop: that is started again.
func runNode() error {
	runtime.LockOSThread() // only this thread gets the cgroup namespace
	var b blueprint
	if err := json.NewDecoder(os.Stdin).Decode(&b); err != nil {
		return err
	}
	for _, step := range []func() error{ownMounts, b.mountFiles, shieldKernel, b.Cgroup.becomeRoot, b.confineCilium, b.configure} {
		if err := step(); err != nil {
			return err
		}
	}
	return b.runDaemons()
}

// mountFiles makes the host's files read-only, and puts memory where the daemons write.
func (b *blueprint) mountFiles() error {
	readOnly := &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}
	writable := &unix.MountAttr{Attr_clr: unix.MOUNT_ATTR_RDONLY}
	err := errors.Join(
		unix.MountSetattr(unix.AT_FDCWD, "/", unix.AT_RECURSIVE, readOnly),
		unix.MountSetattr(unix.AT_FDCWD, "/proc", 0, writable),
		unix.MountSetattr(unix.AT_FDCWD, cgroupRoot, unix.AT_RECURSIVE, writable),
		mount("tmpfs", "/run", "tmpfs", 0, ""), os.Mkdir(state, 0o755), os.Chdir(state),
	)
	if err != nil {
		return err
	}
	for name, path := range b.Files {
		if info, statErr := os.Stat(path); statErr == nil && info.IsDir() {
			err = errors.Join(err, os.Mkdir(name, 0o755))
		} else {
			err = errors.Join(err, statErr, os.WriteFile(name, nil, 0o600))
		}
		err = errors.Join(err, mount(path, name, "", unix.MS_BIND, ""))
	}
	for _, dir := range []string{"/var/lib", "/var/log", "/tmp"} {
		err = errors.Join(err, mount("tmpfs", dir, "tmpfs", 0, ""))
	}
	return err
}

// shieldKernel leaves only the settings of the node's own network writable.
func shieldKernel() error {
	err := errors.Join(
		mount("/proc/sys", "/proc/sys", "", unix.MS_BIND, ""),
		mount("/proc/sys/net", "/proc/sys/net", "", unix.MS_BIND, ""),
		unix.MountSetattr(unix.AT_FDCWD, "/proc/sys", 0, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}),
	)
	for name, value := range kubeletSettings {
		shown := filepath.Base(name)
		err = errors.Join(err, os.WriteFile(shown, []byte(value), 0o600), mount(shown, "/proc/sys/"+name, "", unix.MS_BIND, ""))
	}
	return err
}

func (b *blueprint) configure() error {
	templates, err := template.ParseFS(configs, "config/*")
	if err != nil {
		return err
	}
	for _, t := range templates.Templates() {
		file, err := os.Create(t.Name())
		if err != nil {
			return err
		}
		if err := errors.Join(t.Execute(file, b), file.Close()); err != nil {
			return err
		}
	}
	return errors.Join(
		os.WriteFile("kubeconfig", b.Kubeconfig, 0o600), unix.Sethostname([]byte(b.Name)), mount("", "/", "", unix.MS_REC|unix.MS_SHARED, ""),
		os.Setenv("PATH", state+"/nodes:"+state+"/containerd:/usr/lib/llvm-19/bin:/usr/sbin:/usr/bin:/sbin:/bin"),
		os.Setenv("TMPDIR", "/tmp"), os.Setenv("K8S_NODE_NAME", b.Name),
	)
}

func (b *blueprint) runDaemons() error {
	ctx, daemons := context.Background(), map[int]string{}
	command := func(name string, args ...string) *exec.Cmd {
		c := exec.CommandContext(ctx, name, args...)
		c.Stdout, c.Stderr = os.Stderr, os.Stderr
		return c
	}
	start := func(name string, args ...string) error {
		c := command(name, args...)
		if err := c.Start(); err != nil {
			return err
		}
		daemons[c.Process.Pid] = name
		return nil
	}

	if err := start("containerd", "--config=containerd.toml"); err != nil {
		return err
	}
	if err := cluster.Eventually(ctx, func() error { return exec.CommandContext(ctx, "ctr", "version").Run() }); err != nil {
		return fmt.Errorf("containerd does not answer: %w", err)
	}
	for name, archive := range b.Images {
		if err := command("ctr", "--namespace=k8s.io", "images", "import", "--local", "--index-name="+name, archive).Run(); err != nil {
			return fmt.Errorf("importing %s: %w", name, err)
		}
	}
	err := start("kubelet", "--config=kubelet.yaml", "--kubeconfig=kubeconfig", "--node-ip="+b.IP)
	if b.CNI != CiliumBPF {
		err = errors.Join(err, start("kube-proxy", "--config=kube-proxy.yaml"))
	}
	if b.CNI.IsCilium() {
		err = errors.Join(err, start(ciliumAgent, b.ciliumFlags()...))
	}
	for err == nil || errors.Is(err, unix.EINTR) {
		var pid int
		var status unix.WaitStatus
		pid, err = unix.Wait4(-1, &status, 0, nil)
		name := daemons[pid]
		delete(daemons, pid)
		if name == ciliumAgent && status.ExitStatus() == 0 {
			err = start(ciliumAgent, b.ciliumFlags()...)
		} else if name != "" {
			err = fmt.Errorf("%s exited with %d", name, status.ExitStatus())
		}
	}
	return err
}
