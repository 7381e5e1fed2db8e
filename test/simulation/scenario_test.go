package simulation

import (
	"fmt"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// promptly is ample for a decision that nothing holds up, at the latency of a scenario.
const promptly = 100 * time.Millisecond

// scenario is a scripted run, whose history is checked when it ends.
type scenario struct {
	*World
	t      *testing.T
	leader *Process
}

// newScenario starts a leader. Links are pairs of a name and a capacity.
func newScenario(t *testing.T, links ...string) *scenario {
	t.Helper()
	s := &scenario{World: NewWorld(1), t: t}
	s.Weather = Weather{Latency: 4 * time.Millisecond, WatchLag: 4 * time.Millisecond}
	for i := 0; i < len(links); i += 2 {
		s.SetLink(cluster.Link(links[i], links[i+1]))
	}
	s.leader = s.Start()
	t.Cleanup(func() {
		if err := s.Check(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func ask(name, bandwidth string, cost int64, path ...v1alpha1.LinkName) *v1alpha1.PathReservation {
	return cluster.Reservation("default", name, bandwidth, cost, path...)
}

// routed asks for a route from node a.
func routed(name, bandwidth string, cost int64, to v1alpha1.NodeName) *v1alpha1.PathReservation {
	r := ask(name, bandwidth, cost)
	r.Spec.From, r.Spec.To = "a", to
	return r
}

func in(namespace string, r *v1alpha1.PathReservation) *v1alpha1.PathReservation {
	r.Namespace = namespace
	return r
}

func (s *scenario) until(after time.Duration, r *v1alpha1.PathReservation) *v1alpha1.PathReservation {
	r.Spec.EndTime = cluster.At(s.Now().Add(after).Truncate(time.Second))
	return r
}

// await fails the test unless a reservation is decided for some reason within some time.
func (s *scenario) await(name string, reason v1alpha1.Reason, within time.Duration) {
	s.t.Helper()
	if !s.RunUntil(within, func() bool { return s.Decided(name) && s.Get(name).Status.Reason == reason }) {
		s.t.Fatalf("want %s within %s, got %s", reason, within, describe(s.Get(name)))
	}
}

func (s *scenario) decide(r *v1alpha1.PathReservation, reason v1alpha1.Reason) {
	s.t.Helper()
	s.Create(r)
	s.await(r.Name, reason, promptly)
}

// stays fails the test unless a reservation has some reason once all is quiet.
func (s *scenario) stays(name string, reason v1alpha1.Reason) {
	s.t.Helper()
	s.Run(Patience)
	s.await(name, reason, 0)
}

func (s *scenario) resize(name, bandwidth string) {
	s.Edit(name, func(spec *v1alpha1.PathReservationSpec) { spec.Bandwidth = resource.MustParse(bandwidth) })
}

func (s *scenario) reprice(name string, cost int64) {
	s.Edit(name, func(spec *v1alpha1.PathReservationSpec) { spec.Cost = cost })
}

// restart does something while no leader runs.
func (s *scenario) restart(whileDown func()) {
	s.leader.Kill()
	whileDown()
	s.leader = s.Start()
}

// fate gives every write to a reservation some fate.
func (s *scenario) fate(name string, fate Fate) {
	s.Intercept = func(r *Request) {
		if r.Reservation.Name == name {
			r.Fate = fate
		}
	}
}

// flood creates many reservations, and returns a function that counts the undecided.
func (s *scenario) flood(count int, build func(name string) *v1alpha1.PathReservation) (undecided func() int) {
	for i := range count {
		s.Create(build(fmt.Sprint("flood", i)))
	}
	return func() (left int) {
		for i := range count {
			if !s.Decided(fmt.Sprint("flood", i)) {
				left++
			}
		}
		return left
	}
}

func (s *scenario) rests() {
	s.t.Helper()
	s.Run(2 * time.Minute)
	if err := s.CheckAtRest(s.leader); err != nil {
		s.t.Error(err)
	}
}
