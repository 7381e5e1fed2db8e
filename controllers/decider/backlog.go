package decider

import (
	"cmp"
	"slices"
)

// backlog is the entries that await a decision. When there are more than one cycle takes,
// namespaces take turns, so that one tenant's flood does not hold up the rest.
type backlog struct {
	// urgent entries had been decided already, and do not wait for a turn again.
	urgent []*entry
	queues map[string][]*entry
	turns  []string // the namespaces that have a queue, next first
	size   int
}

func (b *backlog) add(e *entry) {
	if e.queued {
		return
	}
	e.queued = true
	b.size++
	if b.queues == nil {
		b.queues = map[string][]*entry{}
	}
	namespace := e.stored.Namespace
	if b.queues[namespace] == nil {
		b.turns = append(b.turns, namespace)
	}
	b.queues[namespace] = append(b.queues[namespace], e)
}

// addUrgent may queue an entry a second time. Its later turn then finds nothing to decide.
func (b *backlog) addUrgent(e *entry) {
	e.queued = true
	b.size++
	b.urgent = append(b.urgent, e)
}

// take returns the urgent entries and at most limit others. The committed come first, and
// the rest in order of creation, which puts a holder's edit before the newcomers after it.
func (b *backlog) take(limit int) []*entry {
	var taken []*entry
	for len(taken) < limit && len(b.turns) > 0 {
		namespace := b.turns[0]
		queue := b.queues[namespace]
		taken, queue[0] = append(taken, queue[0]), nil
		if b.turns = b.turns[1:]; len(queue) > 1 {
			b.queues[namespace], b.turns = queue[1:], append(b.turns, namespace)
		} else {
			delete(b.queues, namespace)
		}
	}
	taken, b.urgent = append(taken, b.urgent...), nil
	slices.SortFunc(taken, func(x, y *entry) int {
		if x.isCommitted() == y.isCommitted() {
			return byArrival(x, y)
		}
		if x.isCommitted() {
			return -1
		}
		return 1
	})
	b.size -= len(taken)
	for _, e := range taken {
		e.queued = false
	}
	return taken
}

func byArrival(x, y *entry) int { return cmp.Compare(x.arrival, y.arrival) }
