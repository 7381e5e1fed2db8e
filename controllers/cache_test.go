package controllers

import (
	"context"
	"testing"

	"github.com/google/go-cmp/cmp"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	toolscache "k8s.io/client-go/tools/cache"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/watcher"
)

func TestTheCacheKeepsOnlyTheMetadataThatIsRead(t *testing.T) {
	read := metav1.ObjectMeta{
		Namespace: "team", Name: "r", UID: "uid", ResourceVersion: "7", Generation: 2,
		CreationTimestamp: metav1.Unix(1, 0), DeletionTimestamp: new(metav1.Unix(2, 0)),
	}
	full := read
	full.GenerateName, full.Labels, full.Finalizers = "r-", map[string]string{"a": "b"}, []string{"example.com/f"}
	full.Annotations = map[string]string{"padding": "x", v1alpha1.MaxCostAnnotation: "5"}
	full.OwnerReferences, full.ManagedFields = []metav1.OwnerReference{{Name: "o"}}, []metav1.ManagedFieldsEntry{{Manager: "m"}}
	capped, labelled := read, read
	labelled.Labels = full.Labels
	capped.Annotations = map[string]string{v1alpha1.MaxCostAnnotation: "5"}

	for name, tc := range map[string]struct {
		object metav1.ObjectMetaAccessor
		want   metav1.ObjectMeta
	}{
		"reservation": {&v1alpha1.PathReservation{ObjectMeta: full}, read},
		"link":        {&v1alpha1.Link{ObjectMeta: full}, labelled},
		"quota":       {&v1alpha1.ReservationQuota{ObjectMeta: full}, read},
		"namespace":   {&metav1.PartialObjectMetadata{ObjectMeta: full}, capped},
	} {
		if _, err := CacheOptions().DefaultTransform(tc.object); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(metav1.Object(&tc.want), tc.object.GetObjectMeta()); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}

func TestWithoutStreamingReservationsAreListedInSlimmedPages(t *testing.T) {
	const pages = 3
	var previous *v1alpha1.PathReservationList
	source := &toolscache.ListWatch{
		ListWithContextFunc: func(_ context.Context, options metav1.ListOptions) (runtime.Object, error) {
			if options.Limit != watcher.PageSize || options.ResourceVersion != "" {
				t.Errorf("got a list with the limit %d at version %q", options.Limit, options.ResourceVersion)
			}
			if previous != nil && previous.Items[0].Annotations != nil {
				t.Error("a page was requested while the previous one still had its annotations")
			}
			previous = &v1alpha1.PathReservationList{Items: []v1alpha1.PathReservation{{
				ObjectMeta: metav1.ObjectMeta{Name: "r" + options.Continue, Annotations: map[string]string{"padding": "x"}},
			}}}
			if next := options.Continue + "+"; len(next) < pages {
				previous.Continue = next
			}
			return previous, nil
		},
		WatchFuncWithContext: func(_ context.Context, options metav1.ListOptions) (watch.Interface, error) {
			if options.SendInitialEvents != nil {
				return nil, apierrors.NewBadRequest("streaming lists are turned off")
			}
			return watch.NewFake(), nil
		},
	}
	informer := CacheOptions().NewInformer(source, &v1alpha1.PathReservation{}, 0, nil)
	go informer.RunWithContext(t.Context())
	toolscache.WaitForCacheSync(t.Context().Done(), informer.HasSynced)
	if got := informer.GetStore().ListKeys(); len(got) != pages {
		t.Errorf("got %q, want one reservation from each of %d pages", got, pages)
	}
}
