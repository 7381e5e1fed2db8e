package decider

import (
	"maps"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/controllers/decider/transaction"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/load"
)

const (
	// maxReplans is how often edits can have a reservation's eviction decided again. With no limit, editing
	// in a loop would be a defence against preemption.
	maxReplans = 2
	// replansResetAfter is the time with no edit after which the count starts again. Any rival has its answer by then.
	replansResetAfter = time.Minute
)

// Events is what the watches have delivered. The Links and the quotas must be no older than the reservations.
type Events struct {
	Links        []Event[*v1alpha1.Link]
	Quotas       []Event[*v1alpha1.ReservationQuota]
	Reservations []Event[*v1alpha1.PathReservation]
}

// Event is the latest version of one object, which the decider keeps and does not change.
type Event[Object interface{ GetUID() types.UID }] struct {
	Object  Object
	Deleted bool
	Seen    time.Time
}

// Observe takes in events, and rolls back the decisions that they make out of date.
func (d *Decider) Observe(events Events) {
	d.tick()
	d.observeQuotas(events.Quotas)
	d.observeLinks(events.Links)
	for _, event := range events.Reservations {
		switch e := d.entries[event.Object.UID]; {
		case event.Deleted:
			if e != nil {
				d.remove(e)
			}
			d.charges.stored(event.Object) // this may be the only event that shows its preemption
		case e == nil:
			e = &entry{ticket: d.queue.NextTicket(), seen: event.Seen}
			e.Reservation.Reservation, d.entries[event.Object.UID] = d.committer.Add(event.Object), e
			d.adopt(e)
			d.schedule(e)
		default:
			d.handle(d.committer.Observe(e.Reservation.Reservation, event.Object), event.Seen)
		}
	}
}

func (d *Decider) observeQuotas(events []Event[*v1alpha1.ReservationQuota]) {
	record, changed := d.committer.Record(), map[quota.Tenant][]quota.Quota{}
	for _, event := range events {
		tenant, before := quota.Tenant(event.Object.Namespace), record.Limits(quota.Tenant(event.Object.Namespace))
		if event.Deleted && record.RemoveQuota(event.Object) || !event.Deleted && d.committer.SetQuota(event.Object) {
			changed[tenant] = record.Limits(tenant)
			d.reporter.quotaChanged(event, before)
		}
	}
	if len(changed) == 0 {
		return
	}
	d.transactions.Freed()
	d.transactions.RollBackWhere(func(c *transaction.Change) bool {
		_, affected := changed[c.Of.Tenant()]
		return affected
	})
	first := false
	for tenant, limits := range changed {
		first = first || !d.engine.Quotas().Tracks(tenant)
		d.charges.track(tenant, len(limits) > 0)
	}
	if d.engine.SetQuotas(changed); first { // earlier preemptions still count if a quota is deleted and created again
		for _, e := range d.entries {
			d.charges.stored(e.Stored)
		}
	}
	d.retryUnroutable()
}

func (d *Decider) observeLinks(events []Event[*v1alpha1.Link]) {
	record, changed := d.committer.Record(), sets.New[ledger.LinkName]()
	var affectHolders []ledger.LinkName
	for _, event := range events {
		link, name := event.Object, ledger.LinkName(event.Object.Name)
		old := record.Link(name)
		if old == nil || old.UID != link.UID || old.Generation != link.Generation {
			record.ChangedLinks.Insert(name)
		}
		switch {
		case event.Deleted && record.RemoveLink(link):
			d.engine.RemoveLink(name)
			changed.Insert(name)
		case !event.Deleted && record.SetLink(link):
			d.engine.SetLink(convert.LinkSpec(link))
			if changed.Insert(name); old == nil || len(old.Spec.Outages)+len(link.Spec.Outages) > 0 || !maps.Equal(old.Labels, link.Labels) {
				affectHolders = append(affectHolders, name)
			}
		}
	}
	if len(changed) == 0 {
		return
	}
	d.transactions.Freed()
	d.transactions.RollBackWhere(func(c *transaction.Change) bool { return c.Uses(changed.Has) })
	d.reporter.linksChanged(changed)
	d.retryUnroutable()
	for _, name := range affectHolders {
		for _, id := range d.engine.Holders(name) {
			e := d.entries[types.UID(id)]
			if d.alarms.set(e, d.engine.Now()); d.alarms.due(e, d.engine.Now()) {
				d.enqueueBackground(e)
			}
		}
	}
}

func (d *Decider) retryUnroutable() {
	for e := range d.unroutable { // in any order, since each has its ticket
		d.unroutable.Delete(e)
		d.enqueue(e)
	}
}

// remove takes note that a reservation has been deleted.
func (d *Decider) remove(e *entry) {
	d.transactions.RollBackAll(&e.Reservation)
	d.transactions.Freed()
	d.engine.Withdraw(e.id())
	d.committer.Remove(e.Reservation.Reservation)
	d.charges.update(&e.Reservation)
	d.queue.Remove(e)
	d.alarms.Cancel(e)
	d.unroutable.Delete(e)
	delete(d.entries, e.Stored.UID)
}

// adopt makes the engine agree with an entry's stored status. The entry must have no changes.
func (d *Decider) adopt(e *entry) {
	d.unroutable.Delete(e)
	d.charges.stored(e.Stored)
	e.malformed = load.Reservation(d.engine, e.Stored) != nil
	if e.Recorded() && d.transactions.Len() > 0 {
		d.transactions.Restored(e.Holding(e.HeldCost(), e.Held()))
	}
}

// specChanged takes note of a new spec. A planned grant stands, and the edit is decided after it. A planned
// rejection would be final, so it is decided again.
func (d *Decider) specChanged(e *entry, old *v1alpha1.PathReservation, seen time.Time) {
	if seen.Sub(e.seen) >= replansResetAfter {
		e.replans = 0
	}
	e.seen = seen
	if d.unroutable.Delete(e); d.queue.Priority(e) < queue.Normal {
		e.ticket = d.queue.NextTicket()
	}
	last := e.Last()
	if last != nil && last.Evicts() {
		if e.replans == maxReplans {
			return
		}
		e.replans++
	}
	if e.Stored.DeletionTimestamp != nil && old.DeletionTimestamp == nil {
		d.transactions.RollBackAll(&e.Reservation)
	} else if last != nil && last.Final() {
		d.transactions.RollBack(last)
	}
}
