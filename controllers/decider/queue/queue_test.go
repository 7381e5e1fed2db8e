package queue_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"wayleave.dev/wayleave/controllers/decider/queue"
)

// add queues items, each in the namespace that its first letter names.
func add(q *queue.Queue[string], priority queue.Priority, items ...string) {
	for _, item := range items {
		q.Add(item, item[:1], q.NextTicket(), priority)
	}
}

func drain(q *queue.Queue[string], each time.Duration) (served []string) {
	for q.Ready() {
		q.Serve(func(item string) time.Duration {
			served = append(served, item)
			return each
		})
	}
	return served
}

func TestOrder(t *testing.T) {
	for name, tc := range map[string]struct {
		fill func(*queue.Queue[string])
		each time.Duration
		want string
	}{
		"by ticket": {func(q *queue.Queue[string]) { add(q, queue.Normal, "a1", "b1", "a2", "b2") }, 0, "a1 b1 a2 b2"},
		"a namespace that has used its time waits": {
			func(q *queue.Queue[string]) { add(q, queue.Normal, "a1", "a2", "a3", "a4", "b1") }, 15 * time.Millisecond, "a1 a2 b1 a3 a4",
		},
		"background work has time of its own": {func(q *queue.Queue[string]) {
			add(q, queue.Background, "a1", "a2", "a3")
			add(q, queue.Normal, "a4")
		}, 20 * time.Millisecond, "a1 a4 a2 a3"},
		"an urgent item goes first, and once": {func(q *queue.Queue[string]) {
			add(q, queue.Normal, "a1", "b1")
			add(q, queue.Urgent, "b1")
			add(q, queue.Background, "b1")
		}, 0, "b1 a1"},
		"a removed item is skipped": {func(q *queue.Queue[string]) {
			add(q, queue.Normal, "a1", "a2")
			q.Remove("a1")
		}, 0, "a2"},
	} {
		var q queue.Queue[string]
		tc.fill(&q)
		if got := strings.Join(drain(&q, tc.each), " "); got != tc.want || q.Len() != 0 {
			t.Errorf("%s: served %q and left %d, want %q", name, got, q.Len(), tc.want)
		}
	}
}

func TestANamespaceIsPausedForItsOverrunEvenIfItQueuesOneItemAtATime(t *testing.T) {
	const ms = time.Millisecond
	var q queue.Queue[string]
	add(&q, queue.Normal, "a1")
	drain(&q, 70*ms)
	add(&q, queue.Normal, "a2", "b1")
	until, _ := q.NextResume()
	q.Resume(until - 1)
	if got := drain(&q, 0); until != 270*ms || !slices.Equal(got, []string{"b1"}) {
		t.Fatalf("served %v before %s", got, until)
	}
	q.Resume(until)
	if got := drain(&q, 0); !slices.Equal(got, []string{"a2"}) {
		t.Errorf("then served %v", got)
	}
}

func TestANamespaceWaitsWhileTooMuchIsUnwritten(t *testing.T) {
	var q queue.Queue[string]
	q.CountOpen(queue.Key{Namespace: "a"}, queue.MaxOpen)
	add(&q, queue.Normal, "a1", "b1")
	if got := drain(&q, 0); !slices.Equal(got, []string{"b1"}) {
		t.Fatalf("served %v", got)
	}
	q.CountOpen(queue.Key{Namespace: "a"}, -1)
	if got := drain(&q, 0); !slices.Equal(got, []string{"a1"}) {
		t.Errorf("then served %v", got)
	}
}
