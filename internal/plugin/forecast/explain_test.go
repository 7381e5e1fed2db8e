package forecast

import (
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/test/cluster"
)

func holder(namespace, bandwidth string, cost int64) *v1alpha1.PathReservation {
	r := cluster.Reservation(namespace, namespace+bandwidth, bandwidth, cost, "l")
	r.UID, r.Status.Phase = types.UID(r.Name), v1alpha1.PhaseAdmitted
	r.Status.Grant = &v1alpha1.Grant{Path: r.Spec.Path, Bandwidth: r.Spec.Bandwidth, Cost: cost, StartTime: *cluster.At(time.Unix(1, 0))}
	return r
}

func TestRemediesUnderAQuota(t *testing.T) {
	refused := func(bandwidth string, cost int64) *v1alpha1.PathReservation {
		r := cluster.Reservation("team", "refused", bandwidth, cost, "l")
		r.Status.Phase, r.Status.Reason = v1alpha1.PhaseRejected, v1alpha1.ReasonQuotaExceeded
		return r
	}
	grower := holder("team", "1G", 50)
	grower.Spec.Bandwidth = holder("team", "6G", 1).Spec.Bandwidth
	grower.Status.Conditions = []metav1.Condition{{Type: v1alpha1.ConditionResized, Status: metav1.ConditionFalse, Reason: string(v1alpha1.ReasonInsufficientCapacity)}}
	spent := cluster.Quota("team", 100, "", "")
	spent.Status.DisplacedCost = 100

	for name, tc := range map[string]struct {
		quota     *v1alpha1.ReservationQuota
		r         *v1alpha1.PathReservation
		want, not string
	}{
		"no quota is to be seen":        {nil, refused("1G", 1), "ask an administrator", "free capacity now"},
		"the quota has been raised":     {cluster.Quota("team", 9, "", ""), refused("1G", 1), "free capacity now", "administrator"},
		"cost":                          {cluster.Quota("team", 9, "", ""), refused("1G", 9), "a cost of 7,", "bandwidth"},
		"bandwidth":                     {cluster.Quota("team", 0, "3G", ""), refused("2G", 1), "1G or less", "a cost of"},
		"a guarantee":                   {cluster.Quota("team", 0, "", "1G"), cluster.Guaranteed(refused("2G", 1)), "without guaranteed", "a cost of"},
		"displacing":                    {spent, refused("8G", 50), "has displaced 100", "a cost of about"},
		"growth, under a lowered limit": {cluster.Quota("team", 10, "", ""), grower, "3G or less", "totalCost"},
	} {
		s := &Snapshot{
			Now: 10, Policy: engine.Randomized, Tenant: "team", Links: []v1alpha1.Link{*cluster.Link("l", "10G")},
			Reservations: []v1alpha1.PathReservation{*holder("team", "2G", 2), *holder("other", "5G", 5), *tc.r},
		}
		if tc.quota != nil {
			s.Quotas = append(s.Quotas, *tc.quota)
		}
		if got := strings.Join(Remedies(tc.r, s), "\n"); !strings.Contains(got, tc.want) || strings.Contains(got, tc.not) {
			t.Errorf("%s: want %q and not %q in:\n%s", name, tc.want, tc.not, got)
		}
	}
}

func TestATenantThatCannotSeeLinksIsOfferedOnlyItsUnusedShare(t *testing.T) {
	refused := cluster.Reservation("team", "refused", "2G", 1, "l")
	refused.Status.Phase, refused.Status.Reason = v1alpha1.PhaseRejected, v1alpha1.ReasonInsufficientCapacity
	for held, want := range map[string]string{"1G": "guaranteed: true, if", "2G": "guaranteed: true and a bandwidth of 1G,", "3G": ""} {
		firm := cluster.Guaranteed(holder("team", held, 1))
		firm.Status.Grant.Guaranteed = true
		s := &Snapshot{Now: 10, Tenant: "team", Quotas: []v1alpha1.ReservationQuota{*cluster.Quota("team", 0, "", "3G")}, Reservations: []v1alpha1.PathReservation{*firm}}
		if got := strings.Join(Remedies(refused, s), "\n"); !strings.Contains(got, want) || want == "" && strings.Contains(got, "guaranteed") {
			t.Errorf("with %s of its 3G held, want %q in:\n%s", held, want, got)
		}
	}
}

func TestANamespaceWithNoQuotaGetsNothingWhereOneIsRequired(t *testing.T) {
	for _, required := range []bool{false, true} {
		link := cluster.Link("l", "10G")
		link.Status.RequireQuota = required
		s := &Snapshot{Now: 10, Policy: engine.Randomized, Tenant: "team", Links: []v1alpha1.Link{*link}}
		ask := convert.Ask(&holder("team", "1G", 1).Spec)
		if fits, decision := s.Fits(ask), s.Decide("r", ask); fits == required || (decision.Exceeded == quota.Required) != required {
			t.Errorf("with requireQuota %t, Fits is %t and the decision is %+v", required, fits, decision)
		}
	}
}
