package engine

import (
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// ID identifies a reservation for as long as it exists, and no other after it.
type ID string

// Request is a reservation to be decided.
type Request struct {
	ID ID
	// Name is what explanations call the reservation.
	Name   string
	Tenant quota.Tenant
	ledger.Ask
	// Committed says that an interrupted decision has already preempted someone for this
	// request. So that the loss is not in vain, the rest of that decision's Victims go whatever
	// they are worth. Others go, marked or not, only if the request is worth more.
	Committed bool
	Victims   func(ID) bool
	// MayNotPreempt limits this decision to free capacity. Unlike FreeOnly, it does not outlast the decision.
	MayNotPreempt bool
	// Misdated tells Adopt that the last edit was refused the time that it asks for.
	Misdated bool
	// Cut tells Adopt that the grant has been shortened.
	Cut *Cut
	// Displaced is the cost of those preempted for it, as far as the engine has no record of them.
	Displaced ledger.Cost

	// prepared is set once a Preparation has been made for it.
	prepared bool
	// yieldsQuota is set for a holder that must leave any link on which its tenant is over its limit.
	yieldsQuota bool
}

// on returns the placement of a request with a definite window on a path.
func (r Request) on(path []ledger.LinkName) ledger.Grant {
	return ledger.Grant{Path: path, Bandwidth: r.Bandwidth, Window: r.Window}
}

// whole gives a placement that was found for a request the part of its window that has passed.
func (r Request) whole(placement ledger.Grant) ledger.Grant {
	if !r.Flexible() {
		placement.Window = r.Window
	}
	return placement
}

func (r Request) owed() func(ID) bool {
	if r.Committed {
		return r.Victims
	}
	return nil
}

// Phase is where a reservation stands. The values are those of the API's status.phase.
type Phase string

// The phases.
const (
	Pending  Phase = "Pending"
	Admitted Phase = "Admitted"
	Rejected Phase = "Rejected"
	Expired  Phase = "Expired"
)

// The reasons that the engine gives, besides those of the ledger.
const (
	Fits              ledger.Reason = "Fits"
	PreemptedOthers   ledger.Reason = "PreemptedOthers"
	Resized           ledger.Reason = "Resized"
	GrowthRefused     ledger.Reason = "GrowthRefused"
	Rerouted          ledger.Reason = "Rerouted"
	Rescheduled       ledger.Reason = "Rescheduled"
	RescheduleRefused ledger.Reason = "RescheduleRefused"
	Shortened         ledger.Reason = "Shortened"
	Restored          ledger.Reason = "Restored"
	Preempted         ledger.Reason = "Preempted"
	CapacityReduced   ledger.Reason = "CapacityReduced"
	LinkRemoved       ledger.Reason = "LinkRemoved"
	Ended             ledger.Reason = "Ended"
)

// Verdict is the new standing of one reservation.
type Verdict struct {
	ID     ID
	Phase  Phase
	Reason ledger.Reason
	// Message is one sentence for a person.
	Message    string
	Cost       ledger.Cost
	Guaranteed bool
	// Grant is set if the phase is Admitted.
	Grant *ledger.Grant
	// Displaced is the cost of all that an Admitted reservation has preempted at its owner's asking.
	Displaced ledger.Cost
	// Bottleneck is set if the reservation, or its growth, lacked free capacity.
	Bottleneck *ledger.Shortfall
	// Cut is set while the grant is shortened, and on the rejection that ends it.
	Cut *Cut
	// PreemptedBy is set if this verdict rejects it, shortens it or costs it time in an outage, for the sake of another.
	PreemptedBy ID
	// Charged is what a preemption counts against the quota of the preemptor's tenant.
	Charged ledger.Cost
	// Exceeded is set if a quota is why the reservation, or its edit, was refused.
	Exceeded quota.Limit
	// Unaffordable is what a newcomer would have had to displace, if that is what its quota refused.
	Unaffordable ledger.Cost
	// Before is what Undo needs in order to take the verdict back.
	Before Standing

	// lack is the part of a victim's Message that says what was lacking.
	lack string
}

// EditRefused reports whether the verdict leaves a holder with less than its edit asked for, or with another time.
func (v Verdict) EditRefused() bool {
	return v.Reason == GrowthRefused || v.Reason == RescheduleRefused
}

// Summary returns the reason and the message for its owner, to whom a shortening matters most.
func (v Verdict) Summary() (ledger.Reason, string) {
	if v.Cut == nil || v.Phase != Admitted {
		return v.Reason, v.Message
	}
	return Shortened, v.Message + "; it loses the rest of its window: " + v.Cut.Message
}

// LostAt returns the shortfall for which the reservation is rejected or shortened, or nil.
func (v Verdict) LostAt() *ledger.Shortfall {
	switch {
	case v.Cut != nil:
		return v.Cut.Bottleneck
	case v.Phase == Rejected:
		return v.Bottleneck
	}
	return nil
}

// LacksCapacity reports whether the verdict refuses a newcomer that free capacity would have let in.
func (v Verdict) LacksCapacity() bool {
	return v.Reason == ledger.InsufficientCapacity || v.Phase == Rejected && (v.Exceeded == quota.DisplacedCost || v.Exceeded != "" && v.Bottleneck != nil)
}

func (v Verdict) after(before Standing) Verdict {
	v.Before = before
	return v
}

// Cause says what led to a decision.
type Cause uint8

const (
	// Answer is the decision on the request that Decide was given.
	Answer Cause = iota
	// Trim applies the part of an edit that competes with nobody. The edit still needs its Answer, unless it has ended the grant.
	Trim
	// Repair moves or rejects a holder that no longer fits.
	Repair
	// Relocation moves a holder out of an outage's way, or off a link that its selector no longer picks.
	Relocation
	// Restoration gives a shortened holder more of its window back.
	Restoration
	// Preparation moves a holder to the route on which it is to grow, so that others can have the one that it leaves.
	Preparation
	// Expiry ends a grant whose window is over, which rejects one that was shortened.
	Expiry
)

// Decision is the verdict on a reservation, and on its victims. Those were rejected, shortened or moved,
// and the moves come last. A move may need the capacity that a rejected or shortened victim gives up.
type Decision struct {
	Cause  Cause
	MadeAt ledger.Instant
	Verdict
	Victims []Verdict
}
