package nodes

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"wayleave.dev/wayleave/test/cluster"
)

// Paths on a node.
const (
	ciliumAgent  = state + "/cilium/cilium-agent"
	ciliumProcfs = state + "/proc"
	ciliumCgroup = "/run/cilium/cgroupv2"
	ciliumSocket = "/run/cilium/cilium.sock"
)

// installCilium creates Cilium's CRDs, and adds its programs and its datapath's source to the nodes' files.
func (c *Cluster) installCilium(ctx context.Context, files map[string]string) error {
	module, err := moduleDir(ctx, "cilium", "github.com/cilium/cilium")
	if err != nil {
		return err
	}
	files["cilium-bpf"] = filepath.Join(module, "bpf")
	if files["cilium"], err = cluster.Tool(ctx, "cilium"); err != nil {
		return err
	}
	crds := filepath.Join(module, "pkg/k8s/apis/cilium.io/client/crds")
	_, err = envtest.InstallCRDs(c.Config, envtest.CRDInstallOptions{Paths: []string{crds + "/v2", crds + "/v2alpha1"}, ErrorIfPathMissing: true, MaxTime: cluster.Patience})
	return err
}

// confineCilium prepares a node for Cilium's agent, and fails if that could change the machine.
//
// The agent sets kernel.unprivileged_bpf_disabled, which lasts until a reboot, and other settings
// that no namespace holds. So it is given a procfs with only those of the node's network. It also
// attaches programs to the root of the version 2 cgroups, which must therefore be the node's own.
func (b *blueprint) confineCilium() error {
	if !b.CNI.IsCilium() {
		return nil
	}
	var settings unix.Statfs_t
	if err := errors.Join(
		os.MkdirAll(ciliumProcfs+"/sys/net", 0o755), mount("/proc/sys/net", ciliumProcfs+"/sys/net", "", unix.MS_BIND, ""),
		os.MkdirAll(ciliumCgroup, 0o755), mount("cgroup2", ciliumCgroup, "cgroup2", 0, ""),
		mount("bpf", "/sys/fs/bpf", "bpf", 0, ""), os.CopyFS("/var/lib/cilium/bpf", os.DirFS("cilium-bpf")),
		unix.Statfs("/proc/sys/kernel", &settings),
	); err != nil {
		return err
	}
	if settings.Flags&unix.ST_RDONLY == 0 {
		return errors.New("not starting Cilium: the kernel's settings are writable")
	}
	if _, err := os.Stat(ciliumCgroup + "/cgroup.type"); err != nil { // which only the true root lacks
		return fmt.Errorf("not starting Cilium on the machine's root cgroup: %w", err)
	}
	members, err := os.ReadFile(ciliumCgroup + "/cgroup.procs")
	if slices.Contains(strings.Fields(string(members)), "0") { // a process of another PID namespace
		return errors.New("not starting Cilium on a cgroup that is not the node's own")
	}
	return err
}

// ciliumFlags leaves out what needs more than the agent: Envoy, Hubble, the health checks and the operator's IPAM.
func (b *blueprint) ciliumFlags() []string {
	flags := []string{
		"--procfs=" + ciliumProcfs, "--cgroup-root=" + ciliumCgroup, "--k8s-kubeconfig-path=" + state + "/kubeconfig",
		"--ipam=kubernetes", "--enable-ipv6=false", "--routing-mode=tunnel", "--tunnel-protocol=vxlan", "--bpf-map-dynamic-size-ratio=0.0005",
		"--enable-l7-proxy=false", "--enable-hubble=false", "--enable-gops=false", "--enable-health-checking=false", "--enable-endpoint-health-checking=false",
	}
	if b.CNI == CiliumBPF {
		flags = append(flags, "--kube-proxy-replacement=true", "--enable-bpf-masquerade", "--devices=eth0")
	}
	return flags
}

// askCilium decodes a resource of the API of a node's Cilium agent, and returns the process that answered.
func (n *Node) askCilium(ctx context.Context, resource string, into any) (pid int, err error) {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		connection, err := new(net.Dialer).DialContext(ctx, "unix", n.Path(ciliumSocket))
		if err == nil {
			if pid, err = peerPID(connection.(*net.UnixConn)); err != nil {
				return nil, errors.Join(err, connection.Close())
			}
		}
		return connection, err
	}
	answer, err := cluster.Get(ctx, &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}, "http://cilium/v1/"+resource)
	if err != nil {
		return 0, err
	}
	return pid, json.Unmarshal([]byte(answer), into)
}

func peerPID(connection *net.UnixConn) (int, error) {
	raw, err := connection.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(err, controlErr); err != nil {
		return 0, err
	}
	return int(peer.Pid), nil
}

// awaitCilium waits until an agent other than a former one has loaded the programs of the node
// and of all its pods, and returns that agent's process.
func (n *Node) awaitCilium(ctx context.Context, former int) (pid int, err error) {
	err = cluster.Eventually(ctx, func() error {
		var endpoints []struct{ Status struct{ State string } }
		if pid, err = n.askCilium(ctx, "endpoint", &endpoints); err != nil {
			return fmt.Errorf("asking Cilium on %s: %w", n.Name, err)
		}
		ready := pid > 0 && pid != former && len(endpoints) > 0
		for _, endpoint := range endpoints {
			ready = ready && endpoint.Status.State == "ready"
		}
		if !ready {
			return fmt.Errorf("on %s, Cilium's process %d has the endpoints %v", n.Name, pid, endpoints)
		}
		return nil
	})
	return pid, err
}

// checkCilium waits for Cilium's agents, if there are any.
func (c *Cluster) checkCilium(ctx context.Context) (err error) {
	for i := 0; i < len(c.Nodes) && c.CNI.IsCilium() && err == nil; i++ {
		if _, err = c.Nodes[i].awaitCilium(ctx, 0); err == nil {
			err = c.checkHostRouting(ctx, c.Nodes[i])
		}
	}
	return err
}

// checkHostRouting asks Cilium how it routes, since it gives up BPF host routing with no error.
func (c *Cluster) checkHostRouting(ctx context.Context, node *Node) error {
	return cluster.Eventually(ctx, func() error {
		var status struct {
			Routing struct {
				Mode string `json:"intra-host-routing-mode"`
			}
		}
		if _, err := node.askCilium(ctx, "healthz", &status); err != nil {
			return err
		}
		if want := map[CNI]string{Cilium: "Legacy", CiliumBPF: "BPF"}[c.CNI]; status.Routing.Mode != want {
			return fmt.Errorf("on %s, Cilium's host routing is %q, want %q", node.Name, status.Routing.Mode, want)
		}
		return nil
	})
}

// RestartCilium stops the node's Cilium agent, and returns once the next has loaded all its programs again.
func (n *Node) RestartCilium(ctx context.Context) error {
	pid, err := n.awaitCilium(ctx, 0)
	if err != nil {
		return err
	}
	if err := unix.Kill(pid, unix.SIGTERM); err != nil {
		return err
	}
	_, err = n.awaitCilium(ctx, pid)
	return err
}
