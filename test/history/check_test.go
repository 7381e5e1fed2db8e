package history

import (
	"errors"
	"slices"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// life returns the creation of a reservation on link "l", and its admission.
func life(name, bandwidth string, start, end int64) (created, admitted Event) {
	r := cluster.Reservation("default", name, bandwidth, 1, "l")
	if name == "b" {
		r.Spec.Cost = 2
	}
	r.UID, r.Generation = types.UID(name), 1
	r.Spec.StartTime, r.Spec.EndTime = cluster.At(time.Unix(start, 0)), cluster.At(time.Unix(end, 0))
	held := r.DeepCopy()
	held.Status = v1alpha1.PathReservationStatus{Phase: v1alpha1.PhaseAdmitted, ObservedGeneration: 1, Grant: &v1alpha1.Grant{
		Path: r.Spec.Path, Bandwidth: r.Spec.Bandwidth, Cost: r.Spec.Cost, StartTime: *r.Spec.StartTime, EndTime: r.Spec.EndTime,
	}}
	return Event{Reservation: r}, Event{Reservation: held}
}

func rejected(created Event, by types.UID) Event {
	r := created.Reservation.DeepCopy()
	r.Status = v1alpha1.PathReservationStatus{
		Phase: v1alpha1.PhaseRejected, Reason: v1alpha1.ReasonInsufficientCapacity,
		Bottleneck: &v1alpha1.Bottleneck{Link: "l", Time: *r.Spec.StartTime},
	}
	if by != "" {
		r.Status.Reason, r.Status.PreemptedBy = v1alpha1.ReasonPreempted, &v1alpha1.Preemptor{UID: by, Generation: 1}
	}
	return Event{Reservation: r}
}

func TestEachPromiseCanBeBroken(t *testing.T) {
	a, aIn := life("a", "6G", 0, 10)
	b, bIn := life("b", "6G", 0, 10)
	later, laterIn := life("later", "6G", 10, 20)
	small, smallIn := life("small", "1G", 0, 10)
	edit, longer := life("a", "6G", 0, 15)
	edit.Reservation.Status = aIn.Reservation.Status
	edit.Reservation.Generation, longer.Reservation.Generation, longer.Reservation.Status.ObservedGeneration = 2, 2, 2
	_, smaller := life("a", "5G", 0, 10)
	twin, twinIn := life("twin", "6G", 0, 10)
	routed, routedIn := life("routed", "5G", 0, 10)
	routed.Reservation.Spec.Path, routed.Reservation.Spec.From, routed.Reservation.Spec.To = nil, "x", "y"
	routedIn.Reservation.Spec = routed.Reservation.Spec
	detour := func(capacity string) []Event {
		return []Event{{Link: cluster.Link("x--z", "10G")}, {Link: cluster.Link("z--y", capacity)}, routed}
	}
	moved := routedIn.Reservation.DeepCopy()
	moved.Status.Reason, moved.Status.Grant.Path = v1alpha1.ReasonRerouted, []v1alpha1.LinkName{"x--z", "z--y"}
	alone := func(capacity string, then ...Event) []Event {
		return slices.Concat([]Event{{Reservation: aIn.Reservation, Deleted: true}}, detour(capacity), []Event{routedIn}, then)
	}
	grown := smallIn.Reservation.DeepCopy()
	grown.Generation, grown.Spec.Bandwidth = 2, a.Reservation.Spec.Bandwidth
	late, lateIn := life("late", "3G", 0, 10)
	shrunk := func(event Event) Event {
		r := event.Reservation.DeepCopy()
		r.Generation, r.Spec.Bandwidth = 2, smaller.Reservation.Spec.Bandwidth
		return Event{Reservation: r}
	}

	for name, tc := range map[string]struct {
		events []Event
		want   error
	}{
		"preemption":                             {[]Event{b, rejected(a, "b"), bIn}, nil},
		"refusal":                                {[]Event{b, rejected(b, "")}, nil},
		"windows that touch":                     {[]Event{later, laterIn}, nil},
		"extension":                              {[]Event{edit, longer}, nil},
		"admission before victim":                {[]Event{b, bIn, rejected(a, "b")}, ErrOverbooked},
		"extension into a booking":               {[]Event{later, laterIn, edit, longer}, ErrOverbooked},
		"shrink left unrepaired":                 {[]Event{{Link: cluster.Link("l", "5G")}}, ErrOverbooked},
		"refusal with room":                      {[]Event{later, rejected(later, "")}, ErrNeedless},
		"a victim too many":                      {[]Event{small, smallIn, b, rejected(a, "b"), rejected(small, "b"), bIn}, ErrNeedless},
		"refused preemptor":                      {[]Event{b, rejected(a, "b"), rejected(b, "")}, ErrNeedless},
		"victim after its preemptor":             {[]Event{small, smallIn, rejected(a, "small")}, ErrNeedless},
		"a tie lost by the incumbent":            {[]Event{twin, rejected(a, "twin"), twinIn}, ErrNeedless},
		"refusal with no free route":             {append(detour("4G"), rejected(routed, "")), nil},
		"refusal beside a free route":            {append(detour("5G"), rejected(routed, "")), ErrNeedless},
		"preemption beside a free route":         {append(detour("5G"), rejected(a, "routed"), routedIn), ErrNeedless},
		"a move for a newcomer":                  {alone("5G", b, Event{Reservation: moved}, bIn), nil},
		"a move for nobody":                      {alone("5G", Event{Reservation: moved}), ErrChanged},
		"a victim with no free route":            {alone("4G", b, rejected(routed, "b"), bIn), nil},
		"a victim that could have moved":         {alone("5G", b, rejected(routed, "b"), bIn), ErrNeedless},
		"a shrink stored early":                  {[]Event{shrunk(aIn), shrunk(smaller)}, nil},
		"a victim of a growth that it never got": {[]Event{small, smallIn, {Reservation: grown}, late, rejected(Event{Reservation: grown}, "late"), lateIn}, ErrNeedless},
		"revival":                                {[]Event{b, rejected(b, ""), b}, ErrRevived},
		"grant withdrawn":                        {[]Event{a}, ErrChanged},
		"grant altered":                          {[]Event{smaller}, ErrChanged},
	} {
		if err := Defaults.Check(slices.Concat([]Event{{Link: cluster.Link("l", "10G")}, a, aIn}, tc.events)); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}
