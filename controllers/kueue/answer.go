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

// sleeps reports whether it is out of its queue because this check, and no other, has asked for that.
func (w workload) sleeps() bool {
	asked := func(c kueueapi.CheckState) bool {
		return ptr.Deref(c.RetryCount, 0) > 0 && c.RequeueAfterSeconds != nil
	}
	return w.Status.RequeueState != nil && w.Status.RequeueState.RequeueAt != nil && asked(*w.check) &&
		!slices.ContainsFunc(w.Status.AdmissionChecks, func(c kueueapi.CheckState) bool { return c.Name != w.check.Name && asked(c) })
}

// member returns what the Workload is to its claim. It has a run while it has compute quota, or has given that up to wait for its slot.
func (w workload) member() (planner.Member, bool) {
	claim, claims := w.claim()
	m := planner.Member{UID: w.UID, Claim: claim, Runs: []v1alpha1.RunName{planner.WorkloadRun(w.UID)}, Owner: "Workload/" + w.Name}
	// A Workload that got no compute quota in time for its slot has lost its run, but must not preempt again.
	m.Competed = ptr.Deref(w.check.RetryCount, 0) > 0
	if owner := metav1.GetControllerOfNoCopy(w); owner != nil {
		m.Owner = fmt.Sprintf("%.63s/%.253s", owner.Kind, owner.Name)
	}
	if reserved := meta.FindStatusCondition(w.Status.Conditions, kueueapi.QuotaReserved); reserved != nil {
		m.Appeared = reserved.LastTransitionTime.Time
	}
	return m, claims && !w.over() && (w.is(kueueapi.QuotaReserved) || w.sleeps())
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
	var untilSlot time.Duration
	if next != nil {
		untilSlot = next.Status.Grant.StartTime.Sub(now)
	}
	switch {
	case w.over():
		return answer{}
	case !w.is(kueueapi.QuotaReserved):
		if near := active || next != nil && untilSlot <= headStart; near || next == nil || !w.sleeps() {
			return answer{wake: near && w.sleeps()}
		}
		return answer{recheckAfter: untilSlot - headStart}
	case w.is(kueueapi.Evicted) || w.check.State != kueueapi.Pending: // a Retry would evict a Workload that is running
		return answer{}
	case !claims:
		return w.answering(kueueapi.Ready, "it has no BandwidthClaim", 0, now)
	case active:
		return w.answering(kueueapi.Ready, "it has the bandwidth of claim "+claim.Name, 0, now)
	case next != nil:
		message := fmt.Sprintf("claim %s has booked its bandwidth from %s", claim.Name, ledger.InstantOf(next.Status.Grant.StartTime.Time))
		if untilSlot > longestHold {
			return w.answering(kueueapi.Retry, message, untilSlot-headStart, now)
		}
		return w.answering(kueueapi.Pending, message, 0, now)
	}
	m, _ := w.member()
	if left := m.Appeared.Add(decisionTime).Sub(now); left > 0 {
		return answer{recheckAfter: left}
	}
	return w.answering(kueueapi.Retry, fmt.Sprintf("claim %s has no bandwidth for it yet; kubectl wayleave explain bwc/%[1]s says why", claim.Name), retryWithNoSlot, now)
}

func (w workload) answering(state kueueapi.State, message string, retryAfter time.Duration, now time.Time) answer {
	c := &kueueapi.CheckState{Name: w.check.Name, State: state, Message: message, LastTransitionTime: metav1.NewTime(now)}
	switch claim, claims := w.claim(); {
	case state == w.check.State && message == w.check.Message:
		return answer{}
	case state == w.check.State:
		c.LastTransitionTime = w.check.LastTransitionTime
	case state == kueueapi.Retry:
		c.RequeueAfterSeconds = new(int32(min(retryAfter.Seconds(), math.MaxInt32)))
	case claims:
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
