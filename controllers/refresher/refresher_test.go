package refresher

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"
	clocktesting "k8s.io/utils/clock/testing"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/client/fake"
	"sigs.k8s.io/controller-runtime/pkg/event"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// reported returns a Link whose condition Shaped has just got some reason.
func reported(reason v1alpha1.Reason, message string) *v1alpha1.Link {
	shaped := metav1.Condition{Type: v1alpha1.ConditionShaped, Status: metav1.ConditionFalse, Reason: string(reason), Message: message, LastTransitionTime: metav1.NewTime(now)}
	if reason == v1alpha1.ReasonInForce {
		shaped.Status = metav1.ConditionTrue
	}
	return &v1alpha1.Link{
		ObjectMeta: metav1.ObjectMeta{Name: "l"}, Spec: v1alpha1.LinkSpec{Shaping: &v1alpha1.Shaping{}}, Status: v1alpha1.LinkStatus{Conditions: []metav1.Condition{shaped}},
	}
}

// TestRequests counts even the writes that an API server would not store, because they change nothing or conflict.
func TestRequests(t *testing.T) {
	scheme := runtime.NewScheme()
	if err := v1alpha1.AddToScheme(scheme); err != nil {
		t.Fatal(err)
	}
	for name, tc := range map[string]struct {
		shaped          v1alpha1.Reason
		edited, deleted bool
		writes          int32
		requeueAfter    time.Duration
	}{
		"up to date":                  {shaped: v1alpha1.ReasonInForce},
		"a brief fault":               {shaped: v1alpha1.ReasonApplying, requeueAfter: 30 * time.Second},
		"a lasting fault":             {shaped: v1alpha1.ReasonKernelError, writes: 1},
		"an edit awaits its decision": {shaped: v1alpha1.ReasonKernelError, edited: true},
		"a deletion is pending":       {shaped: v1alpha1.ReasonKernelError, edited: true, deleted: true, writes: 1},
	} {
		t.Run(name, func(t *testing.T) {
			var writes atomic.Int32
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				writes.Add(1)
				w.WriteHeader(http.StatusConflict)
			}))
			defer server.Close()
			mgr, err := ctrl.NewManager(&rest.Config{Host: server.URL}, ctrl.Options{})
			if err != nil {
				t.Fatal(err)
			}
			api, err := statuses.NewClient(mgr)
			if err != nil {
				t.Fatal(err)
			}
			bandwidth := resource.MustParse("1M")
			r := &v1alpha1.PathReservation{
				ObjectMeta: metav1.ObjectMeta{Namespace: "default", Name: "r", Generation: 1, Finalizers: []string{"example.com/keep"}},
				Spec:       v1alpha1.PathReservationSpec{Bandwidth: bandwidth, Cost: 1},
				Status: v1alpha1.PathReservationStatus{
					Phase: v1alpha1.PhaseAdmitted, ObservedGeneration: 1,
					Grant:      &v1alpha1.Grant{Path: []v1alpha1.LinkName{"l"}, Bandwidth: bandwidth, Cost: 1, StartTime: metav1.NewTime(now)},
					Conditions: []metav1.Condition{{Type: v1alpha1.ConditionEnforced, Status: metav1.ConditionTrue, Reason: string(v1alpha1.ReasonLinksShaped)}},
				},
			}
			if tc.edited {
				r.Generation++
			}
			if tc.deleted {
				r.DeletionTimestamp = new(metav1.NewTime(now))
			}
			f := refresher{
				cache: fake.NewClientBuilder().WithScheme(scheme).WithObjects(r, reported(tc.shaped, "")).Build(),
				api:   api, clock: clocktesting.NewFakePassiveClock(now), pacer: pace.NewActivity().NewPacer(1), shaping: true,
			}
			result, err := f.Reconcile(t.Context(), ctrl.Request{NamespacedName: client.ObjectKeyFromObject(r)})
			if err != nil || writes.Load() != tc.writes || result.RequeueAfter != tc.requeueAfter {
				t.Errorf("got %d writes, a requeue after %s and the error %v; want %d and %s", writes.Load(), result.RequeueAfter, err, tc.writes, tc.requeueAfter)
			}
		})
	}
}

func TestFaultChanged(t *testing.T) {
	for name, tc := range map[string]struct {
		before, after *v1alpha1.Link
		want          bool
	}{
		"still shaped":        {reported(v1alpha1.ReasonInForce, "on a"), reported(v1alpha1.ReasonInForce, "on a, b"), false},
		"another cause":       {reported(v1alpha1.ReasonKernelError, "this"), reported(v1alpha1.ReasonForeignQdisc, "that"), false},
		"a fault begins":      {reported(v1alpha1.ReasonInForce, ""), reported(v1alpha1.ReasonKernelError, ""), true},
		"brief, then lasting": {reported(v1alpha1.ReasonApplying, ""), reported(v1alpha1.ReasonKernelError, ""), true},
	} {
		if got := faultChanged(event.UpdateEvent{ObjectOld: tc.before, ObjectNew: tc.after}); got != tc.want {
			t.Errorf("%s: got %t, want %t", name, got, tc.want)
		}
	}
}
