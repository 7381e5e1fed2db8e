package controllers

import (
	"testing"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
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
