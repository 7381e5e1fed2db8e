package e2e_test

import (
	"errors"
	"strings"
	"testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func TestNamesStayInTheirNamespace(t *testing.T) {
	t.Parallel()
	e := Running(t, "--leader-elect=false")
	e.Do("create namespace team")
	e.Do("create rolebinding tenant -n team --clusterrole=wayleave-tenant --user=tenant")
	share := cluster.Quota("merger", 100, "", "")
	e.Quotas(share)
	e.Links("10G", "l", "m")

	victim := e.Decide(cluster.Reservation("team", "backup", "8G", 60, "l"), v1alpha1.ReasonFits)
	secret := e.Decide(cluster.Reservation("merger", "acquisition", "8G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
	e.Await(victim, v1alpha1.ReasonPreempted)
	refused := e.Decide(cluster.Reservation("team", "retry", "8G", 20, "l"), v1alpha1.ReasonInsufficientCapacity)
	e.Says(victim.Status.Message, string(secret.UID), "cost 100")
	e.Says(secret.Status.Message, string(victim.UID), "cost 60")
	if by := victim.Status.PreemptedBy; by.UID != secret.UID || by.Cost != 100 || by.ChargedCost != 60 {
		t.Errorf("it was preempted by %+v", by)
	}

	var events string
	e.Eventually(func() error {
		if events = e.Do("get events -n team -o yaml"); !strings.Contains(events, string(refused.UID)) {
			return errors.New("the last decision has no event yet")
		}
		return nil
	})
	explained := e.Do("wayleave explain backup -n team --as tenant")
	e.Says(explained, "displaced by reservation "+string(secret.UID)+" of another namespace, at a cost of 100")
	for _, tc := range []struct{ seen, namespace, name string }{
		{e.Do("get pres -n team -o yaml --as tenant") + events + explained, "merger", "acquisition"},
		{e.Do("get pres,rquota,events -n merger -o yaml"), "team", "backup"},
	} {
		if strings.Contains(tc.seen, tc.namespace) || strings.Contains(tc.seen, tc.name) {
			t.Errorf("another tenant can read of %s/%s:\n%s", tc.namespace, tc.name, tc.seen)
		}
	}
	e.Says(e.Do("wayleave explain backup -n team"), "preempted by merger/acquisition", "displaced by merger/acquisition", "is now Admitted")
	e.Says(e.Do("wayleave explain backup -n team -o yaml"), "name: acquisition", "namespace: merger")
	e.Says(e.Do("wayleave explain acquisition -n merger"), "displacing team/backup")

	// A new leader knows whom to charge, though neither the preemptor nor its quota is left to go by.
	e.Delete(secret)
	e.Pods()[0].Kill()
	e.Delete(share)
	e.StartLeader(cluster.PodOptions{Args: []string{"--leader-elect=false"}})
	e.Must(e.WaitForWebhook(t.Context()))
	share = cluster.Quota("merger", 100, "", "")
	e.Quotas(share)
	e.AwaitQuota(share, func(s *v1alpha1.ReservationQuotaStatus) bool { return s.DisplacedCost == 60 })
	e.Decide(cluster.Reservation("team", "second", "8G", 50, "m"), v1alpha1.ReasonFits)
	e.Decide(cluster.Reservation("merger", "again", "8G", 100, "m"), v1alpha1.ReasonQuotaExceeded)
}
