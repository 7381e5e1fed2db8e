package controllers

import (
	"context"
	"strings"

	"golang.org/x/time/rate"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/tools/events"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const (
	mostQueuedEvents = 10_000
	// mostEventRate applies even when nothing else is written, because the recorder sends
	// each event from a goroutine of its own.
	mostEventRate = 200
	// mostNoteBytes is the API server's limit on the text of an event.
	mostNoteBytes = 1024
)

// eventQueue reports the decisions that someone may need to hear of, after the fact.
type eventQueue struct {
	recorder events.EventRecorder
	pacer    *pacer
	queue    chan *v1alpha1.PathReservation
}

func newEventQueue(recorder events.EventRecorder, pacer *pacer) *eventQueue {
	return &eventQueue{recorder: recorder, pacer: pacer, queue: make(chan *v1alpha1.PathReservation, mostQueuedEvents)}
}

// add queues an event for a reservation's new status. The expected ends, a plain admission
// and an expiry, get none: they would double the writes. It returns false if the queue is full.
func (q *eventQueue) add(r *v1alpha1.PathReservation) bool {
	if r.Status.Reason == v1alpha1.ReasonFits || r.Status.Reason == v1alpha1.ReasonEnded {
		return true
	}
	select {
	case q.queue <- r:
		return true
	default:
		return false
	}
}

// Start implements manager.Runnable.
func (q *eventQueue) Start(ctx context.Context) error {
	ceiling := rate.NewLimiter(mostEventRate, busyBurst)
	for ceiling.Wait(ctx) == nil {
		select {
		case <-ctx.Done():
		case r := <-q.queue:
			q.send(r)
			q.pacer.wait(ctx)
		}
	}
	return nil
}

func (q *eventQueue) send(r *v1alpha1.PathReservation) {
	severity := corev1.EventTypeWarning
	if r.Status.Phase == v1alpha1.PhaseAdmitted && r.Status.Reason != v1alpha1.ReasonGrowthRefused {
		severity = corev1.EventTypeNormal
	}
	note := strings.ToValidUTF8(r.Status.Message[:min(len(r.Status.Message), mostNoteBytes)], "")
	q.recorder.Eventf(r, nil, severity, string(r.Status.Reason), "Decide", "%s", note)
}
