package nodes

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
	corev1 "k8s.io/api/core/v1"
)

// Netns is the path of a network namespace.
type Netns string

// ControlPlane is the sandbox's own namespace.
const ControlPlane Netns = "/run/netns/control-plane"

// Run runs a program in the namespace, and returns all that it printed.
func (n Netns) Run(ctx context.Context, stdin string, program ...string) (string, error) {
	command := exec.CommandContext(ctx, "nsenter", append([]string{"--net=" + string(n)}, program...)...)
	command.Stdin = strings.NewReader(stdin)
	output, err := command.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%q with the input %q: %w: %s", program, stdin, err, output)
	}
	return string(output), err
}

// IP runs commands of iproute2.
func (n Netns) IP(ctx context.Context, commands ...string) error {
	return n.batch(ctx, "ip", commands)
}

func (n Netns) tc(ctx context.Context, commands ...string) error { return n.batch(ctx, "tc", commands) }

func (n Netns) batch(ctx context.Context, program string, commands []string) error {
	_, err := n.Run(ctx, strings.Join(commands, "\n")+"\n", program, "-batch", "-")
	return err
}

// Do calls f in the namespace. The sockets that f opens stay there.
func (n Netns) Do(f func() error) error {
	enter := func(n Netns) error {
		file, err := os.Open(string(n))
		if err != nil {
			return err
		}
		defer file.Close()
		return unix.Setns(int(file.Fd()), unix.CLONE_NEWNET)
	}
	runtime.LockOSThread()
	err := enter(n)
	if err == nil {
		err = f()
	}
	if lost := enter(ControlPlane); lost != nil {
		return errors.Join(err, lost) // the thread stays locked, and so ends with the goroutine
	}
	runtime.UnlockOSThread()
	return err
}

// route makes the namespace a router, whose new addresses are usable at once.
func (n Netns) route() error {
	return n.Do(func() (err error) {
		for name, value := range map[string]string{"ipv4/ip_forward": "1", "ipv6/conf/all/forwarding": "1", "ipv6/conf/default/accept_dad": "0"} {
			err = errors.Join(err, os.WriteFile("/proc/sys/net/"+name, []byte(value), 0))
		}
		return err
	})
}

// Netns returns the node's network namespace.
func (n *Node) Netns() Netns { return Netns(fmt.Sprintf("/proc/%d/ns/net", n.pid)) }

// Path returns where a file of the node's is seen from the sandbox.
func (n *Node) Path(path string) string { return fmt.Sprintf("/proc/%d/root%s", n.pid, path) }

// PodNetns returns the network namespace of a pod that is running.
func (c *Cluster) PodNetns(pod *corev1.Pod) (Netns, error) {
	for _, node := range c.Nodes {
		if node.Name == pod.Spec.NodeName && pod.Spec.HostNetwork {
			return node.Netns(), nil
		}
		paths, _ := filepath.Glob(node.Path("/run/netns/cni-*"))
		for _, path := range paths {
			var addresses []net.Addr
			_ = Netns(path).Do(func() (err error) { // it may be one that is going away
				addresses, err = net.InterfaceAddrs()
				return err
			})
			for _, address := range addresses {
				if strings.HasPrefix(address.String(), pod.Status.PodIP+"/") {
					return Netns(path), nil
				}
			}
		}
	}
	return "", fmt.Errorf("no namespace has the address %q of pod %s", pod.Status.PodIP, pod.Name)
}
