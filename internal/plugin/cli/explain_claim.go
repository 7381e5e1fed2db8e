package cli

import (
	"context"
	"fmt"
	"slices"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/cli-runtime/pkg/printers"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// claimExplanation is the JSON output of explain for a claim, or for a pod or a Job that uses one.
type claimExplanation struct {
	Claim   string          `json:"claim"`
	Reason  v1alpha1.Reason `json:"reason"`
	Message string          `json:"message"`
	// Until is when the wait that Message describes ends, if that is known.
	Until        *metav1.Time     `json:"until,omitempty"`
	Runs         []v1alpha1.Run   `json:"runs,omitempty"`
	Reservations []runReservation `json:"reservations,omitempty"`
	Remedies     []string         `json:"remedies,omitempty"`

	subject string
}

// runReservation is one of the reservations that a claim has made.
type runReservation struct {
	Name    string          `json:"name"`
	Phase   v1alpha1.Phase  `json:"phase"`
	Reason  v1alpha1.Reason `json:"reason,omitempty"`
	Message string          `json:"message,omitempty"`
}

func (r runReservation) String() string {
	if r.Reason == "" {
		return fmt.Sprintf("%s is %s.", r.Name, r.Phase)
	}
	return fmt.Sprintf("%s is %s (%s): %s.", r.Name, r.Phase, r.Reason, r.Message)
}

type runLine v1alpha1.Run

func (r runLine) String() string { return fmt.Sprintf("%s: %s.", r.Reason, r.Message) }

func (e *claimExplanation) print(a *app) {
	shade := yellow
	if e.Reason == v1alpha1.ReasonGranted {
		shade = green
	}
	fmt.Fprintf(a.Out, "%s (%s): %s.\n", e.subject, a.paint(shade, printers.EscapeTerminal(string(e.Reason))), printers.EscapeTerminal(e.Message))
	if len(e.Runs) > 1 {
		var lines []runLine
		for _, run := range e.Runs {
			lines = append(lines, runLine(run))
		}
		a.printList("Its runs, oldest first:", describeAll(lines))
	}
	a.printList("Its reservations:", describeAll(e.Reservations))
	a.printList("What would help:", e.Remedies)
}

// explainClaim describes all the runs of a claim.
func (c *cluster) explainClaim(ctx context.Context, claim *v1alpha1.BandwidthClaim) (*claimExplanation, error) {
	status := &claim.Status
	e := &claimExplanation{Claim: claim.Namespace + "/" + claim.Name, Reason: status.Reason, Message: status.Message, Runs: status.Runs}
	if e.subject = "claim " + e.Claim; status.ObservedGeneration != claim.Generation {
		e.Reason, e.Message = v1alpha1.ReasonPending, "the controller has yet to see this spec; if that lasts, check that it runs with claims enabled"
	}
	if i := slices.IndexFunc(status.Runs, func(run v1alpha1.Run) bool { return run.Message == e.Message }); i >= 0 {
		e.Until = waitsUntil(&status.Runs[i])
	}
	e.Remedies = claimRemedies(&claim.Spec, e.Reason)
	reservations, err := c.reservations(ctx, client.InNamespace(claim.Namespace), client.MatchingLabels{v1alpha1.ClaimLabel: claim.Name})
	e.list(reservations)
	return e, err
}

func (e *claimExplanation) list(reservations []v1alpha1.PathReservation) {
	slices.SortStableFunc(reservations, func(a, b v1alpha1.PathReservation) int { return b.CreationTimestamp.Compare(a.CreationTimestamp.Time) })
	e.Reservations = nil
	for i := range reservations {
		r := &reservations[i]
		e.Reservations = append(e.Reservations, runReservation{r.Name, r.Status.Phase, r.Status.Reason, r.Status.Message})
	}
}

func waitsUntil(run *v1alpha1.Run) *metav1.Time {
	if run.Current != nil || run.Next == nil {
		return nil
	}
	return &run.Next.StartTime
}

func claimRemedies(spec *v1alpha1.BandwidthClaimSpec, reason v1alpha1.Reason) (remedies []string) {
	switch reason {
	case v1alpha1.ReasonInsufficientCapacity, v1alpha1.ReasonScheduled:
		remedies = append(remedies, "A lower minBandwidth would let it start with whatever is free.")
		if !spec.Guaranteed {
			remedies = append(remedies, "A higher cost would put it ahead of other waiting runs. It would not preempt anyone now, because a run does that only when it begins.")
		}
	case v1alpha1.ReasonQuotaExceeded:
		remedies = append(remedies, "The namespace must release other reservations, or be given a larger quota. kubectl describe rquota shows its use.")
	case v1alpha1.ReasonCostAboveCap:
		remedies = append(remedies, "Lower the claim's cost.")
	default:
	}
	return remedies
}

// explainPod explains the reservation or the run that a pod names.
func (c *cluster) explainPod(ctx context.Context, key client.ObjectKey, explainReservation func(string) (finding, error)) (finding, error) {
	var pod corev1.Pod
	if err := c.Get(ctx, key, &pod); err != nil {
		return nil, err
	}
	if name, ok := pod.Labels[v1alpha1.ReservationLabel]; ok {
		return explainReservation(name)
	}
	var outside string
	if binding.Finished(&pod) {
		outside = "it has finished"
	} else if binding.HeldByKueue(&pod) {
		outside = "it is waiting in Kueue's queue"
	}
	return c.explainRun(ctx, "pod", &pod, "Pod/"+pod.Name, outside)
}

// explainJob explains the reservation or the run that a Job's pods name, even while it has none.
func (c *cluster) explainJob(ctx context.Context, key client.ObjectKey, explainReservation func(string) (finding, error)) (finding, error) {
	var job batchv1.Job
	if err := c.Get(ctx, key, &job); err != nil {
		return nil, err
	}
	pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: job.Namespace, Name: job.Name, UID: job.UID, Labels: job.Spec.Template.Labels}}
	if name, ok := pod.Labels[v1alpha1.ReservationLabel]; ok {
		return explainReservation(name)
	}
	var outside string
	if slices.ContainsFunc(job.Status.Conditions, func(c batchv1.JobCondition) bool {
		return (c.Type == batchv1.JobComplete || c.Type == batchv1.JobFailed) && c.Status == corev1.ConditionTrue
	}) {
		outside = "it has finished"
	} else if ptr.Deref(job.Spec.Suspend, false) {
		outside = "it is suspended, and gets a run when it is resumed or when Kueue reserves quota for it"
	}
	return c.explainRun(ctx, "job", pod, "Job/"+job.Name, outside)
}

// explainRun describes the run of a pod, or else that of an owner. If outside is set, it says why the pod is in no
// run of other pods.
func (c *cluster) explainRun(ctx context.Context, kind string, pod *corev1.Pod, owner, outside string) (finding, error) {
	key, claims := binding.ClaimOf(pod)
	if !claims {
		return nil, fmt.Errorf("%s %s has no label %s or %s on its pods, so Wayleave does not hold it back", kind, pod.Name, v1alpha1.ClaimLabel, v1alpha1.ReservationLabel)
	}
	subject := fmt.Sprintf("%s %s/%s, of claim %s", kind, pod.Namespace, pod.Name, printers.EscapeTerminal(key.Name))
	var claim v1alpha1.BandwidthClaim
	if err := c.Get(ctx, key, &claim); apierrors.IsNotFound(err) {
		return &claimExplanation{subject: subject, Claim: key.String(), Reason: "ClaimNotFound", Message: "it waits until that claim is created in its namespace"}, nil
	} else if err != nil {
		return nil, err
	}
	e, err := c.explainClaim(ctx, &claim)
	if err != nil {
		return nil, err
	}
	runs := binding.RunsOf(pod)
	name := runs[len(runs)-1]
	if claim.Spec.Scope == v1alpha1.ScopePerOwner {
		name = runs[0]
	}
	if i := slices.IndexFunc(e.Runs, func(run v1alpha1.Run) bool { return run.Owner == owner }); i >= 0 {
		name = e.Runs[i].Name // Kueue's run has another name than the Job's
	} else if outside != "" {
		return &claimExplanation{subject: subject, Claim: key.String(), Reason: v1alpha1.ReasonIdle, Message: outside}, nil
	}
	reservations, err := c.reservations(ctx, client.InNamespace(key.Namespace), client.MatchingLabels{v1alpha1.ClaimLabel: key.Name, v1alpha1.RunLabel: string(name)})
	e.list(reservations)
	e.subject, e.Runs = subject, slices.DeleteFunc(e.Runs, func(run v1alpha1.Run) bool { return run.Name != name })
	if claim.Status.ObservedGeneration == claim.Generation && !meta.IsStatusConditionFalse(claim.Status.Conditions, v1alpha1.ConditionReady) {
		run := unlistedRun(reservations, len(claim.Status.Runs) == v1alpha1.MaxListedRuns)
		if len(e.Runs) > 0 {
			run = e.Runs[0]
		}
		e.Reason, e.Message, e.Until, e.Remedies = run.Reason, run.Message, waitsUntil(&run), claimRemedies(&claim.Spec, run.Reason)
	}
	return e, err
}

// unlistedRun describes a run that is not in its claim's status, from its reservations.
func unlistedRun(list []v1alpha1.PathReservation, listIsFull bool) v1alpha1.Run {
	var reservations []*v1alpha1.PathReservation
	for i := range list {
		if reservations = append(reservations, &list[i]); binding.Active(&list[i]) {
			return v1alpha1.Run{Reason: v1alpha1.ReasonGranted, Message: "it holds " + convert.Bandwidth(list[i].Status.Grant.Bandwidth).String()}
		}
	}
	if next := binding.NextSlot(reservations); next != nil {
		grant := next.Status.Grant
		message := fmt.Sprintf("it waits until %s, when it will have %s", ledger.InstantOf(grant.StartTime.Time), convert.Bandwidth(grant.Bandwidth))
		return v1alpha1.Run{Reason: v1alpha1.ReasonScheduled, Message: message, Next: &v1alpha1.Slot{StartTime: grant.StartTime}}
	}
	if listIsFull {
		return v1alpha1.Run{Reason: v1alpha1.ReasonPending, Message: fmt.Sprintf("it has nothing booked, and its claim has %d older runs", v1alpha1.MaxListedRuns)}
	}
	return v1alpha1.Run{Reason: v1alpha1.ReasonIdle, Message: "it has no pods that are in a run"}
}
