package decider

import (
	"slices"

	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/controllers/decider/transaction"
)

// schedule sets an entry's alarm, its turn in the queue and its next write. Call it when what is stored,
// planned or being written for the entry has changed.
func (d *Decider) schedule(e *entry) {
	d.alarms.set(e, d.engine.Now())
	if e.Last() == nil && !e.undecided() {
		e.preemption = nil
	}
	d.charges.update(&e.Reservation)
	d.enqueue(e)
	d.transactions.Submit(&e.Reservation)
}

// requeue puts the reservation of a change that was rolled back at its old place in the queue.
func (d *Decider) requeue(c *transaction.Change) {
	if c.By != nil && c.InDoubt() {
		if p := d.entries[c.By.UID]; p != nil && p.preempting() != nil {
			p.preemption.rolledBack = append(p.preemption.rolledBack, &c.Update)
		}
	}
	e := d.entries[c.Of.Stored.UID]
	d.unroutable.Delete(e)
	d.alarms.set(e, d.engine.Now())
	d.charges.update(c.Of)
	d.enqueue(e)
}

// enqueue queues an entry if it has a spec to decide, or a status that is out of date.
func (d *Decider) enqueue(e *entry) {
	phase, _ := e.Planned()
	if phase.Final() || e.Unwritable() {
		return
	}
	if e.edited() {
		d.edited = append(d.edited, e)
	}
	priority, undecided := queue.NotQueued, e.undecided() && !d.unroutable.Has(e)
	switch {
	case undecided && e.committed() && !e.malformed:
		priority = queue.Urgent
	case undecided || e.malformed:
		priority = queue.Normal
	case d.alarms.due(e, d.engine.Now()):
		priority = queue.Background
	}
	d.queue.Add(e, e.Stored.Namespace, e.ticket, priority)
}

// enqueueBackground queues an entry whose window or outage has begun or ended, unless it is queued already.
func (d *Decider) enqueueBackground(e *entry) {
	if d.queue.Priority(e) == queue.NotQueued {
		e.ticket = d.queue.NextTicket()
		d.queue.Add(e, e.Stored.Namespace, e.ticket, queue.Background)
	}
}

// unpark queues the parked entries whose rolled-back writes have landed or been voided.
func (d *Decider) unpark() {
	d.parked = slices.DeleteFunc(d.parked, func(e *entry) bool {
		if e.parked = e.awaitsRollback(); !e.parked && d.entries[e.Stored.UID] == e {
			d.enqueue(e)
		}
		return !e.parked
	})
}
