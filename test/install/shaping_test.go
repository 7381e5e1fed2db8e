package install_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

const (
	waiting = "WaitingForReservation"
	lost    = "ReservationLost"
)

func TestShapingWithNoNodes(t *testing.T) {
	t.Parallel()
	e, port := expect(t, namespace, prefix)
	helm(e, "install", release, chart, "--create-namespace", port, "--set=shaping.enabled=true")
	leader := startPod(e)
	e.Links("10G", "l")
	e.EventuallyRefused(func() error {
		pod := cluster.LabelledPod("default", "probe", "r")
		pod.Annotations = map[string]string{v1alpha1.WaitAnnotation: "no"}
		return e.Client.Create(t.Context(), pod, client.DryRunAll)
	}, `must be "true" or "false"`)

	e.Run("waiting", testWaiting)
	e.Run("not waiting", testNotWaiting)
	e.Run("a later webhook names the node", testNodeNamedLater)
	e.Run("a second installation, which must not loosen the rights below", func(e *Env) {
		e.Do("create namespace second")
		applySecond(e, e.Prefix)
	})
	e.Run("the condition", testShapedCondition)
	e.Run("the controller's rights", checkPodPatches)
	e.Run("the agent's rights", func(e *Env) {
		agent := "auth can-i -A --as=system:serviceaccount:" + namespace + ":" + prefix + "-agent "
		e.Do(strings.Replace(agent, "-A", "-n "+namespace, 1) + "patch pods --subresource=status")
		for _, right := range []string{"patch links", "patch links --subresource=status", "patch pods --subresource=status", "patch pres", "patch pres --subresource=status", "update pres --subresource=status", "patch pods", "patch nodes", "update leases", "get secrets"} {
			e.Refused(e.Try(agent+right), "no")
		}
	})
	if strings.Contains(leader.Log(), "forbidden") {
		t.Errorf("the controller lacks a permission:\n%s", leader.Log())
	}

	e.Run("a new leader", testStaleStatuses)

	// Only labelled pods depend on the webhook, and only to be created.
	gated := cluster.LabelledPod("default", "stranded", "missing")
	e.Create(gated)
	e.Pods()[0].Kill()
	e.Create(cluster.LabelledPod("default", "plain", ""))
	e.Refused(e.Client.Create(t.Context(), cluster.LabelledPod("default", "labelled", "r")), "failed calling webhook")
	e.Must(e.Patch(gated, `{"metadata":{"labels":{"a":"b"}}}`))
	e.Shell(e.Documented("bandwidthclaim.md", "Pods", "schedulingGates"))
	awaitGates(e, gated, "")
}

func awaitGates(e *Env, pod *corev1.Pod, want string) {
	e.T.Helper()
	e.Eventually(func() error {
		if got := e.Do("get pod -n " + pod.Namespace + " " + pod.Name + " -o jsonpath={.spec.schedulingGates[*].name}"); got != want {
			return fmt.Errorf("%s has the gates %q, want %q", pod.Name, got, want)
		}
		return nil
	})
}

func testWaiting(e *Env) {
	e.Do("create namespace other")
	pod, foreign := cluster.LabelledPod("default", "patient", "r"), cluster.LabelledPod("other", "foreign", "r")
	pod.Spec.SchedulingGates = []corev1.PodSchedulingGate{{Name: "example.com/theirs"}}
	e.Create(pod, foreign)
	e.AwaitPodEvent(pod, waiting, "reservation r, which is not found")
	again := func(r *v1alpha1.PathReservation, text string) {
		e.Create(r)
		e.AwaitPodEvent(pod, waiting, text)
		awaitGates(e, pod, "example.com/theirs "+v1alpha1.ReservationGate)
		e.Delete(r)
	}
	again(Ask("r", "1G", 1, "missing"), "is pending (LinkNotFound)")
	holder := e.Decide(Ask("holder", "10G", 1_000_000, "l"), v1alpha1.ReasonFits)
	again(Ask("r", "1G", 1, "l"), "is rejected (InsufficientCapacity)")
	e.Delete(holder)
	scheduled := Ask("r", "1G", 1, "l")
	scheduled.Spec.StartTime = cluster.At(time.Date(2200, 1, 1, 22, 0, 0, 0, time.UTC))
	again(scheduled, "opens at 2200-01-01T22:00:00Z")
	e.Do("wayleave outage l")
	e.AwaitLink("l", func(s *v1alpha1.LinkStatus) bool { return s.Available.IsZero() && s.Holders == 0 })
	again(Ask("r", "1G", 1, "l"), "is suspended, because link l has an outage")
	e.Do("wayleave outage l --end")

	soon := Ask("r", "10G", 1, "l")
	soon.Spec.StartTime = cluster.At(time.Now().Add(2 * time.Second))
	e.Create(soon)
	awaitGates(e, pod, "example.com/theirs")
	e.Condition(e.Await(soon, v1alpha1.ReasonFits), v1alpha1.ConditionActive, "True")
	e.Says(e.Do("wayleave explain r"), "patient is Pending", "l: it has no spec.shaping")
	awaitGates(e, foreign, v1alpha1.ReservationGate)

	rival := e.Decide(cluster.Reservation("other", "rival", "1G", 1_000_000, "l"), v1alpha1.ReasonPreemptedOthers)
	e.AwaitPodEvent(pod, lost, "reservation r is rejected (Preempted): preempted by reservation "+string(rival.UID)+" of another namespace")
	e.Must(e.Patch(pod, `{"metadata":{"labels":{"a":"b"}}}`))
	e.Delete(soon)
	e.AwaitPodEvent(pod, lost, "not found")
	if got := e.PodEvents(pod, lost); len(got) != 2 || len(pod.Finalizers) > 0 {
		e.T.Errorf("got the events %q, and the finalizers %q", got, pod.Finalizers)
	}
}

func testNotWaiting(e *Env) {
	e.Decide(Ask("active", "1G", 1, "l"), v1alpha1.ReasonFits)
	impatient, placed := cluster.LabelledPod("default", "impatient", "missing"), cluster.LabelledPod("default", "placed", "missing")
	impatient.Annotations, placed.Spec.NodeName = map[string]string{v1alpha1.WaitAnnotation: "false"}, "somewhere"
	for _, pod := range []*corev1.Pod{impatient, placed} {
		if e.Create(pod); len(pod.Spec.SchedulingGates) > 0 {
			e.T.Errorf("%s is gated", pod.Name)
		}
	}
	empty := cluster.LabelledPod("default", "empty", "r")
	empty.Labels[v1alpha1.ReservationLabel] = ""
	e.Refused(e.Client.Create(e.T.Context(), empty), "must name a reservation")

	for name, patch := range map[string]string{
		"annotated":  `{"annotations":{"wayleave.dev/wait":"false"}}`,
		"unlabelled": `{"labels":null}`,
		"relabelled": `{"labels":{"wayleave.dev/reservation":"active"}}`,
	} {
		pod := cluster.LabelledPod("default", name, "missing")
		e.Create(pod)
		e.AwaitPodEvent(pod, waiting, "not found")
		e.Must(e.Patch(pod, `{"metadata":`+patch+`}`))
		awaitGates(e, pod, "")
	}
	if got := append(e.PodEvents(impatient, lost), e.PodEvents(placed, lost)...); len(got) > 0 {
		e.T.Errorf("pods have lost what they never had: %q", got)
	}
}
