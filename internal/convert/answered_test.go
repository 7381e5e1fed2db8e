package convert_test

import (
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
)

func TestAnsweredGoesByTheStart(t *testing.T) {
	hour := func(n int) *metav1.Time { return &metav1.Time{Time: time.Date(2100, 1, 1, n, 0, 0, 0, time.UTC)} }
	// The grant is always from 2 to 4.
	for name, tc := range map[string]struct {
		start, end      *metav1.Time
		hours           int
		opened, refused bool
		want            int64
	}{
		"a slot":                 {start: hour(1), end: hour(9), hours: 2, want: 1},
		"the whole of its range": {start: hour(2), end: hour(4), hours: 1, want: -1},
		"out of its range":       {start: hour(3), end: hour(9), hours: 2, want: -1},
		"a length":               {hours: 2, opened: true, want: 1},
		"an earlier start":       {start: hour(1), end: hour(4), want: -1},
		"admitted late":          {start: hour(1), end: hour(4), opened: true, want: 1},
		"a refused time":         {start: hour(1), end: hour(3), opened: true, refused: true, want: 1},
		"set back":               {start: hour(2), end: hour(4), refused: true, want: -1},
	} {
		r := &v1alpha1.PathReservation{
			ObjectMeta: metav1.ObjectMeta{Generation: 1},
			Spec:       v1alpha1.PathReservationSpec{StartTime: tc.start, EndTime: tc.end},
			Status:     v1alpha1.PathReservationStatus{ObservedGeneration: 1, Grant: &v1alpha1.Grant{Cost: 1, StartTime: *hour(2), EndTime: hour(4)}},
		}
		if tc.hours > 0 {
			r.Spec.Duration = &metav1.Duration{Duration: time.Duration(tc.hours) * time.Hour}
		}
		if !tc.opened {
			r.Status.Conditions = []metav1.Condition{{Type: v1alpha1.ConditionActive, Reason: string(v1alpha1.ReasonScheduled)}}
		}
		if tc.refused {
			r.Status.Conditions = append(r.Status.Conditions, metav1.Condition{
				Type: v1alpha1.ConditionResized, Status: metav1.ConditionFalse, Reason: string(v1alpha1.ReasonRescheduleRefused),
			})
		}
		if got := convert.Answered(r); got != tc.want {
			t.Errorf("%s: got %d, want %d", name, got, tc.want)
		}
	}
}

func TestAnswered(t *testing.T) {
	end := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
	// The grant is always 5G until the end, at a cost of 10.
	for name, tc := range map[string]struct {
		generation, observed int64
		bandwidth            string
		later                time.Duration
		dearer               int64
		refused              bool
		want                 int64
	}{
		"granted":                               {generation: 2, observed: 2, bandwidth: "5000M", later: time.Second / 2, want: 2},
		"refused growth":                        {generation: 2, observed: 2, bandwidth: "6G", refused: true, want: 2},
		"an edit":                               {generation: 3, observed: 2, bandwidth: "6G", refused: true, want: 2},
		"restored":                              {generation: 1, observed: 4, bandwidth: "5G", want: 1},
		"restored refused growth":               {generation: 1, observed: 4, bandwidth: "6G", refused: true, want: 1},
		"restored refused extension":            {generation: 1, observed: 4, bandwidth: "5G", later: time.Hour, refused: true, want: 1},
		"backed up before growth was decided":   {generation: 1, observed: 1, bandwidth: "6G", want: -1},
		"backed up before a shrink was decided": {generation: 1, observed: 4, bandwidth: "4G", later: time.Hour, refused: true, want: -1},
		"backed up before an early end":         {generation: 1, observed: 1, bandwidth: "5G", later: -time.Hour, want: -1},
		"backed up before a new cost":           {generation: 1, observed: 1, bandwidth: "5G", dearer: 1, want: -1},
		"backed up as the spec was set back":    {generation: 1, observed: 2, bandwidth: "5G", refused: true, want: -1},
		"edited since the restore":              {generation: 2, observed: 4, bandwidth: "7G", refused: true, want: -1},
		"edited up to the old generation":       {generation: 2, observed: 2, bandwidth: "7G", want: -1},
	} {
		r := &v1alpha1.PathReservation{
			ObjectMeta: metav1.ObjectMeta{Generation: tc.generation},
			Spec:       v1alpha1.PathReservationSpec{Bandwidth: resource.MustParse(tc.bandwidth), Cost: 10 + tc.dearer, EndTime: &metav1.Time{Time: end.Add(tc.later)}},
			Status: v1alpha1.PathReservationStatus{
				Phase: v1alpha1.PhaseAdmitted, ObservedGeneration: tc.observed,
				Grant: &v1alpha1.Grant{Bandwidth: resource.MustParse("5G"), Cost: 10, StartTime: metav1.Time{Time: end.AddDate(-1, 0, 0)}, EndTime: &metav1.Time{Time: end}},
			},
		}
		if tc.refused {
			r.Status.Conditions = []metav1.Condition{{Type: v1alpha1.ConditionResized, Status: metav1.ConditionFalse}}
		}
		if got := convert.Answered(r); got != tc.want {
			t.Errorf("%s: got %d, want %d", name, got, tc.want)
		}
	}
}
