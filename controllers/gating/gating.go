// Package gating lets labelled pods start once their reservation is Active, and tells them why
// they wait, and when they have lost it.
package gating

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/handler"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/events"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/watcher"
)

// +kubebuilder:rbac:groups="",resources=pods,verbs=list;watch;patch,roleName=shaping

const (
	workers = 8
	// remindEvery keeps a waiting pod's event in place, which the API server deletes after an hour.
	remindEvery   = 45 * time.Minute
	byReservation = "reservation"
)

// The reasons of the events.
const (
	reasonWaiting = "WaitingForReservation"
	reasonLost    = "ReservationLost"
)

type gate struct {
	client client.Client
	live   client.Reader
	links  *board.Links
	clock  clock.PassiveClock
	events *events.Queue

	mutex sync.Mutex
	told  map[types.NamespacedName]telling
}

// telling is what a pod was last told. The message is empty if its reservation was Active.
type telling struct {
	uid             types.UID
	reason, message string
	at              time.Time
}

// Setup adds the gating to a manager whose cache holds only labelled pods.
func Setup(ctx context.Context, mgr ctrl.Manager, queue *events.Queue, links *board.Links) error {
	g := &gate{client: mgr.GetClient(), live: mgr.GetAPIReader(), links: links, clock: clock.RealClock{}, events: queue, told: map[types.NamespacedName]telling{}}
	if err := mgr.GetFieldIndexer().IndexField(ctx, &corev1.Pod{}, byReservation, func(pod client.Object) []string {
		return []string{pod.GetLabels()[v1alpha1.ReservationLabel]}
	}); err != nil {
		return err
	}
	return ctrl.NewControllerManagedBy(mgr).Named("gating").WithOptions(controller.Options{MaxConcurrentReconciles: workers}).
		For(&corev1.Pod{}).Watches(&v1alpha1.PathReservation{}, handler.EnqueueRequestsFromMapFunc(g.podsOf)).Complete(g)
}

func (g *gate) podsOf(ctx context.Context, r client.Object) (requests []ctrl.Request) {
	var pods corev1.PodList
	if err := g.client.List(ctx, &pods, client.InNamespace(r.GetNamespace()), client.MatchingFields{byReservation: r.GetName()}, client.UnsafeDisableDeepCopy); err != nil {
		ctrl.LoggerFrom(ctx).Error(err, "Cannot list a reservation's pods")
	}
	for i := range pods.Items {
		requests = append(requests, ctrl.Request{NamespacedName: client.ObjectKeyFromObject(&pods.Items[i])})
	}
	return requests
}

func (g *gate) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var pod corev1.Pod
	err := g.client.Get(ctx, request.NamespacedName, &pod)
	if err != nil || pod.DeletionTimestamp != nil || pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed {
		g.mutex.Lock()
		defer g.mutex.Unlock()
		delete(g.told, request.NamespacedName)
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	name := pod.Labels[v1alpha1.ReservationLabel]
	r := &v1alpha1.PathReservation{}
	if err := g.client.Get(ctx, client.ObjectKey{Namespace: pod.Namespace, Name: name}, r); apierrors.IsNotFound(err) {
		r = nil
	} else if err != nil {
		return ctrl.Result{}, err
	}

	switch obstacle := obstacle(r); {
	case convert.Gated(&pod) && !convert.Waits(&pod):
		return ctrl.Result{}, g.lift(ctx, &pod)
	case convert.Gated(&pod) && obstacle == "":
		if active, err := g.activeNow(ctx, r); err != nil || !active {
			return recheck(err)
		}
		g.tell(&pod, "", "")
		return ctrl.Result{}, g.lift(ctx, &pod)
	case convert.Gated(&pod):
		return ctrl.Result{RequeueAfter: cmp.Or(g.tell(&pod, reasonWaiting, fmt.Sprintf("Waiting for reservation %s, which %s", name, obstacle)), remindEvery)}, nil
	case obstacle == "":
		g.tell(&pod, "", "")
	case g.hadIt(&pod, r):
		return ctrl.Result{RequeueAfter: g.tell(&pod, reasonLost, fmt.Sprintf("The pod's traffic is no longer reserved: reservation %s %s", name, obstacle))}, nil
	}
	return ctrl.Result{}, nil
}

// obstacle ends a sentence about a reservation that is not Active. It is empty for one that is.
func obstacle(r *v1alpha1.PathReservation) string {
	switch {
	case r == nil:
		return "is not found in the pod's namespace"
	case meta.IsStatusConditionTrue(r.Status.Conditions, v1alpha1.ConditionActive):
		return ""
	case conditions.StoredActivity(&r.Status).Reason == v1alpha1.ReasonLinkOutage:
		return "is suspended, because " + conditions.StoredActivity(&r.Status).Message
	case r.Status.Grant != nil:
		return "opens at " + ledger.InstantOf(r.Status.Grant.StartTime.Time).String()
	case r.Status.Phase == v1alpha1.PhaseRejected:
		return fmt.Sprintf("is rejected (%s): %s", r.Status.Reason, r.Status.Message)
	case r.Status.Phase == v1alpha1.PhaseExpired:
		return "has expired"
	case r.Status.Reason == "":
		return "is pending"
	default:
		return fmt.Sprintf("is pending (%s): %s", r.Status.Reason, r.Status.Message)
	}
}

// hadIt reports whether a pod that is past the gate has had its reservation. A new leader has
// only the reservation to go by, which must show that it was granted once.
func (g *gate) hadIt(pod *corev1.Pod, r *v1alpha1.PathReservation) bool {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if last := g.told[client.ObjectKeyFromObject(pod)]; last.uid == pod.UID && last.reason != reasonWaiting {
		return true
	}
	return r != nil && slices.Contains([]v1alpha1.Reason{
		v1alpha1.ReasonEnded, v1alpha1.ReasonPreempted, v1alpha1.ReasonCapacityReduced, v1alpha1.ReasonLinkRemoved,
	}, r.Status.Reason)
}

// tell returns when to try again, if the queue of events is full.
func (g *gate) tell(pod *corev1.Pod, reason, message string) (retryAfter time.Duration) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	key, now := client.ObjectKeyFromObject(pod), g.clock.Now()
	if last := g.told[key]; last.uid == pod.UID && last.message == message && (reason != reasonWaiting || now.Sub(last.at) < remindEvery/2) {
		return 0
	}
	if message != "" && !g.events.AddForPod(pod, reason, message) {
		return time.Minute
	}
	g.told[key] = telling{pod.UID, reason, message, now}
	return 0
}

func (g *gate) lift(ctx context.Context, pod *corev1.Pod) error {
	// The version spares a pod that has been relabelled, or recreated, meanwhile.
	patch := fmt.Sprintf(`{"metadata":{"resourceVersion":%q},"spec":{"schedulingGates":[{"$patch":"delete","name":%q}]}}`, pod.ResourceVersion, v1alpha1.ReservationGate)
	return watcher.IgnoreStale(g.client.Patch(ctx, pod, client.RawPatch(types.StrategicMergePatchType, []byte(patch))))
}
