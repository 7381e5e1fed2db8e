package simulation

import (
	"fmt"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// newTriangle has a routed holder on a direct link, beside a free detour.
func newTriangle(t *testing.T) *scenario {
	t.Helper()
	s := newScenario(t, "a--b", "10G", "a--c", "10G", "c--b", "10G")
	s.decide(in(hostile, routed("holder", "8G", 10, "b")), v1alpha1.ReasonFits)
	return s
}

func TestAMoveIsStoredBeforeItsRoomIsTaken(t *testing.T) {
	for name, fate := range map[string]Fate{"delivered": Delivered, "late": Late, "unanswered": Unanswered, "lost": Lost} {
		for _, crash := range []bool{false, true} {
			t.Run(fmt.Sprint(name, crash), func(t *testing.T) {
				s := newTriangle(t)
				s.fate("holder", fate)
				s.Create(ask("newcomer", "8G", 100, "a--b"))
				if s.Run(promptly); crash {
					s.restart(func() {})
				}
				s.Intercept = nil
				s.stays("newcomer", v1alpha1.ReasonFits)
				s.stays("holder", v1alpha1.ReasonRerouted)
				s.rests()
			})
		}
	}
}

func TestDodgingAMoveIsNoDefence(t *testing.T) {
	s := newTriangle(t)
	s.Repeat(20_000, 200*time.Microsecond, func() { s.Annotate("holder") })
	s.Create(ask("newcomer", "8G", 100, "a--b"))
	s.await("newcomer", v1alpha1.ReasonPreemptedOthers, time.Second)
}

func TestDodgingOnesOwnGrowthIsNoDefence(t *testing.T) {
	for _, after := range []time.Duration{100 * time.Millisecond, 5 * time.Second} {
		s := newScenario(t, "a--b", "10G", "a--c", "20G", "c--b", "20G")
		s.decide(in(hostile, routed("holder", "8G", 1, "b")), v1alpha1.ReasonFits)
		s.Repeat(10_000, time.Millisecond, func() { s.Annotate("holder") })
		s.resize("holder", "12G")
		s.Run(after)
		s.Create(ask("newcomer", "8G", 1_000_000, "a--b"))
		s.await("newcomer", v1alpha1.ReasonPreemptedOthers, 2*time.Second)
	}
}

func TestTheRivalOfAHolderThatCannotBeMovedHasItsAnswer(t *testing.T) {
	s := newTriangle(t)
	s.Obstruct("holder", Oversized)
	s.Create(ask("newcomer", "8G", 100, "a--b"))
	s.await("newcomer", v1alpha1.ReasonInsufficientCapacity, Patience)
}

func TestAFailedLinksHolderPreemptsForTheDetour(t *testing.T) {
	for _, crash := range []bool{false, true} {
		s := newTriangle(t)
		s.decide(routed("cheap", "8G", 1, "b"), v1alpha1.ReasonFits)
		s.fate("holder", Lost)
		s.SetLink(cluster.Link("a--b", "0"))
		if s.await("cheap", v1alpha1.ReasonPreempted, promptly); crash {
			s.restart(func() {})
		}
		s.Intercept = nil
		s.stays("holder", v1alpha1.ReasonRerouted)
		s.rests()
	}
}

func TestARestartDoesNotForgiveAGrowthItsVictims(t *testing.T) {
	s := newScenario(t, "l", "4G")
	for i := range 4 {
		s.decide(ask(fmt.Sprint(i), "1G", 10, "l"), v1alpha1.ReasonFits)
	}
	s.decide(ask("grower", "1G", 25, "l"), v1alpha1.ReasonPreemptedOthers)

	// The victim of this step is stored, and its grant is left to a successor.
	s.fate("grower", Lost)
	s.resize("grower", "2G")
	s.await("2", v1alpha1.ReasonPreempted, promptly)
	s.restart(func() { s.Intercept = nil })
	s.await("grower", v1alpha1.ReasonResized, time.Second)

	s.restart(func() {
		s.Delete("2")
		s.Delete("3")
		s.resize("grower", "3G")
	})
	if s.stays("grower", v1alpha1.ReasonGrowthRefused); s.Get("grower").Status.DisplacedCost != 20 {
		t.Errorf("got %+v", s.Get("grower").Status)
	}
}
