package linkstatus

import (
	"testing"

	"k8s.io/apimachinery/pkg/api/resource"

	"wayleave.dev/wayleave/api/v1alpha1"
)

func TestTrafficIsRewrittenOnlyWhenItChangesMaterially(t *testing.T) {
	traffic := func(total, video string) *v1alpha1.Traffic {
		all := &v1alpha1.Traffic{Total: resource.MustParse(total)}
		if video != "" {
			all.Senders = []v1alpha1.Sender{{UID: "video", Rate: resource.MustParse(video)}}
		}
		return all
	}
	for name, tc := range map[string]struct {
		shown, measured *v1alpha1.Traffic
		rewritten       bool
	}{
		"steady":                 {traffic("90M", "60M"), traffic("95M", "57M"), false},
		"background noise":       {traffic("100k", ""), traffic("900k", "2k"), false},
		"the total falls":        {traffic("90M", "60M"), traffic("70M", "60M"), true},
		"a small holder starts":  {traffic("90M", ""), traffic("90M", "50k"), true},
		"a holder stops":         {traffic("90M", "60M"), traffic("90M", ""), true},
		"the first measurement":  {nil, traffic("0", ""), true},
		"the agents fall silent": {traffic("90M", "60M"), nil, true},
	} {
		link := &v1alpha1.Link{Spec: v1alpha1.LinkSpec{Shaping: &v1alpha1.Shaping{LineRate: resource.MustParse("100M")}}, Status: v1alpha1.LinkStatus{Traffic: tc.shown}}
		if got := trafficToShow(link, tc.measured); (got == tc.measured) != tc.rewritten {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
