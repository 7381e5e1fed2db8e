package wayleavetest_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/pkg/wayleavetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error that says %q", err, text)
	}
}

func link(name, capacity string) *v1alpha1.Link {
	return &v1alpha1.Link{ObjectMeta: metav1.ObjectMeta{Name: name}, Spec: v1alpha1.LinkSpec{Capacity: resource.MustParse(capacity)}}
}

func reservation(namespace, name string, link v1alpha1.LinkName, bandwidth string, cost int64) *v1alpha1.PathReservation {
	return &v1alpha1.PathReservation{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name},
		Spec:       v1alpha1.PathReservationSpec{Path: []v1alpha1.LinkName{link}, Bandwidth: resource.MustParse(bandwidth), Cost: cost},
	}
}

func merge(patch string) client.Patch { return client.RawPatch(types.MergePatchType, []byte(patch)) }

// await reads an object again until a condition holds.
func await(t *testing.T, e *wayleavetest.Environment, object client.Object, done func() bool) {
	t.Helper()
	if err := wait.PollUntilContextTimeout(t.Context(), 20*time.Millisecond, time.Minute, true, func(ctx context.Context) (bool, error) {
		err := e.Client.Get(ctx, client.ObjectKeyFromObject(object), object)
		return done(), err
	}); err != nil {
		t.Fatalf("%v: %+v", err, object)
	}
}

func decide(t *testing.T, e *wayleavetest.Environment, r *v1alpha1.PathReservation, want v1alpha1.Reason) *v1alpha1.PathReservation {
	t.Helper()
	must(t, e.Client.Create(t.Context(), r))
	await(t, e, r, func() bool { return r.Status.Reason == want })
	return r
}

func TestDefaultInstallation(t *testing.T) {
	t.Parallel()
	e := wayleavetest.Start(t)

	t.Run("it starts empty", func(t *testing.T) {
		var links v1alpha1.LinkList
		if must(t, e.Client.List(t.Context(), &links)); len(links.Items) > 0 {
			t.Errorf("got %+v", links.Items)
		}
	})
	t.Run("the admission policy limits metadata", func(t *testing.T) {
		r := reservation("default", "padded", "any", "1G", 1)
		r.Annotations = map[string]string{"padding": strings.Repeat("x", 40_000)}
		wantError(t, e.Client.Create(t.Context(), r), "may take 32768")
	})
	t.Run("a costlier reservation preempts", func(t *testing.T) {
		must(t, e.Client.Create(t.Context(), link("contended", "1G")))
		victim := decide(t, e, reservation("default", "victim", "contended", "1G", 1), v1alpha1.ReasonFits)
		decide(t, e, reservation("default", "rival", "contended", "1G", 100), v1alpha1.ReasonPreemptedOthers)
		await(t, e, victim, func() bool {
			return victim.Status.Reason == v1alpha1.ReasonPreempted && strings.Contains(e.Log(), "default/victim")
		})
	})
	t.Run("only the controller writes decisions", func(t *testing.T) {
		must(t, e.Client.Create(t.Context(), link("guarded", "1G")))
		r := decide(t, e, reservation("default", "guarded", "guarded", "1G", 1), v1alpha1.ReasonFits)
		wantError(t, e.Client.Status().Patch(t.Context(), r, merge(`{"status":{"message":"mine"}}`)), "only the controller may change")
	})
	t.Run("a forced shrink uses up its annotation", func(t *testing.T) {
		l := link("shrinking", "1G")
		must(t, e.Client.Create(t.Context(), l))
		r := decide(t, e, reservation("default", "holder", "shrinking", "1G", 1), v1alpha1.ReasonFits)
		must(t, e.Client.Patch(t.Context(), l, merge(`{"metadata":{"annotations":{"wayleave.dev/allow-preemption":"true"}},"spec":{"capacity":"1M"}}`)))
		if metav1.HasAnnotation(l.ObjectMeta, v1alpha1.AllowPreemptionAnnotation) {
			t.Errorf("got the annotations %v", l.Annotations)
		}
		await(t, e, r, func() bool { return r.Status.Reason == v1alpha1.ReasonCapacityReduced })
	})
	// For the race detector, this has the webhook read its view while the informers change it.
	t.Run("parallel arrivals fill a link exactly", func(t *testing.T) {
		const clients, each, fit = 8, 5, 10
		l := link("busy", fmt.Sprint(fit, "G"))
		must(t, e.Client.Create(t.Context(), l))
		var (
			all      [clients * each]*v1alpha1.PathReservation
			creating sync.WaitGroup
		)
		for c := range clients {
			creating.Go(func() {
				for i := c * each; i < (c+1)*each; i++ {
					all[i] = reservation("default", fmt.Sprint("busy-", i), "busy", "1G", 1)
					growth := merge(fmt.Sprintf(`{"spec":{"capacity":"%dG"}}`, fit+1))
					if err := errors.Join(e.Client.Create(t.Context(), all[i]), e.Client.Patch(t.Context(), l.DeepCopy(), growth, client.DryRunAll)); err != nil {
						t.Error(err)
					}
				}
			})
		}
		creating.Wait()
		admitted := 0
		for _, r := range all {
			await(t, e, r, func() bool { return r.Status.Phase == v1alpha1.PhaseAdmitted || r.Status.Phase.Final() })
			if r.Status.Phase == v1alpha1.PhaseAdmitted {
				admitted++
			}
		}
		if admitted != fit {
			t.Errorf("%d are admitted, want %d", admitted, fit)
		}
	})
}

func TestOptions(t *testing.T) {
	t.Parallel()
	var controlPlane *envtest.Environment
	e := wayleavetest.Start(t,
		wayleavetest.WithPolicy(wayleavetest.FirstCome),
		wayleavetest.WithMaxCost(500),
		wayleavetest.WithRequireQuota(),
		wayleavetest.WithQuotas(&v1alpha1.ReservationQuota{
			ObjectMeta: metav1.ObjectMeta{Namespace: "team", Name: "limit"},
			Spec:       v1alpha1.ReservationQuotaSpec{Links: []v1alpha1.LinkQuota{{Bandwidth: new(resource.MustParse("2G"))}}},
		}),
		wayleavetest.WithShaping(),
		wayleavetest.WithEnvtest(func(environment *envtest.Environment) { controlPlane = environment }),
	)
	must(t, e.Client.Create(t.Context(), link("narrow", "1G")))
	must(t, e.Client.Create(t.Context(), link("wide", "10G")))

	t.Run("policy", func(t *testing.T) {
		decide(t, e, reservation("team", "first", "narrow", "1G", 1), v1alpha1.ReasonFits)
		decide(t, e, reservation("team", "second", "narrow", "1G", 100), v1alpha1.ReasonInsufficientCapacity)
	})
	t.Run("highest cost", func(t *testing.T) {
		wantError(t, e.Client.Create(t.Context(), reservation("team", "costly", "wide", "1G", 501)), "500")
	})
	t.Run("quotas", func(t *testing.T) {
		wantError(t, e.Client.Create(t.Context(), reservation("default", "stranger", "wide", "1G", 1)), "ReservationQuota")
		decide(t, e, reservation("team", "within", "wide", "2G", 1), v1alpha1.ReasonFits)
		decide(t, e, reservation("team", "beyond", "wide", "1G", 1), v1alpha1.ReasonQuotaExceeded)
	})
	t.Run("shaping", func(t *testing.T) {
		pod := &corev1.Pod{
			ObjectMeta: metav1.ObjectMeta{Namespace: "team", Name: "sender", Labels: map[string]string{v1alpha1.ReservationLabel: "gated"}},
			Spec:       corev1.PodSpec{Containers: []corev1.Container{{Name: "main", Image: "none"}}},
		}
		if must(t, e.Client.Create(t.Context(), pod)); len(pod.Spec.SchedulingGates) != 1 {
			t.Fatalf("got the gates %v", pod.Spec.SchedulingGates)
		}
		must(t, e.Client.Create(t.Context(), link("shaped", "1G")))
		decide(t, e, reservation("team", "gated", "shaped", "1G", 1), v1alpha1.ReasonFits)
		await(t, e, pod, func() bool { return len(pod.Spec.SchedulingGates) == 0 })
	})
	t.Run("another user", func(t *testing.T) {
		user, err := controlPlane.AddUser(envtest.User{Name: "nobody"}, nil)
		must(t, err)
		stranger, err := client.New(user.Config(), client.Options{Scheme: e.Client.Scheme()})
		must(t, err)
		wantError(t, stranger.Create(t.Context(), link("mine", "1G")), "forbidden")
	})
}

func TestNewWithNoStreamingLists(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	e, err := wayleavetest.New(ctx, wayleavetest.WithEnvtest(func(environment *envtest.Environment) {
		environment.ControlPlane.GetAPIServer().Configure().Set("feature-gates", "WatchList=false")
	}))
	cancel()
	must(t, err)
	t.Cleanup(func() { must(t, e.Stop()) })

	must(t, e.Client.Create(t.Context(), link("l", "1G")))
	decide(t, e, reservation("default", "r", "l", "1G", 1), v1alpha1.ReasonFits)
	must(t, e.Stop())
	wantError(t, e.Client.List(t.Context(), &v1alpha1.LinkList{}), "connection refused")
}

func TestMissingAssetsAreExplained(t *testing.T) {
	for assets, want := range map[string]string{"": "set KUBEBUILDER_ASSETS", t.TempDir(): "from KUBEBUILDER_ASSETS"} {
		t.Setenv("KUBEBUILDER_ASSETS", assets)
		_, err := wayleavetest.New(t.Context())
		wantError(t, err, want)
	}
}
