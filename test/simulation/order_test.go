package simulation

import (
	"fmt"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/test/cluster"
)

func TestWhatIsGivenUpComesBeforeAnyContest(t *testing.T) {
	for name, tc := range map[string]struct {
		// whileDown leaves the younger holder with a claim to some reason.
		whileDown func(*scenario)
		older     v1alpha1.Reason
		younger   v1alpha1.Reason
	}{
		"a shrink": {func(s *scenario) { s.resize("younger", "1G") }, v1alpha1.ReasonResized, v1alpha1.ReasonResized},
		"a shrink with an extension": {func(s *scenario) {
			s.resize("younger", "1G")
			s.Edit("younger", func(spec *v1alpha1.PathReservationSpec) { spec.EndTime = nil })
		}, v1alpha1.ReasonResized, v1alpha1.ReasonResized},
		"an early end": {func(s *scenario) {
			s.Edit("younger", func(spec *v1alpha1.PathReservationSpec) { spec.EndTime = cluster.At(epoch) })
		}, v1alpha1.ReasonResized, v1alpha1.ReasonEnded},
		"a higher cost": {func(s *scenario) { s.reprice("younger", 1_000_000) }, v1alpha1.ReasonGrowthRefused, v1alpha1.ReasonResized},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, "l", "10G")
			s.decide(ask("older", "3G", 50, "l"), v1alpha1.ReasonFits)
			s.Run(time.Second)
			s.decide(s.until(time.Hour, ask("younger", "7G", 1, "l")), v1alpha1.ReasonFits)
			s.restart(func() {
				tc.whileDown(s)
				s.resize("older", "9G")
			})
			s.stays("older", tc.older)
			s.stays("younger", tc.younger)
		})
	}
}

func TestALowerCostComesBeforeAnyContest(t *testing.T) {
	s := newScenario(t, "l", "1G")
	s.decide(ask("holder", "1G", 1_000_000, "l"), v1alpha1.ReasonFits)
	s.Create(ask("newcomer", "1G", 100, "l"))
	s.reprice("holder", 1)
	s.restart(func() {})
	s.await("newcomer", v1alpha1.ReasonPreemptedOthers, promptly)
}

// Written as one change, the move and the growth would need the room that the other's move
// frees, and that move the room which they free.
func TestTwoThatSwapLinksWhileOneGrows(t *testing.T) {
	s := newScenario(t, "a--b", "2G", "a--b--2", "3G", "b--c", "1G")
	s.Policy = engine.Cheapest
	s.decide(routed("growing", "2G", 100, "b"), v1alpha1.ReasonFits)
	s.decide(routed("other", "1G", 1, "c"), v1alpha1.ReasonFits)
	s.restart(func() {
		s.resize("growing", "3G")
		s.SetLink(cluster.Link("a--b", "1G"))
		s.DeleteLink("b--c")
		s.SetLink(cluster.Link("b--c--2", "1G"))
	})
	s.await("growing", v1alpha1.ReasonResized, time.Second)
	s.await("other", v1alpha1.ReasonRerouted, 0)
	if got := fmt.Sprint(s.Get("growing").Status.Grant.Path, s.Get("other").Status.Grant.Path); got != "[a--b--2] [a--b b--c--2]" {
		t.Errorf("the paths are %s", got)
	}
}

func TestAGrowthIsStoredBeforeItCanCostAHolderItsGrant(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.decide(ask("grown", "2G", 1, "l"), v1alpha1.ReasonFits)
	s.restart(func() {
		s.resize("grown", "8G")
		s.Create(ask("dear", "5G", 100, "l"))
	})
	s.await("grown", v1alpha1.ReasonResized, promptly)
	s.await("dear", v1alpha1.ReasonPreemptedOthers, promptly)
}

func TestAnEvictionThatIsRolledBackKeepsSeniority(t *testing.T) {
	s := newScenario(t, "l", "2G")
	s.Policy = engine.Cheapest
	s.decide(ask("older", "1G", 1, "l"), v1alpha1.ReasonFits)
	s.decide(ask("younger", "1G", 2, "l"), v1alpha1.ReasonFits)
	s.fate("older", Throttled)
	s.Create(ask("withdrawn", "1G", 100, "l"))
	s.Run(promptly)
	s.reprice("younger", 1)
	s.Delete("withdrawn")
	s.Run(promptly)

	s.Intercept = nil
	s.Create(ask("dear", "1G", 100, "l"))
	s.stays("younger", v1alpha1.ReasonPreempted)
	s.stays("older", v1alpha1.ReasonFits)
}

// The preemptor may turn out to need no victim, or to have had one after all.
func TestAPreemptorWaitsForAnEvictionThatMayStillLand(t *testing.T) {
	s := newScenario(t, "l", "2G")
	s.Policy = engine.Cheapest
	s.decide(ask("victim", "1G", 1, "l"), v1alpha1.ReasonFits)
	s.decide(ask("leaving", "1G", 50, "l"), v1alpha1.ReasonFits)
	s.Intercept = func(r *Request) {
		if r.Reservation.Name == "victim" {
			r.Fate, r.Delay = Late, time.Second
		}
	}
	s.Create(ask("dear", "1G", 100, "l"))
	s.Run(promptly)
	s.Delete("leaving")
	s.RunUntil(Patience, func() bool { return s.Decided("dear") })
	s.await("victim", v1alpha1.ReasonPreempted, 0)
}

func TestAnInterruptedPreemptionIsFinishedWithItsOwnVictims(t *testing.T) {
	s := newScenario(t, "l", "2G")
	s.Policy = engine.Cheapest
	s.decide(ask("first", "1G", 1, "l"), v1alpha1.ReasonFits)
	s.decide(ask("second", "1G", 1, "l"), v1alpha1.ReasonFits)
	s.fate("second", Lost)
	s.Create(ask("wide", "2G", 3, "l"))
	s.await("first", v1alpha1.ReasonPreempted, promptly)
	// Judged afresh, it would no longer outbid the second.
	s.reprice("second", 100)
	s.Run(promptly)
	s.Intercept = nil
	s.await("wide", v1alpha1.ReasonPreemptedOthers, time.Second)
}

func TestARejectionThatIsNoLongerNeededIsNotSent(t *testing.T) {
	s := newScenario(t, "l", "1G")
	s.decide(ask("holder", "1G", 100, "l"), v1alpha1.ReasonFits)
	s.fate("cheap", Throttled)
	s.Create(ask("cheap", "1G", 1, "l"))
	s.Run(promptly)
	s.Delete("holder")
	s.Run(promptly)
	s.Intercept = nil
	s.stays("cheap", v1alpha1.ReasonFits)
}

func TestABacklogIsWrittenOnceForEachReservation(t *testing.T) {
	const count = 1000
	s := newScenario(t, "l", "100G")
	s.restart(func() {
		for i := range count {
			s.Create(ask(fmt.Sprint(i), "1G", int64(1+i*i), "l"))
		}
	})
	s.rests()
	// Those that were sent before the rest was planned are written again when they are preempted.
	if s.leader.Writes > count+100 {
		t.Errorf("that took %d writes", s.leader.Writes)
	}
}

func TestAnExtensionThatComesAsTheGrantEnds(t *testing.T) {
	s := newScenario(t, "l", "1G")
	s.decide(s.until(time.Minute, ask("r", "1G", 1, "l")), v1alpha1.ReasonFits)
	s.fate("r", Throttled)
	s.Run(time.Minute + time.Second)
	s.Edit("r", func(spec *v1alpha1.PathReservationSpec) { spec.EndTime = nil })
	s.Run(promptly)
	s.Intercept = nil
	s.stays("r", v1alpha1.ReasonResized)
}
