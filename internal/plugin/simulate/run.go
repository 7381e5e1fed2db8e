package simulate

import (
	"slices"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// Step is an event and what came of it.
type Step struct {
	Event
	// Decision has no ID for a link change, and its victims are then all whom the change
	// moved or rejected.
	engine.Decision
	// Denied says that the API server or the webhook would have refused the event.
	Denied bool
}

// Totals sums up a run. Its JSON form is part of the simulator's output.
type Totals struct {
	Policy       engine.Policy `json:"policy"`
	Reservations int           `json:"reservations"`
	// Kept counts the reservations that were admitted and never rejected.
	Kept    int `json:"kept"`
	Refused int `json:"refused"`
	// Preempted counts those rejected after admission, by a newcomer or by a link change.
	Preempted int `json:"preempted"`
	// Pending counts those still waiting for a link or a route at the end.
	Pending      int         `json:"pending"`
	RejectedCost ledger.Cost `json:"rejectedCost"`
}

type run struct {
	engine  *engine.Engine
	observe func(Step)
	totals  Totals
	asks    map[engine.ID]ledger.Ask // the latest, kept only where there are edits
	waiting []Event
}

// Run replays a scenario, and shows each step to observe, which may be nil.
func Run(s *Scenario, config engine.Config, observe func(Step)) Totals {
	r := run{engine: engine.New(config, 0), observe: observe, totals: Totals{Policy: config.Policy}}
	if slices.ContainsFunc(s.Events, func(e Event) bool { return e.Kind == Edit }) {
		r.asks = map[engine.ID]ledger.Ask{}
	}
	for _, link := range s.Links {
		r.engine.SetLink(link)
	}
	r.engine.Repair()

	for i, event := range s.Events {
		r.engine.Advance(event.At)
		if before := s.Events[max(0, i-1)]; before.At < event.At || before.rank < event.rank {
			r.trim(s.Events[i:])
		}
		switch event.Kind {
		case Arrival, Retry:
			r.totals.Reservations++
			r.arrive(event)
		case Edit:
			r.edit(event)
		case LinkChange:
			r.changeLink(event)
		}
	}
	r.totals.Pending = len(r.waiting)
	r.totals.Kept = r.totals.Reservations - r.totals.Refused - r.totals.Preempted - r.totals.Pending
	return r.totals
}

// trim applies what the next edits give up, before any of them competes for what it adds.
func (r *run) trim(events []Event) {
	for _, event := range events {
		if event.rank != givingAndTaking || event.At != events[0].At {
			return
		}
		if event.CostCap.Check(event.Request.Cost) == nil {
			r.engine.Trim(event.Request)
		}
	}
}

func (r *run) arrive(event Event) {
	step := Step{Event: event}
	if obstacle := event.CostCap.Check(event.Request.Cost); obstacle != nil && event.Kind == Arrival {
		step = denied(event, obstacle.Reason, obstacle.Message)
	} else {
		step.Decision = r.engine.Arrive(event.Request)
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
		r.totals.Refused++
		r.totals.RejectedCost += event.Request.Cost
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
	decision, ok := r.engine.Edit(event.Request)
	if !ok {
		r.record(denied(event, Final, "a Rejected or Expired reservation cannot be edited back to life; delete it and recreate it"))
		return
	}
	r.asks[id] = event.Request.Ask
	r.record(Step{Event: event, Decision: decision})
}

func (r *run) changeLink(event Event) {
	if obstacle := r.engine.Ledger().CheckShrink(event.Link.Name, event.Link.Capacity, event.At); obstacle != nil && !event.Forced {
		r.record(denied(event, obstacle.Reason, obstacle.Message))
		return
	}
	r.engine.SetLink(event.Link)
	step := Step{Event: event}
	for _, repair := range r.engine.Repair() {
		step.Victims = append(append(step.Victims, repair.Victims...), repair.Verdict)
	}
	r.record(step)

	waiting := r.waiting
	r.waiting = nil
	for _, retry := range waiting {
		retry.Kind, retry.At = Retry, event.At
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
		if victim.Phase == engine.Rejected {
			r.totals.Preempted++
			r.totals.RejectedCost += victim.Cost
		}
	}
	if r.observe != nil {
		r.observe(step)
	}
}
