// Package events tells the owners of reservations, claims and pods about decisions.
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
	maxQueuedEvents = 10_000
	// maxNoteBytes is the API server's limit on the text of an event.
	maxNoteBytes = 1024
)

// Queue writes events for decisions that have been stored.
//
// It does not use client-go's recorder, which cannot be paced, and which keeps each event in
// memory for minutes in case it repeats. A decision never repeats.
type Queue struct {
	log    logr.Logger
	client client.Writer
	pacer  *pace.Pacer
	queue  chan note
}

// note is all that an event needs. Queueing the object would keep a second copy of it.
type note struct {
	subject                  *subject
	key                      client.ObjectKey
	uid                      types.UID
	version, reason, message string
	normal                   bool
}

// subject is what the events of one kind of object have in common.
type subject struct{ apiVersion, kind, action string }

var (
	aReservation = &subject{v1alpha1.GroupVersion.String(), v1alpha1.PathReservationKind, "Decide"}
	aClaim       = &subject{v1alpha1.GroupVersion.String(), v1alpha1.BandwidthClaimKind, "Book"}
	aPod         = &subject{"v1", "Pod", "Gate"}
)

// NewQueue returns a Queue, which writes once it is started.
func NewQueue(log logr.Logger, client client.Writer, pacer *pace.Pacer) *Queue {
	return &Queue{log: log, client: client, pacer: pacer, queue: make(chan note, maxQueuedEvents)}
}

// Add queues an event for a reservation's new status. Plain admissions and expiries get
// none, because they would double the number of writes. It returns false if the queue is full.
func (q *Queue) Add(r *v1alpha1.PathReservation) bool {
	if r.Status.Reason == v1alpha1.ReasonFits || r.Status.Phase == v1alpha1.PhaseExpired {
		return true
	}
	normal := r.Status.Phase == v1alpha1.PhaseAdmitted && r.Status.Shortening == nil && r.Status.PreemptedBy == nil &&
		r.Status.Reason != v1alpha1.ReasonGrowthRefused && r.Status.Reason != v1alpha1.ReasonRescheduleRefused
	return q.add(note{aReservation, client.ObjectKeyFromObject(r), r.UID, r.ResourceVersion, string(r.Status.Reason), r.Status.Message, normal})
}

// AddWarning queues one for a condition of a reservation. It returns false if the queue is full.
func (q *Queue) AddWarning(r *v1alpha1.PathReservation, c metav1.Condition) bool {
	return q.add(note{aReservation, client.ObjectKeyFromObject(r), r.UID, r.ResourceVersion, c.Type, c.Message, false})
}

// AddForClaim queues one for a claim. It returns false if the queue is full.
func (q *Queue) AddForClaim(claim *v1alpha1.BandwidthClaim, reason v1alpha1.Reason, message string, normal bool) bool {
	return q.add(note{aClaim, client.ObjectKeyFromObject(claim), claim.UID, claim.ResourceVersion, string(reason), message, normal})
}

// AddForPod queues a warning. It returns false if the queue is full.
func (q *Queue) AddForPod(pod *corev1.Pod, reason, message string) bool {
	return q.add(note{aPod, client.ObjectKeyFromObject(pod), pod.UID, pod.ResourceVersion, reason, message, false})
}

func (q *Queue) add(n note) bool {
	select {
	case q.queue <- n:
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
				q.log.Error(err, "Cannot write an event", "kind", n.subject.kind, "object", n.key.String())
			}
			q.pacer.Wait(ctx)
		}
	}
}

func eventFor(n *note, now time.Time) *eventsv1.Event {
	severity := corev1.EventTypeWarning
	if n.normal {
		severity = corev1.EventTypeNormal
	}
	return &eventsv1.Event{
		ObjectMeta: metav1.ObjectMeta{Namespace: n.key.Namespace, Name: util.GenerateEventName(n.key.Name, now.UnixNano())},
		EventTime:  metav1.NewMicroTime(now),
		Regarding: corev1.ObjectReference{
			APIVersion: n.subject.apiVersion, Kind: n.subject.kind,
			Namespace: n.key.Namespace, Name: n.key.Name, UID: n.uid, ResourceVersion: n.version,
		},
		ReportingController: statuses.Manager, ReportingInstance: statuses.Manager,
		Type: severity, Action: n.subject.action, Reason: n.reason,
		Note: strings.ToValidUTF8(n.message[:min(len(n.message), maxNoteBytes)], ""),
	}
}
