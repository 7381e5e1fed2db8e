package install_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/controller-runtime/pkg/client"
	strictjson "sigs.k8s.io/json"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/fixture"
	. "wayleave.dev/wayleave/test/harness"
)

func TestWhatEachReleaseStoredOpensWhole(t *testing.T) {
	t.Parallel()
	t.Run(string(fixture.First), func(t *testing.T) { open(t, fixture.First).StillCounted() })
	t.Run(string(fixture.Latest), func(t *testing.T) {
		e := open(t, fixture.Latest)
		e.StillCounted()
		e.FeaturesStillCounted()
	})
}

// open starts a controller on what a release stored, and checks that nothing of it changes.
func open(t *testing.T, release fixture.Release) *Env {
	e := Installed(t)
	e.Do("create namespace " + QuotaNamespace)
	objects, err := release.Load(t.Context(), e.Cluster)
	e.Must(err)
	e.Loaded()

	stored, phases := Reservations{}, map[v1alpha1.Phase]bool{}
	for key, text := range objects {
		var want unstructured.Unstructured
		e.Must(json.Unmarshal(text, &want))
		got := want.DeepCopy()
		e.Must(e.Client.Get(t.Context(), client.ObjectKeyFromObject(got), got))
		want.SetResourceVersion(got.GetResourceVersion())
		if diff := cmp.Diff(want.Object, got.Object); diff != "" {
			t.Errorf("the API server changes %s:\n%s", key, diff)
		}

		typed, err := e.Client.Scheme().New(want.GroupVersionKind())
		e.Must(err)
		if unknown, err := strictjson.UnmarshalStrict(text, typed); err != nil || len(unknown) > 0 {
			t.Errorf("decoding %s: %v %v", key, err, unknown)
		}
		if r, ok := typed.(*v1alpha1.PathReservation); ok {
			stored[r.Name], phases[r.Status.Phase] = r, true
		}
	}
	if len(phases) != 4 {
		t.Fatalf("the fixture has only the phases %v", phases)
	}

	// The preemptions still count against quotas, however old the fixture is.
	e.Settings.RejectedMemory = 100 * 365 * 24 * time.Hour
	e.StartLeader(cluster.PodOptions{Args: []string{"--rejected-memory=" + e.Settings.RejectedMemory.String()}})
	e.Must(e.WaitForWebhook(t.Context()))
	e.Unchanged(stored)
	for _, r := range stored {
		e.Must(e.Patch(r, `{"metadata":{"labels":{"still":"writable"}}}`))
	}
	return e
}
