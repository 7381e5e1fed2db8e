package planner

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// keepFinished is how many finished reservations a claim keeps, besides the newest of each run.
const keepFinished = 3

// Member is what keeps a run going: a pod, or a Workload of Kueue's.
type Member struct {
	UID   types.UID
	Claim types.NamespacedName
	// Runs holds its run under the scope PerOwner first, and under Shared last.
	Runs []v1alpha1.RunName
	// Owner is the kind and the name of what it belongs to.
	Owner    string
	Appeared time.Time
	// Competed is set if an earlier run has already competed on its behalf.
	Competed bool
}

// claim holds the members and the reservations that name a claim, whether or not the claim exists.
type claim struct {
	key types.NamespacedName
	// object is nil if there is none, and deleted is set if its deletion has been seen.
	object   *v1alpha1.BandwidthClaim
	deleted  bool
	members  map[types.UID]Member
	bookings map[string]booking
	terms

	// runs is up to date unless dirty is set. So is leftovers, which holds the bookings that belong to no run.
	runs      map[v1alpha1.RunName]*run
	leftovers []booking
	dirty     bool
	// obstacle, unless it is nil, is why no run can be given anything more. It was worked out at the configVersion
	// checkedAt. Time alone may remove it, so it is worked out again at recheckAt.
	obstacle  *ledger.Obstacle
	checkedAt version
	recheckAt ledger.Instant
	// writer is that of the clean-up.
	writer
	// status is the last that was returned, and stale is set if it may have changed.
	status v1alpha1.BandwidthClaimStatus
	stale  bool
}

// terms is a claim's spec. Length and within are zero if they are not set.
type terms struct {
	ledger.Ask
	least  ledger.Bandwidth
	within ledger.Seconds
}

func termsOf(spec *v1alpha1.BandwidthClaimSpec) terms {
	t := terms{Ask: askOf(spec)}
	if t.least = t.Bandwidth; spec.MinBandwidth != nil {
		t.least = min(convert.Bandwidth(*spec.MinBandwidth), t.Bandwidth)
	}
	if spec.Within != nil && t.Length > 0 {
		t.within = ledger.Seconds(spec.Within.Duration / time.Second)
	}
	return t
}

func (c *claim) tenant() quota.Tenant { return quota.Tenant(c.key.Namespace) }

// check returns what would keep every run out, whoever else gave way.
func (c *claim) check(n *network, costCap ledger.CostCap, capErr error, now ledger.Instant) *ledger.Obstacle {
	if err := convert.CheckSelector(new(reservationSpec(&c.object.Spec))); err != nil {
		return &ledger.Obstacle{Reason: ledger.Reason(v1alpha1.ReasonInvalidSelector), Message: err.Error()}
	}
	if capErr != nil {
		return &ledger.Obstacle{Reason: ledger.CostAboveCap, Message: capErr.Error()}
	}
	if o := costCap.Check(c.Cost); o != nil {
		return o
	}
	ask := c.Earliest(now)
	ask.Bandwidth, ask.FreeOnly = c.least, false
	if excess := n.limits.Book.CheckAsk(c.tenant(), ask, now); excess != nil {
		if excess.Limit == quota.MaxDuration && c.Length == 0 {
			excess.Message += "; give the claim a duration"
		}
		return &ledger.Obstacle{Reason: ledger.QuotaExceeded, Message: excess.Message}
	}
	if o := n.Ledger.Check(ask, now); o != nil && o.Reason != ledger.LinkOutage {
		return o
	}
	return nil
}

// regroup sorts the members and the bookings into runs.
func (c *claim) regroup(now ledger.Instant) {
	byRun := map[v1alpha1.RunName][]booking{}
	for _, b := range slices.SortedFunc(maps.Values(c.bookings), func(a, b booking) int { return cmp.Compare(a.number, b.number) }) {
		byRun[b.run] = append(byRun[b.run], b)
	}
	oldest := c.oldestMembers()
	for name := range oldest {
		byRun[name] = slices.Clip(byRun[name])
	}
	for name := range c.runs {
		byRun[name] = slices.Clip(byRun[name])
	}

	earlier := c.runs
	c.runs, c.leftovers, c.dirty, c.stale = make(map[v1alpha1.RunName]*run, len(byRun)), nil, false, true
	for name, bookings := range byRun {
		var newest booking
		if len(bookings) > 0 {
			newest = bookings[len(bookings)-1]
		}
		r := earlier[name]
		if r == nil || r.created <= newest.created && newest.ended > 0 {
			r = &run{claim: c, name: name}
		}
		r.bookings, r.lastNumber = nil, newest.number
		for _, b := range bookings {
			if b.created == newest.created && newest.ended == 0 && !c.deleted {
				r.adopt(b)
			} else {
				c.leftovers = append(c.leftovers, b)
			}
		}
		member, hasMembers := oldest[name]
		if hasMembers && r.created == 0 {
			r.created = max(ledger.InstantOf(member.Appeared), ledger.InstantOf(c.object.CreationTimestamp.Time), newest.ended, newest.created+1)
		}
		r.competed = r.competed || member.Competed
		if r.setMembers(hasMembers, member.Owner, now); r.created > 0 && !c.deleted {
			c.runs[name] = r
		}
	}
}

func (c *claim) oldestMembers() map[v1alpha1.RunName]Member {
	if c.object == nil {
		return nil
	}
	oldest := map[v1alpha1.RunName]Member{}
	for _, m := range c.members {
		name := m.Runs[len(m.Runs)-1]
		if c.object.Spec.Scope == v1alpha1.ScopePerOwner {
			name = m.Runs[0]
		}
		if other, found := oldest[name]; !found || cmp.Or(m.Appeared.Compare(other.Appeared), cmp.Compare(m.UID, other.UID)) < 0 {
			oldest[name] = m
		}
	}
	return oldest
}

// cleanUp releases what runs that are over still hold, and deletes all but the last few finished reservations.
// A run's newest reservation stays, since it shows that the run has competed.
func (c *claim) cleanUp(now ledger.Instant) (writes []Write) {
	var finished []booking
	for _, b := range c.leftovers {
		if b.finished() || c.object == nil {
			finished = append(finished, b)
		} else {
			writes = append(writes, b.update(releasing(now))...)
		}
	}
	for _, r := range c.runs {
		for _, b := range r.bookings {
			if b.finished() && b.number != r.lastNumber {
				finished = append(finished, b)
			}
		}
	}
	keep := keepFinished
	if c.object == nil {
		keep = 0
	}
	if len(finished) <= keep {
		return writes
	}
	// The oldest go first, or an earlier reservation could outlast the one that says that its run is over.
	slices.SortFunc(finished, func(a, b booking) int {
		return cmp.Or(a.CreationTimestamp.Compare(b.CreationTimestamp.Time), cmp.Compare(a.number, b.number), cmp.Compare(a.Name, b.Name))
	})
	for _, b := range finished[:len(finished)-keep] {
		if b.DeletionTimestamp == nil {
			writes = append(writes, b.delete()...)
		}
	}
	return writes
}
