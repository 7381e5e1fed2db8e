package decider

import (
	"iter"
	"time"
)

const (
	// writers is how many writes are in flight when there are enough to send.
	writers = 32
	// Beyond that each lane may have laneWriters, so that the slow writes of one cannot
	// shut out another, up to mostWriters in all. Upkeep gets no more than that: nobody is
	// waiting for it, and an API server that is kept saturated lets its watches fall behind.
	laneWriters = 4
	mostWriters = 256
)

// turn is an entry's place in the outbox, in one lane or more. It lapses when the entry is given another.
type turn struct {
	entry *entry
	// change is nil for a voiding write.
	change *change
	// due is set once it has been at the head of a lane, and had to wait for the fence.
	due bool
}

func (t *turn) lapsed() bool { return t.entry.delivery == nil || t.entry.delivery.turn != t }

// position is a part of a lane's queue.
type position uint8

const (
	// foremost is for writes that end a doubt, which may be what the others are waiting for.
	foremost position = iota
	// ahead is for the rest of a unit that has had its turn.
	ahead
	// behind is for a new unit.
	behind
	positions
)

// outbox is the writes that may be sent. The lanes take turns, a write at a time.
type outbox struct {
	lanes map[lane]*outboxLane
	// rota holds the lanes that have turns, the next first.
	rota     []*outboxLane
	inFlight int
}

type outboxLane struct {
	name   lane
	queues [positions][]*turn
	// nextSearch is when, since the term began, it may again look for writes to sponsor.
	nextSearch time.Duration
	onRota     bool
	inFlight   int
}

// schedule gives an entry a turn in the outbox, if it has something that may be written now.
func (d *Decider) schedule(e *entry, at position) {
	if e.delivery != nil && (e.delivery.resting || e.delivery.inFlight()) {
		return
	}
	c, ok := e.next()
	if !ok && len(e.changes) == 0 && !e.delivery.inDoubt() {
		e.delivery = nil
		return
	}
	switch v := e.deliver(); {
	case !ok:
		v.turn = nil
	case v.turn == nil || v.turn.change != c:
		v.turn = &turn{entry: e, change: c}
		if v.inDoubt() || v.probe && !v.unwritable {
			at = foremost
		}
		if c == nil {
			d.outbox.add(v.turn, laneOf(e, deciding), at)
		} else if d.outbox.add(v.turn, c.unit.lane, at); c.sponsor != nil {
			d.outbox.add(v.turn, *c.sponsor, ahead)
		}
	}
}

func (o *outbox) add(t *turn, name lane, at position) {
	l := o.lanes[name]
	if l == nil {
		l = &outboxLane{name: name}
		o.lanes[name] = l
	}
	l.queues[at] = append(l.queues[at], t)
	if !l.onRota {
		l.onRota, o.rota = true, append(o.rota, l)
	}
}

// serve offers each lane's next turn to try, for as long as any is taken and writers are
// free. Try takes a turn by making it lapse.
func (o *outbox) serve(try func(*turn, lane)) {
	for refused := 0; refused < len(o.rota); {
		l := o.rota[0]
		o.rota = o.rota[1:]
		t := l.head()
		if t == nil {
			l.onRota = false
			o.closeIfIdle(l)
			continue
		}
		o.rota = append(o.rota, l)
		if o.inFlight < writers && l.name.kind == forDecisions || l.inFlight < laneWriters && o.inFlight < mostWriters {
			try(t, l.name)
		}
		if refused++; t.lapsed() {
			refused = 0
		}
	}
}

// count takes note of a write that has been sent, or with -1 answered.
func (o *outbox) count(name lane, writes int) {
	l := o.lanes[name]
	o.inFlight, l.inFlight = o.inFlight+writes, l.inFlight+writes
	o.closeIfIdle(l)
}

func (o *outbox) closeIfIdle(l *outboxLane) {
	if !l.onRota && l.inFlight == 0 {
		delete(o.lanes, l.name)
	}
}

// upcoming yields about so many turns, from the heads of all the lanes alike.
func (o *outbox) upcoming(count int) iter.Seq2[*turn, lane] {
	type cursor struct {
		lane lane
		next func() (*turn, bool)
	}
	return func(yield func(*turn, lane) bool) {
		var cursors []cursor
		for _, l := range o.rota[:min(count, len(o.rota))] {
			cursors = append(cursors, cursor{l.name, l.turns()})
		}
		for len(cursors) > 0 && count > 0 {
			c := cursors[0]
			cursors = cursors[1:]
			if t, ok := c.next(); ok {
				if !yield(t, c.lane) {
					return
				}
				cursors, count = append(cursors, c), count-1
			}
		}
	}
}

// head returns the lane's next turn, or nil.
func (l *outboxLane) head() *turn {
	for i := range l.queues {
		queue := &l.queues[i]
		for len(*queue) > 0 && (*queue)[0].lapsed() {
			(*queue)[0], *queue = nil, (*queue)[1:]
		}
		if len(*queue) > 0 {
			return (*queue)[0]
		}
	}
	return nil
}

// turns returns a function that gives the lane's turns one by one.
func (l *outboxLane) turns() func() (*turn, bool) {
	queues := l.queues
	return func() (*turn, bool) {
		for i := range queues {
			for len(queues[i]) > 0 {
				t := queues[i][0]
				if queues[i] = queues[i][1:]; !t.lapsed() {
					return t, true
				}
			}
		}
		return nil, false
	}
}
