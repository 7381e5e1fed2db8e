package install_test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/rand"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/cli-utils/pkg/kstatus/status"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// What a write may say of Enforced, as its status and its reason.
const (
	absent        = ""
	enforced      = "True LinksShaped"
	notConfigured = "False ShapingNotConfigured"
	notInForce    = "False ShapingNotInForce"
)

func TestEnforced(t *testing.T) {
	t.Parallel()
	e, port := expect(t, namespace, prefix)
	helm(e, "install", release, chart, "--create-namespace", port, "--set=shaping.enabled=true")
	leader := startPod(e)
	replaceLeader := func(e *Env, args ...string) {
		leader.Signal(syscall.SIGTERM)
		<-leader.Done()
		leader = e.StartLeader(cluster.PodOptions{Args: args})
		e.Must(e.WaitForWebhook(t.Context()))
	}
	agent, err := e.AddNode(t.Context(), "gateway")
	e.Must(err)
	setReady(e, agent, corev1.ConditionTrue)
	e.Links("190M", "bare", "a--c", "c--b", "y--x")
	uplink, direct, stuck := shapedLink(e, "uplink"), shapedLink(e, "a--b"), shapedLink(e, "stuck")
	shapedLink(e, "x--y")

	holder := Ask("holder", "1M", 1, "uplink")
	e.Run("a decision is one write", func(e *Env) {
		e.Decide(holder, v1alpha1.ReasonFits)
		e.Decide(Ask("partly", "1M", 1, "uplink", "bare"), v1alpha1.ReasonFits)
		e.Decide(Ask("pending", "1M", 1, "missing"), v1alpha1.ReasonLinkNotFound)
		e.Decide(Ask("victim", "100M", 1, "x--y"), v1alpha1.ReasonFits)
		both := Between("both", "100M", 1_000_000, "x", "y")
		both.Spec.Bidirectional = true
		e.Decide(both, v1alpha1.ReasonPreemptedOthers)
		routed := e.Decide(Between("routed", "1M", 1, "a", "b"), v1alpha1.ReasonFits)
		e.Must(e.Patch(direct, `{"spec":{"outages":[{}]}}`))
		e.Await(routed, v1alpha1.ReasonRerouted)
		booked := Ask("booked", "1M", 1, "x--y")
		booked.Spec.StartTime = cluster.At(time.Now().Add(5 * time.Second))
		e.Create(booked)
		awaitWrites(e, "booked", enforced, enforced) // the second opens its window

		awaitRefresher(e)
		awaitWrites(e, "holder", enforced)
		awaitWrites(e, "partly", notConfigured)
		awaitWrites(e, "pending", absent)
		awaitWrites(e, "victim", enforced, absent)
		awaitWrites(e, "both", notConfigured)
		awaitWrites(e, "routed", enforced, notConfigured)
		e.Says(e.Do("wayleave explain both"), "not enforced, because link y--x has no spec.shaping", "y--x: it has no spec.shaping")
		e.Says(e.Do("get pres both -o wide"), "ENFORCED", "False")
	})

	e.Run("brief faults and a new leader cost no write", func(e *Env) {
		e.Must(e.Patch(uplink, `{"spec":{"capacity":"180M"}}`))
		awaitShaped(e, uplink, v1alpha1.ReasonApplying)
		e.Decide(Ask("latecomer", "1M", 1, "uplink"), v1alpha1.ReasonFits)
		e.Says(e.Do("wayleave explain latecomer"), "uplink: the agent on gateway has yet to report")
		if got := e.Do("wayleave explain holder"); strings.Contains(got, "shap") {
			e.T.Errorf("explain disagrees with the condition:\n%s", got)
		}
		report(e, uplink, v1alpha1.ReasonInForce)
		awaitWrites(e, "latecomer", notInForce, enforced)

		setReady(e, agent, corev1.ConditionFalse)
		awaitShaped(e, uplink, v1alpha1.ReasonAgentNotReady)
		replaceLeader(e)
		awaitRefresher(e)
		e.Must(e.Patch(holder, `{"spec":{"cost":2}}`))
		e.Await(holder, v1alpha1.ReasonResized)
		setReady(e, agent, corev1.ConditionTrue)
		awaitShaped(e, uplink, v1alpha1.ReasonInForce)

		awaitRefresher(e)
		awaitWrites(e, "holder", enforced, enforced) // the second answers its edit
		awaitWrites(e, "latecomer", notInForce, enforced)
		awaitWrites(e, "partly", notConfigured)
	})

	e.Run("a lasting fault costs one write, whatever its cause", func(e *Env) {
		began := time.Now()
		report(e, uplink, v1alpha1.ReasonForeignQdisc)
		if awaitWrites(e, "holder", enforced, enforced, notInForce); time.Since(began) > 20*time.Second {
			e.T.Error("it was taken for a brief fault")
		}
		report(e, uplink, v1alpha1.ReasonKernelError)
		awaitRefresher(e)
		e.Says(e.Do("wayleave explain holder"), "not enforced, because the shaping of link uplink is not in force", "uplink: on gateway, why")
		if e.Await(holder, v1alpha1.ReasonResized); e.Health(holder) != status.CurrentStatus {
			e.T.Errorf("its health is %s", e.Health(holder))
		}
		forged := holder.DeepCopy()
		meta.FindStatusCondition(forged.Status.Conditions, v1alpha1.ConditionEnforced).Status = metav1.ConditionTrue
		e.Refused(e.Client.Status().Update(t.Context(), forged), "only the controller may change the condition Enforced")
		report(e, uplink, v1alpha1.ReasonInForce)
		awaitWrites(e, "holder", enforced, enforced, notInForce, enforced)
	})

	e.Run("a brief fault that lasts reaches even a holder that is being deleted", func(e *Env) {
		leaving := Ask("leaving", "1M", 1, "stuck")
		leaving.Finalizers = []string{"example.com/keep"}
		e.Delete(e.Decide(leaving, v1alpha1.ReasonFits))
		e.Must(e.Patch(stuck, `{"spec":{"capacity":"180M"}}`))
		e.Must(retry.RetryOnConflict(retry.DefaultRetry, func() error { // brings the end of the grace period near
			awaitShaped(e, stuck, v1alpha1.ReasonApplying)
			meta.FindStatusCondition(stuck.Status.Conditions, v1alpha1.ConditionShaped).LastTransitionTime.Time = time.Now().Add(-27 * time.Second)
			return e.Client.Status().Update(t.Context(), stuck)
		}))
		awaitWrites(e, "leaving", enforced, notInForce)
	})

	e.Run("it goes and comes with shaping", func(e *Env) {
		replaceLeader(e, "--shaping=false")
		e.Decide(Ask("plain", "1M", 1, "bare"), v1alpha1.ReasonFits)
		awaitWrites(e, "both", notConfigured, absent)
		replaceLeader(e)
		awaitWrites(e, "plain", absent, notConfigured)
	})
}

// awaitWrites waits until the writes of a reservation's status, from its first on, have said just that of Enforced.
func awaitWrites(e *Env, name string, want ...string) {
	e.T.Helper()
	e.Eventually(func() error {
		var got []string
		var last *v1alpha1.PathReservation
		for _, event := range e.History() {
			r := event.Reservation
			if r == nil || r.Name != name {
				continue
			}
			if last != nil && last.Generation == r.Generation {
				said := absent
				if c := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionEnforced); c != nil {
					said = string(c.Status) + " " + c.Reason
				}
				got = append(got, said)
			}
			last = r
		}
		if slices.Equal(got, want) {
			return nil
		}
		err := fmt.Errorf("the writes of %s said %q, want %q", name, got, want)
		if len(got) >= len(want) {
			e.T.Fatal(err)
		}
		return err
	})
}

// awaitRefresher gives the refresher a write to make, which queues behind any that it has already, and waits for that.
func awaitRefresher(e *Env) {
	e.T.Helper()
	name := "marker-" + rand.String(8)
	e.Links("1M", name)
	e.Decide(Ask(name, "1M", 1, v1alpha1.LinkName(name)), v1alpha1.ReasonFits)
	e.Must(e.Patch(cluster.Link(name, "1M"), `{"spec":{"shaping":{"nodeSelector":{"role":"none"},"lineRate":"2M"}}}`))
	awaitWrites(e, name, notConfigured, notInForce)
}

// shapedLink creates a Link, and waits until it is Shaped.
func shapedLink(e *Env, name string) *v1alpha1.Link {
	e.T.Helper()
	link := cluster.ShapedLink(name, "190M", "200M", v1alpha1.InterfaceName(name))
	e.Create(link)
	report(e, link, v1alpha1.ReasonInForce)
	return link
}

// report writes what the agent on the node gateway would, and waits for Shaped to follow.
func report(e *Env, link *v1alpha1.Link, reason v1alpha1.Reason) {
	e.T.Helper()
	e.Must(reportAs(e, e.Client, "gateway", link, reason))
	awaitShaped(e, link, reason)
}
