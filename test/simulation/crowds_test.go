package simulation

import (
	"fmt"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/test/cluster"
)

// obstructedCrowd fills the link l with holders of 1G that cannot be written.
func obstructedCrowd(t *testing.T, holders int, obstruction Obstruction) *scenario {
	t.Helper()
	s := newScenario(t, "l", fmt.Sprint(holders, "G"), "other", "1P")
	s.flood(holders, func(name string) *v1alpha1.PathReservation { return in(hostile, ask(name, "1G", 1, "l")) })
	s.Run(10 * time.Second)
	for i := range holders {
		s.Obstruct(fmt.Sprint("flood", i), obstruction)
	}
	return s
}

func TestTheRivalOfACrowdOfUnwritableHoldersIsAnsweredInTime(t *testing.T) {
	for _, size := range []struct{ holders, needed int }{{40, 40}, {200, 200}, {200, 64}, {2000, 2000}} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			forEachObstruction(t, func(t *testing.T, obstruction Obstruction) {
				s := obstructedCrowd(t, size.holders, obstruction)
				s.Create(ask("rival", fmt.Sprint(size.needed, "G"), 1_000_000, "l"))
				s.await("rival", v1alpha1.ReasonInsufficientCapacity, Patience)
				s.Run(commit.WriteTimeout)
				s.decide(ask("neighbour", "1G", 1, "other"), v1alpha1.ReasonFits)
			})
		})
	}
}

func TestSoIsOneWhoseDecisionIsRolledBackMeanwhile(t *testing.T) {
	for _, after := range []time.Duration{time.Second, 6 * time.Second, 9 * time.Second, 14 * time.Second} {
		for _, needed := range []string{"20G", "64G", "150G"} {
			s := obstructedCrowd(t, 300, Hanging)
			s.Create(ask("rival", needed, 1_000_000, "l"))
			s.Run(after)
			s.SetLink(cluster.Link("l", "301G"))
			s.await("rival", v1alpha1.ReasonInsufficientCapacity, Patience-after)
		}
	}
}

func TestOneRivalAfterAnotherDoesNotFillTheFence(t *testing.T) {
	s := obstructedCrowd(t, 4000, Failing)
	for i := range 4 {
		name := fmt.Sprint("rival", i)
		s.Create(in(name, ask(name, "800G", 1_000_000, "l")))
		s.await(name, v1alpha1.ReasonInsufficientCapacity, Patience)
	}
	if size := len(s.fence.intents); size > 100<<10 {
		t.Errorf("the fence has %d bytes", size)
	}
}

func TestACrowdThatCannotBeVoidedHoldsUpNoTakeover(t *testing.T) {
	forEachObstruction(t, func(t *testing.T, obstruction Obstruction) {
		s := newScenario(t, "l", "1P")
		obstruct := func(o Obstruction) {
			for i := range 1000 {
				s.Obstruct(fmt.Sprint("flood", i), o)
			}
		}
		s.Run(time.Second)
		s.flood(1000, func(name string) *v1alpha1.PathReservation { return in(hostile, ask(name, "1G", 1, "l")) })
		obstruct(Failing)
		s.Run(2 * time.Second)
		obstruct(obstruction)
		s.restart(func() { s.Create(ask("bystander", "1G", 1, "l")) })
		s.await("bystander", v1alpha1.ReasonFits, 10*time.Second)
	})
}

func TestAnOutageDuringATakeoverCountsAgainstNobody(t *testing.T) {
	s := obstructedCrowd(t, 200, Writable)
	s.Intercept = func(r *Request) { r.Fate = Lost }
	s.Create(ask("rival", "200G", 1_000_000, "l"))
	s.Run(time.Second)
	s.restart(func() {
		fate := Delivered
		s.Intercept = func(r *Request) { r.Fate, fate = fate, Lost }
	})
	if s.Run(5 * time.Second); s.leader.Health.Unwritable > 0 {
		t.Errorf("the leader reports %+v", s.leader.Health)
	}
	s.Intercept = nil
	s.await("rival", v1alpha1.ReasonPreemptedOthers, Patience)
}

func TestForgettingACrowdHoldsUpNoExpiry(t *testing.T) {
	const crowd = 1000
	for name, evict := range map[string]func(*scenario){
		"of a link that shrinks": func(s *scenario) { s.SetLink(cluster.Link("l", "0")) },
		"of a link that goes":    func(s *scenario) { s.DeleteLink("l") },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, "l", "1P", "other", "1P")
			s.flood(crowd, func(name string) *v1alpha1.PathReservation { return in(hostile, ask(name, "1G", 1, "l")) })
			brief := s.until(time.Minute, ask("brief", "1G", 1, "other"))
			s.Create(brief)
			s.Run(brief.Spec.EndTime.Sub(s.Now()) - 20*time.Millisecond)
			s.Tick = 500 * time.Microsecond
			evict(s)
			for i := range crowd {
				s.Create(in("busy", ask(fmt.Sprint("busy", i), "1k", 1, "other")))
			}
			// In simulated time, which is mostly the reading of all that news. A decision for each of the crowd takes 3 s more.
			s.await("brief", v1alpha1.ReasonEnded, 4*time.Second)
			s.rests()
		})
	}
}
