package transaction_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/types"
	clocktesting "k8s.io/utils/clock/testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/controllers/decider/transaction"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/load"
)

// bench is a Log for a link of 10G, whose writes are all stored.
type bench struct {
	transaction.Log
	reservations map[string]*transaction.Reservation
	version      int
	undone       []string
}

func newBench() *bench {
	b := &bench{reservations: map[string]*transaction.Reservation{}}
	b.Config = transaction.Config{
		Engine:    engine.New(engine.Config{Policy: engine.Cheapest}, 1),
		Committer: commit.New(commit.Config{Clock: clocktesting.NewFakePassiveClock(time.Unix(1, 0)), Log: logr.Discard()}, nil),
		CountOpen: func(queue.Key, int) {},
		Undone:    func(c *transaction.Change) { b.undone = append(b.undone, c.Of.Stored.Name) },
	}
	link := ledger.LinkSpec{Name: "l", Capacity: 10 * ledger.Gbps}
	b.Engine.SetLink(link)
	b.Committer.Record().SetLink(convert.Link(link))
	return b
}

func (b *bench) next(r v1alpha1.PathReservation) *v1alpha1.PathReservation {
	b.version++
	r.ResourceVersion = strconv.Itoa(b.version)
	return &r
}

// decide has the engine decide a new reservation, and returns the subject of its transaction.
func (b *bench) decide(name string, gigabits ledger.Bandwidth, cost ledger.Cost) *transaction.Change {
	r := b.next(*convert.Reservation("a", name, ledger.Ask{
		Path: []ledger.LinkName{"l"}, Bandwidth: gigabits * ledger.Gbps, Cost: cost, Window: ledger.Window{End: ledger.Forever},
	}))
	r.UID = types.UID(name)
	b.reservations[name] = &transaction.Reservation{Reservation: b.Committer.Add(r)}
	decision := b.Engine.Decide(load.Request(r))[0]
	var changes []*transaction.Change
	for _, verdict := range append(decision.Victims, decision.Verdict) {
		changes = append(changes, &transaction.Change{Of: b.reservations[string(verdict.ID)], Verdict: verdict})
	}
	b.Begin(false, changes...)
	return changes[len(changes)-1]
}

// write stores everything, and returns the writes that were in flight together.
func (b *bench) write() string {
	var rounds [][]string
	for b.Len() > 0 {
		for turn := range b.Committer.Turns() {
			if c := b.reservations[turn.Reservation.Stored.Name].Change(turn.Update); b.Recheck(c) {
				b.Committer.Send(turn, func() *v1alpha1.PathReservationStatus { return b.Status(c) })
			}
		}
		writes, declared := b.Committer.Flush()
		if declared != nil {
			b.Committer.Declared(true)
		}
		var round []string
		for _, w := range writes {
			r, version := b.reservations[w.Reservation.Name], *w.Reservation
			version.Status = *w.Status
			b.Complete(r.Change(b.Committer.Written(w, commit.Stored, b.next(version)).Stored))
			b.Submit(r)
			round = append(round, version.Name+":"+string(version.Status.Reason))
		}
		if round != nil {
			rounds = append(rounds, round)
		}
	}
	return fmt.Sprint(rounds)
}

func TestVictimsAreStoredBeforeTheirSubjectIsSent(t *testing.T) {
	b := newBench()
	b.decide("first", 5, 1)
	b.decide("second", 5, 1)
	b.write()
	b.decide("rival", 10, 9)
	if got := b.write(); got != "[[first:Preempted second:Preempted] [rival:PreemptedOthers]]" && got != "[[second:Preempted first:Preempted] [rival:PreemptedOthers]]" {
		t.Errorf("wrote %s", got)
	}
}

func TestAReservationThatIsAdmittedAndPreemptedUnwrittenIsWrittenOnce(t *testing.T) {
	b := newBench()
	b.decide("brief", 10, 1)
	b.decide("rival", 10, 9)
	if got := b.write(); got != "[[brief:Preempted rival:PreemptedOthers]]" {
		t.Errorf("wrote %s", got)
	}
}

func TestARollbackAlsoUndoesThoseThatWerePromisedTheCapacity(t *testing.T) {
	b := newBench()
	b.decide("holder", 8, 1)
	b.write()
	rival := b.decide("rival", 4, 9)
	b.decide("fits", 2, 1)
	b.decide("heir", 4, 1)
	b.RollBack(rival)
	b.Rebalance()
	if got := b.write(); fmt.Sprint(b.undone) != "[rival holder heir]" || got != "[[fits:Fits]]" || !b.Engine.Holds("holder") {
		t.Errorf("undid %v, and wrote %s", b.undone, got)
	}
}

func TestARejectionIsNotWrittenOnceCapacityHasComeFree(t *testing.T) {
	b := newBench()
	b.decide("holder", 10, 9)
	b.write()
	b.decide("refused", 1, 1)
	b.Engine.Withdraw("holder")
	b.Freed()
	if got := b.write(); got != "[]" || fmt.Sprint(b.undone) != "[refused]" {
		t.Errorf("undid %v, and wrote %s", b.undone, got)
	}
}
