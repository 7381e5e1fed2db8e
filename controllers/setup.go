// Package controllers turns Links and PathReservations into engine calls, and the engine's
// verdicts into status writes.
//
// One leader makes every decision, in one loop: see packages decider and leader.
// Link and quota status, events, and the refreshing and deletion of decided reservations follow beside
// it, at a pace that leaves the API server to the decisions.
// docs/architecture.md explains why no link is ever overbooked.
//
// The package is exported for the controller's own command, and is not a stable API.
package controllers

import (
	"context"
	"errors"
	"time"

	ctrl "sigs.k8s.io/controller-runtime"

	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/events"
	"wayleave.dev/wayleave/controllers/gating"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/controllers/leader"
	"wayleave.dev/wayleave/controllers/linkstatus"
	"wayleave.dev/wayleave/controllers/quotastatus"
	"wayleave.dev/wayleave/controllers/refresher"
	"wayleave.dev/wayleave/controllers/sweeper"
	"wayleave.dev/wayleave/internal/engine"
)

// +kubebuilder:rbac:groups=wayleave.dev,resources=links;pathreservations;reservationquotas,verbs=list;watch

// What the other controllers may write each second while decisions keep the API server busy.
const (
	reportRate = 2
	sweepRate  = 5
)

// Options configures the controllers.
type Options struct {
	Engine engine.Config
	// Namespace holds the fence. Processes that may run at the same time must agree on it.
	Namespace string
	// DeleteFinishedAfter is how long Rejected and Expired reservations are kept, or zero
	// to keep them for ever.
	DeleteFinishedAfter time.Duration
	// Shaping turns on the gating of pods, and the watch on the agents, which run in Namespace.
	Shaping bool
}

// Setup adds the controllers to a manager whose cache uses CacheOptions.
func Setup(ctx context.Context, mgr ctrl.Manager, options Options) error {
	api, err := statuses.NewClient(mgr)
	if err != nil {
		return err
	}
	activity, links, quotas := pace.NewActivity(), board.New[decider.Usage](), board.New[decider.QuotaUsage]()
	queue := events.NewQueue(mgr.GetLogger().WithName("events"), mgr.GetClient(), activity.NewPacer(reportRate))
	if err := leader.Setup(ctx, mgr, leader.Options{
		Engine: options.Engine, Namespace: options.Namespace, Statuses: api, Links: links, Quotas: quotas, Events: queue, Activity: activity,
	}); err != nil {
		return err
	}
	if err := mgr.Add(queue); err != nil {
		return err
	}
	if err := refresher.Setup(mgr, api, activity.NewPacer(sweepRate)); err != nil {
		return err
	}
	if err := quotastatus.Setup(mgr, api, quotas, activity.NewPacer(reportRate)); err != nil {
		return err
	}
	if options.DeleteFinishedAfter > 0 {
		if err := sweeper.Setup(mgr, options.DeleteFinishedAfter, activity.NewPacer(sweepRate)); err != nil {
			return err
		}
	}
	var fleet *linkstatus.Fleet
	if options.Shaping {
		// Pods get a queue of their own, so that they cannot crowd out the events of decisions.
		podEvents := events.NewQueue(mgr.GetLogger().WithName("events"), mgr.GetClient(), activity.NewPacer(reportRate))
		if fleet, err = linkstatus.NewFleet(mgr, options.Namespace); err != nil {
			return err
		}
		if err := errors.Join(mgr.Add(podEvents), gating.Setup(ctx, mgr, podEvents, links)); err != nil {
			return err
		}
	}
	return linkstatus.Setup(mgr, api, links, fleet, activity.NewPacer(reportRate))
}
