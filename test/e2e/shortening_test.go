package e2e_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/cli-utils/pkg/kstatus/status"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func awaitWarning(e *Env, name, reason, text string) {
	e.T.Helper()
	e.Eventually(func() error {
		if events := e.Do("get events --field-selector type=Warning,involvedObject.name=" + name + ",reason=" + reason); !strings.Contains(events, text) {
			return fmt.Errorf("got %s, want %q", events, text)
		}
		return nil
	})
}

// awaitCondition waits until a condition that is only ever true has come, or gone.
func awaitCondition(e *Env, r *v1alpha1.PathReservation, condition string, present bool) {
	e.T.Helper()
	e.Eventually(func() error {
		if e.Must(e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(r), r)); meta.IsStatusConditionTrue(r.Status.Conditions, condition) != present {
			return fmt.Errorf("%s has %+v", r.Name, r.Status.Conditions)
		}
		return nil
	})
}

func TestAVictimKeepsItsGrantUntilItIsNeeded(t *testing.T) {
	t.Parallel()
	e := InProcess(t)
	e.Links("10G", "l")
	replication := e.Decide(Ask("replication", "8G", 1, "l"), v1alpha1.ReasonFits)
	book := func(name string, start time.Time) *v1alpha1.PathReservation {
		r := Ask(name, "8G", 100, "l")
		r.Spec.StartTime, r.Spec.EndTime = cluster.At(start), cluster.At(start.Add(4*time.Hour))
		return e.Decide(r, v1alpha1.ReasonPreemptedOthers)
	}

	saturday := book("saturday", time.Date(2040, 1, 7, 0, 0, 0, 0, time.UTC))
	got := e.Await(replication, v1alpha1.ReasonShortened).Status
	if !got.Grant.EndTime.Equal(saturday.Spec.StartTime) || got.PreemptedBy.UID != saturday.UID || got.Shortening.OriginalEndTime != nil {
		t.Errorf("got %+v with %+v", got, got.Grant)
	}
	e.Condition(replication, v1alpha1.ConditionActive, metav1.ConditionTrue)
	e.Condition(replication, v1alpha1.ConditionReady, metav1.ConditionFalse)
	if health := e.Health(replication); health != status.FailedStatus {
		t.Errorf("its health is %s", health)
	}
	awaitWarning(e, "replication", "Shortened", "preempted by default/saturday")
	e.Says(e.Do("wayleave explain replication"), "will be rejected at 2040-01-07T00:00:00Z", "displaced by default/saturday")

	e.Delete(saturday)
	if got := e.Await(replication, v1alpha1.ReasonRestored).Status; got.Grant.EndTime != nil || got.PreemptedBy != nil || got.Shortening != nil {
		t.Errorf("got %+v with %+v", got, got.Grant)
	}
	e.Condition(replication, v1alpha1.ConditionReady, metav1.ConditionTrue)

	soon := book("soon", time.Now().Add(3*time.Second))
	e.Await(replication, v1alpha1.ReasonPreempted)
	rejected := meta.FindStatusCondition(replication.Status.Conditions, v1alpha1.ConditionAdmitted).LastTransitionTime
	if rejected.Before(soon.Spec.StartTime) || replication.Status.PreemptedBy.UID != soon.UID {
		t.Errorf("it was rejected at %s, for %+v", rejected, replication.Status.PreemptedBy)
	}
}

func TestAnOwnerIsWarnedOfChangesToItsLinks(t *testing.T) {
	t.Parallel()
	e := InProcess(t)
	e.Links("10G", "a--b")
	e.Do("label link a--b medium=fibre")
	e.Do("wayleave reserve event --from a --to b --link-selector medium=fibre --bandwidth 1G --start 2040-01-07T00:00:00Z --for 4h")
	event := e.Await(Ask("event", "1", 1), v1alpha1.ReasonFits)

	e.Do("wayleave outage a--b --start 2040-01-07T01:00:00Z --for 1h")
	awaitCondition(e, event, v1alpha1.ConditionOutageInWindow, true)
	awaitWarning(e, "event", v1alpha1.ConditionOutageInWindow, "from 2040-01-07T01:00:00Z")
	e.Do("wayleave outage a--b --start 2040-01-07T01:00:00Z --end")
	awaitCondition(e, event, v1alpha1.ConditionOutageInWindow, false)

	e.Do("label --overwrite link a--b medium=satellite")
	awaitCondition(e, event, v1alpha1.ConditionSelectorMismatch, true)
	awaitWarning(e, "event", v1alpha1.ConditionSelectorMismatch, "link a--b")
	e.Do("label --overwrite link a--b medium=fibre")
	awaitCondition(e, event, v1alpha1.ConditionSelectorMismatch, false)
}
