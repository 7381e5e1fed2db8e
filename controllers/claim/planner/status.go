package planner

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// describe returns a claim's status. Nothing in it changes with the mere passing of time, or with others' reservations.
func (c *claim) describe(n *network, now ledger.Instant) v1alpha1.BandwidthClaimStatus {
	status := v1alpha1.BandwidthClaimStatus{ObservedGeneration: c.object.Generation}
	var (
		granted ledger.Bandwidth
		summary *v1alpha1.Run
		late    bool
	)
	for _, r := range slices.SortedFunc(maps.Values(c.runs), servedFirst) {
		run := r.describe(n, now)
		switch {
		case run.Current != nil:
			status.ActiveRuns++
			granted = min(granted+convert.Bandwidth(run.Current.Bandwidth), ledger.MaxBandwidth)
		case run.Reason != v1alpha1.ReasonEnding:
			status.WaitingRuns++
		}
		if late = late || run.Late; len(status.Runs) < v1alpha1.MaxListedRuns {
			status.Runs = append(status.Runs, run)
		}
		if summary == nil || urgency(&run) > urgency(summary) {
			summary = &run
		}
	}
	status.Granted = convert.Quantity(granted)
	switch {
	case c.obstacle != nil:
		status.Reason, status.Message = v1alpha1.Reason(c.obstacle.Reason), c.obstacle.Message
	case summary == nil:
		status.Reason, status.Message = v1alpha1.ReasonIdle, fmt.Sprintf("no pod has the label %s: %s", v1alpha1.ClaimLabel, c.key.Name)
	default:
		status.Reason, status.Message = summary.Reason, summary.Message
	}
	status.Conditions = c.conditions(&status, late)
	return status
}

// urgency ranks runs by how much they lack.
func urgency(run *v1alpha1.Run) int {
	return map[v1alpha1.Reason]int{v1alpha1.ReasonEnding: -3, v1alpha1.ReasonGranted: -2, v1alpha1.ReasonReduced: -1}[run.Reason]
}

func (c *claim) conditions(status *v1alpha1.BandwidthClaimStatus, late bool) (all []metav1.Condition) {
	add := func(conditionType string, value bool, reason v1alpha1.Reason, message string) {
		condition := metav1.Condition{Type: conditionType, Status: metav1.ConditionFalse, Reason: string(reason), Message: message, ObservedGeneration: c.object.Generation}
		if value {
			condition.Status = metav1.ConditionTrue
		}
		all = append(all, condition)
	}
	if c.obstacle == nil {
		add(v1alpha1.ConditionReady, true, v1alpha1.ReasonAccepted, "")
	} else if add(v1alpha1.ConditionReady, false, status.Reason, status.Message); !c.obstacle.Temporary() {
		add(v1alpha1.ConditionStalled, true, status.Reason, status.Message)
	}
	add(v1alpha1.ConditionActive, status.ActiveRuns > 0 && status.WaitingRuns == 0, status.Reason, "")
	if late {
		add(v1alpha1.ConditionLate, true, v1alpha1.ReasonOverdue, "a run has taken longer than spec.duration, or missed the deadline in spec.within, and now gets only free capacity")
	}
	return all
}

func (r *run) describe(n *network, now ledger.Instant) v1alpha1.Run {
	run := v1alpha1.Run{Name: r.name, Owner: r.owner, CreationTime: *convert.Time(r.created), Late: r.late(now)}
	var current, next booking
	var down ledger.LinkName
	for _, b := range r.held(now) {
		if b.Window.Start <= now {
			current = b
			down, _ = n.Ledger.Suspension(b.Path, now)
		} else if run.Next == nil {
			next, run.Next = b, slotOf(b)
		}
	}
	if current.PathReservation != nil && down == "" {
		run.Current = slotOf(current)
	}

	subject := cmp.Or(r.owner, "the run")
	switch obstacle := cmp.Or(r.claim.obstacle, &r.waitsFor); {
	case r.emptySince > 0:
		run.Reason, run.Message = v1alpha1.ReasonEnding, fmt.Sprintf("%s has no pods left, and ends at %s unless one appears", subject, r.emptySince+linger)
	case run.Current != nil:
		run.Reason, run.Message = r.describeHolding(current, next)
		run.Message = subject + run.Message
	case down != "":
		run.Reason, run.Message = v1alpha1.ReasonLinkOutage, fmt.Sprintf("%s waits for the end of an outage of link %s", subject, down)
	case run.Next != nil:
		run.Reason, run.Message = v1alpha1.ReasonScheduled, fmt.Sprintf("%s waits until %s, when it will have %s", subject, next.Window.Start, next.Bandwidth)
	case r.failure != nil:
		run.Reason, run.Message = v1alpha1.ReasonWriteFailed, fmt.Sprintf("%s waits, because its reservation cannot be written: %.1024s", subject, r.failure.Error())
	case obstacle.Reason != "":
		run.Reason, run.Message = v1alpha1.Reason(obstacle.Reason), fmt.Sprintf("%s waits, because %.1024s", subject, obstacle.Message)
	default:
		run.Reason, run.Message = v1alpha1.ReasonPending, subject+" waits for a decision"
	}
	if run.Late {
		run.Message += "; it is late"
	}
	return run
}

// describeHolding returns the message without its subject. The next booking may be empty.
func (r *run) describeHolding(current, next booking) (reason v1alpha1.Reason, message string) {
	reason, message = v1alpha1.ReasonGranted, " holds "+current.Bandwidth.String()
	if current.Bandwidth < r.claim.Bandwidth {
		reason, message = v1alpha1.ReasonReduced, message+" of the "+r.claim.Bandwidth.String()+" that it asks for"
	}
	if current.Window.End != ledger.Forever {
		message += " until " + current.Window.End.String()
	}
	switch {
	case next.PathReservation == nil:
	case next.Window.Start == current.Window.End:
		message += ", and then " + next.Bandwidth.String()
	default:
		message += fmt.Sprintf(", and %s from %s", next.Bandwidth, next.Window.Start)
	}
	return reason, message
}

func slotOf(b booking) *v1alpha1.Slot {
	return &v1alpha1.Slot{Reservation: b.Name, Bandwidth: convert.Quantity(b.Bandwidth), StartTime: *convert.Time(b.Window.Start), EndTime: convert.Time(b.Window.End)}
}
