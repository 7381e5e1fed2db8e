package conditions_test

import (
	"testing"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

const now ledger.Instant = 1000

// reported returns a Link whose condition Shaped has had its status for some seconds.
func reported(reason v1alpha1.Reason, seconds ledger.Instant) *v1alpha1.Link {
	shaped := metav1.Condition{Type: v1alpha1.ConditionShaped, Status: metav1.ConditionFalse, Reason: string(reason), LastTransitionTime: *convert.Time(now - seconds)}
	if reason == v1alpha1.ReasonInForce {
		shaped.Status = metav1.ConditionTrue
	}
	return &v1alpha1.Link{Spec: v1alpha1.LinkSpec{Shaping: &v1alpha1.Shaping{}}, Status: v1alpha1.LinkStatus{Conditions: []metav1.Condition{shaped}}}
}

func edited(link *v1alpha1.Link) *v1alpha1.Link {
	link.Generation++
	return link
}

func holding(e conditions.Enforcement, path ...v1alpha1.LinkName) v1alpha1.PathReservationStatus {
	grant := &v1alpha1.Grant{Path: path, Bandwidth: resource.MustParse("1M")}
	return conditions.Refreshed(v1alpha1.PathReservationStatus{Phase: v1alpha1.PhaseAdmitted, Grant: grant}, conditions.Activity{}, e, now)
}

func TestEnforcementAt(t *testing.T) {
	var (
		absent       conditions.Enforcement
		enforced     = conditions.Enforcement{Reason: v1alpha1.ReasonLinksShaped}
		aFaulty      = conditions.Enforcement{Reason: v1alpha1.ReasonShapingNotInForce, Message: "the shaping of link a is not in force"}
		bUnshaped    = conditions.Enforcement{Reason: v1alpha1.ReasonShapingNotConfigured, Message: "link b has no spec.shaping"}
		wasEnforced  = holding(enforced, "a", "b")
		shaped, bare = reported(v1alpha1.ReasonInForce, 0), &v1alpha1.Link{}
		applying     = reported(v1alpha1.ReasonApplying, 10)
		unreported   = &v1alpha1.Link{Spec: shaped.Spec}
	)
	const never = ledger.Forever
	for name, tc := range map[string]struct {
		a, b   *v1alpha1.Link
		stored v1alpha1.PathReservationStatus
		want   conditions.Enforcement
		until  ledger.Instant
	}{
		"all are shaped":                     {a: shaped, b: shaped, want: enforced, until: never},
		"one has no shaping":                 {shaped, bare, wasEnforced, bUnshaped, never},
		"the first fault is named":           {reported(v1alpha1.ReasonKernelError, 0), bare, wasEnforced, aFaulty, never},
		"an edit is being applied":           {applying, shaped, wasEnforced, enforced, now + 20},
		"an agent restarts":                  {reported(v1alpha1.ReasonAgentNotReady, 29), applying, wasEnforced, enforced, now + 1},
		"an agent stays away":                {reported(v1alpha1.ReasonAgentNotReady, 30), shaped, wasEnforced, aFaulty, never},
		"an edit is not reported on":         {edited(shaped.DeepCopy()), shaped, wasEnforced, enforced, never},
		"a link is deleted":                  {nil, shaped, wasEnforced, enforced, never},
		"a brief fault hides no lasting one": {applying, bare, wasEnforced, bUnshaped, now + 20},
		"a brief fault keeps it false":       {applying, shaped, holding(aFaulty, "a", "b"), aFaulty, now + 20},
		"a faulty link is edited":            {edited(reported(v1alpha1.ReasonKernelError, 0)), bare, holding(aFaulty, "a", "b"), aFaulty, never},
		"admitted during a brief fault":      {a: applying, b: applying, want: aFaulty, until: now + 20},
		"admitted just after an edit":        {a: edited(shaped.DeepCopy()), b: shaped, want: aFaulty, until: never},
		"admitted before any report":         {a: unreported, b: shaped, want: aFaulty, until: never},
		"moved during a brief fault":         {applying, shaped, holding(enforced, "c", "b"), aFaulty, now + 20},
		"stored with shaping off":            {applying, shaped, holding(absent, "a", "b"), aFaulty, now + 20},
	} {
		t.Run(name, func(t *testing.T) {
			status, links := holding(absent, "a", "b"), map[ledger.LinkName]*v1alpha1.Link{"a": tc.a, "b": tc.b}
			got, until := conditions.EnforcementAt(now, &status, &tc.stored, func(name ledger.LinkName) *v1alpha1.Link { return links[name] })
			if got != tc.want || until != tc.until {
				t.Errorf("got %v until %d, want %v until %d", got, until, tc.want, tc.until)
			}
		})
	}
}
