package e2e_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func TestClaims(t *testing.T) {
	t.Parallel()
	e := Running(t, "--max-cost=100")
	e.Run("giving way", testGivingWay)
	e.Run("a queue", testQueueOfRuns)
	e.Run("edits", testClaimEdits)
	e.Run("limits", testClaimLimits)
	e.Run("a guarantee", testGuaranteedClaim)
	e.Run("schema", testClaimSchema)
}

func awaitEvent(e *Env, claim, text string) {
	e.T.Helper()
	e.Eventually(func() error {
		if events := e.Do("events --for bwc/" + claim); !strings.Contains(events, text) {
			return fmt.Errorf("want %q in:\n%s", text, events)
		}
		return nil
	})
}

func testGivingWay(e *Env) {
	claim := cluster.Claim("default", "sync", "2G", 5, "wan")
	claim.Spec.MinBandwidth = new(resource.MustParse("500M"))
	pod := cluster.PodOf(claim, "replica")
	e.Create(pod)
	e.AwaitPodEvent(pod, "WaitingForClaim", "not found")
	e.Says(e.Do("wayleave explain pod/replica"), "until that claim is created")
	e.Create(claim)
	if status := e.AwaitClaim(claim, v1alpha1.ReasonLinkNotFound, "0"); meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionStalled) != nil {
		e.T.Errorf("a missing Link gives the conditions %+v", status.Conditions)
	}
	e.AwaitGated(pod, true)
	e.Links("10G", "wan")
	e.AwaitClaim(claim, v1alpha1.ReasonGranted, "2G")
	e.AwaitGated(pod, false)

	later := Ask("later", "9.5G", 100, "wan")
	later.Spec.StartTime, later.Spec.EndTime = cluster.At(time.Now().Add(time.Hour)), cluster.At(time.Now().Add(2*time.Hour))
	e.Decide(later, v1alpha1.ReasonPreemptedOthers)
	awaitEvent(e, "sync", "and then 500M")
	e.Delete(later)
	e.Eventually(func() error {
		var held int
		for _, r := range e.ReservationsOf(claim) {
			if grant := r.Status.Grant; grant != nil && grant.Bandwidth.Cmp(claim.Spec.Bandwidth) != 0 {
				return fmt.Errorf("%s still has %+v", r.Name, grant)
			} else if grant != nil && grant.EndTime == nil {
				held++
			}
		}
		if held != 1 {
			return fmt.Errorf("%d reservations hold the same time", held)
		}
		return nil
	})

	now := e.Decide(Ask("now", "9G", 100, "wan"), v1alpha1.ReasonPreemptedOthers)
	e.AwaitClaim(claim, v1alpha1.ReasonReduced, "1G")
	e.Says(e.Do("get bwc sync"), "2G", "1G", "Reduced", "True")
	e.Says(e.Do("wayleave explain sync"), "holds 1G of the 2G", "Preempted")
	e.Delete(now)
	e.AwaitClaim(claim, v1alpha1.ReasonGranted, "2G")

	e.Delete(claim)
	e.Eventually(func() error {
		if left := e.ReservationsOf(claim); len(left) > 0 {
			return fmt.Errorf("%s is left", left[0].Name)
		}
		return nil
	})
}

func testQueueOfRuns(e *Env) {
	e.Links("10G", "queue")
	blocker := Ask("blocker", "6G", 100, "queue")
	blocker.Spec.EndTime = cluster.At(time.Now().Add(time.Hour).Truncate(time.Second))
	e.Decide(blocker, v1alpha1.ReasonFits)
	claim := cluster.Claim("default", "jobs", "6G", 1, "queue")
	claim.Spec.Scope, claim.Spec.Duration, claim.Spec.Within = v1alpha1.ScopePerOwner, &metav1.Duration{Duration: time.Hour}, &metav1.Duration{Duration: 150 * time.Minute}
	e.Create(claim)

	// Only the first fits in its time. No controller runs here, so the Jobs' pods are made by hand.
	var pods []*corev1.Pod
	for i, name := range []string{"first", "second"} {
		pod := cluster.PodOf(claim, name+"-pod")
		job := &batchv1.Job{ObjectMeta: metav1.ObjectMeta{Namespace: "default", Name: name}}
		job.Spec.Template.Labels, job.Spec.Template.Spec = pod.Labels, *pod.Spec.DeepCopy()
		job.Spec.Template.Spec.RestartPolicy = corev1.RestartPolicyNever
		e.Create(job)
		e.AwaitClaim(claim, []v1alpha1.Reason{v1alpha1.ReasonIdle, v1alpha1.ReasonScheduled}[i], "0")
		e.Says(e.Do("wayleave explain job "+name), "it has no pods")
		pod.OwnerReferences = []metav1.OwnerReference{*metav1.NewControllerRef(job, batchv1.SchemeGroupVersion.WithKind("Job"))}
		e.Create(pod)
		slot := blocker.Spec.EndTime.Add(time.Duration(i) * time.Hour).UTC().Format(time.RFC3339)
		awaitEvent(e, "jobs", "Job/"+name+" waits until "+slot)
		e.Says(e.Do("wayleave explain job/"+name), "waits until "+slot)
		e.Says(e.Do("wayleave explain pod/"+pod.Name+" -o json"), `"until": "`+slot)
		pods = append(pods, pod)
	}
	e.AwaitPodEvent(pods[0], "WaitingForClaim", "has booked its bandwidth from")

	e.Delete(blocker)
	e.AwaitGated(pods[0], false)
	e.Eventually(func() error {
		if runs := e.AwaitClaim(claim, v1alpha1.ReasonScheduled, "6G").Runs; !strings.Contains(fmt.Sprint(runs[0].Next, runs[1].Next), "nil") ||
			time.Until(nextOf(runs).StartTime.Time) > time.Hour+time.Minute {
			return fmt.Errorf("the runs are %+v", runs)
		}
		return nil
	})
	e.AwaitGated(pods[1], true)
}

func nextOf(runs []v1alpha1.Run) *v1alpha1.Slot {
	if runs[0].Next != nil {
		return runs[0].Next
	}
	return runs[1].Next
}

func testClaimEdits(e *Env) {
	e.Links("10G", "edited")
	claim := cluster.Claim("default", "edited", "2G", 5, "edited")
	e.Create(claim, cluster.PodOf(claim, "edited"))
	e.AwaitClaim(claim, v1alpha1.ReasonGranted, "2G")
	rival := e.Decide(Ask("rival", "7G", 100, "edited"), v1alpha1.ReasonFits)
	e.Must(e.Patch(claim, `{"spec":{"bandwidth":"3G","cost":7,"duration":"1h"}}`))
	e.AwaitClaim(claim, v1alpha1.ReasonGranted, "3G")
	e.Must(e.Patch(claim, `{"spec":{"bandwidth":"5G"}}`))
	e.AwaitClaim(claim, v1alpha1.ReasonReduced, "3G")
	e.Delete(rival)
	e.AwaitClaim(claim, v1alpha1.ReasonGranted, "5G")
	if made := e.ReservationsOf(claim); len(made) != 1 || made[0].Status.Grant.Cost != 7 || made[0].Status.Grant.EndTime.Sub(made[0].Status.Grant.StartTime.Time) != time.Hour {
		e.T.Errorf("the claim has the reservations %+v", made)
	}
	e.Do("label pod edited --overwrite " + v1alpha1.ClaimLabel + "=")
	e.AwaitClaim(claim, v1alpha1.ReasonEnding, "5G")
}

func testClaimLimits(e *Env) {
	e.Links("10G", "limited")
	e.Quotas(cluster.Quota("limited", 0, "3G", ""))
	claim := cluster.Claim("limited", "greedy", "5G", 101, "limited")
	claim.Spec.MinBandwidth = new(resource.MustParse("1G"))
	e.Create(claim, cluster.PodOf(claim, "greedy"))
	if status := e.AwaitClaim(claim, v1alpha1.ReasonCostAboveCap, "0"); !meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionStalled) || len(e.ReservationsOf(claim)) > 0 {
		e.T.Errorf("above the cap, the claim has the status %+v", status)
	}
	e.Do("annotate namespace limited " + v1alpha1.MaxCostAnnotation + "=200")
	e.AwaitClaim(claim, v1alpha1.ReasonReduced, "3G")

	both := cluster.PodOf(claim, "both")
	both.Labels[v1alpha1.ReservationLabel] = "other"
	e.EventuallyRefused(func() error { return e.Client.Create(e.T.Context(), both, client.DryRunAll) }, "but not both")
	e.Refused(e.Try("label pod greedy -n limited "+v1alpha1.ReservationLabel+"=other"), "but not both")
}

func testGuaranteedClaim(e *Env) {
	e.Links("10G", "shared")
	e.Quotas(cluster.Quota("firm", 0, "", "3G"))
	borrower := e.Decide(Ask("borrower", "10G", 100, "shared"), v1alpha1.ReasonFits)
	claim := cluster.Claim("firm", "stream", "4G", 1, "shared")
	claim.Spec.Guaranteed, claim.Spec.MinBandwidth = true, new(resource.MustParse("1G"))
	e.Create(claim, cluster.PodOf(claim, "stream"))
	e.AwaitClaim(claim, v1alpha1.ReasonReduced, "3G")
	e.Await(borrower, v1alpha1.ReasonPreempted)
}

func testClaimSchema(e *Env) {
	for spec, want := range map[string]string{
		`path: [a], bandwidth: 1G, minBandwidth: 2G`:         "cannot be more than bandwidth",
		`path: [a], bandwidth: 1G, minBandwidth: 500m`:       "did you mean 500M",
		`path: [a], bandwidth: 1G, minBandwidth: 1.2.3G`:     "as a number",
		`path: [a], bandwidth: 10Gbps, minBandwidth: 1G`:     "no unit",
		`path: [a], bandwidth: 1G, within: 1h`:               "needs a duration",
		`path: [a], bandwidth: 1G, duration: 2h, within: 1h`: "cannot be shorter than duration",
		`path: [a], bandwidth: 1G, duration: 2h, within: 1d`: "a day is 24h",
		`path: [a], bandwidth: 1G, duration: 0s`:             "from 1s to 87600h",
		`path: [a], from: x, to: z, bandwidth: 1G`:           "set either path",
		`path: [a, a], bandwidth: 1G`:                        "twice",
		`path: [a], bandwidth: 1G, scope: Job`:               "PerOwner",
	} {
		_, err := e.Kubectl(e.T.Context(), "---\n{apiVersion: wayleave.dev/v1alpha1, kind: BandwidthClaim, metadata: {name: c}, spec: {"+spec+"}}", "create", "--dry-run=server", "-f", "-")
		if e.Refused(err, want); strings.Contains(err.Error(), "evaluating rule") {
			e.T.Errorf("a rule could not be evaluated for %s: %v", spec, err)
		}
	}
	e.Refused(e.Client.Create(e.T.Context(), cluster.Claim("default", strings.Repeat("x", 64), "1G", 1, "a")), "63 characters")

	// A claim can be edited, so the limits on size hold for edits too.
	claim := cluster.Claim("default", "grown", "1G", 1, "a")
	e.Create(claim)
	var path []string
	for i := range 20 {
		path = append(path, fmt.Sprintf(`"%s%d"`, strings.Repeat("x", 250), i))
	}
	e.Refused(e.Patch(claim, `{"spec":{"scope":"PerOwner"}}`), "cannot be changed")
	e.Refused(e.Patch(claim, `{"spec":{"path":[`+strings.Join(path, ",")+`]}}`), "may take 4096")
}
