package e2e_test

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func TestQuotas(t *testing.T) {
	t.Parallel()
	e := Running(t, "--require-quota", "--max-cost=500")
	e.Settings.RequireQuota = true
	e.Run("the recipe", func(e *Env) { e.Follow("recipes/sharing.md") })
	e.Says(e.Do("get pres live -n video -o jsonpath={.status.grant}"), `"guaranteed":true`)
	e.Run("the plugin", testQuotasInThePlugin)
	e.Run("schema", testQuotaSchema)
	e.Run("status", testQuotaStatus)
	e.Run("edits", testEditsUnderAQuota)

	e.Run("tenants only read it", func(e *Env) {
		e.Says(e.Do("get rquota -n batch --as batch-lead"), "TOTAL COST", "FULLEST LINK", "share")
		for _, command := range []string{"delete rquota share", `patch rquota share --type=merge -p {"spec":{"totalCost":999}}`} {
			e.Refused(e.Try(command+" -n batch --as batch-lead"), "forbidden")
		}
	})
	e.Run("the webhook refuses what can never fit", func(e *Env) {
		for flags, want := range map[string]string{
			"-n video --bandwidth 10G --for 1h":             "quota share sets bandwidth to 9G, and this needs 10G",
			"-n video --bandwidth 4G --for 1h --guaranteed": "sets guaranteed to 3G",
			"-n video --bandwidth 1G":                       "maxDuration to 24h, and this has no endTime",
			"-n video --bandwidth 1G --for 1h --cost 101":   "totalCost to 100",
			"-n video --bandwidth 1G --for 1h --cost 501":   "--max-cost",
			"-n kube-public --bandwidth 1G":                 "has no ReservationQuota",
		} {
			e.Refused(e.Try("wayleave reserve never --path uplink "+flags), "denied the request", want)
		}
		e.Refused(e.Try(`patch pres live -n video --type=merge -p {"spec":{"guaranteed":false}}`), "only bandwidth, cost, startTime, endTime and duration")
	})
	e.Run("a malformed selector closes", func(e *Env) {
		q := cluster.Quota("typo", 0, "1G", "")
		q.Spec.Links[0].Selector = &v1alpha1.LinkSelector{MatchLabels: map[string]v1alpha1.LabelValue{"not a key": "wan"}}
		e.Quotas(q)
		if ready := meta.FindStatusCondition(q.Status.Conditions, v1alpha1.ConditionReady); ready.Status != metav1.ConditionFalse {
			e.T.Errorf("got %+v", ready)
		}
		e.Refused(e.Client.Create(t.Context(), cluster.Reservation("typo", "r", "1k", 1, "uplink")), "spec.links[0].selector", "not a key")
	})
}

// testQuotasInThePlugin goes on from the recipe.
func testQuotasInThePlugin(e *Env) {
	e.Do("create clusterrolebinding links --clusterrole=wayleave-link-viewer --user=batch-lead")
	e.Links("100G", "spare")
	e.Do("wayleave reserve ordinary -n batch --path spare --for 1h --bandwidth 1k")
	for _, as := range []string{"", " --as batch-lead"} {
		const dry = "wayleave reserve dry -n batch --dry-run --path uplink --for 1h "
		e.Refused(e.Try(dry+"--bandwidth 1G --guaranteed"+as), "quota share sets guaranteed to 3G, the namespace holds 3G, and this needs 1G more")
		e.Refused(e.Try(dry+"--bandwidth 1G --cost 100 -o json"+as), `"limit": "totalCost"`, "holds 1, and this needs 100 more")
	}
	e.Refused(e.Try("wayleave reserve greedy -n batch --path uplink --for 1h --bandwidth 7G"), "QuotaExceeded")
	e.Says(e.Do("wayleave explain greedy -n batch"), "4G or less", "to start at", "sets bandwidth to 9G, the namespace holds 3G")
	e.Says(e.Do("wayleave explain greedy -n batch --as batch-lead"), "sets bandwidth to 9G, the namespace holds 3G")
	e.Says(e.Do("wayleave explain more -n batch"), "there is free capacity now")

	if own := e.Do("wayleave top --by-namespace uplink -n batch --as batch-lead"); !strings.Contains(own, "3G/9G") || strings.Contains(own, "video") {
		e.T.Errorf("got %s", own)
	}
	e.Says(e.Do("wayleave top --by-namespace -o json"), `"guaranteedShare": 3000000000`)
	e.Refused(e.Try("wayleave top --by-namespace nowhere"), `no Link "nowhere"`)
	e.Says(e.Do("wayleave report -o -"), "Rejected cost by namespace", "<td>batch</td>")
}

func testQuotaSchema(e *Env) {
	for spec, want := range map[string]string{
		"totalCost: -1": "spec.totalCost", "maxDuration: 1d": "a week is 168h", "maxAdvance: -1h": "spec.maxAdvance", `maxDuration: ""`: "spec.maxDuration",
		"maxDuration: 9999999h": "spec.maxDuration", "links: [{bandwidth: 100m}]": "did you mean M?", "links: [{guaranteed: -1}]": "negative",
		"links: [{bandwidth: -1G}]":                                         "spec.links[0].bandwidth",
		`links: [{bandwidth: 1G, guaranteed: "1e999999999"}]`:               "guaranteed",
		"links: [{selector: {matchExpressions: [{key: a, operator: In}]}}]": "need values",
		"links: [{selector: {matchExpressions: [{key: a, operator: Is}]}}]": `"In"`,
	} {
		_, err := apply(e, "ReservationQuota", "bad", spec)
		e.Refused(err, want)
	}
	// The longest that the schema lets through must still be one that the controller can decode.
	_, err := apply(e, "ReservationQuota", "longest", "maxDuration: 999999.9h9999999m999999999s, links: [{bandwidth: 0, guaranteed: '9e99'}]")
	e.Must(err)
	e.Do("apply -f " + cluster.Root("config", "samples", "quotas"))
	e.Do("wait --for=condition=Ready rquota --all")
}

func testQuotaStatus(e *Env) {
	names := []string{"l1", "l2", "l3", "l4", "l5", "l6", "l7"}
	e.Links("10G", names...)
	q := cluster.Quota("wide", 50, "8G", "6G")
	q.Spec.MaxDuration = &metav1.Duration{Duration: 2 * time.Hour}
	e.Quotas(q, cluster.Quota("other", 0, "", "5G"))
	start := time.Now().Add(time.Hour).Truncate(time.Second)
	for _, name := range names {
		r := cluster.Reservation("wide", name, name[1:]+"G", 2, v1alpha1.LinkName(name))
		r.Spec.StartTime, r.Spec.EndTime, r.Spec.Guaranteed = cluster.At(start), cluster.At(start.Add(90*time.Minute)), name == "l6"
		e.Decide(r, v1alpha1.ReasonFits)
	}
	var fullest []v1alpha1.LinkUse
	for _, name := range []string{"l6", "l7", "l5", "l4", "l3"} {
		fullest = append(fullest, v1alpha1.LinkUse{Link: v1alpha1.LinkName(name), Bandwidth: resource.MustParse(name[1:] + "G")})
	}
	fullest[0].Guaranteed = fullest[0].Bandwidth
	e.AwaitQuota(q, func(s *v1alpha1.ReservationQuotaStatus) bool { return s.GrantedCost == 12 })
	want := v1alpha1.ReservationQuotaStatus{
		GrantedCost: 12, LongestWindow: "1h30m", FullestLink: "l6: 6G of 6G guaranteed", ObservedGeneration: 1, Conditions: q.Status.Conditions,
		Links: []v1alpha1.LinkQuotaStatus{{LinksInUse: 7, Fullest: fullest}},
	}
	if diff := cmp.Diff(want, q.Status, cmp.Comparer(resource.Quantity.Equal)); diff != "" {
		e.T.Error(diff)
	}

	overpromised := func(s *v1alpha1.LinkStatus) bool {
		return meta.IsStatusConditionTrue(s.Conditions, v1alpha1.ConditionOverpromised)
	}
	e.AwaitLink("l6", func(s *v1alpha1.LinkStatus) bool {
		return overpromised(s) && s.Guaranteed.String() == "6G" && s.Promised.String() == "11G"
	})
	e.Delete(cluster.Quota("other", 0, "", ""))
	e.AwaitLink("l6", func(s *v1alpha1.LinkStatus) bool { return !overpromised(s) && s.Promised.String() == "6G" })
}

func testEditsUnderAQuota(e *Env) {
	e.Links("10G", "edited")
	q := cluster.Quota("editor", 10, "5G", "")
	e.Quotas(q)
	r := e.Decide(cluster.Reservation("editor", "r", "3G", 5, "edited"), v1alpha1.ReasonFits)
	e.Decide(cluster.Reservation("editor", "neighbour", "2G", 5, "edited"), v1alpha1.ReasonFits)
	for _, spec := range []string{`{"bandwidth":"4G"}`, `{"bandwidth":"2G","cost":6}`} {
		e.Must(e.Patch(r, `{"spec":`+spec+`}`))
		e.Await(r, v1alpha1.ReasonGrowthRefused)
		if resized := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionResized); resized.Reason != string(v1alpha1.ReasonQuotaExceeded) {
			e.T.Errorf("got %+v", resized)
		}
	}
	if grant := r.Status.Grant; grant.Bandwidth.String() != "2G" || grant.Cost != 5 {
		e.T.Errorf("got %+v", grant)
	}

	e.Must(e.Patch(q, `{"spec":{"totalCost":1,"links":[{"bandwidth":"1k"}]}}`))
	e.AwaitQuota(q, func(s *v1alpha1.ReservationQuotaStatus) bool { return s.FullestLink == "edited: 4G of 1k" })
	e.Must(e.Patch(r, `{"spec":{"bandwidth":"1G","cost":4}}`))
	e.Await(r, v1alpha1.ReasonResized)
}
