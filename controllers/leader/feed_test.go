package leader

import (
	"context"
	"testing"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
)

func TestAFeedIsFreshOnlyOnceItReflectsTheList(t *testing.T) {
	type seen struct {
		uid     types.UID
		version string
		deleted bool
	}
	listed, listVersion := map[types.UID]string{"a": "9"}, "20"
	for name, tc := range map[string]struct {
		seen []seen
		want bool
	}{
		"the same":                 {[]seen{{"a", "9", false}}, true},
		"changed since":            {[]seen{{"a", "21", false}}, true},
		"deleted since":            {[]seen{{"a", "8", false}, {"a", "21", true}}, true},
		"another created since":    {[]seen{{"a", "9", false}, {"b", "100", false}}, true},
		"creation not yet seen":    {nil, false},
		"change not yet seen":      {[]seen{{"a", "8", false}}, false},
		"deletion not yet seen":    {[]seen{{"a", "9", false}, {"b", "3", false}}, false},
		"an earlier deletion seen": {[]seen{{"a", "9", false}, {"b", "3", false}, {"b", "4", true}}, true},
	} {
		f := newFeed[*v1alpha1.Link](nil, nil, v1alpha1.LinkKind)
		for _, s := range tc.seen {
			link := &v1alpha1.Link{}
			link.UID, link.ResourceVersion = s.uid, s.version
			f.add(decider.Event[*v1alpha1.Link]{Object: link, Deleted: s.deleted})
		}
		if got := f.reflects(listed, listVersion); got != tc.want {
			t.Errorf("%s: got %t, want %t", name, got, tc.want)
		}
	}
}

// pagedReader serves the page that a continue token names.
type pagedReader struct {
	client.Reader
	pages map[string]metav1.PartialObjectMetadataList
}

func (r pagedReader) List(_ context.Context, list client.ObjectList, options ...client.ListOption) error {
	*list.(*metav1.PartialObjectMetadataList) = r.pages[new(client.ListOptions).ApplyOptions(options).Continue]
	return nil
}

func TestAListCoversEveryPage(t *testing.T) {
	page := func(uid types.UID, version, next string) metav1.PartialObjectMetadataList {
		return metav1.PartialObjectMetadataList{
			ListMeta: metav1.ListMeta{ResourceVersion: "9", Continue: next},
			Items:    []metav1.PartialObjectMetadata{{ObjectMeta: metav1.ObjectMeta{UID: uid, ResourceVersion: version}}},
		}
	}
	reader := pagedReader{pages: map[string]metav1.PartialObjectMetadataList{"": page("a", "1", "next"), "next": page("b", "2", "")}}
	got, version, err := newFeed[*v1alpha1.Link](nil, reader, v1alpha1.LinkKind).list(t.Context())
	if diff := cmp.Diff(map[types.UID]string{"a": "1", "b": "2"}, got); diff != "" || version != "9" || err != nil {
		t.Errorf("got version %q and error %v\n%s", version, err, diff)
	}
}
