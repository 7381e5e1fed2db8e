// Package decider is the leader's decision loop.
package decider

import (
	"context"
	"fmt"

	"k8s.io/client-go/metadata"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/metrics"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/events"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/controllers/linkstatus"
	"wayleave.dev/wayleave/internal/engine"
)

// Options is what the loop works with.
type Options struct {
	Engine engine.Config
	// Namespace holds the fence.
	Namespace string
	Statuses  statuses.Client
	Board     *linkstatus.Board
	Events    *events.Queue
	Activity  *pace.Activity
}

// Setup adds the loop to a manager.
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
	return mgr.Add(&decider{
		log:          mgr.GetLogger().WithName("decider"),
		clock:        clock.RealClock{},
		config:       options.Engine,
		api:          options.Statuses,
		fence:        newFence(mgr.GetAPIReader(), mgr.GetClient(), options.Namespace),
		linkFeed:     newFeed[*v1alpha1.Link](links, api.Resource(statuses.LinkResource)),
		feed:         newFeed[*v1alpha1.PathReservation](reservations, api.Resource(statuses.ReservationResource)),
		board:        options.Board,
		events:       options.Events,
		activity:     options.Activity,
		measurements: newMeasurements(metrics.Registry),
	})
}
