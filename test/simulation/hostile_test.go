package simulation

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/history"
)

func forEachObstruction(t *testing.T, test func(*testing.T, Obstruction)) {
	t.Helper()
	for name, obstruction := range map[string]Obstruction{
		"oversized": Oversized, "nearly oversized": NearlyOversized, "failing": Failing, "hanging": Hanging,
	} {
		t.Run(name, func(t *testing.T) { test(t, obstruction) })
	}
}

func TestTheRivalOfAnUnwritableHolderGetsOtherVictims(t *testing.T) {
	forEachObstruction(t, func(t *testing.T, obstruction Obstruction) {
		s := newScenario(t, "l", "3G", "other", "1G")
		s.Policy = engine.Cheapest
		s.decide(in(hostile, ask("padded", "1G", 1, "l")), v1alpha1.ReasonFits)
		s.decide(ask("second", "1G", 2, "l"), v1alpha1.ReasonFits)
		s.decide(ask("third", "1G", 3, "l"), v1alpha1.ReasonFits)
		s.Obstruct("padded", obstruction)
		s.Create(ask("rival", "1G", 100, "l"))

		// Meanwhile neither another link nor another unit on the same link waits.
		s.decide(ask("elsewhere", "1G", 1, "other"), v1alpha1.ReasonFits)
		s.decide(ask("beside", "1G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
		s.await("second", v1alpha1.ReasonPreempted, 0)

		s.await("rival", v1alpha1.ReasonPreemptedOthers, Patience)
		s.await("third", v1alpha1.ReasonPreempted, 0)
		if s.leader.Health.Unwritable != 1 {
			t.Errorf("the leader reports %+v", s.leader.Health)
		}
		s.stays("padded", v1alpha1.ReasonFits)

		// Once it can be written, it is a holder like any other.
		s.Obstruct("padded", Writable)
		s.rests()
		s.decide(ask("last", "1G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
		s.await("padded", v1alpha1.ReasonPreempted, 0)
	})
}

func TestTheRivalOfManyUnwritableHoldersIsRefusedInTime(t *testing.T) {
	forEachObstruction(t, func(t *testing.T, obstruction Obstruction) {
		s := newScenario(t, "l", "50G")
		for i := range 50 {
			s.decide(in(hostile, ask(fmt.Sprint(i), "1G", 1, "l")), v1alpha1.ReasonFits)
			s.Obstruct(fmt.Sprint(i), obstruction)
		}
		s.Create(ask("rival", "1G", 100, "l"))
		s.await("rival", v1alpha1.ReasonInsufficientCapacity, Patience)
	})
}

func TestAnOutageIsNotTakenForAnUnwritableHolder(t *testing.T) {
	s := newScenario(t, "l", "1G")
	s.decide(ask("victim", "1G", 1, "l"), v1alpha1.ReasonFits)
	s.Intercept = func(r *Request) { r.Fate = Lost }
	s.Create(ask("dear", "1G", 100, "l"))
	s.Run(5 * time.Minute)
	if h := s.leader.Health; h.Unwritable != 0 || s.Now().Sub(h.WaitingSince) < 4*time.Minute || h.WaitingSince.IsZero() {
		t.Errorf("at %s the leader reports %+v", s.Now(), h)
	}
	s.Intercept = nil
	s.await("dear", v1alpha1.ReasonPreemptedOthers, Patience)
	s.rests()
}

func TestNeitherIsAnOutageThatBeginsWithAHangOrSpansATakeover(t *testing.T) {
	for _, restart := range []bool{false, true} {
		s := newScenario(t, "l", "1G")
		s.decide(ask("victim", "1G", 1, "l"), v1alpha1.ReasonFits)
		fate := Lost
		s.Intercept = func(r *Request) { r.Fate, fate = fate, Hung }
		s.Create(ask("dear", "1G", 100, "l"))
		if s.Run(time.Second); restart {
			s.restart(func() {})
		}
		s.Run(time.Minute)
		s.Intercept = nil
		s.await("dear", v1alpha1.ReasonPreemptedOthers, Patience)
	}
}

func TestTakeoverGoesOnWithoutAnUnwritableHolder(t *testing.T) {
	forEachObstruction(t, func(t *testing.T, obstruction Obstruction) {
		s := newScenario(t, "l", "1G", "other", "1G")
		s.decide(in(hostile, ask("padded", "1G", 1, "l")), v1alpha1.ReasonFits)
		s.Obstruct("padded", obstruction)
		s.Create(ask("rival", "1G", 100, "l"))
		s.Run(time.Second)
		s.restart(func() { s.Create(ask("bystander", "1G", 1, "other")) })
		s.await("bystander", v1alpha1.ReasonFits, 10*time.Second)
		s.await("rival", v1alpha1.ReasonInsufficientCapacity, Patience-10*time.Second)
	})
}

func TestTakeoverGoesOnWhenOnlyTheUnwritableIsWaiting(t *testing.T) {
	forEachObstruction(t, func(t *testing.T, obstruction Obstruction) {
		s := newScenario(t, "l", "2G")
		s.decide(s.until(10*time.Second, ask("brief", "1G", 1, "l")), v1alpha1.ReasonFits)
		s.Create(in(hostile, ask("padded", "1G", 1, "l")))
		s.Obstruct("padded", obstruction)
		s.Run(time.Second)
		s.restart(func() {})
		s.await("brief", v1alpha1.ReasonEnded, 10*time.Second)
	})
}

func TestAnAdmissionThatCannotBeVoidedKeepsItsRoom(t *testing.T) {
	for name, late := range map[string]*v1alpha1.PathReservation{"on a path": ask("late", "1G", 1, "a--b"), "routed": routed("late", "1G", 1, "b")} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, "a--b", "1G")
			s.Intercept = func(r *Request) { r.Delay = 20 * time.Second }
			s.Create(late)
			s.Run(time.Second)
			s.restart(func() { s.fate("late", Lost) })
			s.Create(ask("next", "1G", 1, "a--b"))
			s.await("next", v1alpha1.ReasonInsufficientCapacity, 10*time.Second)
			s.await("late", v1alpha1.ReasonFits, 20*time.Second)
			s.Intercept = nil
			s.rests()
		})
	}
}

func TestChangingInALoopIsNoDefenceAndDelaysNobody(t *testing.T) {
	for name, change := range map[string]func(*scenario){
		"annotations": func(s *scenario) { s.Annotate("victim") },
		"edits":       func(s *scenario) { s.reprice("victim", 3-s.Get("victim").Spec.Cost) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, "l", "1G", "other", "1P")
			s.decide(in(hostile, ask("victim", "1G", 1, "l")), v1alpha1.ReasonFits)
			s.Repeat(5000, time.Millisecond, func() { change(s) })
			s.Run(time.Second)
			writes := s.leader.Writes
			s.Create(ask("rival", "1G", 100, "l"))
			s.decide(ask("bystander", "1G", 1, "other"), v1alpha1.ReasonFits)
			s.await("rival", v1alpha1.ReasonPreemptedOthers, 2*time.Second)
			if writes = s.leader.Writes - writes; writes > 15 {
				t.Errorf("that took %d writes", writes)
			}
			s.rests()
		})
	}
}

func TestAnAdmissionThatIsChangedInALoopHoldsUpNoRivalAndIsNoStall(t *testing.T) {
	s := newScenario(t, "a--b", "1G", "a--c", "1G", "c--b", "1G")
	s.Run(time.Second)
	s.Create(in(hostile, routed("restless", "1G", 1, "b")))
	s.Repeat(20_000, time.Millisecond, func() { s.Annotate("restless") })
	if s.Run(5 * time.Second); s.Decided("restless") || !s.leader.Health.WaitingSince.IsZero() {
		t.Errorf("the leader reports %+v, with %s", s.leader.Health, describe(s.Get("restless")))
	}
	s.Create(ask("rival", "1G", 100, "a--b"))
	if !s.RunUntil(3*time.Second, func() bool { return s.Get("rival").Status.Phase == v1alpha1.PhaseAdmitted }) {
		t.Fatal(describe(s.Get("rival")))
	}
	s.rests()
}

func TestEveryShrinkInTimeIsAReprieveIfTheyAreFarApart(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.decide(ask("holder", "6G", 1, "l"), v1alpha1.ReasonFits)
	for range 4 {
		s.fate("holder", Throttled)
		s.Create(ask("rival", "5G", 100, "l"))
		s.Run(20 * time.Millisecond)
		s.resize("holder", "5G")
		s.Run(20 * time.Millisecond)
		s.Intercept = nil
		s.stays("holder", v1alpha1.ReasonResized)
		s.Delete("rival")
		s.Run(time.Second)
		s.resize("holder", "6G")
		s.Run(time.Hour)
	}
}

func TestAShrinkThatIsChangedInALoopStillFreesItsRoom(t *testing.T) {
	extend := func(s *scenario) { s.Edit("restless", func(spec *v1alpha1.PathReservationSpec) { spec.EndTime = nil }) }
	for name, before := range map[string]func(*scenario){
		"alone":              func(*scenario) {},
		"with an extension":  extend,
		"after an extension": func(s *scenario) { extend(s); s.Run(promptly) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, "l", "2G")
			s.decide(in(hostile, s.until(time.Hour, ask("restless", "2G", 1, "l"))), v1alpha1.ReasonFits)
			s.Repeat(5000, time.Millisecond, func() { s.Annotate("restless") })
			before(s)
			s.resize("restless", "1G")
			s.Create(ask("heir", "1G", 1, "l"))
			s.await("heir", v1alpha1.ReasonFits, 2*time.Second)
		})
	}
}

// Every write and every declaration meets a new version.
func (s *scenario) outrun(name string) {
	s.Weather = Weather{Latency: 20 * time.Millisecond}
	s.Repeat(60_000, 500*time.Microsecond, func() { s.Annotate(name) })
}

func TestARivalOutlastsAVictimThatOutrunsTheFence(t *testing.T) {
	for name, tc := range map[string]struct {
		prepare func(*scenario)
		want    v1alpha1.Reason
		within  time.Duration
	}{
		"a holder": {func(s *scenario) { s.await("victim", v1alpha1.ReasonFits, promptly) }, v1alpha1.ReasonPreemptedOthers, time.Second},
		"one whose admission is in doubt": {func(s *scenario) {
			s.fate("victim", Lost)
			s.Run(promptly)
			s.After(promptly, func() { s.Intercept = nil })
		}, v1alpha1.ReasonPreemptedOthers, 2 * time.Second},
		"a holder that is padded too": {func(s *scenario) {
			s.await("victim", v1alpha1.ReasonFits, promptly)
			s.Obstruct("victim", Oversized)
		}, v1alpha1.ReasonInsufficientCapacity, 10 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, "l", "1G", "other", "1G")
			s.Create(in(hostile, ask("victim", "1G", 1, "l")))
			tc.prepare(s)
			s.Create(ask("rival", "1G", 100, "l"))
			s.Create(ask("neighbour", "1G", 1, "other"))
			s.outrun("victim")
			s.await("neighbour", v1alpha1.ReasonFits, 3*promptly)
			s.await("rival", tc.want, tc.within)
		})
	}
}

func TestOneUnwritableShrinkAfterAnotherIsAnsweredInTime(t *testing.T) {
	forEachObstruction(t, func(t *testing.T, obstruction Obstruction) {
		s := newScenario(t, "l", "100G")
		for i := range 50 {
			s.decide(in(hostile, ask(fmt.Sprint(i), "2G", 100, "l")), v1alpha1.ReasonFits)
			s.Obstruct(fmt.Sprint(i), obstruction)
		}
		next := 0
		s.Repeat(50, 2*time.Second, func() {
			s.resize(fmt.Sprint(next), "1G")
			next++
		})
		s.Create(ask("rival", "1G", 1, "l"))
		s.await("rival", v1alpha1.ReasonInsufficientCapacity, Patience)
	})
}

func TestRestartsDoNotLetOneTenantFillTheFence(t *testing.T) {
	long := v1alpha1.LinkName(strings.Repeat("l", 250))
	s := newScenario(t, string(long), "1P")
	s.Intercept = func(r *Request) {
		if r.Reservation.Namespace == hostile {
			r.Fate = Lost
		}
	}
	s.flood(2000, func(name string) *v1alpha1.PathReservation { return in(hostile, ask(name, "1G", 1, long)) })
	for i := range 6 {
		s.Create(ask(fmt.Sprint("bystander", i), "1G", 1, long))
		s.await(fmt.Sprint("bystander", i), v1alpha1.ReasonFits, Patience)
		s.Run(time.Second)
		s.restart(func() {})
	}
}

func TestATakeoverBuysNoDearerVictim(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.Policy = engine.Cheapest
	s.decide(ask("dear", "4G", 1_000_000, "l"), v1alpha1.ReasonFits)
	s.decide(in(hostile, ask("pawn", "6G", 1, "l")), v1alpha1.ReasonFits)
	s.Intercept = func(r *Request) {
		if r.Reservation.Name != "pawn" {
			r.Fate = Throttled
		}
	}
	s.Create(in(hostile, ask("cheap", "6G", 3, "l")))
	s.await("pawn", v1alpha1.ReasonPreempted, promptly)
	s.reprice("dear", 2_000_000)
	s.Run(time.Second)
	s.restart(func() {
		s.Intercept = nil
		s.SetLink(cluster.Link("l", "9G"))
	})
	s.stays("dear", v1alpha1.ReasonResized)
}

func TestHangingWritesDoNotUseUpTheWriters(t *testing.T) {
	s := newScenario(t, "l", "1P")
	s.Intercept = func(r *Request) {
		if r.Reservation.Namespace == hostile {
			r.Fate = Hung
		}
	}
	s.flood(2000, func(name string) *v1alpha1.PathReservation { return in(hostile, ask(name, "1G", 1, "l")) })
	// Long enough for their claims to fill the namespace's share of the fence.
	for i := range 10 {
		s.Run(30 * time.Second)
		s.decide(ask(fmt.Sprint("bystander", i), "1G", 1, "l"), v1alpha1.ReasonFits)
	}
	s.Intercept = nil
	s.rests()
}

func TestABacklogRecoversFromAnOutageThatFillsTheFence(t *testing.T) {
	s := newScenario(t, "l", "1P")
	s.Intercept = func(r *Request) { r.Fate = Lost }
	made := 0
	undecided := s.flood(6000, func(name string) *v1alpha1.PathReservation {
		made++
		return in(fmt.Sprint("team", made%8), ask(name, "1G", 1, "l"))
	})
	s.Run(15 * time.Second)
	s.Intercept = nil
	if s.Run(Patience); undecided() > 0 {
		t.Errorf("%d are still undecided", undecided())
	}
}

func TestARoutedRivalOfAnUnwritableHolderIsRefused(t *testing.T) {
	s := newScenario(t, "a--b", "1G")
	s.decide(in(hostile, ask("padded", "1G", 1, "a--b")), v1alpha1.ReasonFits)
	s.Obstruct("padded", Oversized)
	s.Create(routed("rival", "1G", 100, "b"))
	s.await("rival", v1alpha1.ReasonInsufficientCapacity, Patience)
}

func TestPreemptingOnesOwnBuysNoDearerVictim(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.Policy = engine.Cheapest
	s.decide(ask("dear", "4G", 1_000_000, "l"), v1alpha1.ReasonFits)
	s.decide(in(hostile, ask("padded", "4G", 1, "l")), v1alpha1.ReasonFits)
	s.decide(in(hostile, ask("pawn", "2G", 1, "l")), v1alpha1.ReasonFits)
	s.Obstruct("padded", Oversized)
	s.Create(in(hostile, ask("cheap", "5G", 3, "l")))
	s.await("pawn", v1alpha1.ReasonPreempted, promptly)
	s.stays("cheap", v1alpha1.ReasonInsufficientCapacity)
	s.stays("dear", v1alpha1.ReasonFits)
}

func TestRoomIsNotHeldUpBehindItsOwnersBacklog(t *testing.T) {
	for name, tc := range map[string]struct {
		edit func(*scenario)
		want v1alpha1.Reason
	}{
		"a shrink":              {func(s *scenario) { s.resize("holder", "1G") }, v1alpha1.ReasonFits},
		"a victim's own change": {func(s *scenario) { s.reprice("holder", 2) }, v1alpha1.ReasonPreemptedOthers},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, "l", "2G", "other", "1P")
			s.decide(in(hostile, ask("holder", "2G", 1, "l")), v1alpha1.ReasonFits)
			undecided := s.flood(3000, func(name string) *v1alpha1.PathReservation { return in(hostile, ask(name, "1G", 1, "other")) })
			s.Run(promptly)
			tc.edit(s)
			s.Run(20 * time.Millisecond)
			s.Create(ask("bystander", "1G", 100, "l"))
			if s.await("bystander", tc.want, Patience); undecided() < 1500 {
				t.Errorf("only %d of the flood were still undecided", undecided())
			}
		})
	}
}

func TestAFloodTakesTurns(t *testing.T) {
	s := newScenario(t, "l", "1P")
	s.Tick = 100 * time.Microsecond
	undecided := s.flood(2000, func(name string) *v1alpha1.PathReservation { return in(hostile, ask(name, "1G", 1, "l")) })
	s.Create(ask("bystander", "1G", 1, "l"))
	s.await("bystander", v1alpha1.ReasonFits, Patience)
	if left := undecided(); left < 1800 {
		t.Errorf("only %d of the flood were still undecided", left)
	}
	s.rests()
}

func TestPlanningABacklogIsInterruptedForItsWrites(t *testing.T) {
	s := newScenario(t, "l", "1P")
	const backlog = 2000
	s.restart(func() {
		s.flood(backlog, func(name string) *v1alpha1.PathReservation { return ask(name, "1G", 1, "l") })
		s.Tick = time.Millisecond
	})
	// In simulated time, in which each decision takes a few ticks.
	s.await("flood0", v1alpha1.ReasonFits, backlog/10*s.Tick)
	s.Tick = time.Microsecond
	s.rests()
}

func TestAMassExpiryTakesTurnsEvenInItsOwnNamespace(t *testing.T) {
	s := newScenario(t, "l", "2000G")
	s.Tick = 100 * time.Microsecond
	unexpired := s.flood(2000, func(name string) *v1alpha1.PathReservation { return s.until(time.Minute, ask(name, "1G", 1, "l")) })
	s.Run(time.Minute - s.Now().Sub(epoch))
	s.Create(ask("heir", "2000G", 1, "l"))
	s.await("heir", v1alpha1.ReasonFits, Patience)
	if left := unexpired(); left < 1800 {
		t.Errorf("only %d expiries were still to be written", left)
	}
	// They leave the API server room to breathe, too.
	s.Intercept = func(r *Request) { r.Delay = time.Second }
	s.Run(promptly)
	writes := s.leader.Writes
	if s.Run(time.Second); s.leader.Writes-writes > 4 {
		t.Errorf("%d expiries were in flight at once", s.leader.Writes-writes)
	}
	s.Intercept = nil
	s.rests()
}

// preemptedBy alone does not prove that a preemption was begun.
func TestAForgedVictimBuysNothing(t *testing.T) {
	s := newScenario(t, "l", "10G", "m", "1G")
	s.decide(ask("dear", "8G", 1_000_000, "l"), v1alpha1.ReasonFits)
	s.decide(ask("grower", "1G", 1, "l"), v1alpha1.ReasonFits)
	s.decide(ask("decoy-of-grower", "1k", 1, "l"), v1alpha1.ReasonFits)
	s.decide(ask("decoy-of-second", "1k", 1, "l"), v1alpha1.ReasonFits)
	s.restart(func() {
		s.resize("grower", "9G")
		s.Create(ask("first", "1G", 1, "m"))
		s.Create(ask("second", "1G", 1, "m"))
		for _, name := range []string{"grower", "second"} {
			forged, by := *s.Get("decoy-of-" + name), s.Get(name)
			forged.Status.PreemptedBy = &v1alpha1.Preemptor{UID: by.UID, Generation: by.Generation}
			s.store(&forged, history.Event{})
		}
	})
	s.stays("grower", v1alpha1.ReasonGrowthRefused)
	s.stays("dear", v1alpha1.ReasonFits)
	s.stays("first", v1alpha1.ReasonFits) // an interrupted preemption would have gone ahead of it
}

// The history never shows the move, so the checker must allow for it in order to accept the refusal.
func TestAMoveInDoubtKeepsItsCapacity(t *testing.T) {
	s := newScenario(t, "a--b", "1G", "a--c", "1G", "c--b", "1G")
	s.decide(in(hostile, routed("holder", "1G", 1, "b")), v1alpha1.ReasonFits)
	s.Obstruct("holder", Failing)
	s.Create(ask("rival", "1G", 100, "a--b"))
	s.await("rival", v1alpha1.ReasonInsufficientCapacity, Patience)
	s.Run(time.Minute)
	s.decide(ask("newcomer", "1G", 100, "a--c"), v1alpha1.ReasonInsufficientCapacity)
	if path := s.Get("holder").Status.Grant.Path; len(path) != 1 {
		t.Errorf("the holder has moved to %v", path)
	}
}
