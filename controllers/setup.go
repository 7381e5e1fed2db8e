// Package controllers turns Links and PathReservations into engine calls, and the engine's
// verdicts into status writes.
//
// One leader makes every decision, in one loop: see packages decider and leader.
// Package claim books reservations for pods, as a tenant would.
// Other controllers write Link and quota status and events, and refresh and delete decided reservations.
// They are rate-limited while the leader is busy, so that they do not delay its decisions.
// docs/internals/architecture.md explains why no link is ever overbooked.
//
// The package is exported for the controller's own command, and is not a stable API.
// To test against Wayleave, use package wayleavetest.
package controllers

import (
	"cmp"
	"context"
	"errors"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/fields"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/config"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/allocator"
	"wayleave.dev/wayleave/controllers/claim"
	"wayleave.dev/wayleave/controllers/claim/planner"
	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/events"
	"wayleave.dev/wayleave/controllers/gating"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/controllers/internal/lookup"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/slim"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/controllers/kueue"
	"wayleave.dev/wayleave/controllers/leader"
	"wayleave.dev/wayleave/controllers/linkstatus"
	"wayleave.dev/wayleave/controllers/metering"
	"wayleave.dev/wayleave/controllers/quotastatus"
	"wayleave.dev/wayleave/controllers/refresher"
	"wayleave.dev/wayleave/controllers/sweeper"
	"wayleave.dev/wayleave/internal/labelled"
	"wayleave.dev/wayleave/internal/ledger"
)

// +kubebuilder:rbac:groups=wayleave.dev,resources=links;pathreservations;reservationquotas,verbs=list;watch

// These are the writes per second that each other controller may make while the leader is busy.
const (
	reportRate = 2
	sweepRate  = 5
	claimRate  = 20
)

// repeatable lets a process set the controllers up more than once. controller-runtime otherwise
// refuses a controller's name that any manager has used.
type repeatable struct{ ctrl.Manager }

func (m repeatable) GetControllerOptions() config.Controller {
	options := m.Manager.GetControllerOptions()
	options.SkipNameValidation = new(true)
	return options
}

// Setup adds the controllers to a manager whose cache uses CacheOptions.
func Setup(ctx context.Context, mgr ctrl.Manager, options Options) error {
	engine, err := options.engineConfig()
	if err != nil {
		return err
	}
	mgr = repeatable{mgr}
	namespace := cmp.Or(options.Namespace, DefaultNamespace)
	metrics := cmp.Or[prometheus.Registerer](options.Metrics, prometheus.NewRegistry())
	api, err := statuses.NewClient(mgr)
	if err != nil {
		return err
	}
	activity, links, quotas := pace.NewActivity(), board.New[decider.Usage](), board.New[decider.QuotaUsage]()
	queue := events.NewQueue(mgr.GetLogger().WithName("events"), mgr.GetClient(), activity.NewPacer(reportRate))
	if err := leader.Setup(ctx, mgr, leader.Options{
		Engine: engine, Shaping: options.Shaping, Namespace: namespace, Metrics: metrics,
		Statuses: api, Links: links, Quotas: quotas, Events: queue, Activity: activity,
	}); err != nil {
		return err
	}
	if err := mgr.Add(queue); err != nil {
		return err
	}
	if err := refresher.Setup(ctx, mgr, api, options.Shaping, activity.NewPacer(sweepRate)); err != nil {
		return err
	}
	if err := quotastatus.Setup(mgr, api, quotas, activity.NewPacer(reportRate), metrics); err != nil {
		return err
	}
	if options.DeleteFinishedAfter > 0 {
		if err := sweeper.Setup(mgr, options.DeleteFinishedAfter, activity.NewPacer(sweepRate)); err != nil {
			return err
		}
	}
	pods, err := watchPods(ctx, mgr, &options)
	if err != nil {
		return err
	}
	if !options.DisableClaims {
		// Pods and claims get a queue of their own, so that they cannot crowd out the events of decisions.
		queue := events.NewQueue(mgr.GetLogger().WithName("events"), mgr.GetClient(), activity.NewPacer(reportRate))
		claims, err := claim.Setup(ctx, mgr, claim.Options{
			Config: planner.Config{RequireQuota: options.RequireQuota, MaxCost: ledger.Cost(options.MaxCost)},
			Pods:   pods, Statuses: api, Events: queue, Pacer: activity.NewPacer(claimRate),
		})
		if err = errors.Join(err, mgr.Add(queue), gating.Setup(mgr, pods, queue, links), kueue.Setup(mgr, claims)); err != nil {
			return err
		}
	}
	var fleet *linkstatus.Fleet
	traffic := board.New[*v1alpha1.Traffic]()
	if options.Shaping {
		if fleet, err = linkstatus.NewFleet(mgr, namespace); err != nil {
			return err
		}
		if err := allocator.Setup(ctx, mgr, fleet.Cache(), pods, traffic, namespace, options.Allocator, metrics); err != nil {
			return err
		}
	}
	return errors.Join(linkstatus.Setup(mgr, api, links, traffic, fleet, activity.NewPacer(reportRate), metrics), metering.Setup(mgr, metrics))
}

// watchPods returns nil if no controller needs the pods.
func watchPods(ctx context.Context, mgr ctrl.Manager, options *Options) (*labelled.Pods, error) {
	if options.DisableClaims && !options.Shaping {
		return nil, nil
	}
	pods, err := labelled.NewPods(mgr.GetConfig(), mgr.GetHTTPClient(), fields.Everything(), slim.Pod)
	if err != nil {
		return nil, err
	}
	return pods, errors.Join(mgr.Add(pods), lookup.Setup(ctx, mgr.GetFieldIndexer()))
}
