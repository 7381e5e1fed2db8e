package planner

import (
	"cmp"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

const (
	// linger is how long a run outlasts its last pod, so that a replacement finds the bandwidth still there.
	linger ledger.Instant = 30
	// longestNotice is how long before its bandwidth runs out a run that still has pods books more.
	longestNotice ledger.Seconds = 30
	// A late run books as much again as it is late, within these limits, or its duration if that is more.
	shortestRenewal, longestRenewal ledger.Seconds = 60, 3600
	workloadPrefix                                 = "workload-"
)

// WorkloadRun returns the name of the run that a Workload of Kueue's has.
func WorkloadRun(uid types.UID) v1alpha1.RunName { return v1alpha1.RunName(workloadPrefix + uid) }

// run is one use of a claim.
type run struct {
	claim *claim
	name  v1alpha1.RunName
	owner string
	// created is when its first member appeared.
	created ledger.Instant
	// started is when it first had bandwidth, or zero.
	started ledger.Instant
	// emptySince is when its last member went, or zero while it has any.
	emptySince ledger.Instant
	// bookings is in order of number. The next to be made has a number above lastNumber.
	bookings   []booking
	lastNumber int
	// competed is set once any of its reservations has been decided.
	competed bool

	writer
	// expected is what its undecided requests should add to its grants.
	expected quota.Holding
	// waitsFor is why it last found no capacity.
	waitsFor  ledger.Obstacle
	plannedIn pass
}

func (r *run) adopt(b booking) {
	r.bookings, r.created = append(r.bookings, b), b.created
	r.started = cmp.Or(b.started, r.started)
	r.competed = r.competed || b.Status.Phase != v1alpha1.PhasePending
}

func (r *run) setMembers(present bool, owner string, now ledger.Instant) {
	if present && r.name != "" {
		r.owner = owner
	}
	switch {
	case present:
		r.emptySince = 0
	case r.emptySince == 0:
		r.emptySince = now
		r.resetBackoff()
	}
}

func (r *run) isWorkload() bool { return strings.HasPrefix(string(r.name), workloadPrefix) }

// rank is its claim's cost, unless that cannot be served.
func (r *run) rank() ledger.Cost {
	if r.claim.obstacle != nil {
		return 0
	}
	return r.claim.Cost
}

// servedFirst orders runs by cost, and then by age.
func servedFirst(a, b *run) int {
	if order := cmp.Or(cmp.Compare(b.rank(), a.rank()), cmp.Compare(a.created, b.created)); order != 0 {
		return order
	}
	return cmp.Or(cmp.Compare(a.claim.key.Name, b.claim.key.Name), cmp.Compare(a.claim.key.Namespace, b.claim.key.Namespace), cmp.Compare(a.owner, b.owner), cmp.Compare(a.name, b.name))
}

// busy reports whether a write or a decision of its is still to be seen.
func (r *run) busy(now ledger.Instant) bool {
	return r.unseen(r.claim.bookings, now) || slices.ContainsFunc(r.bookings, booking.undecided)
}

// held returns the bookings that hold anything from now on, in order of time.
func (r *run) held(now ledger.Instant) (held []booking) {
	for _, b := range r.bookings {
		if b.Window.End > now {
			held = append(held, b)
		}
	}
	slices.SortStableFunc(held, func(a, b booking) int { return cmp.Compare(a.Window.Start, b.Window.Start) })
	return held
}

// expectedEnd returns when its duration will be over, or zero if it has none or has not started.
func (r *run) expectedEnd() ledger.Instant {
	if r.started == 0 || r.claim.Length == 0 {
		return 0
	}
	return r.started + ledger.Instant(r.claim.Length)
}

// deadline returns when the time that spec.within allows will be over, or zero.
func (r *run) deadline() ledger.Instant {
	if r.claim.within == 0 {
		return 0
	}
	return r.created + ledger.Instant(r.claim.within)
}

func (r *run) late(now ledger.Instant) bool {
	return r.emptySince == 0 && now >= firstAfter(0, r.expectedEnd(), r.deadline())
}

// awaitsSlot reports whether it has a duration and has not started. It then takes only a slot of that whole length.
func (r *run) awaitsSlot() bool { return r.claim.Length > 0 && r.started == 0 }

func (r *run) notice() ledger.Seconds { return min(max(2, r.claim.Length/4), longestNotice) }

// wanted returns how much more time it needs, if it has so much booked from now on.
func (r *run) wanted(booked ledger.Seconds, now ledger.Instant) ledger.Seconds {
	left := r.claim.Length
	if r.started > 0 {
		left = ledger.Seconds(r.expectedEnd() - now)
	}
	switch {
	case r.claim.Length == 0:
		return ledger.Endless
	case left-booked >= r.notice():
		return left - booked
	case r.started > 0 && booked < r.notice():
		// Renewals get longer, so that a short duration does not cause writes without end.
		return max(r.claim.Length, shortestRenewal, min(-left, longestRenewal))
	case booked == 0:
		return max(r.claim.Length, r.notice())
	default:
		return 0
	}
}

// wakeAt returns when the passing of time next changes what it needs, or its status.
func (r *run) wakeAt(now ledger.Instant) ledger.Instant {
	wake := min(r.writer.wakeAt(now), firstAfter(now, r.emptySince+linger, r.expectedEnd(), r.deadline()))
	for _, b := range r.bookings {
		wake = min(wake, firstAfter(now, b.Window.Start, b.Window.End))
		if r.claim.Length > 0 {
			wake = min(wake, firstAfter(now, b.Window.End-ledger.Instant(r.notice())+1))
		}
	}
	return wake
}
