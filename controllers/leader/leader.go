// Package leader runs the decider on the elected replica. It is all of the decision loop's
// I/O: the watches, the fence's Lease, the status writes, the timer and the metrics.
package leader

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync"
	"time"

	"github.com/go-logr/logr"
	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/events"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/internal/engine"
)

// Options is what the leader works with.
type Options struct {
	Engine  engine.Config
	Shaping bool
	// Namespace holds the fence.
	Namespace string
	Metrics   prometheus.Registerer
	Statuses  statuses.Client
	Links     *board.Links
	Quotas    *board.Quotas
	Events    *events.Queue
	Activity  *pace.Activity
}

type leader struct {
	Options
	log          logr.Logger
	fence        *fenceLease
	links        *feed[*v1alpha1.Link]
	quotas       *feed[*v1alpha1.ReservationQuota]
	reservations *feed[*v1alpha1.PathReservation]
	measurements *measurements

	// replies brings the results of requests to the loop, which alone touches the decider.
	replies  chan reply
	requests sync.WaitGroup
}

// reply passes a request's result to the decider. It returns an error if the term is over.
type reply func(*decider.Decider) error

// Setup adds the decision loop to a manager.
func Setup(ctx context.Context, mgr ctrl.Manager, options Options) error {
	// Asking for the informers now starts them on a standby too, so that its cache is full when it takes over.
	links, err := mgr.GetCache().GetInformer(ctx, &v1alpha1.Link{})
	if err != nil {
		return fmt.Errorf("watching Links (are the CRDs installed?): %w", err)
	}
	reservations, err := mgr.GetCache().GetInformer(ctx, &v1alpha1.PathReservation{})
	if err != nil {
		return fmt.Errorf("watching PathReservations (are the CRDs installed?): %w", err)
	}
	quotas, err := mgr.GetCache().GetInformer(ctx, &v1alpha1.ReservationQuota{})
	if err != nil {
		return fmt.Errorf("watching ReservationQuotas (are the CRDs installed, and of this release?): %w", err)
	}
	live := mgr.GetAPIReader()
	return mgr.Add(&leader{
		Options:      options,
		log:          mgr.GetLogger().WithName("decider"),
		fence:        newFenceLease(live, mgr.GetClient(), options.Namespace),
		links:        newFeed[*v1alpha1.Link](links, live, v1alpha1.LinkKind),
		quotas:       newFeed[*v1alpha1.ReservationQuota](quotas, live, v1alpha1.ReservationQuotaKind),
		reservations: newFeed[*v1alpha1.PathReservation](reservations, live, v1alpha1.PathReservationKind),
		measurements: newMeasurements(options.Metrics),
		replies:      make(chan reply, 64),
	})
}

// Start runs one term of leadership. The manager calls it on the elected replica only.
func (l *leader) Start(ctx context.Context) error {
	term, end := context.WithCancel(ctx)
	defer l.requests.Wait()
	defer end()
	err := l.run(term)
	if ctx.Err() != nil && !errors.Is(err, errDeposed) {
		return nil
	}
	return err
}

func (l *leader) run(ctx context.Context) error {
	began := time.Now()
	l.measurements.progress.dueAt(began)
	d, err := l.takeOver(ctx)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for tookOver := false; err == nil; {
		d.Observe(l.drainFeeds())
		out := d.Step()
		l.execute(ctx, &out)
		if out.Health.TookOver && !tookOver {
			tookOver = true
			l.measurements.takeover.Set(time.Since(began).Seconds())
			l.log.Info("Took over", "unwritable", out.Health.Unwritable, "took", time.Since(began).String())
		}
		timer.Reset(time.Until(out.WakeAt))
		err = l.wait(ctx, d, timer.C)
	}
	return err
}

// takeOver shuts the previous leader out, and rebuilds the state from the API objects.
func (l *leader) takeOver(ctx context.Context) (*decider.Decider, error) {
	if err := cmp.Or(l.links.subscribe(), l.quotas.subscribe(), l.reservations.subscribe()); err != nil {
		return nil, err
	}
	// The fence comes first: from then on, only the declared writes can change a decision.
	for _, step := range []func(context.Context) error{l.fence.seize, l.reservations.catchUp, l.links.catchUp, l.quotas.catchUp} {
		if err := wait.PollUntilContextCancel(ctx, 250*time.Millisecond, true, func(ctx context.Context) (bool, error) {
			err := step(ctx)
			if err != nil && ctx.Err() == nil {
				l.log.Error(err, "Cannot take over yet")
			}
			return err == nil, nil
		}); err != nil {
			return nil, err
		}
	}
	config := decider.Config{Engine: l.Engine, Clock: clock.RealClock{}, Log: l.log, Secret: l.fence.secret(), Shaping: l.Shaping}
	return decider.New(config, l.fence.intents(), l.drainFeeds()), nil
}

func (l *leader) drainFeeds() decider.Events {
	// Links and quotas are drained last, so that they are no older than the reservations.
	reservations := l.reservations.drain()
	return decider.Events{Reservations: reservations, Links: l.links.drain(), Quotas: l.quotas.drain()}
}

// wait returns once there is something to do, having given the decider every reply so far.
func (l *leader) wait(ctx context.Context, d *decider.Decider, timer <-chan time.Time) (err error) {
	select {
	case <-ctx.Done():
	case <-timer:
	case <-l.links.wake:
	case <-l.quotas.wake:
	case <-l.reservations.wake:
	case deliver := <-l.replies:
		err = deliver(d)
	}
	l.measurements.progress.dueAt(time.Now())
	for err == nil && len(l.replies) > 0 {
		err = (<-l.replies)(d)
	}
	return cmp.Or(err, ctx.Err())
}

func (l *leader) execute(ctx context.Context, out *decider.Output) {
	if intents := out.Declare; intents != nil {
		l.request(ctx, func(ctx context.Context) reply { return l.declare(ctx, intents) })
	}
	for _, write := range out.Writes {
		l.Activity.Note()
		l.request(ctx, func(ctx context.Context) reply { return l.write(ctx, write) })
	}
	for _, decision := range out.Decided {
		r := decision.Reservation
		l.log.V(1).Info("Decided", "reservation", client.ObjectKeyFromObject(r).String(),
			"phase", r.Status.Phase, "reason", r.Status.Reason, "message", r.Status.Message)
		l.measurements.count(decision)
		if !l.Events.Add(r) {
			l.measurements.droppedEvents.Inc()
		}
	}
	for _, warning := range out.Warnings {
		if !l.Events.AddWarning(warning.Reservation, warning.Condition) {
			l.measurements.droppedEvents.Inc()
		}
	}
	for _, u := range out.Usage {
		if key := (client.ObjectKey{Name: string(u.Name)}); !reflect.DeepEqual(l.Links.Get(key), u) {
			l.Links.Post(key, u, u.UID == "")
		}
	}
	for _, u := range out.Quotas {
		l.Quotas.Post(u.Key, u, u.UID == "")
	}
	l.Activity.SetWaiting(!out.Health.WaitingSince.IsZero())
	l.measurements.report(out.Health)
}
