package simulation

import (
	"fmt"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/history"
)

func (s *scenario) limit(quotas ...*v1alpha1.ReservationQuota) {
	for _, q := range quotas {
		s.SetQuota(q)
	}
	s.Run(promptly)
}

// refuse fails the test unless a reservation is rejected for its quota, which takes a second look.
func (s *scenario) refuse(r *v1alpha1.PathReservation) {
	s.t.Helper()
	s.Create(r)
	s.await(r.Name, v1alpha1.ReasonQuotaExceeded, time.Second)
}

func TestEvictingAndDeletingIsPaidFor(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.limit(cluster.Quota("thief", 100, "", ""))
	for i := range 2 {
		s.decide(ask(fmt.Sprint("victim", i), "10G", 40, "l"), v1alpha1.ReasonFits)
		s.decide(in("thief", ask("evictor", "10G", 100, "l")), v1alpha1.ReasonPreemptedOthers)
		s.Delete("evictor")
	}
	s.decide(ask("safe", "9G", 40, "l"), v1alpha1.ReasonFits)
	s.refuse(in("thief", ask("third", "10G", 100, "l")))

	s.restart(func() {})
	s.refuse(in("thief", ask("after-restart", "10G", 100, "l")))
	s.decide(in("thief", ask("modest", "1G", 1, "l")), v1alpha1.ReasonFits)
	s.Delete("modest")
	s.Run(RejectedMemory)
	s.decide(in("thief", ask("patient", "10G", 100, "l")), v1alpha1.ReasonPreemptedOthers)
}

func TestAVictimsWriteThatMayYetLandIsPaidForAfterATakeover(t *testing.T) {
	s := newScenario(t, "l", "10G", "m", "10G")
	s.limit(cluster.Quota("thief", 100, "", ""))
	s.decide(ask("first", "10G", 60, "l"), v1alpha1.ReasonFits)
	s.decide(ask("second", "10G", 60, "m"), v1alpha1.ReasonFits)
	s.Intercept = func(r *Request) {
		if r.Reservation.Name == "first" {
			if r.Fate, r.Delay = Late, 20*time.Second; r.Status.Fence != "" {
				r.Fate = Hung
			}
		}
	}
	s.Create(in("thief", ask("evictor", "10G", 100, "l")))
	s.Run(promptly)
	s.restart(func() {
		s.Delete("evictor")
		s.Create(in("thief", ask("again", "10G", 100, "m")))
	})
	s.await("again", v1alpha1.ReasonQuotaExceeded, 15*time.Second)
	s.Intercept = nil
	s.stays("second", v1alpha1.ReasonFits)
}

func TestAQuotaAndItsReservationMayComeInOneCommand(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.Create(in("team", cluster.Guaranteed(ask("firm", "1G", 1, "l"))))
	s.Run(promptly)
	s.SetQuota(cluster.Quota("team", 0, "", "1G"))
	s.stays("firm", v1alpha1.ReasonFits)
}

func TestNoBurstGetsThroughAtStartUp(t *testing.T) {
	s := newScenario(t, "l", "100G")
	var undecided func() int
	s.restart(func() {
		undecided = s.flood(50, func(name string) *v1alpha1.PathReservation { return ask(name, "1G", 1, "l") })
		s.SetQuota(cluster.Quota("default", 0, "5G", ""))
	})
	s.RunUntil(Patience, func() bool { return undecided() == 0 })
	s.stays("flood4", v1alpha1.ReasonFits)
	s.stays("flood5", v1alpha1.ReasonQuotaExceeded)
}

func TestCostsMayBeSwappedAtTheLimit(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.limit(cluster.Quota("default", 10, "", ""))
	s.decide(ask("a", "1G", 1, "l"), v1alpha1.ReasonFits)
	s.decide(ask("b", "1G", 9, "l"), v1alpha1.ReasonFits)
	s.restart(func() {
		s.reprice("a", 9)
		s.reprice("b", 1)
	})
	s.stays("a", v1alpha1.ReasonResized)
	s.reprice("b", 2)
	s.stays("b", v1alpha1.ReasonGrowthRefused)
	s.restart(func() { s.Delete("a") })
	s.stays("b", v1alpha1.ReasonGrowthRefused)
	s.rests()
}

// Each recreates whatever of its own is rejected, at once and for ever.
func TestTwoThatNeverGiveUp(t *testing.T) {
	const totalCost, memories = 100, 6
	for _, costs := range [][2]int64{{50, 50}, {40, 60}, {100, 99}, {10, 100}, {7, 5}} {
		s := newScenario(t, "l", "10G")
		s.limit(cluster.Quota("team0", totalCost, "", ""), cluster.Quota("team1", totalCost, "", ""))
		var preempted [2]int64
		s.Repeat(memories*int(RejectedMemory/promptly), promptly, func() {
			for i, cost := range costs {
				name := fmt.Sprint("team", i)
				if r := s.Get(name); r == nil || r.Status.Phase.Final() {
					if r != nil && r.Status.PreemptedBy != nil {
						preempted[i] += cost
					}
					s.Delete(name)
					s.Create(in(name, ask(name, "10G", cost, "l")))
				}
			}
		})
		s.Run(memories*RejectedMemory + Patience)
		if t.Logf("costs %v: %v preempted", costs, preempted); max(preempted[0], preempted[1]) > (memories+1)*totalCost || costs[0] == costs[1] && preempted != [2]int64{} {
			t.Errorf("at costs of %v, they lost %v", costs, preempted)
		}
		s.rests()
	}
}

func TestDodgingARepairCostsOthersNothing(t *testing.T) {
	s := newScenario(t, "a--b", "10G", "a--c", "10G", "c--b", "10G", "z", "10G")
	s.decide(ask("dear", "4G", 100, "a--b"), v1alpha1.ReasonFits)
	s.decide(in(hostile, routed("dodger", "6G", 1, "b")), v1alpha1.ReasonFits)
	s.decide(ask("witness", "1G", 1, "z"), v1alpha1.ReasonFits)
	s.Repeat(15_000, time.Millisecond, func() { s.Annotate("dodger") })
	s.SetLink(cluster.Link("a--b", "6G"))
	s.await("dodger", v1alpha1.ReasonCapacityReduced, 10*time.Second)
	s.stays("dear", v1alpha1.ReasonFits)
}

func TestMakingAQuotaAgainForgivesNothing(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.limit(cluster.Quota("thief", 100, "", ""))
	s.decide(ask("first", "10G", 90, "l"), v1alpha1.ReasonFits)
	s.decide(in("thief", ask("evictor", "10G", 100, "l")), v1alpha1.ReasonPreemptedOthers)
	s.Delete("evictor")
	s.decide(ask("second", "10G", 90, "l"), v1alpha1.ReasonFits)
	s.DeleteQuota("thief")
	s.Run(promptly)
	s.limit(cluster.Quota("thief", 100, "", ""))
	s.refuse(in("thief", ask("again", "10G", 100, "l")))
}

func TestNobodyIsRefusedForAPreemptionThatWasTakenBack(t *testing.T) {
	s := newScenario(t, "l", "10G", "m", "10G", "n", "10G")
	s.limit(cluster.Quota("team", 200, "", ""))
	s.decide(ask("earlier", "10G", 100, "n"), v1alpha1.ReasonFits)
	s.decide(in("team", ask("evictor", "10G", 200, "n")), v1alpha1.ReasonPreemptedOthers)
	s.Delete("evictor")
	s.decide(ask("unwritable", "10G", 60, "l"), v1alpha1.ReasonFits)
	s.decide(ask("victim", "10G", 60, "m"), v1alpha1.ReasonFits)
	s.Obstruct("unwritable", Oversized)
	for _, link := range []v1alpha1.LinkName{"l", "m"} {
		s.Create(in("team", ask("on-"+string(link), "10G", 100, link)))
		s.Run(promptly)
	}
	s.Delete("on-l")
	s.stays("on-m", v1alpha1.ReasonPreemptedOthers)
}

func TestACostThatWasRefusedCountsForNothing(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.limit(cluster.Quota("team", 100, "", ""))
	s.decide(in("team", ask("other", "1G", 1, "l")), v1alpha1.ReasonFits)
	s.decide(in("team", ask("victim", "9G", 2, "l")), v1alpha1.ReasonFits)
	s.reprice("victim", 100)
	s.stays("victim", v1alpha1.ReasonGrowthRefused)
	s.fate("preemptor", Lost)
	s.Create(ask("preemptor", "9G", 10, "l"))
	s.await("victim", v1alpha1.ReasonPreempted, time.Second)
	s.restart(func() { s.Intercept = nil })
	s.stays("preemptor", v1alpha1.ReasonPreemptedOthers)
	if displaced, lost := s.Get("preemptor").Status.DisplacedCost, s.leader.Usage["l"].RejectedCost; displaced != 2 || lost != 2 {
		t.Errorf("it has displaced %d, and the link has lost %d", displaced, lost)
	}
}

func TestWhatTheFirstReleaseGrantedIsNotGuaranteed(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.decide(ask("claimed", "10G", 1, "l"), v1alpha1.ReasonFits)
	s.restart(func() { s.store(cluster.Guaranteed(s.Get("claimed").DeepCopy()), history.Event{Given: true}) })
	s.decide(ask("rival", "10G", 5, "l"), v1alpha1.ReasonPreemptedOthers)
}
