package commit

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/decider/queue"
)

const (
	// WriteTimeout is how long the caller should wait for the reply to a write.
	WriteTimeout = 5 * time.Second
	// maxBlocked is how long an update waits for capacity in the record before it must be planned again.
	// Others may have overtaken it, so that its capacity is no longer on the way.
	maxBlocked = 2 * time.Second
	// blockedInterval is how often a tenant queue's updates are reported as Blocked. Acting on that is slow.
	blockedInterval = 100 * time.Millisecond
)

// Condition is what must still be true of a reservation for a write to take effect.
type Condition uint8

const (
	// SameVersion needs the same resourceVersion.
	SameVersion Condition = iota
	// SameStatus needs the same UID and status. A tenant can change neither, so it cannot
	// dodge the write by editing in a loop.
	SameStatus
)

// Write asks for a reservation's status to be replaced.
type Write struct {
	// Reservation is the version that the condition refers to. Neither it nor Status may be changed.
	Reservation *v1alpha1.PathReservation
	Status      *v1alpha1.PathReservationStatus
	Condition   Condition

	attempt *attempt
	queue   queue.Key
}

// Turns yields the turns that have come. The caller passes each to Send or Delay, or closes its update.
func (c *Committer) Turns() iter.Seq[*Turn] {
	for r := range c.retries.Due(c.clock.Since(c.began)) {
		c.resume(r)
	}
	return c.outbox.due
}

// Send makes the write for a turn, if the fence lists it and the record has its capacity. Status gives
// what an update is to store.
func (c *Committer) Send(t *Turn, status func() *v1alpha1.PathReservationStatus) Result {
	r, u := t.Reservation, t.Update
	if !r.Unwritable() && c.tripped(r.Stored.Namespace) {
		return Result{Unwritable: c.giveUpOnNamespace(r.Stored.Namespace)}
	}
	condition := r.condition(u)
	for _, a := range r.attempts() {
		if a.update == u && a.condition == condition && !a.inherited {
			c.send(a, t)
			return Result{}
		}
	}

	a := &attempt{reservation: r, update: u, condition: condition, declared: declaration(r, u)}
	if !c.fence.Allows(a.declared) {
		c.waitForFence(t)
		return Result{}
	}
	if u == nil {
		a.status = voided(r.Stored)
	} else if a.status = status(); EqualStatus(a.status, &r.Stored.Status) {
		if !r.InDoubt() {
			return Result{Reservation: r, Stored: u}
		}
		// Writing the same status would leave the version as it is, so the earlier write could still land.
		a.status = voided(r.Stored)
	} else if claim, fits := c.record.claim(u); fits {
		a.claim, a.charge = claim, u.Charge
	} else {
		return c.block(t)
	}
	c.begin(a)
	c.send(a, t)
	return Result{}
}

func (c *Committer) send(a *attempt, t *Turn) {
	r := a.reservation
	r.writing.turn = nil
	a.inFlight, a.sentAt = true, c.clock.Now()
	a.othersStored = r.Failing() && c.prober.sentAt.After(r.writing.lastFailure)
	c.outbox.countInFlight(t.queue, 1)
	c.writes = append(c.writes, Write{Reservation: r.Stored, Status: a.status, Condition: a.condition, attempt: a, queue: t.queue})
}

// waitForFence leaves a turn at the head of its queue until the fence allows it. If its namespace's share is
// full, that may take long. It then waits in that namespace's own queue, behind the writes that free the share.
func (c *Committer) waitForFence(t *Turn) {
	r, own := t.Reservation, queue.Key{Namespace: t.Reservation.Stored.Namespace}
	t.waitsForFence = true
	if c.fence.Full(own.Namespace) && !r.resolves() && (t.queue.Namespace != own.Namespace || t.position == resolving) {
		r.writing.turn = &Turn{Reservation: r, Update: t.Update, position: Front, waitsForFence: true}
		c.outbox.add(r.writing.turn, own, Front)
	}
}

// block makes an update wait for capacity that others have yet to release.
func (c *Committer) block(t *Turn) Result {
	r, u, now := t.Reservation, t.Update, c.clock.Now()
	if w := r.writing; w.blocked != u {
		w.blocked, w.blockedSince = u, now
	} else if now.Sub(w.blockedSince) >= maxBlocked {
		c.log.V(1).Info("Planning again, since the capacity has not come free", "reservation", r.String())
		return Result{Replan: u}
	}
	c.backOff(r, shortBackoff)
	if q := c.outbox.queues[u.Queue]; q != nil && !now.Before(q.nextBlocked) {
		q.nextBlocked = now.Add(blockedInterval)
		return Result{Blocked: u}
	}
	return Result{}
}

// voided returns a status that changes no decision, and breaks the condition of every write that was
// made against a version.
func voided(r *v1alpha1.PathReservation) *v1alpha1.PathReservationStatus {
	status := r.Status
	status.Fence = r.ResourceVersion
	return &status
}

// Flush returns the writes that Send has made, which may be sent at once and in any order. It also
// returns new content for the fence, or nil. Report the results to Written and Declared.
func (c *Committer) Flush() (writes []Write, declare fence.Intents) {
	writes, c.writes = c.writes, nil
	return writes, c.fence.Declare(c.clock.Now(), len(c.outbox.active) > 0, c.upcoming)
}

// Declared takes in the reply to the last declaration.
func (c *Committer) Declared(ok bool) { c.fence.Declared(c.clock.Now(), ok) }

// upcoming yields the next writes. An update is declared with those that it depends on, so that it can follow them at once.
func (c *Committer) upcoming(yield func(fence.Write) bool) {
	var dependents []*Update
	expect := func(u *Update) {
		if u != nil && u.Dependent.Pending() {
			dependents = append(dependents, u.Dependent)
		}
	}
	for a := range c.attempts {
		expect(a.update)
	}
	// The order of a set is random, and a simulation must repeat exactly.
	slices.SortFunc(dependents, func(a, b *Update) int { return cmp.Compare(a.Serial, b.Serial) })
	for t := range c.outbox.upcoming(fence.Lookahead) {
		if expect(t.Update); !yield(declaration(t.Reservation, t.Update)) {
			return
		}
	}
	for _, u := range slices.Compact(dependents) {
		if !yield(declaration(u.Reservation, u)) {
			return
		}
	}
}
