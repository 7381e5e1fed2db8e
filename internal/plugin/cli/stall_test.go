package cli

import (
	"strings"
	"testing"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
)

func TestSignsOfStall(t *testing.T) {
	now := time.Unix(1e9, 0)
	lease := func(holder string, age time.Duration) coordinationv1.Lease {
		return coordinationv1.Lease{Spec: coordinationv1.LeaseSpec{HolderIdentity: &holder, RenewTime: new(metav1.NewMicroTime(now.Add(-age)))}}
	}
	pending := func(name string, reason v1alpha1.Reason, age time.Duration) (r v1alpha1.PathReservation) {
		r.Namespace, r.Name, r.CreationTimestamp, r.Status.Reason = "team", name, metav1.NewTime(now.Add(-age)), reason
		return r
	}
	for name, tc := range map[string]struct {
		leases  []coordinationv1.Lease
		pending []v1alpha1.PathReservation
		want    string
	}{
		"nothing visible":         {},
		"a live leader":           {leases: []coordinationv1.Lease{lease("tenant", time.Hour), lease("pod", time.Second)}},
		"a dead leader":           {leases: []coordinationv1.Lease{lease("pod", time.Minute)}, want: "no replica"},
		"a lease from the future": {leases: []coordinationv1.Lease{lease("pod", time.Minute), lease("tenant", -time.Hour)}, want: "no replica"},
		"a released lease":        {leases: []coordinationv1.Lease{lease("", time.Second)}, want: "no replica"},
		"a recent creation":       {pending: []v1alpha1.PathReservation{pending("r", "", time.Second)}},
		"one without a route":     {pending: []v1alpha1.PathReservation{pending("r", v1alpha1.ReasonNoRoute, time.Hour)}},
		"two that are overdue": {
			pending: []v1alpha1.PathReservation{pending("r", "", time.Minute), pending("old", "", 5*time.Minute)},
			want:    "2 reservation(s) are overdue for a decision, team/old by 5m",
		},
	} {
		if got := strings.Join(signsOfStall(tc.leases, tc.pending, now), "\n"); !strings.HasPrefix(got, tc.want) || tc.want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", name, got, tc.want)
		}
	}
}
