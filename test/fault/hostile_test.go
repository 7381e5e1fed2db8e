package fault_test

import (
	"testing"

	"k8s.io/apimachinery/pkg/util/uuid"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
)

// This test runs alone, since its requests would time out beside others.
func TestAHolderTooLargeToWriteStopsNobody(t *testing.T) {
	e := bypassed(t)
	e.Must(e.RemoveMetadataLimit(t.Context()))
	pod := e.StartLeader(direct(noWebhook, noElection))
	e.Links("1G", "l", "other")
	padded := e.Decide(Ask("padded", "1G", 1, "l"), v1alpha1.ReasonFits)
	e.Must(e.Pad(t.Context(), padded))

	// The successor inherits a write to it, which it cannot void.
	rival := Ask("rival", "1G", 100, "l")
	e.Create(rival)
	e.Must(pod.WaitForLog(t.Context(), "too large"))
	pod.Kill()
	pod = e.StartLeader(direct(noWebhook, noElection))
	e.Decide(Ask("bystander", "1G", 1, "other"), v1alpha1.ReasonFits)
	e.Says(e.Await(rival, v1alpha1.ReasonInsufficientCapacity).Status.Message, "cannot be written")

	e.Must(e.Patch(padded, `{"metadata":{"labels":null,"annotations":null}}`))
	e.Must(pod.WaitForLog(t.Context(), "can be written again"))
	e.Decide(Ask("second-rival", "1G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
}

// The proxy annotates the victim just before each write, so none that names a version can land.
func TestAnnotatingInALoopIsNoDefence(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	p := newProxy(e)
	e.StartLeader(p.pod(noWebhook))
	e.Links("1G", "l")
	victim := e.Decide(Ask("victim", "1G", 1, "l"), v1alpha1.ReasonFits)
	e.Do("label pres victim owner=tenant --field-manager=tenant")
	// A patch compares JSON, so the status must come back from the controller exactly.
	e.Do(`patch pres victim --subresource=status --type=json -p [{"op":"add","path":"/status/conditions/-","value":` +
		`{"type":"Programmed","status":"True","reason":"Done","message":"<Zürich>","lastTransitionTime":"2030-01-01T00:00:00Z"}}]`)
	p.intercept(func(w *write) {
		if w.name == victim.Name {
			if err := e.Patch(Ask(victim.Name, "1G", 1), `{"metadata":{"annotations":{"n":"`+string(uuid.NewUUID())+`"}}}`); err != nil {
				t.Error(err)
			}
		}
	})
	e.Decide(Ask("rival", "1G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
	p.heal()
	e.Condition(e.Await(victim, v1alpha1.ReasonPreempted), "Programmed", "True")
	e.Says(e.Do(`get pres victim --show-managed-fields -o jsonpath={.metadata.managedFields[?(@.manager=="tenant")]}`), "f:owner")
}
