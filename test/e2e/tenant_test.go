package e2e_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// asTenant ends a command of someone who may use the namespace team, and read Links.
const asTenant = " -n team --as tenant"

func TestATenantsQuestions(t *testing.T) {
	t.Parallel()
	e := InProcess(t)
	e.Quotas(cluster.Quota("team", 0, "", "3G"), cluster.Quota("other", 0, "", "7G"))
	e.Do("create rolebinding tenant -n team --clusterrole=wayleave-tenant --user=tenant")
	e.Do("create clusterrolebinding links --clusterrole=wayleave-link-viewer --user=tenant")
	e.Run("the load ahead", testTheLoadAhead)
	e.Run("past the timeline's reach", testPastTheTimeline)
	e.Run("advice", testAdvice)
	e.Run("what was held", testWhatWasHeld)
}

func heldBy(count int32) func(*v1alpha1.LinkStatus) bool {
	return func(s *v1alpha1.LinkStatus) bool { return s.Holders == count }
}

func lacks(e *Env, output, text string) {
	e.T.Helper()
	if strings.Contains(output, text) {
		e.T.Errorf("want no %q in:\n%s", text, output)
	}
}

func testTheLoadAhead(e *Env) {
	e.Links("10G", "ahead")
	e.Do("wayleave reserve secret -n other --path ahead --bandwidth 9G --cost 50 --start +72h --for 24h")
	e.AwaitLink("ahead", heldBy(1))
	lacks(e, e.Do("get link ahead -o yaml"+asTenant), "secret")

	const dry = "wayleave reserve dry --dry-run --path ahead --bandwidth 5G --for 2h"
	e.Says(e.Do(dry+asTenant), "team/dry fits")
	e.Refused(e.Try(dry+" --start +80h"+asTenant), "may or may not be admitted", "only 1G is free", "earliest start", e.Do("get pres secret -n other -o jsonpath={.spec.endTime}"))
	e.Refused(e.Try("wayleave reserve clash --path ahead --bandwidth 5G --start +80h --for 2h"+asTenant), "Rejected")
	e.Says(e.Do("wayleave explain pres/clash"+asTenant), "It now has 0 of 10G reserved", "1G or less")
	// The first day is left out, since its half hours pass.
	later := func(calendar string) string {
		_, days, _ := strings.Cut(calendar, "10G\n")
		return days
	}
	if tenants, admins := e.Do("wayleave calendar ahead"+asTenant), e.Do("wayleave calendar ahead"); later(tenants) != later(admins) || !strings.Contains(later(tenants), "▇▇") {
		e.T.Errorf("the tenant sees:\n%s\nand an administrator:\n%s", tenants, admins)
	}

	e.Says(strings.Join(strings.Fields(e.Do("get pres secret -n other")), " "), "READY ACTIVE", "Fits True False")
	e.Says(e.Do("wayleave top ahead"), "other", "secret")
	e.Says(e.Do("wayleave top ahead"+asTenant), "1 holder(s) in other namespaces")
	e.Refused(e.Try("wayleave top nowhere"), `"nowhere" not found`)
}

func testPastTheTimeline(e *Env) {
	e.Links("10G", "busy")
	first := time.Now().Add(time.Hour)
	const bookings = v1alpha1.MaxTimelineSteps/2 + 1
	for i := range bookings {
		r := cluster.Reservation("other", fmt.Sprintf("hourly-%d", i), "9G", 1, "busy")
		start := first.Add(time.Duration(i) * time.Hour)
		r.Spec.StartTime, r.Spec.EndTime = cluster.At(start), cluster.At(start.Add(time.Minute))
		e.Create(r)
	}
	e.AwaitLink("busy", heldBy(bookings))
	const dry = "wayleave reserve dry --dry-run --path busy --start +100h --for 1h "
	e.Refused(e.Try(dry+"--bandwidth 5G"+asTenant), "it is not known whether it fits", "link busy shows its load only until")
	e.Says(e.Do(dry+"--bandwidth 1G"+asTenant), "fits")
	e.Says(e.Do(dry+"--bandwidth 5G"), "fits")
	e.Says(e.Do("wayleave calendar busy"+asTenant), "????  at least 1G", "where the timeline in the Link's status ends")
}

func testAdvice(e *Env) {
	e.Links("10G", "firm")
	e.Do("wayleave reserve firm -n other --path firm --bandwidth 7G --for 2h --guaranteed")
	e.Do("wayleave reserve borrower -n other --path firm --bandwidth 3G --for 2h --cost 100")
	e.AwaitLink("firm", heldBy(2))
	e.Says(e.Do("wayleave top firm"), "guaranteed")
	refused := func(name, flags string) string {
		e.Refused(e.Try("wayleave reserve "+name+" --path firm --for 1h "+flags+asTenant), "Rejected")
		return e.Do("wayleave explain " + name + asTenant)
	}

	advice := refused("blocked", "--bandwidth 4G")
	e.Says(advice, "A higher cost would not help", "with guaranteed: true and a bandwidth of 3G")
	lacks(e, advice, "with a higher cost")
	times := regexp.MustCompile(`to start at (\S+) and end at \S+Z`).FindStringSubmatch(advice)
	if times == nil {
		e.T.Fatalf("no time is suggested in:\n%s", advice)
	}
	e.Do("wayleave reserve later --path firm --for 1h --bandwidth 4G --start " + times[1] + asTenant)

	e.Says(refused("cheap", "--bandwidth 3G"), "with a higher cost.", "with guaranteed: true, which")
	e.Do("annotate namespace team wayleave.dev/max-cost=70")
	e.Eventually(func() error { return has(e.Do("wayleave explain cheap"+asTenant), "with a higher cost, up to 70") })
	lacks(e, e.Do("wayleave explain cheap -n team"), "a cost of about")

	e.Do("create rolebinding blind -n team --clusterrole=wayleave-tenant --user=blind")
	const blind = "wayleave explain blocked -n team --as blind"
	e.Says(e.Do(blind), "A higher cost would not help", "guaranteed: true and a bandwidth of 3G, if the guaranteed share in quota share")
	e.Do("wayleave reserve share --path firm --for 1h --bandwidth 3G --guaranteed" + asTenant)
	lacks(e, e.Do(blind), "guaranteed: true")
}

func has(output, text string) error {
	if !strings.Contains(output, text) {
		return fmt.Errorf("want %q in:\n%s", text, output)
	}
	return nil
}

func testWhatWasHeld(e *Env) {
	e.Links("10G", "billed")
	e.Do("create namespace billed")
	released := e.Decide(cluster.Reservation("billed", "released", "4G", 5, "billed"), v1alpha1.ReasonFits)
	start := released.Status.Grant.StartTime
	before := time.Now().Truncate(time.Second)
	e.Must(e.Patch(released, `{"spec": {"endTime": "2001-01-01T00:00:00Z"}}`))
	last := e.Await(released, v1alpha1.ReasonEnded).Status.LastGrant
	if last == nil || last.Bandwidth.String() != "4G" || !last.StartTime.Equal(&start) || last.EndTime.Time.Before(before) || last.EndTime.After(time.Now()) {
		e.T.Errorf("it last held %+v", last)
	}
	e.Says(e.Do("wayleave explain released -n billed"), "It last held 4G on billed")
	page := e.Do("wayleave report -n billed -o -")
	e.Says(page, "<h2>What happened</h2>", "<b>1</b> got their bandwidth, <b>0</b> were refused", "did not happen", "<td>randomized</td><td>0</td><td>0</td><td>0</td>")

	victim, unopened := cluster.Reservation("billed", "victim", "6G", 1, "billed"), cluster.Reservation("billed", "unopened", "4G", 1, "billed")
	unopened.Spec.StartTime = cluster.At(time.Now().Add(time.Hour))
	e.Decide(victim, v1alpha1.ReasonFits)
	e.Decide(unopened, v1alpha1.ReasonFits)
	e.Decide(cluster.Reservation("billed", "preemptor", "10G", 100, "billed"), v1alpha1.ReasonPreemptedOthers)
	if e.Await(victim, v1alpha1.ReasonPreempted).Status.LastGrant == nil || e.Await(unopened, v1alpha1.ReasonPreempted).Status.LastGrant != nil {
		e.T.Errorf("the victims last held %+v and %+v", victim.Status.LastGrant, unopened.Status.LastGrant)
	}
	// A replay no longer sees why those two were preempted.
	e.Do("delete pres preemptor -n billed")
	e.Says(e.Do("wayleave report -n billed -o -"), "<b>2</b> were preempted", "<td>randomized</td><td>0</td><td>0</td><td>0</td>")
}
