package commit_test

import (
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/types"
	clocktesting "k8s.io/utils/clock/testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// bench is a Committer with a link of 10G, and a planner that never changes its mind.
type bench struct {
	*commit.Committer
	clock   *clocktesting.FakePassiveClock
	version int
	// outcome is what becomes of a write. It is Stored by default.
	outcome func(commit.Write) commit.Outcome

	// latest is each reservation's last update, which is submitted again after every result.
	latest map[*commit.Reservation]*commit.Update

	sent               []commit.Write
	stored, replanned  []*commit.Update
	unwritable, healed []*commit.Reservation
}

func newBench(inherited fence.Intents) *bench {
	b := &bench{clock: clocktesting.NewFakePassiveClock(time.Unix(1000, 0)), outcome: always(commit.Stored)}
	b.latest = map[*commit.Reservation]*commit.Update{}
	b.Committer = commit.New(commit.Config{Clock: b.clock, Log: logr.Discard()}, inherited)
	b.Record().SetLink(convert.Link(ledger.LinkSpec{Name: "l", Capacity: 10 * ledger.Gbps}))
	return b
}

func always(outcome commit.Outcome) func(commit.Write) commit.Outcome {
	return func(commit.Write) commit.Outcome { return outcome }
}

func failingIn(namespace string) func(commit.Write) commit.Outcome {
	return func(w commit.Write) commit.Outcome {
		if w.Reservation.Namespace == namespace {
			return commit.Unknown
		}
		return commit.Stored
	}
}

func (b *bench) next(r v1alpha1.PathReservation) *v1alpha1.PathReservation {
	b.version++
	r.ResourceVersion = strconv.Itoa(b.version)
	return &r
}

func (b *bench) add(namespace string) *commit.Reservation {
	r := b.next(*convert.Reservation(namespace, fmt.Sprint(b.version), ledger.Ask{}))
	r.UID = types.UID("uid" + r.Name)
	return b.Add(r)
}

// grant submits an update to some gigabits, or to nothing.
func (b *bench) grant(r *commit.Reservation, gigabits ledger.Bandwidth) *commit.Update {
	u := &commit.Update{Reservation: r, Queue: queue.Key{Namespace: r.Stored.Namespace}}
	if gigabits > 0 {
		u.Grant = &ledger.Grant{Path: []ledger.LinkName{"l"}, Bandwidth: gigabits * ledger.Gbps, Window: ledger.Window{End: ledger.Forever}}
	}
	return b.submit(u)
}

func (b *bench) submit(u *commit.Update) *commit.Update {
	b.latest[u.Reservation] = u
	b.Submit(u, commit.Back)
	return u
}

func status(u *commit.Update) *v1alpha1.PathReservationStatus {
	if u.Grant == nil {
		return &v1alpha1.PathReservationStatus{Phase: v1alpha1.PhaseRejected}
	}
	return &v1alpha1.PathReservationStatus{
		Phase: v1alpha1.PhaseAdmitted, Grant: &v1alpha1.Grant{Path: []v1alpha1.LinkName{"l"}, Bandwidth: convert.Quantity(u.Grant.Bandwidth), StartTime: *convert.Time(0)},
	}
}

func (b *bench) cancel(u *commit.Update) {
	u.Close()
	b.Done(u.Reservation)
}

func (b *bench) handle(result commit.Result) {
	if u := result.Stored; u != nil {
		b.stored = append(b.stored, u)
		b.cancel(u)
	}
	if u := result.Replan; u != nil {
		b.replanned = append(b.replanned, u)
		b.cancel(u)
	}
	if b.unwritable = append(b.unwritable, result.Unwritable...); result.Recovered {
		b.healed = append(b.healed, result.Reservation)
	}
	if u := b.latest[result.Reservation]; u.Pending() {
		b.Submit(u, commit.Front)
	}
}

func (b *bench) run(duration time.Duration) {
	for end := b.clock.Now().Add(duration); b.clock.Now().Before(end); b.clock.SetTime(b.clock.Now().Add(10 * time.Millisecond)) {
		result, _ := b.TakeOver()
		b.handle(result)
		for turn := range b.Turns() {
			b.handle(b.Send(turn, func() *v1alpha1.PathReservationStatus { return status(turn.Update) }))
		}
		writes, declared := b.Flush()
		if b.sent = append(b.sent, writes...); declared != nil {
			b.Declared(true)
		}
		for _, w := range writes {
			version := *w.Reservation
			version.Status = *w.Status
			b.handle(b.Written(w, b.outcome(w), b.next(version)))
		}
	}
}

func (b *bench) reserved() ledger.Bandwidth {
	return b.Record().Ledger.Link("l").ReservedAt(2000) / ledger.Gbps
}

func TestAGrantIsSentOnlyOnceItFits(t *testing.T) {
	b := newBench(nil)
	holder := b.add("a")
	b.grant(holder, 8)
	tooEarly := b.grant(b.add("a"), 8)
	if b.run(5 * time.Second); len(b.sent) != 1 || !slices.Equal(b.replanned, []*commit.Update{tooEarly}) {
		t.Fatalf("%d writes were sent, and %d updates are to be planned again", len(b.sent), len(b.replanned))
	}

	heir := b.grant(b.add("a"), 9)
	b.run(time.Second)
	release := b.grant(holder, 0)
	if b.run(time.Second); !slices.Equal(b.stored[1:], []*commit.Update{release, heir}) || b.reserved() != 9 {
		t.Errorf("%d updates are stored, and %dG is reserved", len(b.stored), b.reserved())
	}
}

func TestACancelledWriteKeepsItsCapacityUntilItIsVoided(t *testing.T) {
	b := newBench(nil)
	b.outcome = always(commit.Unknown)
	u := b.grant(b.add("a"), 8)
	b.run(time.Second)
	b.cancel(u)
	if b.run(time.Second); b.reserved() != 8 || !u.InDoubt() {
		t.Fatalf("%dG is reserved", b.reserved())
	}
	b.outcome = always(commit.Stored)
	if b.run(time.Second); b.reserved() != 0 || u.InDoubt() || u.Reservation.Stored.Status.Fence == "" {
		t.Errorf("%dG is reserved, and the status is %+v", b.reserved(), u.Reservation.Stored.Status)
	}
}

func TestOnlyAWriteThatTakesNothingStopsNamingAVersion(t *testing.T) {
	for gigabits, want := range map[ledger.Bandwidth]commit.Condition{0: commit.SameStatus, 1: commit.SameVersion} {
		b := newBench(nil)
		r := b.add("a")
		b.outcome = func(commit.Write) commit.Outcome {
			b.Observe(r, b.next(*r.Stored))
			return commit.Conflict
		}
		b.grant(r, gigabits)
		if b.run(time.Second); b.sent[0].Condition != commit.SameVersion || b.sent[len(b.sent)-1].Condition != want {
			t.Errorf("the writes of %dG were %+v", gigabits, b.sent)
		}
	}
}

func TestAnOutageMakesNothingUnwritable(t *testing.T) {
	b := newBench(nil)
	b.outcome = always(commit.Unknown)
	b.add("b")
	b.grant(b.add("a"), 1)
	if b.run(time.Minute); len(b.unwritable) > 0 {
		t.Errorf("%v are unwritable", b.unwritable)
	}
}

func TestTheBreaker(t *testing.T) {
	b := newBench(nil)
	b.outcome = failingIn("a")
	bystander := b.add("b")
	for range 3 {
		b.grant(b.add("a"), 1)
	}
	if b.run(2 * time.Second); len(b.unwritable) > 0 {
		t.Fatalf("%v were given up on too soon", b.unwritable)
	}
	if b.run(3 * time.Second); len(b.unwritable) != 3 || b.Unwritable() != 3 {
		t.Fatalf("%v are unwritable", b.unwritable)
	}

	// While it is open, nothing is sent to that namespace, and others go on.
	b.sent = nil
	untried, other := b.grant(b.add("a"), 1), b.grant(bystander, 1)
	if b.run(time.Second); !untried.Reservation.Unwritable() || len(b.sent) != 1 || !slices.Contains(b.stored, other) {
		t.Fatalf("%v are unwritable, after %d writes", b.unwritable, len(b.sent))
	}

	b.outcome = always(commit.Stored)
	if b.run(time.Minute); len(b.healed) != 4 || b.Unwritable() != 0 {
		t.Errorf("only %v have recovered", b.healed)
	}
}

func TestAnInheritedWriteThatCannotBeVoidedKeepsItsCapacity(t *testing.T) {
	intents := fence.Parse("1:3000000000:0:9000:l 2:4000000000:0:9000:l")
	b := newBench(intents)
	b.outcome = failingIn("a")
	stuck, voided := b.add("a"), b.add("b")
	b.Inherit(stuck, map[string]fence.Intents{"1": intents[:1]}, 0)
	b.Inherit(voided, map[string]fence.Intents{"2": intents[1:]}, 0)
	if _, done := b.TakeOver(); done || b.reserved() != 7 {
		t.Fatalf("done is %t, with %dG reserved", done, b.reserved())
	}
	b.run(5 * time.Second)
	if _, done := b.TakeOver(); !done || b.reserved() != 3 || !slices.Equal(b.unwritable, []*commit.Reservation{stuck}) {
		t.Errorf("done is %t, with %dG reserved and %v unwritable", done, b.reserved(), b.unwritable)
	}
}

// fillFence has a namespace's writes go unanswered until they use up its share of the fence, with more waiting.
func (b *bench) fillFence(namespace string) (updates []*commit.Update) {
	for range 1000 {
		u := &commit.Update{Reservation: b.add(namespace), Queue: queue.Key{Namespace: namespace}}
		u.Grant = &ledger.Grant{Path: []ledger.LinkName{"l"}, Bandwidth: 1_000_000, Window: ledger.Window{End: ledger.Forever}}
		updates = append(updates, b.submit(u))
	}
	b.outcome = failingIn(namespace)
	b.run(2 * time.Second)
	return updates
}

func TestANamespaceWhoseShareOfTheFenceIsFullRecoversFromAnOutage(t *testing.T) {
	b := newBench(nil)
	updates := b.fillFence("a")
	b.outcome = always(commit.Unknown)
	b.run(10 * time.Second)
	b.outcome = always(commit.Stored)
	if b.run(time.Minute); len(b.stored) != len(updates) {
		t.Errorf("%d of %d updates are stored", len(b.stored), len(updates))
	}
}

func TestAWriteWhoseDoubtHasEndedDoesNotHoldUpTheRetriesBehindIt(t *testing.T) {
	b := newBench(nil)
	updates := b.fillFence("a")
	// Writes that resolve others take the namespace well past its share.
	for _, u := range updates[:5] {
		b.grant(u.Reservation, 1)
	}
	b.run(600 * time.Millisecond)
	// The retries come due, and the first one's owner changes it before it is sent.
	b.clock.SetTime(b.clock.Now().Add(time.Second))
	for turn := range b.Turns() {
		b.handle(b.Observe(turn.Reservation, b.next(*turn.Reservation.Stored)))
		break
	}
	b.outcome = always(commit.Stored)
	if b.run(time.Minute); len(b.stored) != len(updates) {
		t.Errorf("%d of %d updates are stored", len(b.stored), len(updates))
	}
}

func TestAVictimWhoseShareOfTheFenceIsFullDoesNotHoldUpItsRivalsQueue(t *testing.T) {
	b := newBench(nil)
	victim := b.add("a")
	b.fillFence("a")
	b.submit(&commit.Update{Reservation: victim, Queue: queue.Key{Namespace: "b"}})
	unrelated := b.grant(b.add("b"), 1)
	if b.run(100 * time.Millisecond); !slices.Contains(b.stored, unrelated) {
		t.Error("an unrelated update is waiting behind the victim's")
	}
	if b.run(5 * time.Second); !victim.Unwritable() {
		t.Error("the victim has not been given up on, so its rival has no answer")
	}
}

// The API server keeps the version of an object that a write leaves as it is.
func TestAWriteThatEndsADoubtChangesTheStatus(t *testing.T) {
	b := newBench(nil)
	r := b.add("a")
	b.grant(r, 1)
	b.run(time.Second)
	b.outcome = always(commit.Unknown)
	b.grant(r, 8)
	b.run(time.Second)
	b.outcome = always(commit.Stored)
	back := b.grant(r, 1)
	b.run(time.Second)
	if last := b.sent[len(b.sent)-1]; !slices.Contains(b.stored, back) || commit.EqualStatus(last.Status, &last.Reservation.Status) {
		t.Errorf("the write of 8G may still land, and %dG is reserved", b.reserved())
	}
}

func TestAnOpenBreakerLooksAtNoOtherNamespace(t *testing.T) {
	b := newBench(nil)
	b.outcome = failingIn("a")
	bystander := b.add("b")
	for range 3 {
		b.grant(b.add("a"), 1)
	}
	b.run(5 * time.Second)
	b.Wait(bystander)
	bystander.Stored = nil // a search of all reservations would panic here
	untried := b.grant(b.add("a"), 1)
	if b.run(100 * time.Millisecond); !untried.Reservation.Unwritable() {
		t.Error("the breaker is not open")
	}
}
