package kueue

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/ptr"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/claim/planner"
	"wayleave.dev/wayleave/controllers/kueue/kueueapi"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/ledger"
)

// This file is the check's core, which does no I/O.

const (
	// longestHold is how long a Workload may hold its compute quota while it waits for a slot.
	longestHold = time.Minute
	// headStart is how long before its slot a Workload returns to its queue.
	headStart = 10 * time.Second
	// decisionTime is how long a Workload with no slot at all holds its quota, in case one is being booked.
	// It is also the least time between two evictions.
	decisionTime = 10 * time.Second
	// retryWithNoSlot is how long such a Workload then stays out of its queue, unless it gets a slot.
	retryWithNoSlot = 30 * time.Minute
)

// workload is a Workload, and one of its checks that is Wayleave's.
type workload struct {
	*kueueapi.Workload
	check *kueueapi.CheckState
}

// claim returns the one that the Workload's label names, or else that of its first pod set which has one.
func (w workload) claim() (claim types.NamespacedName, ok bool) {
	name := w.Labels[v1alpha1.ClaimLabel]
	for _, set := range w.Spec.PodSets {
		name = cmp.Or(name, set.Template.Labels[v1alpha1.ClaimLabel])
	}
	return types.NamespacedName{Namespace: w.Namespace, Name: name}, name != ""
}

func (w workload) holder() binding.Holder {
	claim, _ := w.claim()
	return binding.RunHolder(claim, planner.WorkloadRun(w.UID))
}

func (w workload) is(condition string) bool {
	return meta.IsStatusConditionTrue(w.Status.Conditions, condition)
}

func (w workload) over() bool {
	return w.is(kueueapi.Finished) || !ptr.Deref(w.Spec.Active, true) || w.DeletionTimestamp != nil
}

func (w workload) hasRequeueTime() bool {
	return w.Status.RequeueState != nil && w.Status.RequeueState.RequeueAt != nil
}

// delay is for how long this check has asked that the Workload stay out of its queue.
func (w workload) delay() time.Duration {
	return time.Duration(ptr.Deref(w.check.RequeueAfterSeconds, 0)) * time.Second
}

func (w workload) returnsAt() time.Time { return w.check.LastTransitionTime.Add(w.delay()) }

// sleeps reports whether it is out of its queue because this check has asked for that.
func (w workload) sleeps() bool {
	return w.hasRequeueTime() && w.Status.RequeueState.RequeueAt.Time.Equal(w.returnsAt())
}

func (w workload) retried() bool { return ptr.Deref(w.check.RetryCount, 0) > 0 }

// quotaChanged is when it last got or lost its compute quota, or zero.
func (w workload) quotaChanged() time.Time {
	if reserved := meta.FindStatusCondition(w.Status.Conditions, kueueapi.QuotaReserved); reserved != nil {
		return reserved.LastTransitionTime.Time
	}
	return time.Time{}
}

// aboutToRequeue reports whether a Retry has evicted it, and Kueue has yet to put it back in its queue.
func (w workload) aboutToRequeue() bool {
	evicted := meta.FindStatusCondition(w.Status.Conditions, kueueapi.Evicted)
	return w.retried() && evicted != nil && evicted.Reason == kueueapi.EvictedByCheck && !w.hasRequeueTime() &&
		(w.is(kueueapi.QuotaReserved) || meta.IsStatusConditionFalse(w.Status.Conditions, kueueapi.Requeued))
}

// member returns what the Workload is to its claim. It has a run while it has compute quota, or has given that up to wait for its slot.
func (w workload) member() (planner.Member, bool) {
	claim, claims := w.claim()
	m := planner.Member{UID: w.UID, Claim: claim, Runs: []v1alpha1.RunName{planner.WorkloadRun(w.UID)}, Owner: "Workload/" + w.Name, Appeared: w.quotaChanged()}
	// A Workload that got no compute quota in time for its slot has lost its run, but must not preempt again.
	m.Competed = w.retried()
	if owner := metav1.GetControllerOfNoCopy(w); owner != nil {
		m.Owner = fmt.Sprintf("%.63s/%.253s", owner.Kind, owner.Name)
	}
	// The pods of one that was running before the check was added have their own run.
	unchecked := w.is(kueueapi.Admitted) && len(w.check.PodSetUpdates) == 0
	return m, claims && !w.over() && !unchecked && (w.is(kueueapi.QuotaReserved) || w.is(kueueapi.Evicted) && w.delay() > 0)
}

// answer is what to do about a Workload.
type answer struct {
	// state is nil if the check's state is to stay as it is.
	state *kueueapi.CheckState
	// wake is set if the Workload is to return to its queue now.
	wake bool
	// recheckAfter is zero unless the passing of time changes the answer.
	recheckAfter time.Duration
}

// decide goes by the reservations of the Workload's run.
func (w workload) decide(reservations []*v1alpha1.PathReservation, now time.Time) answer {
	claim, claims := w.claim()
	active, next := slices.ContainsFunc(reservations, binding.Active), binding.NextSlot(reservations)
	// absence is how long the Workload can stay out of its queue.
	absence, message := retryWithNoSlot, fmt.Sprintf("claim %s has no bandwidth for it yet; kubectl wayleave explain bwc/%[1]s says why", claim.Name)
	switch {
	case !claims:
		absence, message = 0, "it has no BandwidthClaim"
	case active:
		absence, message = 0, "it has the bandwidth of claim "+claim.Name
	case next != nil:
		start := next.Status.Grant.StartTime.Time
		absence, message = start.Sub(now)-headStart, fmt.Sprintf("claim %s has booked its bandwidth from %s", claim.Name, ledger.InstantOf(start))
	}

	switch held := now.Sub(w.quotaChanged()); {
	case w.over():
		return answer{}
	case w.is(kueueapi.Evicted):
		return w.whileEvicted(message, absence, next != nil, now)
	case w.is(kueueapi.Admitted) && w.check.State == kueueapi.Pending:
		return w.answering(kueueapi.Ready, "it was running before this check was added", 0, now)
	case w.is(kueueapi.Admitted): // a Retry would evict it
		return answer{}
	case !w.is(kueueapi.QuotaReserved), w.check.State == kueueapi.Retry, w.check.State == kueueapi.Ready && (!claims || active):
		return answer{}
	case !claims || active:
		return w.answering(kueueapi.Ready, message, 0, now)
	case absence+headStart <= longestHold:
		return w.answering(kueueapi.Pending, message, 0, now)
	case (next == nil || w.retried()) && held < decisionTime:
		return answer{recheckAfter: decisionTime - held}
	}
	return w.answering(kueueapi.Retry, message, 0, now)
}

// whileEvicted keeps the Workload out of its queue for a time.
//
// Kueue 0.17 evicts only when a Retry's delay is over, and holds the compute quota until then. So the first
// Retry has no delay, and a second one brings it. If Kueue requeues the Workload sooner, all this begins again.
func (w workload) whileEvicted(message string, absence time.Duration, hasSlot bool, now time.Time) answer {
	switch left := w.returnsAt().Sub(now.Truncate(time.Second)); {
	case w.check.State == kueueapi.Retry && left > 0 && !w.hasRequeueTime():
		return answer{recheckAfter: left}
	case w.check.State == kueueapi.Retry: // Kueue resets a check only as it evicts, and admits nothing that has a Retry
		return w.answering(kueueapi.Pending, message, max(left, 0), now)
	case w.sleeps():
		return answer{wake: absence <= 0, recheckAfter: max(absence, 0)}
	case w.aboutToRequeue() && absence > headStart:
		return w.answering(kueueapi.Retry, message, absence, now)
	case w.delay() > 0 && min(left, absence) > 0:
		return answer{recheckAfter: min(left, absence)}
	case w.delay() > 0: // from now on it needs compute quota to keep its slot
		return w.answering(kueueapi.Pending, message, 0, now)
	case w.retried() && hasSlot && absence > headStart: // it was requeued too soon; Kueue ignores this delay, which keeps the slot
		return w.answering(kueueapi.Pending, message, absence, now)
	}
	return answer{}
}

func (w workload) answering(state kueueapi.State, message string, delay time.Duration, now time.Time) answer {
	c := &kueueapi.CheckState{
		Name: w.check.Name, State: state, Message: message, LastTransitionTime: metav1.NewTime(now.Truncate(time.Second)),
		RequeueAfterSeconds: new(int32(min(delay.Seconds(), math.MaxInt32))), // even if zero, since Kueue keeps an earlier one
	}
	switch claim, claims := w.claim(); {
	case state == w.check.State && message == w.check.Message && delay == w.delay():
		return answer{}
	case state == w.check.State && delay == 0:
		c.LastTransitionTime = w.check.LastTransitionTime
	case state == kueueapi.Ready && claims && !w.is(kueueapi.Admitted):
		for _, set := range w.Spec.PodSets {
			update, labels := kueueapi.PodSetUpdate{Name: set.Name}, set.Template.Labels
			if _, reserves := labels[v1alpha1.ReservationLabel]; !reserves && cmp.Or(labels[v1alpha1.ClaimLabel], w.Labels[v1alpha1.ClaimLabel]) == claim.Name {
				update.Labels = map[string]string{v1alpha1.ClaimLabel: claim.Name, v1alpha1.RunLabel: string(planner.WorkloadRun(w.UID))}
			}
			c.PodSetUpdates = append(c.PodSetUpdates, update)
		}
	}
	return answer{state: c}
}
