package simulate

import (
	"maps"
	"slices"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Step is an event and what came of it.
type Step struct {
	Event
	// Decision has no ID for a change of a link or a quota, and its victims are then all whom the change
	// moved or rejected.
	engine.Decision
	// Denied says that the API server or the webhook would have refused the event.
	Denied bool
}

type run struct {
	engine  *engine.Engine
	observe func(Step)
	tally   tally
	quotas  map[quota.Tenant][]quota.Quota
	asks    map[engine.ID]ledger.Ask // the latest, kept only where there are edits
	waiting []Event
	// ended holds the verdicts of the edits that have ended their reservations before their turn.
	ended map[engine.ID]engine.Decision
}

// Run replays a scenario, and shows each step to observe, which may be nil.
func Run(s *Scenario, config engine.Config, observe func(Step)) Totals {
	config.RevealNames = true // whoever has the manifests knows them all
	r := run{engine: engine.New(config, 0), observe: observe, tally: newTally(), quotas: maps.Clone(s.Quotas), ended: map[engine.ID]engine.Decision{}}
	if slices.ContainsFunc(s.Events, func(e Event) bool { return e.Kind == Edit }) {
		r.asks = map[engine.ID]ledger.Ask{}
	}
	for _, link := range s.Links {
		r.engine.SetLink(link)
	}
	r.engine.SetQuotas(s.Quotas)

	for i, event := range s.Events {
		r.advance(event.At)
		if before := s.Events[max(0, i-1)]; before.At < event.At || before.rank < event.rank {
			r.noteEdits(s.Events[i:])
		}
		switch event.Kind {
		case Arrival, Retry:
			r.tally.of(event.Request.ID).Reservations++
			r.arrive(event)
		case Edit:
			r.edit(event)
		case LinkChange:
			r.changeLink(event)
		case QuotaChange:
			r.changeQuota(event)
		case Move:
		}
		r.advance(event.At)
	}
	for _, event := range r.waiting {
		r.tally.of(event.Request.ID).Pending++
	}
	totals := TotalsOf(r.tally.byTenant)
	totals.Policy = config.Policy
	return totals
}

func (r *run) advance(to ledger.Instant) { r.recordMoves(r.engine.Advance(to)) }

// recordMoves records those of some decisions that give a holder another grant which it has not asked for.
func (r *run) recordMoves(decisions []engine.Decision) {
	for _, decision := range decisions {
		if decision.Cause == engine.Relocation || decision.Cause == engine.Restoration || decision.Cause == engine.Preparation {
			request := engine.Request{ID: decision.ID, Name: string(decision.ID)}
			r.record(Step{Event: Event{Kind: Move, At: decision.MadeAt, Request: request}, Decision: decision})
		}
	}
}

// noteEdits tells the engine of the next edits that both give and take, before any of them competes.
func (r *run) noteEdits(events []Event) {
	for _, event := range events {
		if event.rank != givingAndTaking || event.At != events[0].At {
			break
		}
		if event.CostCap.Check(event.Request.Cost) == nil {
			r.engine.NoteEdit(event.Request)
		}
	}
	// What an edit gives up shows in its answer, if it still gets one.
	settled := r.engine.Settle()
	for _, decision := range settled {
		if decision.Phase == engine.Expired {
			r.ended[decision.ID] = decision
		}
	}
	r.recordMoves(settled)
}

// answer returns the engine's decision on a request.
func (r *run) answer(request engine.Request) engine.Decision {
	decisions := r.engine.Decide(request)
	r.recordMoves(decisions)
	return decisions[len(decisions)-1]
}

func (r *run) arrive(event Event) {
	step := Step{Event: event}
	if obstacle := event.CostCap.Check(event.Request.Cost); obstacle != nil && event.Kind == Arrival {
		step = denied(event, obstacle.Reason, obstacle.Message)
	} else {
		step.Decision = r.answer(event.Request)
	}
	if r.asks != nil {
		r.asks[event.Request.ID] = event.Request.Ask
	}
	switch step.Phase {
	case engine.Pending:
		r.waiting = append(r.waiting, event)
		if event.Kind == Retry {
			return
		}
	case engine.Rejected:
		r.tally.refuse(step.Verdict)
	case engine.Admitted, engine.Expired:
	}
	r.record(step)
}

// Final is the reason for denying an edit of a Rejected or Expired reservation.
const Final ledger.Reason = "Final"

func (r *run) edit(event Event) {
	id := event.Request.ID
	if obstacle := event.CostCap.Check(event.Request.Cost); obstacle != nil && event.Request.Escalates(r.asks[id]) {
		r.record(denied(event, obstacle.Reason, obstacle.Message))
		return
	}
	if i := slices.IndexFunc(r.waiting, func(waiting Event) bool { return waiting.Request.ID == id }); i >= 0 {
		r.waiting = slices.Delete(r.waiting, i, i+1)
		r.arrive(event)
		return
	}
	if decision, ended := r.ended[id]; ended {
		delete(r.ended, id)
		r.record(Step{Event: event, Decision: decision})
		return
	}
	if !r.engine.Holds(id) {
		r.record(denied(event, Final, "a Rejected or Expired reservation cannot be edited back to life; delete it and recreate it"))
		return
	}
	r.asks[id] = event.Request.Ask
	r.record(Step{Event: event, Decision: r.answer(event.Request)})
}

func (r *run) changeLink(event Event) {
	if obstacle := r.engine.Ledger().CheckShrink(event.Link.Name, event.Link.Capacity, event.At); obstacle != nil && !event.Forced {
		r.record(denied(event, obstacle.Reason, obstacle.Message))
		return
	}
	r.engine.SetLink(event.Link)
	step := Step{Event: event}
	var restorations []engine.Decision
	for _, decision := range r.engine.Advance(event.At) {
		if decision.Cause == engine.Restoration {
			restorations = append(restorations, decision)
		} else {
			step.Victims = append(append(step.Victims, decision.Victims...), decision.Verdict)
		}
	}
	r.record(step)
	r.recordMoves(restorations)
	r.retryWaiting(event.At)
}

func (r *run) changeQuota(event Event) {
	edit := event.Quota
	all := slices.Clone(r.quotas[edit.Tenant])
	all[slices.IndexFunc(all, func(q quota.Quota) bool { return q.Name == edit.Name })] = edit.Quota
	r.quotas[edit.Tenant] = all
	r.engine.SetQuotas(map[quota.Tenant][]quota.Quota{edit.Tenant: all})
	r.record(Step{Event: event})
	r.retryWaiting(event.At)
}

func (r *run) retryWaiting(at ledger.Instant) {
	waiting := r.waiting
	r.waiting = nil
	for _, retry := range waiting {
		retry.Kind, retry.At = Retry, at
		r.arrive(retry)
	}
}

func denied(event Event, reason ledger.Reason, message string) Step {
	verdict := engine.Verdict{ID: event.Request.ID, Cost: event.Request.Cost, Reason: reason, Message: message}
	if event.Kind == Arrival {
		verdict.Phase = engine.Rejected
	}
	return Step{Event: event, Decision: engine.Decision{Verdict: verdict}, Denied: true}
}

func (r *run) record(step Step) {
	for _, victim := range step.Victims {
		r.tally.follow(victim)
	}
	if step.Phase == engine.Admitted || step.Phase == engine.Expired {
		r.tally.follow(step.Verdict)
	}
	if r.observe != nil {
		r.observe(step)
	}
}
