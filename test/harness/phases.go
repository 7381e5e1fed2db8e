package harness

import (
	"fmt"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/cli-utils/pkg/kstatus/status"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// Reservations holds reservations by name.
type Reservations = map[string]*v1alpha1.PathReservation

// StoreEveryPhase has the controller bring reservations to each phase, by each way there, and
// returns them. It uses only what every release has.
//
// The growth of "refused-growth" would now evict "cheapened", if it were tried again.
func (e *Env) StoreEveryPhase() Reservations {
	e.T.Helper()
	e.Links("10G", "contested", "tight", "shrunk", "removed", "a--b", "a--b--2", "roomy")
	force := func(name, capacity string) *v1alpha1.Link {
		link := cluster.Link(name, capacity)
		e.Must(e.Patch(link, fmt.Sprintf(`{"metadata":{"annotations":{%q:"true"}},"spec":{"capacity":%q}}`, v1alpha1.AllowPreemptionAnnotation, capacity)))
		return link
	}
	edit := func(r *v1alpha1.PathReservation, spec string, reason v1alpha1.Reason) {
		e.Must(e.Patch(r, `{"spec":{`+spec+`}}`))
		e.Await(r, reason)
	}

	holder := e.Decide(Ask("cheapened", "5G", 1_000_000, "tight"), v1alpha1.ReasonFits)
	edit(e.Decide(Ask("refused-growth", "5G", 1000, "tight"), v1alpha1.ReasonFits), `"bandwidth":"6G"`, v1alpha1.ReasonGrowthRefused)
	edit(holder, `"cost":1`, v1alpha1.ReasonResized)

	victim := e.Decide(Ask("victim", "8G", 7, "contested"), v1alpha1.ReasonFits)
	edit(victim, `"bandwidth":"9G"`, v1alpha1.ReasonResized)
	e.Decide(Ask("preemptor", "8G", 1_000_000, "contested"), v1alpha1.ReasonPreemptedOthers)
	e.Await(victim, v1alpha1.ReasonPreempted)
	e.Decide(Ask("refused", "8G", 1, "contested"), v1alpha1.ReasonInsufficientCapacity)

	squeezed := e.Decide(Ask("squeezed", "8G", 1, "shrunk"), v1alpha1.ReasonFits)
	force("shrunk", "1G")
	e.Await(squeezed, v1alpha1.ReasonCapacityReduced)
	orphan := e.Decide(Ask("orphan", "1G", 1, "removed"), v1alpha1.ReasonFits)
	e.Delete(force("removed", "10G"))
	e.Await(orphan, v1alpha1.ReasonLinkRemoved)
	moved := e.Decide(Between("moved", "1Gi", 1, "a", "b"), v1alpha1.ReasonFits)
	force(string(moved.Status.Grant.Path[0]), "0")
	e.Await(moved, v1alpha1.ReasonRerouted)

	e.Decide(Ask("waiting", "1G", 1, "missing"), v1alpha1.ReasonLinkNotFound)
	e.Decide(Between("unrouted", "1G", 1, "a", "z"), v1alpha1.ReasonNoRoute)
	scheduled, opens := Ask("scheduled", "1G", 1, "roomy"), time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)
	scheduled.Spec.StartTime, scheduled.Spec.EndTime = cluster.At(opens), cluster.At(opens.Add(time.Hour))
	scheduled.Spec.PreemptionPolicy = v1alpha1.PreemptionPolicyNever
	e.Decide(scheduled, v1alpha1.ReasonFits)
	ended := e.Decide(Ask("ended", "1G", 1, "roomy"), v1alpha1.ReasonFits)
	edit(ended, fmt.Sprintf(`"endTime":%q`, time.Now().Add(2*time.Second).Format(time.RFC3339)), v1alpha1.ReasonEnded)

	programmed := e.Decide(Ask("programmed", "1G", 1, "roomy"), v1alpha1.ReasonFits)
	meta.SetStatusCondition(&programmed.Status.Conditions, metav1.Condition{Type: "Programmed", Status: metav1.ConditionTrue, Reason: "Done"})
	e.Must(e.Client.Status().Update(e.T.Context(), programmed))
	e.Must(e.Patch(programmed, `{"metadata":{"labels":{"team":"a"},"annotations":{"note":"b"},"finalizers":["example.com/teardown"]}}`))
	return e.Settle()
}

// Unchanged fails the test unless some reservations have the specs and decisions that they had,
// once each is decided and has the health that its decision calls for.
func (e *Env) Unchanged(before Reservations) {
	e.T.Helper()
	var after Reservations
	e.Eventually(func() error {
		after = e.Settle()
		for name := range before {
			r := after[name]
			if r == nil {
				e.T.Fatalf("%s is gone", name)
			}
			if got, want := e.Health(r), WantedHealth(r); got != want {
				return fmt.Errorf("kstatus calls %s %s, want %s: %+v", name, got, want, r.Status)
			}
		}
		return nil
	})
	for name, old := range before {
		bookkeeping := []cmp.Option{
			cmpopts.IgnoreTypes(metav1.TypeMeta{}),
			cmpopts.IgnoreFields(metav1.ObjectMeta{}, "UID", "ResourceVersion", "Generation", "CreationTimestamp", "ManagedFields"),
			cmpopts.IgnoreFields(v1alpha1.PathReservationStatus{}, "ObservedGeneration", "Fence"),
			cmpopts.IgnoreFields(metav1.Condition{}, "ObservedGeneration"),
			cmpopts.IgnoreSliceElements(func(c metav1.Condition) bool {
				// These are added to what an earlier release stored.
				newKind := c.Type == v1alpha1.ConditionOutageInWindow || c.Type == v1alpha1.ConditionEnforced
				return newKind || old.Status.Phase == v1alpha1.PhaseExpired && (c.Type == v1alpha1.ConditionReady || c.Type == v1alpha1.ConditionStalled)
			}),
		}
		if old.Status.Phase == v1alpha1.PhasePending { // it is decided afresh, and may be told more of the cause
			bookkeeping = append(bookkeeping, cmpopts.IgnoreFields(v1alpha1.PathReservationStatus{}, "Message"), cmpopts.IgnoreFields(metav1.Condition{}, "Message"))
		}
		if diff := cmp.Diff(old, after[name], bookkeeping...); diff != "" {
			e.T.Errorf("%s has changed:\n%s", name, diff)
		}
	}
}

// StillCounted fails the test unless the controller defends, and goes on from, what
// StoreEveryPhase stored.
func (e *Env) StillCounted() {
	e.T.Helper()
	e.Decide(Ask("latecomer", "8G", 1, "contested"), v1alpha1.ReasonInsufficientCapacity)
	e.Links("1G", "missing")
	e.Await(Ask("waiting", "1", 1), v1alpha1.ReasonFits)
	grower := Ask("refused-growth", "1", 1)
	e.Must(e.Patch(grower, `{"spec":{"bandwidth":"7G"}}`))
	e.Await(grower, v1alpha1.ReasonResized)
	e.Await(Ask("cheapened", "1", 1), v1alpha1.ReasonPreempted)
}

// Unstructured returns a reservation as a tool that does not know its type sees it.
func (e *Env) Unstructured(r *v1alpha1.PathReservation) *unstructured.Unstructured {
	e.T.Helper()
	content, err := runtime.DefaultUnstructuredConverter.ToUnstructured(r)
	e.Must(err)
	object := &unstructured.Unstructured{Object: content}
	object.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.PathReservationKind))
	return object
}

// Health returns what kstatus, and so Flux, makes of a reservation.
func (e *Env) Health(r *v1alpha1.PathReservation) status.Status {
	e.T.Helper()
	result, err := status.Compute(e.Unstructured(r))
	e.Must(err)
	return result.Status
}

// WantedHealth returns the health that a reservation's decision calls for.
func WantedHealth(r *v1alpha1.PathReservation) status.Status {
	switch {
	case r.Status.Phase == v1alpha1.PhasePending:
		return status.InProgressStatus
	case r.Status.Phase == v1alpha1.PhaseRejected || r.Status.Reason == v1alpha1.ReasonGrowthRefused || r.Status.Shortening != nil:
		return status.FailedStatus
	default:
		return status.CurrentStatus
	}
}
