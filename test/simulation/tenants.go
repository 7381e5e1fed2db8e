package simulation

import (
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// hostile is the namespace of the tenant who misbehaves.
const hostile = "hostile"

// farAhead is more seconds than any run lasts.
const farAhead = 3600

var (
	namespaces = []string{"one", "two", hostile}
	meshLinks  = []string{"a--b", "a--b--2", "b--c", "a--c", "c--d", "b--d"}
	meshPaths  = [][]v1alpha1.LinkName{{"a--b"}, {"a--b", "b--c"}, nil, {"a--b--2"}, {"b--c", "c--d"}, {"a--c", "c--d"}, {"a--b--2", "b--d"}, nil}
)

// tenants makes random changes to reservations.
type tenants struct {
	*World
	// paths is how many of meshPaths are in use. The fewer, the more contests.
	paths int
	made  int
	// limited is set if there are quotas, and sated once the greedy are to stop.
	limited, sated bool
	// booking is set if there are outages, selectors, and flexible and bidirectional reservations.
	booking bool
}

func (t *tenants) bandwidth() string { return fmt.Sprintf("%dG", 1+t.random.IntN(4)) }

func (t *tenants) cost() int64 {
	if t.limited {
		return pick[int64](t.World, 1, 2, 3, 5, 8, 13, 30)
	}
	return pick[int64](t.World, 1, 1, 1, 2, 5, 30, 1000)
}

// soon returns one of the next few whole seconds, so that windows open and close in the run.
func (t *tenants) soon(after int) *metav1.Time {
	return cluster.At(t.Now().Truncate(time.Second).Add(time.Duration(after+t.random.IntN(6)) * time.Second))
}

func (t *tenants) create(namespace string) string { return t.submit(t.draw(namespace)) }

// submit creates a reservation like some other, and returns its name.
func (t *tenants) submit(like *v1alpha1.PathReservation) string {
	t.made++
	r := &v1alpha1.PathReservation{Spec: like.Spec}
	r.Namespace, r.Name = like.Namespace, fmt.Sprint("r", t.made)
	t.Create(r)
	return r.Name
}

func (t *tenants) draw(namespace string) *v1alpha1.PathReservation {
	r := cluster.Reservation(namespace, "", t.bandwidth(), t.cost(), pick(t.World, meshPaths[:t.paths]...)...)
	if r.Spec.Path == nil {
		r.Spec.From, r.Spec.To = "a", pick[v1alpha1.NodeName](t.World, "b", "b", "c", "d")
	}
	switch t.random.IntN(7) {
	case 0:
		r.Spec.EndTime = t.soon(1)
	case 1:
		r.Spec.StartTime, r.Spec.EndTime = t.soon(0), t.soon(6)
	case 2: // its victims are still shortened when the run ends
		r.Spec.StartTime, r.Spec.EndTime = t.soon(farAhead), t.soon(farAhead+6)
	}
	if t.chance(0.1) {
		r.Spec.PreemptionPolicy = v1alpha1.PreemptionPolicyNever
	}
	r.Spec.Guaranteed = t.limited && t.chance(0.2)
	if t.booking {
		t.book(&r.Spec)
	}
	return r
}

func (t *tenants) edit(name string) {
	t.Edit(name, func(spec *v1alpha1.PathReservationSpec) {
		if t.chance(0.6) {
			spec.Bandwidth = resource.MustParse(t.bandwidth())
		}
		if t.chance(0.4) {
			spec.Cost = t.cost()
		}
		if t.chance(0.3) {
			spec.EndTime = pick(t.World, nil, t.soon(0), t.soon(6))
		}
		if t.booking {
			t.reschedule(spec)
		}
	})
}

// someone returns a reservation that is not final, more often a recent one, or else "".
func (t *tenants) someone(eligible func(*v1alpha1.PathReservation) bool) string {
	for range 8 {
		name := fmt.Sprint("r", t.made-t.random.IntN(1+pick(t.World, 3, t.made)))
		if r := t.Get(name); r != nil && !r.Status.Phase.Final() && eligible(r) {
			return name
		}
	}
	return ""
}

// behave is one change by any tenant.
func (t *tenants) behave() {
	name := t.someone(func(*v1alpha1.PathReservation) bool { return true })
	switch choice := t.random.IntN(20); {
	case name == "" || choice < 10:
		t.create(pick(t.World, namespaces...))
	case choice < 15:
		t.edit(name)
	case choice < 16:
		t.Annotate(name)
	case choice < 17:
		t.Finalize(name)
		t.After(t.upTo(3*time.Second), func() { t.Delete(name) })
	default:
		t.Delete(name)
	}
}

// misbehave is something that the edit role allows and no tenant should do.
func (t *tenants) misbehave() {
	name := t.someone(func(r *v1alpha1.PathReservation) bool { return r.Namespace == hostile })
	if name == "" {
		name = t.create(hostile)
	}
	switch t.random.IntN(5) {
	case 0, 1:
		t.Obstruct(name, pick(t.World, Oversized, Oversized, NearlyOversized, Failing, Hanging))
		if t.chance(0.3) {
			t.After(t.upTo(15*time.Second), func() { t.Obstruct(name, Writable) })
		}
	case 2:
		t.Repeat(60, 3*time.Millisecond, func() { t.Annotate(name) })
	case 3:
		t.Repeat(20, 5*time.Millisecond, func() { t.edit(name) })
	default:
		t.Repeat(10, 0, func() { t.create(hostile) })
	}
}

// changeLink is an administrator's change, with no regard for the grants.
func (t *tenants) changeLink() {
	if name := pick(t.World, meshLinks[:min(len(meshLinks), t.paths+1)]...); t.chance(0.2) {
		t.DeleteLink(name)
	} else {
		t.SetLink(t.link(name, fmt.Sprintf("%dG", t.random.IntN(11))))
	}
}

// Repeat has something happen some number of times, at a steady pace.
func (w *World) Repeat(times int, every time.Duration, happen func()) {
	if times > 0 {
		happen()
		w.After(every, func() { w.Repeat(times-1, every, happen) })
	}
}
