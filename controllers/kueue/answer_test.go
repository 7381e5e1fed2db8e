package kueue

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/kueue/kueueapi"
)

func TestAnswers(t *testing.T) {
	now := time.Unix(1000, 0)
	opensIn := func(wait time.Duration) []*v1alpha1.PathReservation {
		active := metav1.Condition{Type: v1alpha1.ConditionActive, Status: metav1.ConditionTrue}
		if wait > 0 {
			active.Status, active.Reason = metav1.ConditionFalse, string(v1alpha1.ReasonScheduled)
		}
		return []*v1alpha1.PathReservation{{Status: v1alpha1.PathReservationStatus{
			Grant: &v1alpha1.Grant{StartTime: metav1.NewTime(now.Add(wait))}, Conditions: []metav1.Condition{active},
		}}}
	}
	// evicted has a Workload just as a Retry has evicted it, with some more conditions.
	evicted := func(more ...metav1.Condition) func(*kueueapi.Workload) {
		return func(w *kueueapi.Workload) {
			w.Status.Conditions = append([]metav1.Condition{{Type: kueueapi.Evicted, Status: metav1.ConditionTrue, Reason: kueueapi.EvictedByCheck}}, more...)
			w.Status.AdmissionChecks[0].RetryCount = new(int32(1))
		}
	}
	quota := metav1.Condition{Type: kueueapi.QuotaReserved, Status: metav1.ConditionTrue}
	requeued := func(status metav1.ConditionStatus) metav1.Condition {
		return metav1.Condition{Type: kueueapi.Requeued, Status: status}
	}
	// delayed has asked, some time ago, for a delay of an hour. Kueue may have noted some delay.
	delayed := func(state kueueapi.State, ago, noted time.Duration) func(*kueueapi.Workload) {
		return func(w *kueueapi.Workload) {
			evicted(requeued(metav1.ConditionFalse))(w)
			c := &w.Status.AdmissionChecks[0]
			c.State, c.LastTransitionTime, c.RequeueAfterSeconds = state, metav1.NewTime(now.Add(-ago)), new(int32(3600))
			if noted > 0 {
				w.Status.RequeueState = &kueueapi.RequeueState{RequeueAt: new(metav1.NewTime(now.Add(noted - ago)))}
			}
		}
	}
	asleep := delayed(kueueapi.Pending, 0, time.Hour)
	ready := func(w *kueueapi.Workload) {
		w.Status.AdmissionChecks[0].State, w.Status.AdmissionChecks[0].PodSetUpdates = kueueapi.Ready, []kueueapi.PodSetUpdate{{Name: "main"}}
	}
	admitted := func(w *kueueapi.Workload) {
		w.Status.Conditions = append(w.Status.Conditions, metav1.Condition{Type: kueueapi.Admitted, Status: metav1.ConditionTrue})
	}
	type outcome struct {
		State        kueueapi.State
		RetrySeconds int32
		Run          string
		Wake, Member bool
		Recheck      time.Duration
	}
	for name, tc := range map[string]struct {
		change       func(*kueueapi.Workload)
		reservations []*v1alpha1.PathReservation
		want         outcome
	}{
		"no claim":            {func(w *kueueapi.Workload) { w.Spec.PodSets[0].Template.Labels = nil }, nil, outcome{State: kueueapi.Ready}},
		"it has bandwidth":    {nil, opensIn(0), outcome{State: kueueapi.Ready, Run: "workload-uid", Member: true}},
		"a slot that is near": {nil, opensIn(time.Minute), outcome{State: kueueapi.Pending, Member: true}},
		"a slot that is far":  {nil, opensIn(time.Hour), outcome{State: kueueapi.Retry, Member: true}},
		"no slot yet":         {nil, nil, outcome{Member: true, Recheck: decisionTime}},
		"no slot at all": {
			func(w *kueueapi.Workload) {
				w.Status.Conditions[0].LastTransitionTime = metav1.NewTime(now.Add(-decisionTime))
			},
			nil, outcome{State: kueueapi.Retry, Member: true},
		},
		"running, and preempted":                     {func(w *kueueapi.Workload) { ready(w); admitted(w) }, opensIn(time.Hour), outcome{Member: true}},
		"running before the check was added":         {admitted, opensIn(time.Hour), outcome{State: kueueapi.Ready}},
		"ready, and waiting for another check":       {ready, opensIn(0), outcome{Member: true}},
		"preempted while it waits for another check": {ready, opensIn(time.Minute), outcome{State: kueueapi.Pending, Member: true}},
		"it has its quota back too soon":             {func(w *kueueapi.Workload) { w.Status.AdmissionChecks[0].RetryCount = new(int32(1)) }, opensIn(time.Hour), outcome{Member: true, Recheck: decisionTime}},
		"no compute quota":                           {func(w *kueueapi.Workload) { w.Status.Conditions = nil }, nil, outcome{}},
		"deactivated":                                {func(w *kueueapi.Workload) { w.Spec.Active = new(false) }, opensIn(0), outcome{}},
		"asleep until its slot":                      {asleep, opensIn(time.Minute), outcome{Member: true, Recheck: time.Minute - headStart}},
		"its slot has moved up":                      {asleep, opensIn(0), outcome{Member: true, Wake: true}},
		"another check has it sleep longer":          {delayed(kueueapi.Pending, 0, 2*time.Hour), opensIn(0), outcome{State: kueueapi.Pending, Member: true}},
		"evicted, and still has its quota":           {evicted(quota), opensIn(time.Hour), outcome{State: kueueapi.Retry, RetrySeconds: 3590, Member: true}},
		"evicted, with no slot":                      {evicted(requeued(metav1.ConditionFalse)), nil, outcome{State: kueueapi.Retry, RetrySeconds: 1800}},
		"evicted, and its slot has opened":           {evicted(requeued(metav1.ConditionFalse)), opensIn(0), outcome{}},
		"back in its queue too soon":                 {evicted(requeued(metav1.ConditionTrue)), opensIn(time.Hour), outcome{State: kueueapi.Pending, RetrySeconds: 3590}},
		"back in its queue, with its slot lost":      {evicted(requeued(metav1.ConditionTrue)), nil, outcome{}},
		"woken, and it has no compute quota yet":     {delayed(kueueapi.Pending, 0, 0), opensIn(0), outcome{State: kueueapi.Pending, Member: true}},
		"preempted by Kueue": {func(w *kueueapi.Workload) {
			evicted(quota)(w)
			w.Status.Conditions[0].Reason = "Preempted"
		}, opensIn(time.Hour), outcome{State: kueueapi.Pending, RetrySeconds: 3590, Member: true}},
		"Kueue has yet to note the delay": {delayed(kueueapi.Retry, time.Minute, 0), nil, outcome{Recheck: 59 * time.Minute, Member: true}},
		"Kueue has noted the delay":       {delayed(kueueapi.Retry, time.Minute, time.Hour), nil, outcome{State: kueueapi.Pending, RetrySeconds: 3540, Member: true}},
		"Kueue has missed the delay":      {delayed(kueueapi.Retry, 2*time.Hour, 0), nil, outcome{State: kueueapi.Pending, Member: true}},
	} {
		object := &kueueapi.Workload{ObjectMeta: metav1.ObjectMeta{UID: "uid"}, Spec: kueueapi.WorkloadSpec{PodSets: []kueueapi.PodSet{{Name: "main"}}}}
		object.Spec.PodSets[0].Template.Labels = map[string]string{v1alpha1.ClaimLabel: "dataset"}
		object.Status.Conditions = []metav1.Condition{{Type: kueueapi.QuotaReserved, Status: metav1.ConditionTrue, LastTransitionTime: metav1.NewTime(now)}}
		if object.Status.AdmissionChecks = []kueueapi.CheckState{{Name: "bandwidth", State: kueueapi.Pending}}; tc.change != nil {
			tc.change(object)
		}

		w := workload{object, &object.Status.AdmissionChecks[0]}
		a := w.decide(tc.reservations, now)
		got := outcome{Wake: a.wake, Recheck: a.recheckAfter}
		if _, got.Member = w.member(); a.state != nil {
			got.State, got.RetrySeconds = a.state.State, ptr.Deref(a.state.RequeueAfterSeconds, 0)
			for _, update := range a.state.PodSetUpdates {
				got.Run = update.Labels[v1alpha1.RunLabel]
			}
		}
		if diff := cmp.Diff(tc.want, got); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}
