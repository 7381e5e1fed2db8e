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

func changed(event Event, changes ...func(*v1alpha1.PathReservation)) Event {
	r := event.Reservation.DeepCopy()
	for _, change := range changes {
		change(r)
	}
	return Event{Reservation: r}
}

func TestEachRuleOfBookingCanBeBroken(t *testing.T) {
	type res = v1alpha1.PathReservation
	slot := func(start, end int64, reason v1alpha1.Reason) func(*res) {
		return func(r *res) {
			r.Status.Reason, r.Status.Grant.StartTime, r.Status.Grant.EndTime = reason, *cluster.At(time.Unix(start, 0)), cluster.At(time.Unix(end, 0))
		}
	}
	lasting := func(r *res) { r.Spec.Duration = &metav1.Duration{Duration: 10 * time.Second} }
	open := func(r *res) {
		r.Status.Conditions = []metav1.Condition{{Type: v1alpha1.ConditionActive, Reason: string(v1alpha1.ReasonWindowOpen)}}
	}
	asked, granted := life("flexible", "6G", 10, 50)
	asked, granted = changed(asked, lasting), changed(granted, lasting, slot(10, 20, v1alpha1.ReasonFits))
	later := changed(granted, slot(30, 40, v1alpha1.ReasonRescheduled))
	holder, holderIn := life("holder", "6G", 10, 20)
	outage := Event{Link: cluster.Link("l", "10G")}
	outage.Link.Spec.Outages = []v1alpha1.Outage{{EndTime: cluster.At(time.Unix(25, 0))}}
	lost := changed(rejected(holder, ""), func(r *res) { r.Status.Reason = v1alpha1.ReasonLinkOutage })

	circuit := func(path, back []v1alpha1.LinkName, selector *v1alpha1.LinkSelector) []Event {
		ends := func(r *res) {
			r.Spec.Path, r.Spec.From, r.Spec.To, r.Spec.Bidirectional, r.Spec.LinkSelector = nil, "x", "y", true, selector
		}
		return []Event{changed(holder, ends), changed(holderIn, ends, func(r *res) { r.Status.Grant.Path, r.Status.Grant.ReturnPath = path, back })}
	}
	there, back, narrow := []v1alpha1.LinkName{"x--y"}, []v1alpha1.LinkName{"y--x"}, []v1alpha1.LinkName{"y--x--2"}

	for name, tc := range map[string]struct {
		events []Event
		want   error
	}{
		"a slot":                     {[]Event{asked, granted}, nil},
		"a short slot":               {[]Event{asked, changed(granted, slot(10, 19, v1alpha1.ReasonFits))}, ErrMisbooked},
		"a slot out of range":        {[]Event{asked, changed(granted, slot(45, 55, v1alpha1.ReasonFits))}, ErrMisbooked},
		"a move for a newcomer":      {[]Event{asked, granted, holder, later, holderIn}, nil},
		"a move for an outage":       {[]Event{asked, granted, outage, later}, nil},
		"a move for nothing":         {[]Event{asked, granted, later}, ErrChanged},
		"a move once open":           {[]Event{asked, changed(granted, open), outage, later}, ErrMisbooked},
		"refusal beside a free slot": {[]Event{holder, holderIn, asked, rejected(asked, "")}, ErrNeedless},
		"refusal within an outage":   {[]Event{outage, holder, lost}, nil},
		"refusal with no outage":     {[]Event{holder, lost}, ErrNeedless},
		"a grant lost to an outage":  {[]Event{holder, holderIn, outage, lost}, ErrChanged},
		"both ways":                  {circuit(there, back, nil), nil},
		"one way":                    {circuit(there, nil, nil), ErrMisbooked},
		"no room on the way back":    {circuit(there, narrow, nil), ErrOverbooked},
		"links that are not picked":  {circuit(there, back, &v1alpha1.LinkSelector{MatchLabels: map[string]v1alpha1.LabelValue{"a": "b"}}), ErrMisbooked},
	} {
		links := []Event{{Link: cluster.Link("l", "10G")}, {Link: cluster.Link("x--y", "10G")}, {Link: cluster.Link("y--x", "10G")}, {Link: cluster.Link("y--x--2", "1G")}}
		if err := Defaults.Check(slices.Concat(links, tc.events)); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}
