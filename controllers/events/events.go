// Package events tells the owners of reservations about decisions.
package events

import (
	"context"
	"strings"
	"time"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	eventsv1 "k8s.io/api/events/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/record/util"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
)

// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create

const (
	mostQueuedEvents = 10_000
	// mostNoteBytes is the API server's limit on the text of an event.
	mostNoteBytes = 1024
)

// Queue reports the decisions that someone may need to hear of, after the fact.
//
// It does without client-go's recorder, which sends every event at once from a goroutine
// of its own, and keeps each for minutes in case it repeats. A decision never does.
type Queue struct {
	log    logr.Logger
	client client.Writer
	pacer  *pace.Pacer
	queue  chan note
}

// note is all that an event needs. Queueing the reservation would keep a second copy of it.
type note struct {
	key              client.ObjectKey
	uid              types.UID
	version, message string
	phase            v1alpha1.Phase
	reason           v1alpha1.Reason
}

// NewQueue returns a Queue, which writes once it is started.
func NewQueue(log logr.Logger, client client.Writer, pacer *pace.Pacer) *Queue {
	return &Queue{log: log, client: client, pacer: pacer, queue: make(chan note, mostQueuedEvents)}
}

// Add queues an event for a reservation's new status. The expected ends, a plain admission
// and an expiry, get none: they would double the writes. It returns false if the queue is full.
func (q *Queue) Add(r *v1alpha1.PathReservation) bool {
	if r.Status.Reason == v1alpha1.ReasonFits || r.Status.Phase == v1alpha1.PhaseExpired {
		return true
	}
	select {
	case q.queue <- note{client.ObjectKeyFromObject(r), r.UID, r.ResourceVersion, r.Status.Message, r.Status.Phase, r.Status.Reason}:
		return true
	default:
		return false
	}
}

// Start implements manager.Runnable. An event that cannot be written is dropped.
func (q *Queue) Start(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case n := <-q.queue:
			if err := q.client.Create(ctx, eventFor(&n, time.Now())); err != nil && ctx.Err() == nil {
				q.log.Error(err, "Cannot write an event", "reservation", n.key.String())
			}
			q.pacer.Wait(ctx)
		}
	}
}

func eventFor(n *note, now time.Time) *eventsv1.Event {
	severity := corev1.EventTypeWarning
	if n.phase == v1alpha1.PhaseAdmitted && n.reason != v1alpha1.ReasonGrowthRefused {
		severity = corev1.EventTypeNormal
	}
	return &eventsv1.Event{
		ObjectMeta: metav1.ObjectMeta{Namespace: n.key.Namespace, Name: util.GenerateEventName(n.key.Name, now.UnixNano())},
		EventTime:  metav1.NewMicroTime(now),
		Regarding: corev1.ObjectReference{
			APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.PathReservationKind,
			Namespace: n.key.Namespace, Name: n.key.Name, UID: n.uid, ResourceVersion: n.version,
		},
		ReportingController: statuses.Manager, ReportingInstance: statuses.Manager,
		Type: severity, Action: "Decide", Reason: string(n.reason),
		Note: strings.ToValidUTF8(n.message[:min(len(n.message), mostNoteBytes)], ""),
	}
}
