package harness

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// QuotaNamespace is where StoreEveryFeature makes a quota.
const QuotaNamespace = "limited"

func inSlot(r *v1alpha1.PathReservation) *v1alpha1.PathReservation {
	opens := time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)
	r.Spec.StartTime, r.Spec.EndTime, r.Spec.Duration = cluster.At(opens), cluster.At(opens.Add(24*time.Hour)), &metav1.Duration{Duration: 2 * time.Hour}
	return r
}

// StoreEveryFeature is StoreEveryPhase, and also uses quotas, guarantees, flexible windows, both
// directions, selectors and outages.
func (e *Env) StoreEveryFeature() Reservations {
	e.T.Helper()
	e.StoreEveryPhase()
	share := cluster.Quota(QuotaNamespace, 1000, "9G", "2G")
	share.Spec.MaxAdvance = &metav1.Duration{Duration: 720 * time.Hour}
	e.Quotas(share)
	e.Links("10G", "shared", "nightly", "cut", "x--y", "y--x")

	displaced := e.Decide(Ask("displaced", "8G", 70, "shared"), v1alpha1.ReasonFits)
	e.Decide(cluster.Reservation(QuotaNamespace, "displacer", "6G", 900, "shared"), v1alpha1.ReasonPreemptedOthers)
	e.Await(displaced, v1alpha1.ReasonPreempted)
	e.Decide(cluster.Guaranteed(cluster.Reservation(QuotaNamespace, "guaranteed", "2G", 1, "shared")), v1alpha1.ReasonFits)
	e.Decide(cluster.Reservation(QuotaNamespace, "over-quota", "2G", 1, "shared"), v1alpha1.ReasonQuotaExceeded)

	e.Decide(inSlot(Ask("first-slot", "8G", 1, "nightly")), v1alpha1.ReasonFits)
	e.Decide(inSlot(Ask("second-slot", "8G", 1, "nightly")), v1alpha1.ReasonFits)
	twoWay := Between("two-way", "1G", 1, "x", "y")
	twoWay.Spec.Bidirectional, twoWay.Spec.LinkSelector = true, cluster.LargestSelector(0)
	twoWay.Spec.LinkSelector.MatchExpressions[0].Values[0] += "-past-the-limit"
	e.Decide(twoWay, v1alpha1.ReasonFits)

	e.Decide(Ask("suspended", "1G", 1, "cut"), v1alpha1.ReasonFits)
	e.Must(e.Patch(cluster.Link("cut", "0"), `{"spec":{"outages":[{"reason":"fibre cut"}]}}`))
	e.Do("wait pres/suspended --for=condition=Active=false")
	e.AwaitQuota(share, func(s *v1alpha1.ReservationQuotaStatus) bool { return s.DisplacedCost == 70 })
	return e.Settle()
}

// FeaturesStillCounted fails the test unless the controller defends, and goes on from, what
// StoreEveryFeature added.
func (e *Env) FeaturesStillCounted() {
	e.T.Helper()
	// The edit shows that the figures are this leader's.
	share := cluster.Quota(QuotaNamespace, 0, "", "")
	e.Must(e.Patch(share, `{"spec":{"totalCost":1001}}`))
	e.AwaitQuota(share, func(s *v1alpha1.ReservationQuotaStatus) bool { return s.DisplacedCost == 70 && s.GrantedCost == 900 })
	e.Decide(Ask("whole-link", "10G", 1_000_000, "shared"), v1alpha1.ReasonInsufficientCapacity)

	if third := e.Decide(inSlot(Ask("third-slot", "8G", 1, "nightly")), v1alpha1.ReasonFits); third.Status.Grant.StartTime.UTC().Hour() != 4 {
		e.T.Errorf("the third slot opens at %s", third.Status.Grant.StartTime)
	}
	twoWay := Ask("two-way", "1", 1)
	e.Must(e.Patch(twoWay, `{"spec":{"bandwidth":"2G"}}`))
	e.AwaitLink("y--x", func(s *v1alpha1.LinkStatus) bool { return s.Reserved.String() == "2G" })
	e.Do("wait pres/suspended --for=condition=OutageInWindow")
	e.Must(e.Patch(cluster.Link("cut", "0"), `{"spec":{"outages":null}}`))
	e.Do("wait pres/suspended --for=condition=Active")
}
