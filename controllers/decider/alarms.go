package decider

import (
	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// alarms says when time alone changes an entry's status: its window opens, an outage begins or ends, or
// it has been Pending for too long. The engine looks after the ends of grants.
type alarms struct {
	agenda.Agenda[*entry, ledger.Instant]
	network *ledger.Ledger
}

// set sets an entry's alarm, unless that is due already.
func (a *alarms) set(e *entry, now ledger.Instant) {
	if at := a.nextTransition(e, now); at > now && at != ledger.Forever {
		a.Set(e, at)
	} else {
		a.Cancel(e)
	}
}

// due reports whether an entry's stored status is out of date.
func (a *alarms) due(e *entry, now ledger.Instant) bool {
	at := a.nextTransition(e, now)
	if grant := e.Stored.Status.Grant; grant != nil && grant.EndTime != nil {
		at = min(at, ledger.InstantOf(grant.EndTime.Time))
	}
	return at <= now
}

func (a *alarms) nextTransition(e *entry, now ledger.Instant) ledger.Instant {
	status := &e.Stored.Status
	if status.Phase == v1alpha1.PhasePending {
		return convert.Times(&e.Stored.Spec).Deadline()
	}
	if status.Grant == nil {
		return ledger.Forever
	}
	stored, start := conditions.StoredActivity(status), ledger.InstantOf(status.Grant.StartTime.Time)
	if stored == (conditions.Activity{Reason: v1alpha1.ReasonWindowOpen}) && !a.network.HasOutages() && e.Stored.Spec.LinkSelector == nil {
		return ledger.Forever
	}
	if stored.Reason != v1alpha1.ReasonScheduled {
		now = max(now, start) // a predecessor's clock may have been ahead
	}
	activity, until := conditions.ActivityAt(now, &e.Stored.Spec, e.Held(), a.network)
	if activity != stored {
		return now
	}
	return until
}
