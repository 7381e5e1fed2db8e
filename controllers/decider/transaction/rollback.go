package transaction

import (
	"slices"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/load"
)

// RollBack undoes what is not yet stored of a change's transaction, and the later transactions that build
// on the same reservations.
func (l *Log) RollBack(of *Change) {
	l.revision++
	for _, c := range slices.Backward(of.transaction.changes) {
		if !c.Pending() {
			continue
		}
		r := c.Of
		for r.Last() != c {
			l.RollBack(r.Last())
		}
		r.changes = r.changes[:len(r.changes)-1]
		l.close(c)
		l.Engine.Undo(c.Verdict.Before)
		if grant, held := c.Verdict.Before.Grant(); held {
			l.Restored(r.Holding(c.Verdict.Before.Cost(), grant))
		}
		l.Undone(c)
		l.Submit(r)
	}
}

// RollBackAll undoes all of a reservation's changes, so that the engine has it as it is stored.
func (l *Log) RollBackAll(r *Reservation) {
	for len(r.changes) > 0 {
		l.RollBack(r.Last())
	}
}

// RollBackWhere undoes the transactions that have a pending change of some kind, newest first.
func (l *Log) RollBackWhere(affected func(*Change) bool) {
	for _, t := range slices.Backward(slices.Collect(l.oldestFirst)) {
		if slices.ContainsFunc(t.changes, func(c *Change) bool { return c.Pending() && affected(c) }) {
			l.RollBack(t.subject())
		}
	}
}

// Uses reports whether the change takes, releases or lacks capacity on a link of some kind.
func (c *Change) Uses(link func(ledger.LinkName) bool) bool {
	before, _ := c.Verdict.Before.Grant()
	return slices.ContainsFunc(before.Path, link) || slices.ContainsFunc(c.Holds().Path, link) ||
		c.Verdict.Bottleneck != nil && link(c.Verdict.Bottleneck.Link)
}

// Restored takes note that the engine holds something again which open transactions may have been promised.
func (l *Log) Restored(holdings ...quota.Holding) {
	if l.Len() > 0 {
		l.restored = append(l.restored, holdings...)
	}
}

// Rebalance rolls back the transactions that no longer fit beside what has been restored. The stored grants
// fit together, so that is always enough, short of a forced shrink.
func (l *Log) Rebalance() {
	for len(l.restored) > 0 {
		overloaded := slices.ContainsFunc(l.restored, l.Engine.Overloaded)
		if l.restored = nil; !overloaded {
			return
		}
		// A change that has been sent fitted in the record, so it goes only as a last resort.
		for _, evenSent := range []bool{false, true} {
			l.RollBackWhere(func(c *Change) bool {
				if c.Final() || c.Of.InDoubt() && !evenSent {
					return false
				}
				before, _ := c.Verdict.Before.Grant()
				return l.Engine.Overloaded(c.Of.Holding(c.Cost-c.Verdict.Before.Cost(), c.Holds().Beyond(before)...))
			})
		}
	}
}

// Recheck is for a change that is about to be written. It rolls the change back, and returns false, if
// it rejects a reservation for which there is now enough, or moves a window that has opened meanwhile.
func (l *Log) Recheck(c *Change) bool {
	r, v, now := c.Of, &c.Verdict, l.Engine.Now()
	affordable := v.Unaffordable > 0 && v.Unaffordable <= l.Engine.Quotas().Left(r.Tenant(), quota.Displaced, now)
	if affordable || c.transaction.revision != l.revision && l.Engine.Avoidable(v, func() engine.Request { return load.Request(r.Stored) }) {
		l.RollBack(c)
	} else if held := r.Stored.Status.Grant; held != nil && c.Grant != nil {
		if start := ledger.InstantOf(held.StartTime.Time); c.Grant.Window.Start != start && start <= now {
			l.RollBackAll(r)
		}
	}
	return c.Pending()
}
