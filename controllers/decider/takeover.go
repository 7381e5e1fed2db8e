package decider

import (
	"cmp"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// From the first write that is stored, a takeover waits for as long as another is voided within
// shortestTakeover, and in all for that and timeToVoid for each intent.
const (
	shortestTakeover = 2 * time.Second
	timeToVoid       = 20 * time.Millisecond
)

// takeover is the wait for the predecessor's writes to be voided.
type takeover struct {
	done bool
	// deadline is put off until some write has got through, if there is any other to try.
	deadline  time.Time
	witnessed bool
	// limit is as far as the deadline can be put off, once one has.
	limit time.Time
	// probing is set while it finds out whether an outage has stopped the voiding.
	probing bool
	// inherited holds the predecessor's attempts that may yet land.
	inherited []*attempt
}

// New starts a term of leadership. The caller has seized the fence, which held some intents,
// and has then read every object: those are the news.
func New(config Config, inherited Intents, news News) *Decider {
	now := config.Clock.Now()
	d := &Decider{
		log: config.Log, clock: config.Clock, began: now, policy: config.Engine.Policy,
		engine:   engine.New(config.Engine, ledger.InstantOf(now)),
		record:   newRecord(config.Engine.RequireQuota),
		quotas:   newQuotas(config.Secret),
		links:    map[ledger.LinkName]*v1alpha1.Link{},
		entries:  make(map[types.UID]*entry, len(news.Reservations)),
		waiting:  map[*entry]struct{}{},
		backlog:  backlog{lanes: map[lane]*backlogLane{}},
		outbox:   outbox{lanes: map[lane]*outboxLane{}},
		fence:    fence{declared: sets.New(inherited...), attempts: sets.New[*attempt](), laneBytes: map[string]int{}},
		breakers: map[string]*breaker{},
	}
	slices.SortFunc(news.Reservations, func(a, b Sighting[*v1alpha1.PathReservation]) int { return byCreation(a.Object, b.Object) })
	d.Observe(news)

	about := map[string]Intents{}
	for _, intent := range inherited {
		about[intent.about()] = append(about[intent.about()], intent)
	}
	var attempts []*attempt
	for _, s := range news.Reservations {
		if e := d.entries[s.Object.UID]; e != nil {
			d.commit(e)
			attempts = append(attempts, d.inherit(e, about)...)
		}
	}
	for _, a := range attempts {
		a.claim = d.record.hold(a.claim)
		d.begin(a)
		if a.condition == SameStatus {
			a.entry.delivery.slipped = restlessAfter
		}
		d.schedule(a.entry, behind)
		if by := d.entries[a.intents[0].preemptor()]; by != nil && by.committed() {
			by.bid.victims.Insert(a.entry.id())
		}
	}
	d.takeover.inherited = attempts
	d.takeover.deadline = d.clock.Now().Add(WriteTimeout)
	return d
}

// inherit returns the predecessor's writes that may yet land on an entry.
func (d *Decider) inherit(e *entry, about map[string]Intents) (attempts []*attempt) {
	add := func(condition Condition, claim quota.Holding, intent Intent) {
		attempts = append(attempts, &attempt{
			entry: e, inherited: true, unanswered: true, condition: condition, intents: Intents{intent}, claim: claim,
			charge: intent.charge(),
		})
	}
	for _, intent := range about[string(e.stored.UID)] {
		add(SameStatus, quota.Holding{}, intent)
	}
	for _, intent := range about[e.stored.ResourceVersion] {
		var claim quota.Holding
		if grant, cost, ok := intent.claim(); ok {
			claim = e.holding(cost-e.heldCost(), from(d.engine.Now(), grant.Beyond(e.held()))...)
		}
		add(SameVersion, claim, intent)
	}
	return attempts
}

// startTakeoverClock takes note that writes get through, so that the time which the voiding
// takes from now on is not that of an outage.
func (d *Decider) startTakeoverClock() {
	t := &d.takeover
	if t.done || t.witnessed {
		return
	}
	t.witnessed, t.deadline = true, d.clock.Now().Add(shortestTakeover)
	if t.limit.IsZero() {
		t.limit = t.deadline.Add(time.Duration(len(t.inherited)) * timeToVoid)
	}
	for _, a := range t.inherited {
		if !a.over() {
			d.wake(a.entry)
		}
	}
}

// tookOver reports whether decisions may be made. A reservation that cannot be voided in time
// keeps the room that the predecessor's write would take, and the rest go on without it.
func (d *Decider) tookOver() bool {
	t := &d.takeover
	if t.done {
		return true
	}
	before := len(t.inherited)
	if t.inherited = slices.DeleteFunc(t.inherited, (*attempt).over); len(t.inherited) > 0 {
		d.extendTakeover(len(t.inherited) < before)
		if d.clock.Now().Before(t.deadline) {
			return false
		}
	}
	var stuck []*entry
	for _, a := range t.inherited {
		stuck = append(stuck, a.entry)
	}
	d.giveUp(slices.Compact(stuck)...)
	t.done, t.inherited = true, nil
	return true
}

// extendTakeover puts the deadline off while the voiding gets on, or while no write does.
func (d *Decider) extendTakeover(progress bool) {
	t, now := &d.takeover, d.clock.Now()
	switch {
	case t.witnessed && progress:
		t.probing, t.deadline = false, slices.MinFunc([]time.Time{t.limit, now.Add(shortestTakeover)}, time.Time.Compare)
	case now.Before(t.deadline):
	case t.witnessed && (d.elapsed() < d.witnesses.storedAt+time.Second || !now.Before(t.limit)):
	case !d.callWitnesses():
	case t.witnessed && !t.probing:
		t.probing, t.deadline = true, now.Add(briskPause)
	default:
		t.witnessed, t.probing, t.deadline = false, false, now.Add(WriteTimeout)
	}
}

// byCreation recovers the order of arrival. Timestamps have whole seconds only, and an
// object that nobody has written to still has the version that it was created with.
func byCreation(a, b *v1alpha1.PathReservation) int {
	return cmp.Or(
		a.CreationTimestamp.Compare(b.CreationTimestamp.Time),
		cmp.Compare(len(a.ResourceVersion), len(b.ResourceVersion)),
		cmp.Compare(a.ResourceVersion, b.ResourceVersion),
	)
}
