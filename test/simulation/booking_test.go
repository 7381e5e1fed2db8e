package simulation

import (
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

func second(n int) *metav1.Time { return cluster.At(epoch.Add(time.Duration(n) * time.Second)) }

func during(start, end int, r *v1alpha1.PathReservation) *v1alpha1.PathReservation {
	r.Spec.StartTime, r.Spec.EndTime = second(start), second(end)
	return r
}

func lasting(seconds int, r *v1alpha1.PathReservation) *v1alpha1.PathReservation {
	r.Spec.Duration = &metav1.Duration{Duration: time.Duration(seconds) * time.Second}
	return r
}

func (s *scenario) takeDown(name string, outages ...v1alpha1.Outage) {
	link := s.links[name].DeepCopy()
	link.Spec.Outages = outages
	s.SetLink(link)
}

// activeAt fails the test unless a reservation's Active condition has some reason just after a second.
func (s *scenario) activeAt(n int, r *v1alpha1.PathReservation, reason v1alpha1.Reason) {
	s.t.Helper()
	name := r.Name
	s.Run(second(n).Add(promptly).Sub(s.Now()))
	if got := meta.FindStatusCondition(s.Get(name).Status.Conditions, v1alpha1.ConditionActive).Reason; got != string(reason) {
		s.t.Fatalf("at %d, Active has the reason %s, want %s: %s", n, got, reason, describe(s.Get(name)))
	}
}

func TestAHolderIsSuspendedForAsLongAsAnyOutageLasts(t *testing.T) {
	s := newScenario(t, "a--b", "10G", "b--a", "10G")
	r := during(0, 60, ask("r", "1G", 1, "a--b"))
	r.Spec.Bidirectional = true
	s.decide(r, v1alpha1.ReasonFits)
	s.takeDown("a--b", v1alpha1.Outage{StartTime: second(5), EndTime: second(10)}, v1alpha1.Outage{StartTime: second(8), EndTime: second(12)})
	s.takeDown("b--a", v1alpha1.Outage{StartTime: second(20)})

	s.activeAt(4, r, v1alpha1.ReasonWindowOpen)
	s.activeAt(5, r, v1alpha1.ReasonLinkOutage)
	s.restart(func() {})
	s.activeAt(11, r, v1alpha1.ReasonLinkOutage)
	s.activeAt(12, r, v1alpha1.ReasonWindowOpen)
	s.activeAt(20, r, v1alpha1.ReasonLinkOutage)
	s.takeDown("b--a")
	s.activeAt(21, r, v1alpha1.ReasonWindowOpen)
	s.activeAt(60, r, v1alpha1.ReasonEnded)
	s.rests()
}

func TestAMoveThatIsNotWrittenBeforeTheWindowOpensIsDropped(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.decide(lasting(5, during(2, 60, ask("flexible", "8G", 100, "l"))), v1alpha1.ReasonFits)
	s.fate("flexible", Throttled)
	s.Create(during(3, 5, ask("rival", "8G", 1, "l")))
	s.Run(2500 * time.Millisecond)
	s.Intercept = nil
	s.await("rival", v1alpha1.ReasonInsufficientCapacity, 2*time.Second)
	if start := s.Get("flexible").Status.Grant.StartTime; !start.Equal(second(2)) {
		t.Errorf("it has moved to %s", start)
	}
}

func TestAnOwnerWhoOutrunsItsOwnNewTimeHoldsUpNobody(t *testing.T) {
	s := newScenario(t, "l", "10G")
	s.decide(in(hostile, during(100, 110, ask("restless", "8G", 1, "l"))), v1alpha1.ReasonFits)
	s.Repeat(20_000, time.Millisecond, func() { s.Annotate("restless") })
	s.Edit("restless", func(spec *v1alpha1.PathReservationSpec) { spec.StartTime, spec.EndTime = second(200), second(210) })
	s.Create(during(100, 110, ask("rival", "8G", 100, "l")))
	if !s.RunUntil(5*time.Second, func() bool { return s.Get("rival").Status.Grant != nil }) {
		t.Fatal(describe(s.Get("rival")))
	}
}

// routeCrowd floods the route from a to b, and waits until all are decided.
func (s *scenario) routeCrowd(count int) (undecided func() int) {
	undecided = s.flood(count, func(name string) *v1alpha1.PathReservation { return routed(name, "1M", 1, "b") })
	for undecided() > 0 {
		s.Run(time.Second)
	}
	return undecided
}

func TestAnOutageOfACrowdedLinkHoldsUpNobody(t *testing.T) {
	s := newScenario(t, "a--b", "10G", "l", "10G")
	undecided := s.routeCrowd(2000)
	s.SetLink(cluster.Link("a--b--2", "1G"))
	s.takeDown("a--b", v1alpha1.Outage{})
	s.Run(20 * time.Millisecond)
	s.decide(ask("same-namespace", "1G", 1, "l"), v1alpha1.ReasonFits)
	s.decide(in("other", ask("other", "1G", 1, "l")), v1alpha1.ReasonFits)
	if undecided() < 1000 {
		t.Fatal("the outage was dealt with too soon to show anything")
	}
	if s.Run(Patience); undecided() > 0 || s.leader.Usage["a--b--2"].Holders != 1000 {
		t.Errorf("%d are undecided, and the detour has %+v", undecided(), s.leader.Usage["a--b--2"])
	}
}

func TestMovingACrowdIsInterruptedForADecision(t *testing.T) {
	s := newScenario(t, "a--b", "10G", "l", "10G")
	const crowd = 2000
	s.routeCrowd(crowd)
	s.SetLink(cluster.Link("a--b--2", "10G"))
	s.Run(promptly)
	s.Tick = time.Millisecond
	s.takeDown("a--b", v1alpha1.Outage{})
	wentDown := s.Now()
	s.Run(20 * time.Millisecond)
	s.Create(in("other", ask("other", "1G", 1, "l")))
	s.await("other", v1alpha1.ReasonFits, Patience)
	// In simulated time, in which each move takes a tick.
	if took := s.Now().Sub(wentDown); took > crowd/2*s.Tick {
		t.Errorf("the bystander was decided %s after the link went down", took)
	}
}
