package nodes

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	certutil "k8s.io/client-go/util/cert"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/history"
)

const (
	bridge = "cluster"
	// deadBridge is never up, and so drops what its ports receive. A port on no bridge would hand
	// the node's packets to the control plane, whose namespace it is in.
	deadBridge = "dead"
	// ControlPlaneIP is where the nodes reach the control plane.
	ControlPlaneIP = "10.88.0.1"
	// apiServiceIP is the first address of serviceRange.
	apiServiceIP = "10.90.0.1"
	serviceRange = "10.90.0.0/24"
	// PauseImage must be among a cluster's images.
	PauseImage = "localhost/pause:latest"
)

// Options describes a cluster.
type Options struct {
	// CNI is PTP by default.
	CNI CNI
	// Nodes is two by default.
	Nodes int
}

// Cluster is a control plane with nodes.
type Cluster struct {
	*cluster.Cluster
	CNI   CNI
	Nodes []*Node

	logs []string
}

// Node is one node.
type Node struct {
	// Name is also that of its port on the bridge.
	Name        string
	number, pid int
}

// IP returns the node's IPv4 address.
func (n *Node) IP() string { return fmt.Sprintf("10.88.%d.1", n.number) }

func (n *Node) ipv6() string { return fmt.Sprint("fd88::", n.number) }

// mac is fixed, since the control plane may remember that of the last cluster's node.
func (n *Node) mac() string { return fmt.Sprintf("02:00:00:00:01:%02x", n.number) }

func (n *Node) podRanges() []string {
	return []string{fmt.Sprintf("10.89.%d.0/24", n.number), fmt.Sprintf("fd89:%d::/64", n.number)}
}

// routes returns the routes to its pods, for IPv4 and then IPv6.
func (n *Node) routes() []string {
	return []string{"route replace " + n.podRanges()[0] + " via " + n.IP(), "route replace " + n.podRanges()[1] + " via " + n.ipv6()}
}

// Disconnect has every packet to or from the node lost, with no word to either side.
func (n *Node) Disconnect(ctx context.Context) error {
	return ControlPlane.IP(ctx, "link set "+n.Name+" master "+deadBridge)
}

// Connect undoes Disconnect.
func (n *Node) Connect(ctx context.Context) error {
	return ControlPlane.IP(ctx, "link set "+n.Name+" master "+bridge)
}

// Start starts a cluster whose nodes have some images, given as the paths of OCI archives by the
// images' names. One cluster may run at a time, and only in a Sandbox.
func Start(ctx context.Context, images map[string]string, options Options) (_ *Cluster, err error) {
	if role(os.Getenv(roleVariable)) != sandboxRole {
		return nil, errors.New("nodes start only in a Sandbox")
	}
	c := &Cluster{CNI: cmp.Or(options.CNI, PTP)}
	if c.Cluster, err = cluster.StartWith(ctx, configureAPIServer); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("%w\n%s", err, c.Logs()), c.Stop())
		}
	}()

	shared := blueprint{CNI: c.CNI, Files: map[string]string{}, Images: map[string]string{}}
	if shared.Kubeconfig, err = os.ReadFile(c.Kubeconfig); err != nil {
		return nil, err
	}
	for _, tool := range []string{"nodes", "containerd"} {
		if shared.Files[tool], err = cluster.Tool(ctx, tool); err != nil {
			return nil, err
		}
	}
	if c.CNI.IsCilium() {
		if err := c.installCilium(ctx, shared.Files); err != nil {
			return nil, err
		}
	}
	for name, path := range images {
		shared.Images[name], shared.Files[filepath.Base(path)] = filepath.Base(path), path
	}
	for program, flags := range map[string][]string{
		"kube-scheduler": nil,
		"kube-controller-manager": {
			"--root-ca-file=" + filepath.Join(c.Dir, certFile), "--service-account-private-key-file=" + filepath.Join(c.Dir, keyFile),
			"--node-monitor-grace-period=16s",
		},
	} {
		flags = append(flags, "--kubeconfig="+c.Kubeconfig, "--leader-elect=false", "--secure-port=0")
		if err := c.launch(program, exec.CommandContext(context.WithoutCancel(ctx), filepath.Join(shared.Files["nodes"], program), flags...)); err != nil {
			return nil, err
		}
	}
	for i := range cmp.Or(options.Nodes, 2) {
		c.Nodes = append(c.Nodes, &Node{Name: fmt.Sprint("node-", i+1), number: i + 1})
	}
	for _, node := range c.Nodes {
		if err := c.boot(ctx, node, shared); err != nil {
			return nil, err
		}
	}
	return c, errors.Join(c.WaitUntilSchedulable(ctx), c.checkCilium(ctx))
}

// others returns every node but one.
func (c *Cluster) others(node *Node) []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return n == node })
}

// The files in which envtest expects the API server's certificate.
const (
	certFile = "apiserver.crt"
	keyFile  = "apiserver.key"
)

func configureAPIServer(server *envtest.APIServer) error {
	certificate, key, err := certutil.GenerateSelfSignedCertKey(ControlPlaneIP, []net.IP{net.ParseIP(apiServiceIP)}, nil)
	if err != nil {
		return err
	}
	certPath, keyPath := filepath.Join(server.CertDir, certFile), filepath.Join(server.CertDir, keyFile)
	server.Address, server.Port, server.CA = ControlPlaneIP, "6443", certificate
	keepAll, value, _ := strings.Cut(history.KeepAll, "=")
	server.Configure().Set(keepAll, value).
		Set("advertise-address", ControlPlaneIP).Set("endpoint-reconciler-type", "lease").Set("service-cluster-ip-range", serviceRange).
		Set("service-account-key-file", keyPath).Set("service-account-signing-key-file", keyPath).Disable("disable-admission-plugins").
		Set("kubelet-preferred-address-types", "InternalIP").
		Set("enable-aggregator-routing", "true") // the control plane has no kube-proxy
	return errors.Join(os.WriteFile(certPath, certificate, 0o600), os.WriteFile(keyPath, key, 0o600))
}

// launch starts a process that runs until the cluster stops.
func (c *Cluster) launch(name string, command *exec.Cmd) error {
	log, err := os.Create(filepath.Join(c.Dir, name+".log"))
	if err != nil {
		return err
	}
	defer log.Close()
	command.Stdout, command.Stderr = log, log
	if err := command.Start(); err != nil {
		return err
	}
	c.logs = append(c.logs, log.Name())
	c.OnStop(func() {
		_ = command.Process.Kill() // fails only if it has exited
		_ = command.Wait()
	})
	return nil
}

func (c *Cluster) boot(ctx context.Context, node *Node, b blueprint) error {
	b.Name, b.IP, b.PodRanges = node.Name, node.IP(), node.podRanges()
	b.Cgroup = cgroup(filepath.Join(os.Getenv(cgroupVariable), filepath.Base(c.Dir)+"-"+node.Name))
	command := again(context.WithoutCancel(ctx), nodeRole, unix.CLONE_NEWUTS|unix.CLONE_NEWIPC)
	stdin, err := command.StdinPipe()
	if err != nil {
		return err
	}
	if err := errors.Join(b.Cgroup.create(), c.launch(node.Name, command)); err != nil {
		return err
	}
	node.pid = command.Process.Pid
	// The kernel would remove the port only a while after the node's end.
	c.OnStop(func() { _ = ControlPlane.IP(context.WithoutCancel(ctx), "link delete "+node.Name) })

	inside := []string{
		"link set lo up", "link set eth0 up", "address add " + node.IP() + "/16 dev eth0", "address add " + node.ipv6() + "/64 dev eth0",
		"route add default via " + ControlPlaneIP,
	}
	port := fmt.Sprintf("link add %s up master %s type veth peer eth0 address %s netns %d", node.Name, bridge, node.mac(), node.pid)
	if err := errors.Join(
		node.Netns().route(), ControlPlane.IP(ctx, port, node.routes()[0]), node.Netns().IP(ctx, inside...), c.connectPods(ctx, node),
		c.Client.Create(ctx, &corev1.Node{ObjectMeta: metav1.ObjectMeta{Name: node.Name}, Spec: corev1.NodeSpec{PodCIDR: b.PodRanges[0]}}),
	); err != nil {
		return err
	}
	return json.NewEncoder(stdin).Encode(b)
}

// WaitUntilSchedulable waits for every node to take pods.
func (c *Cluster) WaitUntilSchedulable(ctx context.Context) error {
	return cluster.Eventually(ctx, func() error {
		for _, n := range c.Nodes {
			var node corev1.Node
			if err := c.Client.Get(ctx, client.ObjectKey{Name: n.Name}, &node); err != nil {
				return err
			}
			ready := func(c corev1.NodeCondition) bool {
				return c.Type == corev1.NodeReady && c.Status == corev1.ConditionTrue
			}
			if !slices.ContainsFunc(node.Status.Conditions, ready) || len(node.Spec.Taints) > 0 {
				return fmt.Errorf("%s has the taints %v and the conditions %v", n.Name, node.Spec.Taints, node.Status.Conditions)
			}
		}
		return nil
	})
}

// Logs returns the last lines that each node, and each part of the control plane that it added, printed.
func (c *Cluster) Logs() string {
	var text strings.Builder
	for _, path := range c.logs {
		text.WriteString(cluster.EndOfLog(path))
	}
	return text.String()
}
