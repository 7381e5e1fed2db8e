package history

import (
	"errors"
	"slices"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// altered returns some events, with the same change made to the reservation in each.
func altered(change func(*v1alpha1.PathReservation), events ...Event) []Event {
	events = slices.Clone(events)
	for i := range events {
		events[i].Reservation = events[i].Reservation.DeepCopy()
		change(events[i].Reservation)
	}
	return events
}

func TestTheSixthPromiseCanBeBroken(t *testing.T) {
	a, aIn := life("a", "6G", 0, 10)
	b, bIn := life("b", "6G", 0, 10)
	small, smallIn := life("small", "1G", 0, 10)
	later, laterIn := life("later", "6G", 10, 20)
	quota := func(totalCost int64, bandwidth, guaranteed string, changes ...func(*v1alpha1.ReservationQuotaSpec)) []Event {
		q := cluster.Quota("default", totalCost, bandwidth, guaranteed)
		for _, change := range changes {
			change(&q.Spec)
		}
		return []Event{{Quota: q}}
	}
	selecting := func(key string) func(*v1alpha1.ReservationQuotaSpec) {
		return func(spec *v1alpha1.ReservationQuotaSpec) {
			spec.Links[0].Selector = &v1alpha1.LinkSelector{MatchLabels: map[string]v1alpha1.LabelValue{key: "wan"}}
		}
	}
	lasting := func(spec *v1alpha1.ReservationQuotaSpec) {
		spec.MaxDuration = &metav1.Duration{Duration: 9 * time.Second}
	}
	ahead := func(spec *v1alpha1.ReservationQuotaSpec) {
		spec.MaxAdvance = &metav1.Duration{Duration: 9 * time.Second}
	}
	guaranteed := func(r *v1alpha1.PathReservation) { r.Spec.Guaranteed = true }
	foreign := func(r *v1alpha1.PathReservation) {
		if r.Namespace, r.Spec.Cost = "other", 3; r.Status.Grant != nil {
			r.Status.Grant.Cost = 3
		}
	}
	overQuota := func(r *v1alpha1.PathReservation) {
		r.Status.Reason, r.Status.Bottleneck = v1alpha1.ReasonQuotaExceeded, nil
	}
	both, displacing := []Event{a, aIn, small, smallIn}, slices.Concat(altered(foreign, a, aIn), []Event{b}, altered(foreign, rejected(a, "b")), []Event{bIn})

	for name, tc := range map[string]struct {
		events [][]Event
		want   error
	}{
		"at every limit":             {[][]Event{quota(2, "7G", ""), both}, nil},
		"bandwidth":                  {[][]Event{quota(0, "6G", ""), both}, ErrOverQuota},
		"the peak, and not the sum":  {[][]Event{quota(0, "6G", ""), {a, aIn, later, laterIn}}, nil},
		"a link that is not picked":  {[][]Event{quota(0, "6G", "", selecting("tier")), both}, nil},
		"a malformed selector":       {[][]Event{quota(0, "9G", "", selecting("not a key")), both}, ErrOverQuota},
		"cost":                       {[][]Event{quota(1, "", ""), both}, ErrOverQuota},
		"a quota that came later":    {[][]Event{both, quota(1, "1G", "")}, nil},
		"duration":                   {[][]Event{quota(0, "", "", lasting), both}, ErrOverQuota},
		"advance":                    {[][]Event{quota(0, "", "", ahead), {later, laterIn}}, ErrOverQuota},
		"a guarantee with no share":  {[][]Event{altered(guaranteed, a, aIn)}, ErrOverQuota},
		"a guarantee past its share": {[][]Event{quota(0, "", "6G"), altered(guaranteed, both...)}, ErrOverQuota},
		"a guarantee preempted": {
			[][]Event{quota(0, "", "6G"), altered(guaranteed, a, aIn), {b}, altered(guaranteed, rejected(a, "b")), {bIn}}, ErrGuarantee,
		},
		"displacing all that it may": {[][]Event{quota(3, "", ""), displacing}, nil},
		"displacing more":            {[][]Event{quota(2, "", ""), displacing}, ErrOverQuota},
		"a refusal at a limit":       {[][]Event{quota(0, "6G", ""), {a, aIn, small}, altered(overQuota, rejected(small, ""))}, nil},
		"a refusal within it":        {[][]Event{quota(2, "7G", ""), {a, aIn, small}, altered(overQuota, rejected(small, ""))}, ErrNeedless},
	} {
		if err := Defaults.Check(append([]Event{{Link: cluster.Link("l", "10G")}}, slices.Concat(tc.events...)...)); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}
