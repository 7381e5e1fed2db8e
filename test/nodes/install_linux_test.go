package nodes_test

import (
	"testing"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	. "wayleave.dev/wayleave/test/harness"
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

// timeABarePod prints the baseline for an installation.
func (e *env) timeABarePod() {
	e.T.Helper()
	pod, began := podOn(1, "bare", ""), time.Now()
	e.run(pod)
	e.from(pod)
	e.T.Logf("A pod that does nothing runs after %s.", time.Since(began).Round(100*time.Millisecond))
	e.Do("delete pod --now " + pod.Name)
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
		e.timeABarePod()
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
