package decider

import (
	"math"
	"time"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/container/minheap"
)

const (
	// timeSlice is how much planning time a lane gets before the others have had theirs.
	timeSlice = 20 * time.Millisecond
	// mostOpen is how far a lane's plan may run ahead of its writes, in units. Planning far
	// ahead saves writes: whoever is admitted and preempted in the meantime is written once.
	mostOpen = 8192
)

// ticket orders the entries in the backlog. The lowest is first.
type ticket int64

// chore is a reason to attend to an entry. A higher one includes the lower.
type chore uint8

const (
	noChore chore = iota
	// upkeep is what time alone brings: a window that opens or closes.
	upkeep
	// deciding is putting a spec to the engine.
	deciding
	// finishing is deciding a spec for which someone has already been preempted.
	finishing
)

// lane is the unit of fairness, both in planning and in writing. A namespace has one of each kind.
type lane struct {
	namespace string
	kind      laneKind
}

type laneKind uint8

const (
	forDecisions laneKind = iota
	forUpkeep
)

func laneOf(e *entry, c chore) lane {
	if c == upkeep {
		return lane{e.stored.Namespace, forUpkeep}
	}
	return lane{e.stored.Namespace, forDecisions}
}

// backlog is the entries that await their turn. They come in order of their tickets, except
// that a lane which has used its time slice waits for the next round, so that one tenant's
// flood does not hold up the rest.
type backlog struct {
	// first holds the entries that are finishing, which wait for no lane.
	first []*entry
	lanes map[lane]*backlogLane
	// The lanes that may be served, by the ticket at their head.
	round, nextRound agenda.Agenda[*backlogLane, ticket]
	size             int
}

type backlogLane struct {
	name    lane
	entries minheap.Heap[*entry]
	spent   time.Duration
	// open counts its units that are not yet written.
	open int
}

// add may queue an entry a second time, for a higher chore. Its other turn is then skipped.
func (b *backlog) add(e *entry, c chore) {
	if e.queued >= c {
		return
	}
	if e.queued == noChore {
		b.size++
	}
	if e.queued = c; c == finishing {
		b.first = append(b.first, e)
		return
	}
	l := b.lane(laneOf(e, c))
	l.entries.Push(float64(e.ticket), e)
	b.place(l)
}

// cancel takes an entry out of the backlog.
func (b *backlog) cancel(e *entry) {
	if e.queued != noChore {
		e.queued = noChore
		b.size--
	}
}

// ready reports whether serve has anything to do.
func (b *backlog) ready() bool {
	_, now := b.round.Next()
	_, later := b.nextRound.Next()
	return len(b.first) > 0 || now || later
}

// serve gives the next turn to attend, which returns the time that it took.
func (b *backlog) serve(attend func(*entry) time.Duration) {
	turn := func(e *entry) time.Duration {
		if e.queued == noChore {
			return 0
		}
		b.cancel(e)
		return attend(e)
	}
	if len(b.first) > 0 {
		e := b.first[0]
		b.first[0], b.first = nil, b.first[1:]
		turn(e)
		return
	}
	if _, ok := b.round.Next(); !ok {
		for l := range b.nextRound.Due(math.MaxInt64) {
			l.spent = 0
			b.place(l)
		}
	}
	for l := range b.round.Due(math.MaxInt64) {
		_, e := l.entries.Pop()
		l.open++ // keeps the lane from being closed meanwhile
		l.spent += turn(e)
		b.count(l.name, -1)
		return
	}
}

func (l *backlogLane) head() ticket { return ticket(l.entries[0].Key) }

// count takes note of units that have been opened, or with a negative number closed.
func (b *backlog) count(name lane, units int) {
	l := b.lane(name)
	l.open += units
	b.place(l)
}

func (b *backlog) lane(name lane) *backlogLane {
	if b.lanes[name] == nil {
		b.lanes[name] = &backlogLane{name: name}
	}
	return b.lanes[name]
}

// place puts a lane in the round in which it may next be served, if any.
func (b *backlog) place(l *backlogLane) {
	b.round.Cancel(l)
	b.nextRound.Cancel(l)
	switch {
	case len(l.entries) == 0 && l.open == 0:
		delete(b.lanes, l.name)
	case len(l.entries) == 0:
		l.entries = nil
	case l.open >= mostOpen:
	case l.spent < timeSlice:
		b.round.Set(l, l.head())
	default:
		b.nextRound.Set(l, l.head())
	}
}
