package transaction

import (
	"iter"
	"slices"
	"time"

	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/internal/ledger"
)

// promote is priority inheritance. It gives a reservation's changes, and those that they wait for, a turn in
// a queue that is waiting for them. Otherwise that would wait behind the whole of their own queue.
func (l *Log) promote(r *Reservation, key queue.Key) {
	var promoted []*Change
	for _, c := range r.changes {
		if c.Queue != key && (c.Promoted == nil || *c.Promoted != key) {
			c.Promoted, promoted = &key, append(promoted, c)
		}
	}
	if len(promoted) > 0 {
		l.Committer.Promote(r.Reservation, key)
	}
	for _, c := range promoted {
		for _, victim := range c.transaction.changes {
			if victim.Dependent == &c.Update && victim.Pending() {
				l.promote(victim.Of, key)
			}
		}
	}
}

// Unblock promotes, oldest first, the changes of other queues that release capacity which a change lacks
// in the record, until that adds up to enough.
func (l *Log) Unblock(c *Change) {
	lacking := map[ledger.LinkName]ledger.Bandwidth{}
	wanted := c.Holds().From(c.At)
	for _, name := range wanted.Path {
		if link := l.Committer.Record().Ledger.Link(name); link != nil && !link.Fits(wanted.Bandwidth, wanted.Window) {
			lacking[name] = link.Peak(wanted.Window) + wanted.Bandwidth - link.Capacity
		}
	}
	isLacking := func(name ledger.LinkName) bool { return lacking[name] > 0 }
	helps := func(other *Change) (helped bool) {
		for _, released := range ledger.From(wanted.Window.Start, other.Of.Held().Beyond(other.Holds())) {
			if released.Window.Start < wanted.Window.End && slices.ContainsFunc(released.Path, isLacking) {
				helped = true
				for _, name := range released.Path {
					if lacking[name] -= released.Bandwidth; !isLacking(name) {
						delete(lacking, name)
					}
				}
			}
		}
		return helped
	}
	for t := range l.oldestFirst {
		if len(lacking) == 0 {
			return
		}
		for _, other := range t.changes {
			if other.Pending() && other.Queue != c.Queue && other.Of.Recorded() && helps(other) {
				l.promote(other.Of, c.Queue)
			}
		}
	}
}

// WaitingFor yields the subjects that have been waiting for the capacity of some unwritable reservations, and since when.
func (l *Log) WaitingFor(unwritable []*Reservation) iter.Seq2[*Reservation, time.Time] {
	return func(yield func(*Reservation, time.Time) bool) {
		failingSince := map[ledger.LinkName]time.Time{}
		for _, r := range unwritable {
			for _, c := range r.changes {
				if subject := c.Subject(); c != subject && subject.Pending() && !yield(subject.Of, r.FailingSince()) {
					return
				}
			}
			for _, name := range r.Held().Path {
				if since, known := failingSince[name]; !known || r.FailingSince().Before(since) {
					failingSince[name] = r.FailingSince()
				}
			}
		}
		for t := range l.oldestFirst {
			c := t.subject()
			for _, name := range c.Holds().Path {
				if since, held := failingSince[name]; held && c.Pending() && c.Of.Blocked() && !yield(c.Of, since) {
					return
				}
			}
		}
	}
}
