package nodes_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
)

// install follows the docs. The webhook must answer as soon as helm has returned.
func (e *env) install() {
	e.T.Helper()
	script, began := e.Documented("operations.md", "Install", "helm install"), time.Now()
	e.Shell(script)
	e.T.Logf("Ready after %s.", time.Since(began).Round(100*time.Millisecond))
	e.Must(e.Client.Create(e.T.Context(), Ask("probe", "1G", 1, "probe"), client.DryRunAll))
	e.Must(e.WaitForWebhook(e.T.Context()))
	e.untroubled()
}

func TestLifeOfAnInstallation(t *testing.T) {
	e := start(t, map[string]string{installedImage: "current"})
	e.Do("create namespace " + namespace)
	e.Do("label namespace " + namespace + " pod-security.kubernetes.io/enforce=restricted")

	var stored Reservations
	e.step("install", func() {
		e.install()
		if pods := e.pods(); pods[0].Spec.NodeName == pods[1].Spec.NodeName {
			e.T.Error("both replicas are on one node")
		}
		stored = e.StoreEveryPhase()
	})
	e.step("the edit role makes a tenant", func() {
		e.Do("create rolebinding tenant --user=tenant --clusterrole=edit")
		e.Eventually(func() error { return e.Try("auth can-i --as=tenant create pres") })
		for _, right := range []string{"patch pres --subresource=status", "create pres -n " + namespace, "patch links"} {
			e.Refused(e.Try("auth can-i --as=tenant "+right), "no")
		}
	})
	e.step("a node is cut off", e.cutOffTheLeader)
	e.step("rollout", func() { e.rollout(installedImage) })
	e.step("drain", func() {
		e.underLoad(func() {
			for _, node := range e.nodes.Nodes {
				e.Do("drain --timeout=90s " + node.Name)
				e.awaitPods(2, installedImage)
				e.Do("uncordon " + node.Name)
				e.Must(e.nodes.WaitUntilSchedulable(e.T.Context()))
			}
		})
		e.untroubled()
	})
	for range 2 {
		e.step("uninstall and reinstall", func() {
			e.Shell(e.Documented("operations.md", "Uninstall", "helm uninstall"))
			e.awaitPods(0, "")
			e.Unchanged(stored)
			e.install()
			e.Unchanged(stored)
		})
	}
	e.StillCounted()
}

func (e *env) cutOffTheLeader() {
	ctx, leader := e.T.Context(), e.leader()
	node := e.nodes.Nodes[slices.IndexFunc(e.nodes.Nodes, func(n *nodes.Node) bool { return n.Name == leader.Spec.NodeName })]
	e.Links("10G", "cut")
	victim := e.Decide(Ask("cut-victim", "8G", 1, "cut"), v1alpha1.ReasonFits)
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

	e.underLoad(func() {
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
	})
}

func TestKustomize(t *testing.T) {
	const image = "wayleave-controller:dev"
	e := start(t, map[string]string{"docker.io/library/" + image: "current"})
	e.Shell(e.Documented("operations.md", "Install", "kubectl apply"))
	e.awaitPods(2, image)
	e.Must(e.WaitForWebhook(t.Context()))
	e.rollout(image)

	e.Do("apply --server-side -k config/shaping")
	e.awaitPods(4, image)
	e.Must(e.nodes.AddWAN(t.Context(), lineRate))
	s := &shaping{env: e, pristine: e.untouched()}
	e.followShaping("kind: Link")
	e.followShaping("kind: Pod")
	e.AwaitPodEvent(podOn(1, "encoder", ""), "WaitingForReservation", "not found")
	e.untroubled()
	e.Do("delete --wait=false -f config/shaping/bindings.yaml -f config/shaping/agent.yaml")
	s.awaitPristine()
}
