package e2e_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func labels(count int) map[string]string {
	all := map[string]string{}
	for i := range count {
		all[fmt.Sprint("l", i)] = ""
	}
	return all
}

func TestSizeIsLimitedWithNoWebhook(t *testing.T) {
	t.Parallel()
	e := Installed(t)
	e.Must(e.RemoveWebhook(t.Context()))
	e.Must(e.RemoveMetadataLimit(t.Context()))
	early := Ask("early", "1G", 1, "l")
	early.Labels, early.Finalizers = labels(12_000), []string{"example.com/teardown"}
	selective := Between("selective", "1G", 1, "a", "b")
	selective.Spec.LinkSelector = cluster.LargestSelector(0)
	for i := range selective.Spec.LinkSelector.MatchExpressions {
		values := &selective.Spec.LinkSelector.MatchExpressions[i].Values
		*values = slices.Repeat(*values, 16)
	}
	e.Create(early, selective)
	e.Do("apply --server-side --force-conflicts -k config/default")
	e.Must(e.RemoveWebhook(t.Context()))

	try := func(set func(*v1alpha1.PathReservation)) error {
		r := Ask("r", "1G", 1, "l")
		set(r)
		return e.Client.Create(t.Context(), r, client.DryRunAll)
	}
	annotate := func(text string) func(*v1alpha1.PathReservation) {
		return func(r *v1alpha1.PathReservation) { r.Annotations = map[string]string{"k": text} }
	}
	e.Eventually(func() error {
		if err := try(annotate(strings.Repeat("x", 250_000))); err == nil || !strings.Contains(err.Error(), "may take") {
			return errors.Join(errors.New("the limit is not enforced"), err)
		}
		return nil
	})
	e.Must(try(func(*v1alpha1.PathReservation) {}))
	e.Must(try(annotate(strings.Repeat("x", 32767))))
	e.Must(try(func(r *v1alpha1.PathReservation) { r.Labels = labels(256) }))
	e.Refused(try(annotate(strings.Repeat("x", 32768))), "take 32769 bytes, and may take 32768")
	e.Refused(try(annotate(strings.Repeat("ü", 20_000))), "take 40001 bytes")
	e.Refused(try(func(r *v1alpha1.PathReservation) { r.Labels = labels(12_000) }), "has 12000 labels", "may have 256")
	e.Refused(try(func(r *v1alpha1.PathReservation) { r.Labels, r.Finalizers = labels(256), []string{"example.com/a"} }), "has 257")
	e.Refused(try(func(r *v1alpha1.PathReservation) {
		r.OwnerReferences = []metav1.OwnerReference{{APIVersion: "v1", Kind: "Pod", Name: strings.Repeat("x", 40_000), UID: "u"}}
	}), "may take 32768")

	for _, field := range []string{"startTime", "endTime"} {
		_, err := apply(e, "PathReservation", "timed", `path: [l], bandwidth: 1G, `+field+`: "2040-01-01T00:00:00.`+strings.Repeat("0", 44)+`Z"`)
		e.Refused(err, "may have 64 characters")
	}
	_, err := apply(e, "PathReservation", "timed", `path: [l], bandwidth: 1G, endTime: "2040-01-01T00:00:00.123456789+01:00"`)
	e.Must(err)

	selecting := func(change func(*v1alpha1.LinkSelector)) error {
		return try(func(r *v1alpha1.PathReservation) {
			r.Spec.Path, r.Spec.From, r.Spec.To, r.Spec.LinkSelector = nil, "a", "b", cluster.LargestSelector(0)
			change(r.Spec.LinkSelector)
		})
	}
	e.Must(selecting(func(*v1alpha1.LinkSelector) {}))
	e.Must(selecting(func(s *v1alpha1.LinkSelector) { *s = v1alpha1.LinkSelector{} }))
	e.Refused(selecting(func(s *v1alpha1.LinkSelector) { s.MatchExpressions[3].Key += "x" }), "2049 bytes", "may have 64 values and 2048 bytes")
	e.Refused(selecting(func(s *v1alpha1.LinkSelector) { s.MatchLabels = map[string]v1alpha1.LabelValue{"a": "bc"} }), "has 65 values, and 2051 bytes")
	e.Refused(selecting(func(s *v1alpha1.LinkSelector) { *s = *selective.Spec.LinkSelector }), "has 1024 values")
	pathOf := func(length int) func(*v1alpha1.PathReservation) {
		return func(r *v1alpha1.PathReservation) {
			r.Spec.Path = nil
			for i := range 64 {
				r.Spec.Path = append(r.Spec.Path, v1alpha1.LinkName(fmt.Sprintf("%0*d", length, i)))
			}
		}
	}
	e.Must(try(pathOf(64)))
	e.Refused(try(pathOf(65)), "take 4160 bytes, and may take 4096")

	applyWith := func(metadata string) error {
		manifest := "---\n{apiVersion: wayleave.dev/v1alpha1, kind: PathReservation, metadata: {name: applied, " + metadata + "}, spec: {path: [l], bandwidth: 1G}}"
		_, err := e.Kubectl(t.Context(), manifest, "apply", "--server-side", "-f", "-")
		return err
	}
	for _, metadata := range []string{
		`labels: {a: b}, annotations: {a: b}, finalizers: [example.com/a], ownerReferences: [{apiVersion: v1, kind: Pod, name: p, uid: u}]`,
		`labels: {}, annotations: {}, finalizers: [], ownerReferences: []`,
		`labels: {a: null}, annotations: {a: null}`,
		`labels: null`,
	} {
		e.Must(applyWith(metadata))
	}
	// Before 1.33, one null keeps the API server from checking the length of any label. Only the policy does then.
	e.Refused(applyWith("labels: {a: null, b: "+strings.Repeat("x", 40_000)+"}"), "is invalid")

	// One that was stored earlier can be edited and deleted, but cannot grow.
	e.Must(e.Patch(early, `{"spec":{"cost":2}}`))
	e.Must(e.Patch(selective, `{"spec":{"cost":2}}`))
	e.Refused(e.Patch(early, `{"metadata":{"labels":{"more":""}}}`), "may have 256")
	e.Refused(e.Patch(early, `{"metadata":{"labels":{"l0":"longer"}}}`), "may take 32768")
	e.Delete(early)
	e.Must(e.Patch(early, `{"metadata":{"finalizers":null}}`))
	e.StartLeader(cluster.PodOptions{})
	e.Links("10G", "a--b")
	e.Await(selective, v1alpha1.ReasonFits)
}
