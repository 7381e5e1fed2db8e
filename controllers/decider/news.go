package decider

import (
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/resourceversion"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// mostReprieves is how often edits can have a reservation's eviction decided again. With no
	// limit, editing in a loop would be a defence against preemption.
	mostReprieves = 2
	// reprievesLapse is the time with no edit after which the count starts again. Any rival has its answer by then.
	reprievesLapse = time.Minute
)

// News is what the watches have delivered. The Links and the quotas must be no older than the
// reservations.
type News struct {
	Links        []Sighting[*v1alpha1.Link]
	Quotas       []Sighting[*v1alpha1.ReservationQuota]
	Reservations []Sighting[*v1alpha1.PathReservation]
}

// Sighting is the latest news of one object, which the decider keeps and does not change.
type Sighting[Object interface{ GetUID() types.UID }] struct {
	Object  Object
	Deleted bool
	Seen    time.Time
}

// Observe takes in news. Whatever that undermines of the plan is rolled back.
func (d *Decider) Observe(news News) {
	d.now()
	d.observeQuotas(news.Quotas)
	d.observeLinks(news.Links)
	for _, s := range news.Reservations {
		switch e := d.entries[s.Object.UID]; {
		case s.Deleted:
			if e != nil {
				d.withdraw(e)
			}
			d.chargeStored(s.Object) // this may be the first news of its preemption
		case e == nil:
			e = &entry{ticket: d.nextTicket(), seen: s.Seen.Sub(d.began)}
			d.entries[s.Object.UID] = e
			d.record.store(e, s.Object)
			d.adopt(e)
			d.follow(e)
		case s.Object.ResourceVersion == e.stored.ResourceVersion:
			e.stored = s.Object // the echo of a write: share the informer's copy
		case Newer(s.Object.ResourceVersion, e.stored.ResourceVersion):
			d.update(e, s.Object, e.delivery.author(&e.stored.Status, &s.Object.Status), s.Seen)
		}
	}
	d.relieve()
}

// Newer reports whether one resourceVersion of a kind is later than another.
func Newer(version, than string) bool {
	order, err := resourceversion.CompareResourceVersion(version, than)
	return err == nil && order > 0
}

func (d *Decider) observeLinks(sightings []Sighting[*v1alpha1.Link]) {
	changed := map[ledger.LinkName]bool{}
	var newOutages []ledger.LinkName
	for _, s := range sightings {
		spec := convert.LinkSpec(s.Object)
		old := d.links[spec.Name]
		if s.Deleted && (old == nil || old.UID != s.Object.UID) {
			continue
		}
		if old == nil || s.Deleted || old.UID != s.Object.UID || old.Generation != s.Object.Generation {
			d.record.touched.Insert(spec.Name)
		}
		if s.Deleted {
			delete(d.links, spec.Name)
			d.engine.RemoveLink(spec.Name)
			d.record.RemoveLink(spec.Name)
			changed[spec.Name] = true
			continue
		}
		d.links[spec.Name] = s.Object
		if old == nil || !convert.LinkSpec(old).Equal(spec) {
			if len(spec.Outages) > 0 || old == nil || len(old.Spec.Outages) > 0 {
				newOutages = append(newOutages, spec.Name)
			}
			d.engine.SetLink(spec)
			d.record.SetLink(spec)
			changed[spec.Name] = true
		}
	}
	if len(changed) == 0 {
		return
	}
	d.epoch++
	d.rollBackOn(changed)
	d.applyQuotasTo(changed)
	d.retryWaiting()
	for _, name := range newOutages {
		d.followOutages(name)
	}
}

// retryWaiting gives another turn to those that lack a link or a route.
func (d *Decider) retryWaiting() {
	for e := range d.waiting { // in any order, since each has its ticket
		delete(d.waiting, e)
		d.enqueue(e)
	}
}

// withdraw takes note that a reservation has been deleted.
func (d *Decider) withdraw(e *entry) {
	d.rollBackAll(e)
	d.epoch++
	d.engine.Withdraw(e.id())
	d.abandon(e)
	d.record.store(e, nil)
	d.backlog.cancel(e)
	d.alarms.Cancel(e)
	delete(d.waiting, e)
	delete(d.entries, e.stored.UID)
}

// update takes in a version that is newer than any that the decider has seen or written.
// Author is the decider's own write that brought its status about, if any did.
func (d *Decider) update(e *entry, version *v1alpha1.PathReservation, author *attempt, seen time.Time) {
	old := e.stored
	attempts := e.delivery.count()
	lost := d.settle(e, version, author)
	d.record.store(e, version)
	if lost != nil {
		d.slip(lost, old.ResourceVersion)
	}

	switch {
	case author != nil && author.change != nil && author.change.state == planned:
		d.complete(author.change)
		d.announce(author.change, old)
		d.commit(e)
	case !sameDecision(&version.Status, &old.Status):
		d.log.Info("Adopting a status from an earlier or a foreign write", "reservation", e.key(), "phase", version.Status.Phase)
		d.rollBackAll(e)
		d.epoch++
		d.adopt(e)
		d.commit(e)
		d.recover(e)
	}
	if author != nil {
		d.recover(e)
	} else if e.unwritable() && e.delivery.count() < attempts {
		d.pin(e) // claims have ended
	}
	if version.Generation != old.Generation {
		if seen.Sub(d.began)-e.seen >= reprievesLapse {
			e.reprieves = 0
		}
		e.seen = seen.Sub(d.began)
		d.edited(e, old)
	}
	d.follow(e)
}

// edited takes note of a new spec. A planned grant stands, and the edit is decided after it.
// A planned rejection would be final, so it is decided again.
func (d *Decider) edited(e *entry, old *v1alpha1.PathReservation) {
	delete(d.waiting, e)
	if e.queued < deciding {
		e.ticket = d.nextTicket()
	}
	last := e.last()
	if last != nil && last.evicts() {
		if e.reprieves == mostReprieves {
			return
		}
		e.reprieves++
	}
	if e.stored.DeletionTimestamp != nil && old.DeletionTimestamp == nil {
		d.rollBackAll(e)
	} else if last != nil && last.final() {
		d.rollBack(last.unit)
	}
}

// adopt makes the engine agree with an entry's stored status. The entry must have no changes.
func (d *Decider) adopt(e *entry) {
	delete(d.waiting, e)
	d.chargeStored(e.stored)
	e.grant.malformed = convert.Adopt(d.engine, e.stored) != nil
	if e.grant.recorded && d.units.Len() > 0 {
		d.regained = append(d.regained, e.holding(e.heldCost(), e.held()))
	}
}

// commit notes that an entry's rejection is stored, for the sake of whoever caused it.
func (d *Decider) commit(victim *entry) {
	by := victim.stored.Status.PreemptedBy
	if by == nil || victim.stored.Status.Phase != v1alpha1.PhaseRejected {
		return
	}
	e := d.entries[by.UID]
	if e == nil || e.stored.Generation != by.Generation || len(e.changes) == 0 && !e.undecided() {
		return
	}
	d.openBid(e).displaced += convert.RejectedCost(victim.stored)
	if last := e.last(); last != nil && last.lacksRoom() && len(last.unit.changes) == 1 {
		d.rollBack(last.unit)
	}
	d.enqueue(e)
}

// follow sees to whatever an entry needs next, now that its stored version has changed.
func (d *Decider) follow(e *entry) {
	d.arm(e)
	if len(e.changes) == 0 && !e.undecided() {
		e.bid = nil
	}
	d.enqueue(e)
	d.schedule(e, ahead)
}

// announce reports a change that has been stored over an old version.
func (d *Decider) announce(c *change, old *v1alpha1.PathReservation) {
	if c.kind != ruling {
		return
	}
	e := c.entry
	decision := Decision{Reservation: e.stored, Cost: c.verdict.Cost, Exceeded: c.verdict.Exceeded}
	if c.generation != old.Status.ObservedGeneration {
		decision.Took = d.elapsed() - e.seen
	}
	d.decided = append(d.decided, decision)
}

func sameDecision(a, b *v1alpha1.PathReservationStatus) bool {
	return a.Phase == b.Phase && (a.Phase.Final() || a.ObservedGeneration == b.ObservedGeneration) && equality.Semantic.DeepEqual(a.Grant, b.Grant)
}

func sameStatus(a, b *v1alpha1.PathReservationStatus) bool {
	return a.Phase == b.Phase && a.Message == b.Message && equality.Semantic.DeepEqual(a, b)
}
