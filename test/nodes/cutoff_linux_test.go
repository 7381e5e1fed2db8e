package nodes_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
)

func (e *env) cutOffTheLeader() {
	ctx, leader := e.T.Context(), e.leader()
	node := e.nodes.Nodes[slices.IndexFunc(e.nodes.Nodes, func(n *nodes.Node) bool { return n.Name == leader.Spec.NodeName })]
	e.Links("10G", "cut")
	victim := e.Decide(Ask("cut-victim", "8G", 1, "cut"), v1alpha1.ReasonFits)
	if !e.heard(node, cluster.Patience) {
		e.T.Fatalf("%s is not heard even before the cut", node.Name)
	}
	e.Must(node.Disconnect(ctx))
	began := time.Now()

	// Until the node counts as lost, the API server sends some requests its way.
	rival := Ask("cut-rival", "8G", 1_000_000, "cut")
	e.Eventually(func() error { return e.Client.Create(ctx, rival) })
	e.Await(rival, v1alpha1.ReasonPreemptedOthers)
	e.Await(victim, v1alpha1.ReasonPreempted)
	e.T.Logf("The standby decided after %s.", time.Since(began).Round(time.Second))
	if e.leader().Name == leader.Name {
		e.T.Fatal("the leader is the same, so its node was not cut off")
	}
	e.Eventually(func() error {
		const ready = `-o jsonpath={.items[*].endpoints[?(@.conditions.ready==true)].nodeName}`
		if strings.Contains(e.Do("get endpointslices -l kubernetes.io/service-name=wayleave-webhook -n "+namespace+" "+ready), node.Name) {
			return errors.New("the Service still has the node's pod")
		}
		return nil
	})
	for i := range 10 {
		e.Decide(Ask(fmt.Sprint("cut-", i), "100M", 1, "cut"), v1alpha1.ReasonFits)
	}

	if e.heard(node, 100*time.Millisecond) {
		e.T.Fatalf("%s is still heard, so the cut leaks", node.Name)
	}

	// The deposed leader could not close its connections. The API server may use each once more,
	// if the pod is ready again before its kernel has repeated the closing.
	dead := e.webhookConnections(&leader)
	e.underLoadLosing(dead, func() {
		e.Must(node.Connect(ctx))
		e.Must(e.nodes.WaitUntilSchedulable(ctx))
		e.Eventually(func() error {
			e.Must(e.Client.Get(ctx, client.ObjectKeyFromObject(&leader), &leader))
			if leader.Status.ContainerStatuses[0].RestartCount == 0 {
				return errors.New("the deposed leader is still running")
			}
			return nil
		})
		e.awaitPods(2, installedImage)
		e.Eventually(func() error {
			if left := dead.Intersection(e.webhookConnections(&leader)); left.Len() > 0 {
				return fmt.Errorf("the connections from %v are dead, and would fail a later step", sets.List(left))
			}
			return nil
		})
	})
}

// heard reports whether a packet from a node reaches the control plane. It is a broadcast, so
// that what the node remembers of its neighbours plays no part.
func (e *env) heard(node *nodes.Node, within time.Duration) bool {
	e.T.Helper()
	listener, err := net.ListenUDP("udp4", nil)
	e.Must(err)
	defer func() { e.Must(listener.Close()) }()
	e.Must(node.Netns().Do(func() error {
		sender, err := net.DialUDP("udp4", nil, &net.UDPAddr{IP: net.IPv4bcast, Port: listener.LocalAddr().(*net.UDPAddr).Port})
		if err != nil {
			return err
		}
		_, err = sender.Write([]byte{0})
		return errors.Join(err, sender.Close())
	}))
	e.Must(listener.SetReadDeadline(time.Now().Add(within)))
	if _, err = listener.Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
		return false
	}
	e.Must(err)
	return true
}

// webhookConnections returns the API server's end of each that it believes to be open to a pod.
func (e *env) webhookConnections(pod *corev1.Pod) sets.Set[string] {
	e.T.Helper()
	sockets, err := nodes.ControlPlane.Run(e.T.Context(), "", "ss", "-Htn", "state", "established", "dst", net.JoinHostPort(pod.Status.PodIP, "9443"))
	e.Must(err)
	return sets.New(apiServerEnd.FindAllString(sockets, -1)...)
}
