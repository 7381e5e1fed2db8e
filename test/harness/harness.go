// Package harness gives a test the sole use of a cluster, and checks all that was stored
// meanwhile against the promises when the test ends.
package harness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/history"
)

// Env is a cluster, seen from one test. Its methods fail the test on any error.
type Env struct {
	*cluster.Installation
	T *testing.T
	// Broken is the promise that the history is expected to break, if any.
	Broken error
	// Settings are those that the history is checked by.
	Settings history.Settings

	started []*cluster.Pod
	// began is etcd's revision when the test got the cluster.
	began int64
	// given counts the changes at the start of the history that were no decisions.
	given int
}

// History returns every change that the test has caused.
func (e *Env) History() []history.Event {
	e.T.Helper()
	events, err := history.Read(e.T.Context(), e.EtcdURL(), e.began)
	e.Must(err)
	return events
}

// Loaded says that everything stored so far was decided on another cluster.
func (e *Env) Loaded() {
	e.T.Helper()
	e.given = len(e.History())
}

// check fails a test that has ended if its history breaks a promise, or a pod has had a data race.
func (e *Env) check() {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(e.T.Context()), cluster.Patience)
	defer cancel()
	events, err := history.Read(ctx, e.EtcdURL(), e.began)
	if err == nil {
		for i := range e.given {
			events[i].Given = true
		}
		err = e.Settings.Check(events)
	}
	if !errors.Is(err, e.Broken) {
		e.T.Errorf("checking the history: got %v, want %v", err, e.Broken)
	}
	for _, pod := range e.started {
		if _, report, found := strings.Cut(pod.Log(), "WARNING: DATA RACE"); found {
			e.T.Errorf("the controller has a data race:%.4000s", report)
		}
	}
	for i := max(0, len(e.started)-2); e.T.Failed() && i < len(e.started); i++ {
		e.T.Logf("The end of pod %d's log:\n%s", i, endOf(e.started[i].Log()))
	}
}

func endOf(log string) string { return log[max(0, len(log)-2000):] }

// Run runs a subtest on the same cluster.
func (e *Env) Run(name string, test func(*Env)) {
	e.T.Run(name, func(t *testing.T) { test(&Env{Installation: e.Installation, T: t}) })
}

// Must fails the test on an error.
func (e *Env) Must(err error) {
	e.T.Helper()
	if err != nil {
		e.T.Fatal(err)
	}
}

// Refused fails the test unless there is an error that says all of some texts.
func (e *Env) Refused(err error, texts ...string) {
	e.T.Helper()
	if err == nil {
		e.T.Fatalf("got no error, want one that says %q", texts)
	}
	e.Says(err.Error(), texts...)
}

// EventuallyRefused waits for a request to be refused with some text.
func (e *Env) EventuallyRefused(request func() error, text string) {
	e.T.Helper()
	e.Eventually(func() error {
		if err := request(); err == nil || !strings.Contains(err.Error(), text) {
			return errors.Join(fmt.Errorf("want a refusal that says %q", text), err)
		}
		return nil
	})
}

// Says fails the test unless some output holds all of some texts.
func (e *Env) Says(output string, texts ...string) {
	e.T.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			e.T.Errorf("want %q in:\n%s", text, output)
		}
	}
}

// Eventually waits for a check to pass.
func (e *Env) Eventually(check func() error) {
	e.T.Helper()
	e.Must(cluster.Eventually(e.T.Context(), check))
}

// Start starts a pod, and waits for nothing.
func (e *Env) Start(options cluster.PodOptions) *cluster.Pod {
	e.T.Helper()
	pod, err := e.StartPod(e.T.Context(), options)
	e.Must(err)
	e.started = append(e.started, pod)
	return pod
}

// StartStandby starts a pod, and waits for it to be ready.
func (e *Env) StartStandby(options cluster.PodOptions) *cluster.Pod {
	e.T.Helper()
	pod := e.Start(options)
	e.Must(pod.WaitUntilReady(e.T.Context()))
	return pod
}

// StartLeader starts a pod, and waits for it to be ready and to decide.
func (e *Env) StartLeader(options cluster.PodOptions) *cluster.Pod {
	e.T.Helper()
	pod := e.StartStandby(options)
	e.Must(pod.WaitForLog(e.T.Context(), cluster.TookOver))
	return pod
}

// Do runs kubectl with space-separated arguments, and returns its output.
func (e *Env) Do(command string) string {
	e.T.Helper()
	output, err := e.Kubectl(e.T.Context(), "", strings.Fields(command)...)
	e.Must(err)
	return output
}

// Try is Do for a command that may fail.
func (e *Env) Try(command string) error {
	_, err := e.Kubectl(e.T.Context(), "", strings.Fields(command)...)
	return err
}

// Create creates objects, in order.
func (e *Env) Create(objects ...client.Object) {
	e.T.Helper()
	for _, object := range objects {
		e.Must(e.Client.Create(e.T.Context(), object))
	}
}

// Delete deletes an object.
func (e *Env) Delete(object client.Object) {
	e.T.Helper()
	e.Must(e.Client.Delete(e.T.Context(), object))
}

// Patch applies a JSON merge patch.
func (e *Env) Patch(object client.Object, patch string) error {
	return e.Client.Patch(e.T.Context(), object, client.RawPatch(types.MergePatchType, []byte(patch)))
}

// Links creates Links of one capacity, and waits until the controller has them.
func (e *Env) Links(capacity string, names ...string) {
	e.T.Helper()
	for _, name := range names {
		e.Create(cluster.Link(name, capacity))
	}
	for _, name := range names {
		e.AwaitLink(name, func(*v1alpha1.LinkStatus) bool { return true })
	}
}

// AwaitLink waits for a Link's status to be ready, up to date and as wanted.
func (e *Env) AwaitLink(name string, wanted func(*v1alpha1.LinkStatus) bool) {
	e.T.Helper()
	e.Eventually(func() error {
		var link v1alpha1.Link
		if err := e.Client.Get(e.T.Context(), client.ObjectKey{Name: name}, &link); err != nil {
			return err
		}
		if link.Status.ObservedGeneration != link.Generation || !meta.IsStatusConditionTrue(link.Status.Conditions, v1alpha1.ConditionReady) || !wanted(&link.Status) {
			return fmt.Errorf("link %s has the status %+v", name, link.Status)
		}
		return nil
	})
}

// AwaitQuota refreshes a quota until its status is up to date and as wanted.
func (e *Env) AwaitQuota(q *v1alpha1.ReservationQuota, wanted func(*v1alpha1.ReservationQuotaStatus) bool) {
	e.T.Helper()
	e.Eventually(func() error {
		var fresh v1alpha1.ReservationQuota
		if err := e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(q), &fresh); err != nil {
			return err
		}
		if *q = fresh; q.Status.ObservedGeneration != q.Generation || !wanted(&q.Status) {
			return fmt.Errorf("quota %s/%s has the status %+v", q.Namespace, q.Name, q.Status)
		}
		return nil
	})
}

// Quotas creates quotas, with their namespaces, and waits until the controller has them.
func (e *Env) Quotas(quotas ...*v1alpha1.ReservationQuota) {
	e.T.Helper()
	for _, q := range quotas {
		e.Must(client.IgnoreAlreadyExists(e.Client.Create(e.T.Context(), &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: q.Namespace}})))
		e.Create(q)
	}
	for _, q := range quotas {
		e.AwaitQuota(q, func(*v1alpha1.ReservationQuotaStatus) bool { return true })
	}
}

// Await refreshes a reservation until its present spec has been decided for some reason.
func (e *Env) Await(r *v1alpha1.PathReservation, reason v1alpha1.Reason) *v1alpha1.PathReservation {
	e.T.Helper()
	e.Eventually(func() error {
		var fresh v1alpha1.PathReservation
		if err := e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(r), &fresh); err != nil {
			return err
		}
		*r = fresh
		if r.Status.Reason != reason && r.Status.Phase.Final() {
			e.T.Fatalf("%s is %s (%s), want %s: %s", r.Name, r.Status.Phase, r.Status.Reason, reason, r.Status.Message)
		}
		if r.Status.Reason != reason || r.Status.ObservedGeneration != r.Generation && r.DeletionTimestamp == nil {
			return fmt.Errorf("%s is %s (%s), want %s: %s", r.Name, r.Status.Phase, r.Status.Reason, reason, r.Status.Message)
		}
		return nil
	})
	return r
}

// Decide creates a reservation and awaits its decision.
func (e *Env) Decide(r *v1alpha1.PathReservation, reason v1alpha1.Reason) *v1alpha1.PathReservation {
	e.T.Helper()
	e.Create(r)
	return e.Await(r, reason)
}

// Condition fails the test unless a reservation has a condition with some status.
func (e *Env) Condition(r *v1alpha1.PathReservation, condition string, want metav1.ConditionStatus) {
	e.T.Helper()
	if !meta.IsStatusConditionPresentAndEqual(r.Status.Conditions, condition, want) {
		e.T.Errorf("%s: want %s=%s in %+v", r.Name, condition, want, r.Status.Conditions)
	}
}

// Settle waits until every reservation that can be decided is, and returns them by name.
func (e *Env) Settle() map[string]*v1alpha1.PathReservation {
	e.T.Helper()
	var all map[string]*v1alpha1.PathReservation
	e.Eventually(func() error {
		var list v1alpha1.PathReservationList
		err := e.Client.List(e.T.Context(), &list)
		all = map[string]*v1alpha1.PathReservation{}
		for i := range list.Items {
			r := &list.Items[i]
			if all[r.Name] = r; r.Status.ObservedGeneration != r.Generation && r.DeletionTimestamp == nil && !r.Status.Phase.Final() {
				return fmt.Errorf("%s is undecided: %+v", r.Name, r.Status)
			}
		}
		return err
	})
	return all
}

// Count returns how many reservations have some reason.
func Count(all map[string]*v1alpha1.PathReservation, reason v1alpha1.Reason) (count int) {
	for _, r := range all {
		if r.Status.Reason == reason {
			count++
		}
	}
	return count
}

// Ask builds a reservation in the default namespace.
func Ask(name, bandwidth string, cost int64, path ...v1alpha1.LinkName) *v1alpha1.PathReservation {
	return cluster.Reservation("default", name, bandwidth, cost, path...)
}

// Between builds a routed reservation in the default namespace.
func Between(name, bandwidth string, cost int64, from, to v1alpha1.NodeName) *v1alpha1.PathReservation {
	r := Ask(name, bandwidth, cost)
	r.Spec.From, r.Spec.To = from, to
	return r
}
