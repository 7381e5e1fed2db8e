// Package claim books reservations for the runs of BandwidthClaims. It connects package planner to the API server.
// It runs in the leader, and reaches the decision loop only as a tenant does: by writing reservations.
package claim

import (
	"context"
	"errors"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	toolscache "k8s.io/client-go/tools/cache"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/claim/planner"
	"wayleave.dev/wayleave/controllers/events"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/labelled"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/watcher"
)

// +kubebuilder:rbac:groups=wayleave.dev,resources=bandwidthclaims,verbs=list;watch,roleName=claims
// +kubebuilder:rbac:groups=wayleave.dev,resources=bandwidthclaims/status,verbs=patch,roleName=claims
// +kubebuilder:rbac:groups=wayleave.dev,resources=pathreservations,verbs=create;patch;delete,roleName=claims

const (
	// After a pass the controller rests for restFactor times as long, so that changes share the next one.
	restFactor   = 3
	shortestRest = 20 * time.Millisecond
	longestRest  = time.Second
)

// Options configures the controller.
type Options struct {
	planner.Config
	Pods     *labelled.Pods
	Statuses statuses.Client
	Events   *events.Queue
	// Pacer slows the writes of the claims' statuses.
	Pacer *pace.Pacer
}

// Controller runs the planner whenever anything changes.
type Controller struct {
	cache cache.Cache
	pods  *labelled.Pods
	clock clock.Clock
	board *board.Board[planner.Status]
	// changed has room for one signal.
	changed chan struct{}
	writer  *writer

	mutex   sync.Mutex
	planner *planner.Planner
}

// Setup adds the controller to a manager.
func Setup(ctx context.Context, mgr ctrl.Manager, options Options) (*Controller, error) {
	c := &Controller{
		cache: mgr.GetCache(), pods: options.Pods, clock: clock.RealClock{}, board: board.New[planner.Status](),
		changed: make(chan struct{}, 1), planner: planner.New(options.Config),
	}
	c.writer = newWriter(client.WithFieldOwner(mgr.GetClient(), statuses.Manager), func(batch planner.Batch, err error) {
		c.Update(func(p *planner.Planner) { p.Done(batch, err, c.now()) })
	})
	_, err := c.cache.GetInformer(ctx, &v1alpha1.BandwidthClaim{}) // so that a standby has it filled
	return c, errors.Join(err, mgr.Add(c), addReporter(mgr, options, c.board))
}

func (c *Controller) now() ledger.Instant { return ledger.InstantOf(c.clock.Now()) }

// Update makes a change to the planner. Any goroutine may call it.
func (c *Controller) Update(change func(*planner.Planner)) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if change(c.planner); c.planner.Changed() {
		select {
		case c.changed <- struct{}{}:
		default:
		}
	}
}

// Handler returns an informer's handler that tells the planner of each version of an object.
func Handler[Object metav1.Object](c *Controller, set, remove func(*planner.Planner, Object)) toolscache.ResourceEventHandler {
	return watcher.Handler[Object]{
		Stored:  func(object Object) { c.Update(func(p *planner.Planner) { set(p, object) }) },
		Deleted: func(object Object) { c.Update(func(p *planner.Planner) { remove(p, object) }) },
	}
}

// Start implements manager.Runnable. The manager calls it only in the leader.
func (c *Controller) Start(ctx context.Context) error {
	ctx = ctrl.LoggerInto(ctx, ctrl.LoggerFrom(ctx).WithName("claims"))
	if err := c.watch(ctx); ctx.Err() == nil && err != nil {
		return err
	}
	defer c.writer.wait()
	for ctx.Err() == nil {
		began := c.clock.Now()
		wakeAt := c.plan(ctx)
		c.clock.Sleep(min(max(shortestRest, restFactor*c.clock.Since(began)), longestRest))
		timer := c.clock.NewTimer(wakeAt.Time().Sub(c.clock.Now()))
		select {
		case <-ctx.Done():
		case <-c.changed:
		case <-timer.C():
		}
		timer.Stop()
	}
	return nil
}

func (c *Controller) plan(ctx context.Context) (wakeAt ledger.Instant) {
	c.mutex.Lock()
	result := c.planner.Plan(c.now())
	c.mutex.Unlock()
	for _, batch := range result.Batches {
		c.writer.submit(ctx, batch)
	}
	for _, status := range result.Statuses {
		c.board.Post(status.Key, status, false)
	}
	return result.WakeAt
}

// watch returns once the planner has every object. It waits for the first claim, so that a cluster with none
// does not pay for another copy of the grants.
func (c *Controller) watch(ctx context.Context) error {
	var synced []toolscache.InformerSynced
	add := func(kind client.Object, handler toolscache.ResourceEventHandler) error {
		informer, err := c.cache.GetInformer(ctx, kind)
		if err != nil {
			return err
		}
		registration, err := informer.AddEventHandler(handler)
		if err == nil {
			synced = append(synced, registration.HasSynced)
		}
		return err
	}
	anyClaim := make(chan struct{})
	noteClaim := sync.OnceFunc(func() { close(anyClaim) })
	if err := add(&v1alpha1.BandwidthClaim{}, Handler(c, func(p *planner.Planner, claim *v1alpha1.BandwidthClaim) {
		noteClaim()
		p.SetClaim(claim)
	}, (*planner.Planner).RemoveClaim)); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-anyClaim:
	}

	namespace := &metav1.PartialObjectMetadata{}
	namespace.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("Namespace"))
	podsSynced, err := c.pods.Watch(Handler(c, setPod, removePod))
	if err = errors.Join(err,
		add(namespace, Handler(c, (*planner.Planner).SetNamespace, (*planner.Planner).RemoveNamespace)),
		add(&v1alpha1.Link{}, Handler(c, (*planner.Planner).SetLink, (*planner.Planner).RemoveLink)),
		add(&v1alpha1.ReservationQuota{}, Handler(c, (*planner.Planner).SetQuota, (*planner.Planner).RemoveQuota)),
		add(&v1alpha1.PathReservation{}, Handler(c, (*planner.Planner).SetReservation, (*planner.Planner).RemoveReservation)),
	); err != nil {
		return err
	}
	toolscache.WaitForCacheSync(ctx.Done(), append(synced, podsSynced)...)
	return ctx.Err()
}

// setPod leaves out a pod that Kueue has yet to admit, since its Workload stands for it.
func setPod(p *planner.Planner, pod *corev1.Pod) {
	claim, claims := binding.ClaimOf(pod)
	if !claims || binding.Finished(pod) || binding.HeldByKueue(pod) {
		removePod(p, pod)
		return
	}
	owner := binding.OwnerOf(pod)
	p.SetMember(planner.Member{UID: pod.UID, Claim: claim, Runs: binding.RunsOf(pod), Owner: owner.Kind + "/" + owner.Name, Appeared: pod.CreationTimestamp.Time})
}

func removePod(p *planner.Planner, pod *corev1.Pod) {
	// A pod that has just got this label may also leave the informer of the other label. An empty value still has a member to remove.
	if _, ok := pod.Labels[v1alpha1.ClaimLabel]; ok {
		p.RemoveMember(pod.UID)
	}
}
