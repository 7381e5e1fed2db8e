package decider

import (
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// ring queues an entry whose grant has ended and one whose alarm is due. It reports whether
// any time had come.
func (d *Decider) ring(now ledger.Instant) bool {
	lapsed := d.lapse()
	for e := range d.alarms.Due(now) {
		d.queueUpkeep(e)
		return true
	}
	return lapsed
}

// lapse goes through the engine's deadlines as far as the end of a grant, and reports whether any had passed.
// Thousands of others may come before that, so they have a budget of their own, and not a decision's turn each.
func (d *Decider) lapse() bool {
	ended, lapsed := d.engine.Lapse()
	if lapsed && ended == "" {
		for began, more := d.clock.Now(), true; more && ended == "" && d.clock.Since(began) < planBudget; {
			ended, more = d.engine.Lapse()
		}
	}
	if ended != "" {
		d.queueUpkeep(d.entries[types.UID(ended)])
	}
	return lapsed
}

// arm sets an entry's alarm, unless that is due already: enqueue sees to those.
func (d *Decider) arm(e *entry) {
	if at := d.nextTransition(e); at > d.engine.Now() && at != ledger.Forever {
		d.alarms.Set(e, at)
	} else {
		d.alarms.Cancel(e)
	}
}

// nextTransition returns when time or an outage next changes an entry's stored status, other than by
// the end of a grant, which the engine looks after.
func (d *Decider) nextTransition(e *entry) ledger.Instant {
	status := &e.stored.Status
	if status.Phase == v1alpha1.PhasePending {
		return convert.Times(&e.stored.Spec).Deadline()
	}
	if status.Grant == nil {
		return ledger.Forever
	}
	stored, start := conditions.StoredActivity(status), ledger.InstantOf(status.Grant.StartTime.Time)
	now := d.engine.Now()
	if stored.Reason == v1alpha1.ReasonWindowOpen {
		if !d.record.HasOutages() {
			return ledger.Forever
		}
		now = max(now, start) // a predecessor's clock may have been ahead
	}
	activity, until := conditions.ActivityAt(now, e.held(), d.record.Ledger)
	if activity != stored && now >= start {
		return now
	}
	return until
}

// due reports whether time or an outage has changed what an entry's stored status should be.
func (d *Decider) due(e *entry) bool {
	at := d.nextTransition(e)
	if grant := e.stored.Status.Grant; grant != nil && grant.EndTime != nil {
		at = min(at, ledger.InstantOf(grant.EndTime.Time))
	}
	return at <= d.engine.Now()
}

// followOutages takes note that the outages of a link have changed.
func (d *Decider) followOutages(link ledger.LinkName) {
	for _, id := range d.engine.Holders(link) {
		e := d.entries[types.UID(id)]
		if d.arm(e); d.due(e) {
			d.queueUpkeep(e)
		}
	}
}

func (d *Decider) queueUpkeep(e *entry) {
	if e.queued == noChore {
		e.ticket = d.nextTicket()
		d.backlog.add(e, upkeep)
	}
}
