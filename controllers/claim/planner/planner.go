// Package planner works out which reservations the runs of claims should have: objects go in, and writes and
// statuses come out. It does no I/O and has no clock.
//
// A run's first reservation competes as any other does. After that the planner asks only for capacity that it sees
// is free, and its new reservations cannot preempt. docs/bandwidthclaim.md describes the result.
package planner

import (
	"slices"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

const (
	// replanEvery is for what changes with no event, such as a slot that comes within a quota's maxAdvance.
	replanEvery ledger.Instant = 30
	// leadingRuns is how many of the runs that wait for a slot on a link may move to one that opens later.
	leadingRuns = 3
)

// Config sets up a Planner.
type Config struct {
	// RequireQuota allows nothing to a namespace that has no quota.
	RequireQuota bool
	// MaxCost caps costs in namespaces that have no cap of their own, unless it is zero.
	MaxCost ledger.Cost
}

// version counts changes.
type version uint64

// Planner is not safe for concurrent use. It keeps the objects that it is given, and does not change them.
type Planner struct {
	maxCost    ledger.Cost
	network    network
	preemptors preemptors
	claims     map[types.NamespacedName]*claim
	// claimOf has the claim of each member and each booking.
	claimOf map[types.UID]types.NamespacedName
	// namespaces holds each one's annotations. A claim waits until its namespace is here, since that may cap its cost.
	namespaces map[string]map[string]string
	// workloadsUnknown keeps their runs from ending.
	workloadsUnknown bool

	// version counts all changes, and configVersion those of Links, quotas and namespaces.
	version, configVersion version
	budgets                budgets
	wakeAt                 ledger.Instant
}

// New returns a planner that knows no objects.
func New(config Config) *Planner {
	return &Planner{
		maxCost: config.MaxCost, claims: map[types.NamespacedName]*claim{}, claimOf: map[types.UID]types.NamespacedName{},
		namespaces: map[string]map[string]string{}, configVersion: 1, preemptors: preemptors{},
		network: network{
			Inventory:  inventory.New(inventory.Config{RequireQuota: config.RequireQuota}),
			limits:     inventory.New(inventory.Config{RequireQuota: config.RequireQuota}),
			guaranteed: ledger.Loads{},
		},
	}
}

// Result is what one pass has worked out.
type Result struct {
	Batches []Batch
	// Statuses holds those that have changed.
	Statuses []Status
	// WakeAt is when to plan again if nothing changes. It is now if the pass has left work undone.
	WakeAt ledger.Instant
}

// Plan makes one pass over the runs, highest cost first and then oldest first.
func (p *Planner) Plan(now ledger.Instant) (result Result) {
	if now >= p.wakeAt {
		p.version++
	}
	p.budgets.begin(p.network.Ledger, p.version)
	p.wakeAt = now + replanEvery

	runs := p.prepare(now)
	release := p.planRuns(runs, now, &result)
	for _, undo := range slices.Backward(release) {
		undo()
	}
	for key, c := range p.claims {
		p.conclude(c, now, &result)
		if c.object == nil && len(c.members)+len(c.bookings) == 0 && !c.inFlight {
			delete(p.claims, key)
		}
	}
	if result.WakeAt = p.wakeAt; p.budgets.unfinished() {
		result.WakeAt = now
	}
	return result
}

// prepare brings the claims up to date, and returns their runs in the order in which they are served.
func (p *Planner) prepare(now ledger.Instant) (runs []*run) {
	for _, c := range p.claims {
		if c.dirty {
			c.regroup(now)
		}
		if annotations, known := p.namespaces[c.key.Namespace]; known && c.object != nil && (c.checkedAt != p.configVersion || c.obstacle != nil && now >= c.recheckAt) {
			p.budgets.spend(c.key.Namespace, func() {
				costCap, err := convert.CostCap(c.key.Namespace, annotations, p.maxCost)
				c.obstacle, c.checkedAt, c.recheckAt, c.stale = c.check(&p.network, costCap, err, now), p.configVersion, now+replanEvery, true
			})
		}
		for _, r := range c.runs {
			runs = append(runs, r)
		}
	}
	slices.SortFunc(runs, servedFirst)
	return runs
}

// planRuns sets aside what each run is about to get, so that no later one asks for the same. It returns the functions that undo that.
func (p *Planner) planRuns(runs []*run, now ledger.Instant, result *Result) (release []func()) {
	for _, r := range runs {
		if r.busy(now) && r.expected.Tenant != "" {
			release = append(release, p.network.expect(r.expected))
		}
	}
	waiting := map[ledger.LinkName]int{}
	for _, r := range runs {
		t := turn{run: r, network: &p.network, now: now, held: r.held(now), nearFront: true}
		switch {
		case len(t.held) == 0:
		case t.held[0].Window.Start <= now && r.started == 0:
			r.started = t.held[0].Window.Start
		case r.awaitsSlot():
			for _, link := range t.held[0].Path {
				waiting[link]++
				t.nearFront = t.nearFront && waiting[link] <= leadingRuns
			}
		}
		if namespace := r.claim.key.Namespace; p.budgets.needsPlanning(namespace, r.plannedIn) {
			p.budgets.spend(namespace, func() {
				r.plannedIn, r.claim.stale = p.budgets.pass, true
				if writes := p.writesOf(&t); writes != nil {
					result.Batches = append(result.Batches, r.begin(namespace, writes))
					release = append(release, p.network.expect(r.expected))
				}
			})
		}
		p.wakeAt = min(p.wakeAt, r.wakeAt(now))
	}
	return release
}

func (p *Planner) writesOf(t *turn) (writes []Write) {
	r, c := t.run, t.claim
	over := r.emptySince > 0 && t.now >= r.emptySince+linger && (!p.workloadsUnknown || !r.isWorkload())
	if r.unseen(c.bookings, t.now) || t.now < r.retryAt || !over && r.busy(t.now) {
		return nil
	}
	r.expected = quota.Holding{Tenant: c.tenant(), Guaranteed: c.Guaranteed, Until: ledger.Forever}
	switch {
	case over && len(r.bookings) == 0:
		delete(c.runs, r.name)
	case over:
		return r.bookings[len(r.bookings)-1].update(annotating(endedAnnotation, t.now.String()), releasing(t.now))
	case r.emptySince == 0 && c.checkedAt == p.configVersion:
		lastNumber := r.lastNumber
		defer func() { r.lastNumber = lastNumber }() // a number is used up only once its reservation is seen
		if writes = t.next(); writes == nil {
			r.resetBackoff()
		}
	}
	return writes
}

// conclude cleans up after a claim's runs, and works out its status.
func (p *Planner) conclude(c *claim, now ledger.Instant, result *Result) {
	if (c.stale || c.attempts > 0) && !c.unseen(c.bookings, now) && now >= c.retryAt {
		if writes := c.cleanUp(now); writes != nil {
			result.Batches = append(result.Batches, c.begin(c.key.Namespace, writes))
		} else {
			c.resetBackoff()
		}
	}
	p.wakeAt = min(p.wakeAt, c.wakeAt(now))
	if c.stale && c.object != nil && c.checkedAt > 0 {
		if status := c.describe(&p.network, now); !equality.Semantic.DeepEqual(status, c.status) {
			c.status, result.Statuses = status, append(result.Statuses, Status{c.key, c.object.UID, status})
		}
	}
	c.stale = false
}

// Done takes the result of a batch.
func (p *Planner) Done(batch Batch, err error, now ledger.Instant) {
	batch.writer.done(err, now)
	p.version++
}

// Status is that of one claim. Its conditions have no times.
type Status struct {
	Key types.NamespacedName
	UID types.UID
	v1alpha1.BandwidthClaimStatus
}
