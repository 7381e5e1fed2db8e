package commit

import (
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/internal/ledger"
)

// Update is a planned change to one reservation's status, as far as storing it safely depends on it.
type Update struct {
	Reservation *Reservation
	// Grant is what the reservation is to hold, with Cost. It is nil if that is nothing.
	Grant *ledger.Grant
	Cost  ledger.Cost
	// CostLimited is set if a quota limits the namespace's cost, which is then taken and released as capacity is.
	CostLimited bool
	// At is when it was planned. Its grant must fit from then on.
	At ledger.Instant
	// Serial is higher for an update that was planned later.
	Serial uint64

	// Queue is where it waits for its turn. Promoted, unless it is nil, is another queue in which it has a turn too.
	Queue    queue.Key
	Promoted *queue.Key

	// Dependent, unless it is nil, is an update that must wait for this one.
	Dependent *Update
	// Preemptor is set if it preempts the reservation, and Charge if that counts against a quota.
	Preemptor types.UID
	Charge    fence.Charge

	closed bool
}

// Close says that the update is stored or cancelled. Any write of it that may still land will be voided.
func (u *Update) Close() { u.closed = true }

// Pending reports whether the update is still to be stored.
func (u *Update) Pending() bool { return u != nil && !u.closed }

// InDoubt reports whether a write of the update may yet land, and it is worth waiting to find out.
func (u *Update) InDoubt() bool {
	r := u.Reservation
	return !r.Unwritable() && slices.ContainsFunc(r.attempts(), func(a *attempt) bool { return a.update == u })
}

// Holds returns the grant, which is empty if there is none.
func (u *Update) Holds() ledger.Grant {
	if u.Grant == nil {
		return ledger.Grant{}
	}
	return *u.Grant
}

// Takes reports whether storing the update would take any capacity or quota.
func (u *Update) Takes() bool {
	return u.Grant != nil && len(u.gain()) > 0 || u.CostLimited && u.addedCost() > 0
}

// Releases reports whether storing the update would release any capacity or quota.
func (u *Update) Releases() bool {
	return len(u.Reservation.Held().Beyond(u.Holds())) > 0 || u.CostLimited && u.addedCost() < 0
}

// gain returns the capacity that the update adds to the stored grant.
func (u *Update) gain() []ledger.Grant { return u.Holds().Beyond(u.Reservation.Held()) }

func (u *Update) addedCost() ledger.Cost {
	if u.Grant == nil {
		return -u.Reservation.HeldCost()
	}
	return u.Cost - u.Reservation.HeldCost()
}

// declaration returns what the fence must list before an update is written, or a reservation is voided if that is nil.
func declaration(r *Reservation, u *Update) fence.Write {
	intent := fence.OverVersion(r.Stored)
	if r.condition(u) == SameStatus {
		intent = fence.OverStatus(r.Stored)
	}
	w := fence.Write{Namespace: r.Stored.Namespace, Intents: fence.Intents{intent}, Resolves: r.resolves()}
	switch {
	case u == nil:
		return w
	case u.Takes() && u.CostLimited:
		w.Intents = append(w.Intents, intent.WithGrant(*u.Grant, u.Cost))
	case u.Takes():
		w.Intents = append(w.Intents, intent.WithGrant(*u.Grant, 0))
	}
	if u.Dependent != nil && u.Preemptor != "" {
		w.Intents = append(w.Intents, intent.WithPreemptor(u.Preemptor))
	}
	if u.Charge.Cost > 0 {
		w.Intents = append(w.Intents, intent.WithCharge(u.Charge))
	}
	return w
}
