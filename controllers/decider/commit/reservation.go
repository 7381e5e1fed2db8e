package commit

import (
	"slices"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

const (
	// After contendedAfter conflicts, a reservation's writes use a condition that its owner cannot break, where they may.
	contendedAfter = 2
	// After maxConflicts, a write that names a version is not expected to land.
	maxConflicts = 6
)

// Reservation is a reservation's stored version, and the state of the writes to it.
type Reservation struct {
	// Stored is the newest version known. It is shared with the informer, and read-only.
	Stored *v1alpha1.PathReservation
	// recorded is set if the record holds its grant.
	recorded bool
	// writing is nil while there is nothing to write.
	writing *writing
}

// writing is the state of a reservation's writes.
type writing struct {
	// next is the update to write next, or nil. Waiting is set if there are updates, and none is ready.
	next    *Update
	waiting bool
	// turn is its place in the outbox, if it has one.
	turn *Turn
	// attempts are the writes that may yet land. At most one of them will, since each would break the
	// condition of all the others.
	attempts []*attempt

	// backingOff is set while it waits in the Committer's retries. Retries sets the length of the next backoff.
	backingOff bool
	retries    int
	// conflicts counts the versions that were replaced under a write. The last was conflictAt.
	conflicts  int
	conflictAt string
	// failed is set once a write has failed in a way that may be the reservation's own fault. The first
	// such write was sent at failingSince, and the last was known to have failed at lastFailure.
	failed                    bool
	failingSince, lastFailure time.Time
	// blocked is the update that has lacked capacity in the record since blockedSince.
	blocked      *Update
	blockedSince time.Time

	// probe asks for a voiding write, to find out whether any write gets through.
	probe bool
	// unwritable is set once it has been given up on. It is then only probed.
	unwritable bool
}

// attempt is one status, sent on one condition, perhaps more than once.
type attempt struct {
	reservation *Reservation
	// update is nil for a voiding write, and for one that was inherited.
	update    *Update
	inherited bool
	status    *v1alpha1.PathReservationStatus
	condition Condition
	declared  fence.Write
	// claim is what the record holds for it, beyond the stored grant.
	claim  quota.Holding
	charge fence.Charge

	// inFlight is set while a reply is awaited, and unanswered once any reply has failed to say
	// whether the write took effect.
	inFlight, unanswered bool
	sentAt               time.Time
	// othersStored is set if another write was sent and stored between the reservation's last failure and this sending.
	othersStored bool
}

// unwanted reports whether the attempt would store something that is no longer planned.
func (a *attempt) unwanted() bool { return a.inherited || a.update != nil && a.update.closed }

// ended reports whether the attempt has landed, or never will.
func (a *attempt) ended() bool { return !slices.Contains(a.reservation.attempts(), a) }

// Tenant returns its namespace.
func (r *Reservation) Tenant() quota.Tenant { return quota.Tenant(r.Stored.Namespace) }

// Recorded reports whether the record holds a stored grant for it.
func (r *Reservation) Recorded() bool { return r.recorded }

// Held returns the stored grant, which is empty if there is none.
func (r *Reservation) Held() ledger.Grant {
	if grant, ok := convert.Grant(&r.Stored.Status); ok {
		return grant
	}
	return ledger.Grant{}
}

// HeldCost returns the cost of the grant that the record holds, or zero.
func (r *Reservation) HeldCost() ledger.Cost {
	if !r.recorded {
		return 0
	}
	return ledger.Cost(r.Stored.Status.Grant.Cost)
}

// Holding returns some cost and capacity as the reservation's own.
func (r *Reservation) Holding(cost ledger.Cost, grants ...ledger.Grant) quota.Holding {
	return quota.Holding{Tenant: r.Tenant(), Guaranteed: convert.Guaranteed(r.Stored), Grants: grants, Cost: max(0, cost), Until: ledger.Forever}
}

// InDoubt reports whether any write to it may yet land.
func (r *Reservation) InDoubt() bool { return len(r.attempts()) > 0 }

// Voiding reports whether a write that is no longer planned may yet land on it.
func (r *Reservation) Voiding() bool { return slices.ContainsFunc(r.attempts(), (*attempt).unwanted) }

// resolves reports whether its next write would end a doubt: about an earlier write to it, or about whether
// the API server is up. Other writes may be waiting for that answer, so this one must not wait for them.
func (r *Reservation) resolves() bool {
	return r.InDoubt() || r.writing != nil && r.writing.probe && !r.writing.unwritable
}

// Claims returns what the writes that may yet land would add to its stored grant.
func (r *Reservation) Claims() (claims []quota.Holding) {
	for _, a := range r.attempts() {
		claims = append(claims, a.claim)
	}
	return claims
}

// Charges returns what the writes that may yet land would count against their preemptors' quotas.
func (r *Reservation) Charges() (charges []fence.Charge) {
	for _, a := range r.attempts() {
		if a.charge.Cost > 0 {
			charges = append(charges, a.charge)
		}
	}
	return charges
}

// Contended reports whether its owner keeps changing it under its writes.
func (r *Reservation) Contended() bool {
	return r.writing != nil && r.writing.conflicts >= contendedAfter
}

// Blocked reports whether an update of it has had to wait for capacity since it was last written.
func (r *Reservation) Blocked() bool { return r.writing != nil && r.writing.blocked != nil }

// Failing reports whether its writes have failed since the last that was stored.
func (r *Reservation) Failing() bool { return r.writing != nil && r.writing.failed }

// Unwritable reports whether it has been given up on.
func (r *Reservation) Unwritable() bool { return r.writing != nil && r.writing.unwritable }

// FailingSince returns since when an unwritable reservation has not been written.
func (r *Reservation) FailingSince() time.Time { return r.writing.failingSince }

func (r *Reservation) String() string { return r.Stored.Namespace + "/" + r.Stored.Name }

func (r *Reservation) attempts() []*attempt {
	if r.writing == nil {
		return nil
	}
	return r.writing.attempts
}

func (r *Reservation) startWriting() *writing {
	if r.writing == nil {
		r.writing = &writing{}
	}
	return r.writing
}

// condition returns the condition on which to write an update, or to void if that is nil.
//
// A write that takes capacity always names a version. A status can return to an earlier value, so a write
// that is conditional on it could land after its capacity has gone to another. And in a rollback, the
// previous release takes such a write in the fence to need no capacity.
func (r *Reservation) condition(u *Update) Condition {
	if r.Contended() && (u == nil || !u.Takes()) {
		return SameStatus
	}
	return SameVersion
}
