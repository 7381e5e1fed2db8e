package leader

import (
	"testing"

	"k8s.io/apimachinery/pkg/types"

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
		f := newFeed[*v1alpha1.Link](nil, lister{})
		for _, s := range tc.seen {
			link := &v1alpha1.Link{}
			link.UID, link.ResourceVersion = s.uid, s.version
			f.add(decider.Sighting[*v1alpha1.Link]{Object: link, Deleted: s.deleted})
		}
		if got := f.reflects(listed, listVersion); got != tc.want {
			t.Errorf("%s: got %t, want %t", name, got, tc.want)
		}
	}
}
