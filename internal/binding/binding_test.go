package binding

import (
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
)

func TestAPodFollowsItsRunWithNoGap(t *testing.T) {
	now := time.Unix(1000, 0)
	reservation := func(name, run string, opensIn time.Duration, reason v1alpha1.Reason) *v1alpha1.PathReservation {
		active := metav1.Condition{Type: v1alpha1.ConditionActive, Status: metav1.ConditionFalse, Reason: string(reason)}
		if reason == v1alpha1.ReasonGranted {
			active.Status = metav1.ConditionTrue
		}
		return &v1alpha1.PathReservation{
			ObjectMeta: metav1.ObjectMeta{Namespace: "team", Name: name, Labels: map[string]string{v1alpha1.ClaimLabel: "sync", v1alpha1.RunLabel: run}},
			Status:     v1alpha1.PathReservationStatus{Grant: &v1alpha1.Grant{StartTime: metav1.NewTime(now.Add(opensIn))}, Conditions: []metav1.Condition{active}},
		}
	}
	const active, scheduled = v1alpha1.ReasonGranted, v1alpha1.ReasonScheduled
	old, foreign := reservation("old", "", -time.Hour, active), reservation("foreign", "", 0, active)
	foreign.Namespace = "other"
	for name, tc := range map[string]struct {
		reservations []*v1alpha1.PathReservation
		want         string
	}{
		"the next is about to open":             {[]*v1alpha1.PathReservation{reservation("next", "", time.Second, scheduled), old}, "old"},
		"the end is written before the opening": {[]*v1alpha1.PathReservation{reservation("next", "", -time.Second, scheduled)}, "next"},
		"the opening is written before the end": {[]*v1alpha1.PathReservation{reservation("next", "", 0, active), old}, "next"},
		"the next opens later":                  {[]*v1alpha1.PathReservation{reservation("next", "", time.Minute, scheduled)}, ""},
		"an outage":                             {[]*v1alpha1.PathReservation{reservation("next", "", 0, v1alpha1.ReasonLinkOutage)}, ""},
		"its own run":                           {[]*v1alpha1.PathReservation{old, reservation("own", "pod-uid", -2*time.Hour, active)}, "own"},
		"another's run":                         {[]*v1alpha1.PathReservation{reservation("next", "job-uid", 0, active)}, ""},
		"a namesake in another namespace":       {[]*v1alpha1.PathReservation{foreign}, ""},
	} {
		pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: "team", UID: "pod-uid", Labels: map[string]string{v1alpha1.ClaimLabel: "sync"}}}
		var got string
		if r := InForceAt(now, tc.reservations).For(pod); r != nil {
			got = r.Name
		}
		if got != tc.want {
			t.Errorf("%s: got %q, want %q", name, got, tc.want)
		}
	}
}
