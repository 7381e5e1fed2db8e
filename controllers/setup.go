// Package controllers turns Links and PathReservations into engine calls, and the engine's
// verdicts into status writes.
//
// One leader makes every decision, in one loop: see decider. Link status, events and the
// deletion of finished reservations follow beside it, at a pace that leaves the API server
// to the decisions. docs/architecture.md explains why no link is ever overbooked.
//
// The package is exported for the controller's own command, and is not a stable API.
package controllers

import (
	"context"
	"fmt"
	"time"

	"k8s.io/client-go/metadata"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/metrics"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
)

// name is the controller's name as a field manager and as a source of events.
const name = "wayleave"

// +kubebuilder:rbac:groups=wayleave.dev,resources=links;pathreservations,verbs=list;watch
// +kubebuilder:rbac:groups=wayleave.dev,resources=links/status;pathreservations/status,verbs=update
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create

// Options configures the controllers.
type Options struct {
	Engine engine.Config
	// Namespace holds the fence. Processes that may run at the same time must agree on it.
	Namespace string
	// DeleteFinishedAfter is how long Rejected and Expired reservations are kept, or zero
	// to keep them for ever.
	DeleteFinishedAfter time.Duration
}

// Setup adds the controllers to a manager whose cache uses CacheOptions.
func Setup(ctx context.Context, mgr ctrl.Manager, options Options) error {
	// Asking for the informers now starts them on a standby too, so that it takes over warm.
	links, err := mgr.GetCache().GetInformer(ctx, &v1alpha1.Link{})
	if err != nil {
		return fmt.Errorf("watching Links (are the CRDs installed?): %w", err)
	}
	reservations, err := mgr.GetCache().GetInformer(ctx, &v1alpha1.PathReservation{})
	if err != nil {
		return fmt.Errorf("watching PathReservations (are the CRDs installed?): %w", err)
	}
	api, err := metadata.NewForConfigAndClient(mgr.GetConfig(), mgr.GetHTTPClient())
	if err != nil {
		return err
	}

	statuses, err := newStatusClient(mgr)
	if err != nil {
		return err
	}

	wallClock := clock.RealClock{}
	activity := &activity{clock: wallClock}
	board := newUsageBoard()
	events := newEventQueue(mgr.GetLogger().WithName("events"), mgr.GetClient(), activity.newPacer())
	d := &decider{
		log:          mgr.GetLogger().WithName("decider"),
		clock:        wallClock,
		config:       options.Engine,
		api:          statuses,
		fence:        newFence(mgr.GetAPIReader(), mgr.GetClient(), options.Namespace),
		linkFeed:     newFeed[*v1alpha1.Link](links, api.Resource(linkResource)),
		feed:         newFeed[*v1alpha1.PathReservation](reservations, api.Resource(reservationResource)),
		board:        board,
		events:       events,
		activity:     activity,
		measurements: newMeasurements(metrics.Registry),
	}
	if err := metrics.Registry.Register(linkCollector{board}); err != nil {
		return err
	}
	if err := mgr.Add(d); err != nil {
		return err
	}
	if err := mgr.Add(events); err != nil {
		return err
	}
	if options.DeleteFinishedAfter > 0 {
		sweeper := &sweeper{client: mgr.GetClient(), clock: wallClock, after: options.DeleteFinishedAfter, pacer: activity.newPacer()}
		if err := sweeper.setup(mgr); err != nil {
			return err
		}
	}
	return (&linkReporter{cache: mgr.GetClient(), api: d.api, board: board, pacer: activity.newPacer()}).setup(mgr)
}
