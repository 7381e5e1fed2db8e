// Package transaction keeps the decisions that are made and not yet stored. A transaction is one decision:
// its victims' changes, which are written first, and then its subject's. The package gives them to commit
// in that order, and undoes them in the engine if they can no longer be stored.
package transaction

import (
	"container/list"
	"slices"

	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Config sets up a Log.
type Config struct {
	Engine    *engine.Engine
	Committer *commit.Committer
	// Links is what the condition Enforced goes by. It is nil if shaping is off.
	Links conditions.Links
	// CountOpen is told of each transaction that begins, with 1, and that ends, with -1.
	CountOpen func(queue.Key, int)
	// Undone is told of each change that has been rolled back.
	Undone func(*Change)
}

// Log holds the open transactions. It is not safe for concurrent use.
type Log struct {
	Config
	// open holds each *transaction, oldest first.
	open   list.List
	serial uint64
	// revision counts the times that the plan has gained capacity which it had not counted on.
	revision uint64
	// restored is capacity and cost that has gone back to its holders, and that others may have been promised.
	restored []quota.Holding
}

// transaction is open until each of its changes is stored or undone.
type transaction struct {
	// changes ends with the subject's.
	changes []*Change
	pending int
	// awaited counts the victims that must be stored before the subject may take their capacity.
	awaited int
	// revision is the Log's when it began.
	revision uint64
	element  *list.Element
}

func (t *transaction) subject() *Change { return t.changes[len(t.changes)-1] }

// Len counts the open transactions.
func (l *Log) Len() int { return l.open.Len() }

// Revision changes whenever something is rolled back, or Freed is called.
func (l *Log) Revision() uint64 { return l.revision }

// Freed takes note that capacity may have come free, so that planned rejections are checked before they are written.
func (l *Log) Freed() { l.revision++ }

// Begin makes a transaction of some changes that the engine has made, the subject's last.
func (l *Log) Begin(background bool, changes ...*Change) {
	t := &transaction{changes: changes, pending: len(changes), revision: l.revision}
	subject := t.subject()
	key := queue.Key{Namespace: subject.Of.Stored.Namespace, Background: background}
	l.serial++
	t.element = l.open.PushBack(t)
	l.CountOpen(key, 1)
	for _, c := range changes {
		r := c.Of
		c.transaction, r.changes = t, append(r.changes, c)
		c.Update = commit.Update{
			Reservation: r.Reservation, Grant: c.Verdict.Grant, Cost: c.Verdict.Cost, At: l.Engine.Now(), Serial: l.serial, Queue: key,
			CostLimited: l.Engine.Quotas().LimitsCost(r.Tenant()) && !convert.Guaranteed(r.Stored),
		}
		if c.By != nil {
			c.Preemptor, c.Charge = c.By.UID, fence.Charge{Tenant: subject.Of.Tenant(), Cost: c.Verdict.Charged}
		}
		// A victim whose own admission was never sent, and never will be, has no capacity to release.
		if c != subject && (r.Recorded() || r.InDoubt() || !c.Final()) {
			c.Dependent = &subject.Update
			t.awaited++
		}
	}
	for _, c := range changes {
		if c.Dependent != nil && c.Of.changes[0].Queue != key {
			l.promote(c.Of, key)
		}
		l.submit(c.Of, commit.Back)
	}
}

// Complete takes note that a change is stored, which stands for its reservation's earlier ones too.
func (l *Log) Complete(c *Change) {
	r := c.Of
	count := slices.Index(r.changes, c) + 1
	stored := r.changes[:count]
	if r.changes = r.changes[count:]; len(r.changes) == 0 {
		r.changes = nil
	}
	for _, c := range stored {
		if l.close(c); c.Dependent != nil && c.transaction.awaited == 0 {
			l.Submit(c.Subject().Of)
		}
	}
}

// close ends a change that its reservation no longer has.
func (l *Log) close(c *Change) {
	t := c.transaction
	if c.Close(); c.Dependent != nil {
		t.awaited--
	}
	if t.pending--; t.pending == 0 {
		l.open.Remove(t.element)
		l.CountOpen(c.Queue, -1)
	}
}

// Submit tells commit what to write next to a reservation. Call it after every result about that one.
func (l *Log) Submit(r *Reservation) { l.submit(r, commit.Front) }

func (l *Log) submit(r *Reservation, at commit.Position) {
	if len(r.changes) == 0 {
		l.Committer.Done(r.Reservation)
		return
	}
	i := r.nextIndex()
	awaitsVictims := func(c *Change) bool { return c.transaction.awaited > 0 && c == c.Subject() }
	if c := r.changes[i]; c.Takes() && slices.ContainsFunc(r.changes[:i+1], awaitsVictims) {
		l.Committer.Wait(r.Reservation)
	} else {
		l.Committer.Submit(&c.Update, at)
	}
}

// AwaitsWrites reports whether a transaction is open for some other reason than that its subject's owner keeps
// changing it. That is the owner's doing, and no stall.
func (l *Log) AwaitsWrites() bool {
	for t := range l.oldestFirst {
		if c := t.subject(); t.pending > 1 || !c.Takes() || !c.Of.Contended() || c.Of.Failing() {
			return true
		}
	}
	return false
}

func (l *Log) oldestFirst(yield func(*transaction) bool) {
	for element := l.open.Front(); element != nil && yield(element.Value.(*transaction)); {
		element = element.Next()
	}
}
