// Package agenda keeps at most one appointment for each key, and yields them when due.
package agenda

import (
	"container/heap"
	"iter"
)

// Agenda is a set of appointments. The zero value is empty.
type Agenda[Key comparable, Time ~int64] struct {
	queue queue[Key, Time]
	byKey map[Key]*appointment[Key, Time]
	made  uint64
}

type appointment[Key comparable, Time ~int64] struct {
	key      Key
	at       Time
	sequence uint64 // breaks ties, so that a run repeats exactly
	position int
}

// Set makes or moves the key's appointment.
func (a *Agenda[Key, Time]) Set(key Key, at Time) {
	a.made++
	if old, ok := a.byKey[key]; ok {
		old.at, old.sequence = at, a.made
		heap.Fix(&a.queue, old.position)
		return
	}
	if a.byKey == nil {
		a.byKey = map[Key]*appointment[Key, Time]{}
	}
	fresh := &appointment[Key, Time]{key: key, at: at, sequence: a.made}
	a.byKey[key] = fresh
	heap.Push(&a.queue, fresh)
}

// Cancel ends the key's appointment, if it has one.
func (a *Agenda[Key, Time]) Cancel(key Key) {
	if old, ok := a.byKey[key]; ok {
		heap.Remove(&a.queue, old.position)
		delete(a.byKey, key)
	}
}

// Len returns the number of appointments.
func (a *Agenda[Key, Time]) Len() int { return len(a.queue) }

// Next returns the time of the earliest appointment.
func (a *Agenda[Key, Time]) Next() (at Time, ok bool) {
	if len(a.queue) == 0 {
		return 0, false
	}
	return a.queue[0].at, true
}

// Due removes and yields, earliest first, the keys whose time has come.
func (a *Agenda[Key, Time]) Due(now Time) iter.Seq[Key] {
	return func(yield func(Key) bool) {
		for len(a.queue) > 0 && a.queue[0].at <= now {
			key := a.queue[0].key
			a.Cancel(key)
			if !yield(key) {
				return
			}
		}
	}
}

// queue implements heap.Interface.
type queue[Key comparable, Time ~int64] []*appointment[Key, Time]

func (q *queue[Key, Time]) Len() int { return len(*q) }

func (q *queue[Key, Time]) Less(i, j int) bool {
	a, b := (*q)[i], (*q)[j]
	return a.at < b.at || a.at == b.at && a.sequence < b.sequence
}

func (q *queue[Key, Time]) Swap(i, j int) {
	s := *q
	s[i], s[j] = s[j], s[i]
	s[i].position, s[j].position = i, j
}

func (q *queue[Key, Time]) Push(item any) {
	added := item.(*appointment[Key, Time])
	added.position = len(*q)
	*q = append(*q, added)
}

func (q *queue[Key, Time]) Pop() any {
	last := len(*q) - 1
	item := (*q)[last]
	(*q)[last] = nil
	*q = (*q)[:last]
	return item
}
