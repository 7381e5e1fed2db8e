// Package queue holds what is still to be decided. Items are served in order of their tickets, except
// that a namespace which has used its time slice waits for the others, and one whose item has overrun a whole
// slice is paused. So neither one tenant's flood nor its slow decisions hold up the rest.
package queue

import (
	"math"
	"time"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/container/minheap"
)

const (
	// timeSlice is how much time a tenant queue gets before the others have had theirs.
	timeSlice = 20 * time.Millisecond
	// A tenant queue is paused for pauseFactor times its overrun, even if no other has an item, since the
	// others' events and writes wait for a slow decision too.
	pauseFactor = 4
	// maxPause bounds the harm of a stall of the whole process, which looks like an overrun.
	maxPause = 2 * time.Second
	// MaxOpen is how many of a tenant queue's transactions may be unwritten before it waits. Planning far
	// ahead saves writes: a reservation that is admitted and preempted in the meantime is written once.
	MaxOpen = 8192
)

// Key names a tenant queue, which is what takes turns, both in planning and in writing.
type Key struct {
	Namespace string
	// Background is set for the work that nobody has asked for, such as opening and closing windows.
	Background bool
}

// Ticket orders items. The lowest is first.
type Ticket int64

// Priority says how an item is queued.
type Priority uint8

const (
	// NotQueued is the priority of an item that is not in the queue.
	NotQueued Priority = iota
	// Background items wait in their namespace's background queue.
	Background
	// Normal items wait in their namespace's other queue.
	Normal
	// Urgent items go before all tenant queues.
	Urgent
)

// Queue is empty and ready to use as a zero value.
type Queue[Item comparable] struct {
	priorities map[Item]Priority
	urgent     []Item
	tenants    map[Key]*tenantQueue[Item]
	// round holds the tenant queues that may be served, by the ticket at their head, and nextRound those that have used their slice.
	round, nextRound agenda.Agenda[*tenantQueue[Item], Ticket]
	lastTicket       Ticket
	// paused says when a tenant queue may be served again, and now is the time that Resume was last given.
	paused agenda.Agenda[*tenantQueue[Item], time.Duration]
	now    time.Duration
}

type tenantQueue[Item comparable] struct {
	key Key
	// items may hold some that have since been served or removed, which are skipped.
	items  minheap.Heap[Item]
	spent  time.Duration
	open   int
	paused bool
}

// NextTicket returns a ticket that is later than all before it.
func (q *Queue[Item]) NextTicket() Ticket {
	q.lastTicket++
	return q.lastTicket
}

// Len counts the items.
func (q *Queue[Item]) Len() int { return len(q.priorities) }

// Priority returns how an item is queued.
func (q *Queue[Item]) Priority(item Item) Priority { return q.priorities[item] }

// Add queues an item, or raises its priority. It is served once.
func (q *Queue[Item]) Add(item Item, namespace string, ticket Ticket, priority Priority) {
	if q.priorities[item] >= priority {
		return
	}
	if q.priorities == nil {
		q.priorities = map[Item]Priority{}
	}
	if q.priorities[item] = priority; priority == Urgent {
		q.urgent = append(q.urgent, item)
		return
	}
	t := q.tenant(Key{namespace, priority == Background})
	t.items.Push(float64(ticket), item)
	q.schedule(t)
}

// Remove takes an item out, if it is queued.
func (q *Queue[Item]) Remove(item Item) {
	if delete(q.priorities, item); len(q.priorities) == 0 {
		q.priorities = nil // a map keeps the memory of its largest size
	}
}

// Ready reports whether Serve has anything to do.
func (q *Queue[Item]) Ready() bool { return len(q.urgent)+q.round.Len()+q.nextRound.Len() > 0 }

// HasUrgent reports whether the next item is Urgent.
func (q *Queue[Item]) HasUrgent() bool { return len(q.urgent) > 0 }

// Serve takes the next item out, and passes it to a function that returns the time it took.
func (q *Queue[Item]) Serve(handle func(Item) time.Duration) {
	serve := func(item Item) time.Duration {
		if q.priorities[item] == NotQueued {
			return 0
		}
		q.Remove(item)
		return handle(item)
	}
	if len(q.urgent) > 0 {
		item := q.urgent[0]
		clear(q.urgent[:1])
		q.urgent = q.urgent[1:]
		serve(item)
		return
	}
	if q.round.Len() == 0 {
		for t := range q.nextRound.Due(math.MaxInt64) {
			t.spent = 0
			q.schedule(t)
		}
	}
	for t := range q.round.Due(math.MaxInt64) {
		_, item := t.items.Pop()
		t.open++ // keeps the tenant queue from being deleted meanwhile
		took := serve(item)
		if t.spent += took; took > timeSlice {
			t.paused = true
			q.paused.Set(t, q.now+took+min(pauseFactor*(took-timeSlice), maxPause))
		}
		q.CountOpen(t.key, -1)
		return
	}
}

// Resume ends the pauses that are over at some time since any fixed origin.
func (q *Queue[Item]) Resume(now time.Duration) {
	q.now = now
	for t := range q.paused.Due(now) {
		t.paused = false
		q.schedule(t)
	}
}

// NextResume returns when a pause next ends, or false if there is none.
func (q *Queue[Item]) NextResume() (time.Duration, bool) { return q.paused.Next() }

// CountOpen adds to the number of a tenant queue's transactions that are not yet written.
func (q *Queue[Item]) CountOpen(key Key, delta int) {
	t := q.tenant(key)
	t.open += delta
	q.schedule(t)
}

func (q *Queue[Item]) tenant(key Key) *tenantQueue[Item] {
	if q.tenants == nil {
		q.tenants = map[Key]*tenantQueue[Item]{}
	}
	if q.tenants[key] == nil {
		q.tenants[key] = &tenantQueue[Item]{key: key}
	}
	return q.tenants[key]
}

// schedule puts a tenant queue in the round in which it may next be served, if any.
func (q *Queue[Item]) schedule(t *tenantQueue[Item]) {
	q.round.Cancel(t)
	q.nextRound.Cancel(t)
	switch {
	case t.paused: // it stays even if it is empty, or sending one slow item at a time would cost it nothing
	case len(t.items) == 0 && t.open == 0:
		delete(q.tenants, t.key)
	case len(t.items) == 0:
		t.items = nil
	case t.open >= MaxOpen:
	case t.spent < timeSlice:
		q.round.Set(t, Ticket(t.items[0].Key))
	default:
		q.nextRound.Set(t, Ticket(t.items[0].Key))
	}
}
