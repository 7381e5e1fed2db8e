// Package gating lets labelled pods start once their reservation, or one of their claim's, is Active, and tells them why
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
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/events"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/controllers/internal/lookup"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/labelled"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/watcher"
)

// +kubebuilder:rbac:groups="",resources=pods,verbs=list;watch;patch,roleName=claims

const (
	workers = 8
	// remindEvery keeps a waiting pod's event in place, which the API server deletes after an hour.
	remindEvery = 45 * time.Minute
	// bookingTime is how long a new pod of a claim is told nothing, since most get their bandwidth at once.
	bookingTime = 3 * time.Second
)

// The reasons of the events.
const (
	reasonWaiting         = "WaitingForReservation"
	reasonWaitingForClaim = "WaitingForClaim"
	reasonLost            = "ReservationLost"
)

type gate struct {
	client client.Client
	live   client.Reader
	pods   *labelled.Pods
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

// Setup adds the gating to a manager.
func Setup(mgr ctrl.Manager, pods *labelled.Pods, queue *events.Queue, links *board.Links) error {
	g := &gate{client: mgr.GetClient(), live: mgr.GetAPIReader(), pods: pods, links: links, clock: clock.RealClock{}, events: queue, told: map[types.NamespacedName]telling{}}
	changes := source.Func(func(_ context.Context, queue workqueue.TypedRateLimitingInterface[ctrl.Request]) error {
		enqueue := func(pod *corev1.Pod) { queue.Add(ctrl.Request{NamespacedName: client.ObjectKeyFromObject(pod)}) }
		_, err := pods.Watch(watcher.Handler[*corev1.Pod]{Stored: enqueue, Deleted: enqueue})
		return err
	})
	return ctrl.NewControllerManagedBy(mgr).Named("gating").WithOptions(controller.Options{MaxConcurrentReconciles: workers}).
		WatchesRawSource(changes).Watches(&v1alpha1.PathReservation{}, handler.EnqueueRequestsFromMapFunc(g.podsOf)).Complete(g)
}

func (g *gate) podsOf(_ context.Context, r client.Object) (requests []ctrl.Request) {
	for _, holder := range binding.Serves(r.(*v1alpha1.PathReservation)) {
		for _, pod := range g.pods.Of(holder) {
			requests = append(requests, ctrl.Request{NamespacedName: client.ObjectKeyFromObject(pod)})
		}
	}
	return requests
}

func (g *gate) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	pod := g.pods.Get(request.NamespacedName)
	if pod == nil || pod.DeletionTimestamp != nil || binding.Finished(pod) {
		g.mutex.Lock()
		defer g.mutex.Unlock()
		delete(g.told, request.NamespacedName)
		return ctrl.Result{}, nil
	}
	if convert.Gated(pod) && !convert.Waits(pod) {
		return ctrl.Result{}, g.lift(ctx, pod)
	}
	reservations, err := lookup.Reservations(ctx, g.client, binding.OfPod(pod)...)
	if err != nil {
		return ctrl.Result{}, err
	}
	claim, claims := binding.ClaimOf(pod)
	if i := slices.IndexFunc(reservations, binding.Active); i >= 0 {
		return g.admit(ctx, pod, reservations[i])
	} else if claims {
		return g.awaitClaim(ctx, pod, claim, reservations)
	}

	var r *v1alpha1.PathReservation
	if len(reservations) > 0 {
		r = reservations[0]
	}
	switch name := pod.Labels[v1alpha1.ReservationLabel]; {
	case convert.Gated(pod):
		return ctrl.Result{RequeueAfter: cmp.Or(g.tell(pod, reasonWaiting, fmt.Sprintf("Waiting for reservation %s, which %s", name, obstacle(r))), remindEvery)}, nil
	case g.hadIt(pod, r):
		return ctrl.Result{RequeueAfter: g.tell(pod, reasonLost, fmt.Sprintf("The pod's traffic is no longer reserved: reservation %s %s", name, obstacle(r)))}, nil
	}
	return ctrl.Result{}, nil
}

// admit is for a pod whose reservation's status says Active.
func (g *gate) admit(ctx context.Context, pod *corev1.Pod, r *v1alpha1.PathReservation) (ctrl.Result, error) {
	if !convert.Gated(pod) {
		g.tell(pod, "", "")
		return ctrl.Result{}, nil
	}
	if binding.HeldByKueue(pod) && binding.OfReservation(r).IsRun() { // it may yet be put in another run
		return ctrl.Result{}, nil
	}
	if active, err := g.activeNow(ctx, r); err != nil || !active {
		return recheck(err)
	}
	g.tell(pod, "", "")
	return ctrl.Result{}, g.lift(ctx, pod)
}

// awaitClaim tells a pod that waits where to look. The claim has the rest in its own status and events, so
// no event is repeated here.
func (g *gate) awaitClaim(ctx context.Context, pod *corev1.Pod, claim types.NamespacedName, reservations []*v1alpha1.PathReservation) (ctrl.Result, error) {
	if !convert.Gated(pod) || binding.HeldByKueue(pod) {
		return ctrl.Result{}, nil
	}
	if left := bookingTime - g.clock.Since(pod.CreationTimestamp.Time); left > 0 {
		return ctrl.Result{RequeueAfter: left}, nil
	}
	state := "has no bandwidth for it yet; kubectl wayleave explain pod/" + pod.Name + " says why"
	if next := binding.NextSlot(reservations); next != nil {
		state = "has booked its bandwidth from " + ledger.InstantOf(next.Status.Grant.StartTime.Time).String()
	} else if err := g.client.Get(ctx, claim, &v1alpha1.BandwidthClaim{}, client.UnsafeDisableDeepCopy); apierrors.IsNotFound(err) {
		state = "is not found in the pod's namespace"
	}
	return ctrl.Result{RequeueAfter: g.tell(pod, reasonWaitingForClaim, fmt.Sprintf("Waiting for claim %s, which %s", claim.Name, state))}, nil
}

// obstacle ends a sentence about a reservation that is not Active.
func obstacle(r *v1alpha1.PathReservation) string {
	switch {
	case r == nil:
		return "is not found in the pod's namespace"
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
	if last := g.told[client.ObjectKeyFromObject(pod)]; last.uid == pod.UID && (last.reason == "" || last.reason == reasonLost) {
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
	return watcher.IgnoreStale(g.client.Patch(ctx, pod.DeepCopy(), client.RawPatch(types.StrategicMergePatchType, []byte(patch))))
}
