package commit

import (
	"iter"
	"time"

	"wayleave.dev/wayleave/controllers/decider/queue"
)

const (
	// writers is how many writes are in flight when there are enough to send.
	writers = 32
	// Beyond that each tenant queue may have queueWriters, so that the slow writes of one cannot shut out
	// another, up to maxWriters in all. A background queue never has more: nobody is waiting for it, and
	// an API server that is kept saturated lets its watches fall behind.
	queueWriters = 4
	maxWriters   = 256
)

// Turn is a reservation's place in the outbox, in one queue or more.
type Turn struct {
	Reservation *Reservation
	// Update is nil for a voiding write.
	Update *Update

	position Position
	// queue is the one in which it has come up.
	queue queue.Key
	// waitsForFence is set once it has come up, and was not yet declared.
	waitsForFence bool
}

// stale reports whether the turn has been used, or replaced by another.
func (t *Turn) stale() bool { return t.Reservation.writing == nil || t.Reservation.writing.turn != t }

// Position says where in its queue a write goes.
type Position uint8

const (
	// resolving is for writes that end a doubt, which may be what the others are waiting for.
	resolving Position = iota
	// Front is for the rest of a transaction that has had its turn.
	Front
	// Back is for a new transaction.
	Back
	positions
)

// outbox holds the writes that may be sent. The tenant queues take turns, a write at a time.
type outbox struct {
	queues map[queue.Key]*writeQueue
	// active holds the queues that have turns, the next first.
	active   []*writeQueue
	inFlight int
}

type writeQueue struct {
	key      queue.Key
	turns    [positions][]*Turn
	active   bool
	inFlight int
	// nextBlocked is when one of its updates may again be reported as Blocked.
	nextBlocked time.Time
}

func (o *outbox) add(t *Turn, key queue.Key, at Position) {
	q := o.queues[key]
	if q == nil {
		q = &writeQueue{key: key}
		o.queues[key] = q
	}
	q.turns[at] = append(q.turns[at], t)
	if !q.active {
		q.active, o.active = true, append(o.active, q)
	}
}

// due yields each queue's next turn, for as long as any is used and writers are free.
func (o *outbox) due(yield func(*Turn) bool) {
	for unused := 0; unused < len(o.active); {
		q := o.active[0]
		o.active = o.active[1:]
		t := q.head()
		if t == nil {
			q.active = false
			o.deleteIfIdle(q)
			continue
		}
		o.active = append(o.active, q)
		if o.inFlight < writers && !q.key.Background || q.inFlight < queueWriters && o.inFlight < maxWriters {
			if t.queue = q.key; !yield(t) {
				return
			}
		}
		if unused++; t.stale() {
			unused = 0
		}
	}
}

// countInFlight adds to the number of a queue's writes that await their reply.
func (o *outbox) countInFlight(key queue.Key, delta int) {
	q := o.queues[key]
	o.inFlight, q.inFlight = o.inFlight+delta, q.inFlight+delta
	o.deleteIfIdle(q)
}

func (o *outbox) deleteIfIdle(q *writeQueue) {
	if !q.active && q.inFlight == 0 {
		delete(o.queues, q.key)
	}
}

// upcoming yields up to some number of turns, from the heads of all the queues alike.
func (o *outbox) upcoming(count int) iter.Seq[*Turn] {
	return func(yield func(*Turn) bool) {
		var rest [][positions][]*Turn
		for _, q := range o.active[:min(count, len(o.active))] {
			rest = append(rest, q.turns)
		}
		for left := count; len(rest) > 0 && left > 0; rest = rest[1:] {
			if t := pop(&rest[0]); t != nil {
				if !yield(t) {
					return
				}
				rest, left = append(rest, rest[0]), left-1
			}
		}
	}
}

// head returns the queue's next turn, or nil.
func (q *writeQueue) head() *Turn {
	for i := range q.turns {
		turns := &q.turns[i]
		for len(*turns) > 0 && (*turns)[0].stale() {
			(*turns)[0], *turns = nil, (*turns)[1:]
		}
		if len(*turns) > 0 {
			return (*turns)[0]
		}
	}
	return nil
}

// pop takes the next turn off a copy of a queue's, or returns nil.
func pop(turns *[positions][]*Turn) *Turn {
	for i := range turns {
		for len(turns[i]) > 0 {
			t := turns[i][0]
			if turns[i] = turns[i][1:]; !t.stale() {
				return t
			}
		}
	}
	return nil
}
