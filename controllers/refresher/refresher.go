// Package refresher brings a status up to date where its decision stands, so that tools which
// judge health by conditions and observedGeneration get it right, and so that Enforced follows
// the shaping of the Links. It changes no decision.
package refresher

import (
	"context"
	"slices"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/watcher"
)

type refresher struct {
	cache   client.Reader
	api     statuses.Client
	clock   clock.PassiveClock
	pacer   *pace.Pacer
	shaping bool
}

// Setup adds the refresher to a manager. Without shaping, it removes the condition Enforced.
func Setup(ctx context.Context, mgr ctrl.Manager, api statuses.Client, shaping bool, pacer *pace.Pacer) error {
	f := &refresher{cache: mgr.GetClient(), api: api, clock: clock.RealClock{}, pacer: pacer, shaping: shaping}
	wanted := predicate.NewPredicateFuncs(func(object client.Object) bool {
		r, ok := object.(*v1alpha1.PathReservation)
		return ok && (stale(r) || shaping && r.Status.Grant != nil || conditions.StoredEnforcement(&r.Status).Reason != "")
	})
	controller := ctrl.NewControllerManagedBy(mgr).Named("refresher").For(&v1alpha1.PathReservation{}, builder.WithPredicates(wanted))
	if shaping {
		if err := f.watchLinks(ctx, mgr.GetFieldIndexer(), controller); err != nil {
			return err
		}
	}
	return controller.Complete(f)
}

// awaitsDecision is true if the decider is about to write the status. A write from here could only conflict with that.
func awaitsDecision(r *v1alpha1.PathReservation) bool {
	return r.DeletionTimestamp == nil && convert.Answered(r) != r.Generation
}

// stale is true after a restore, after a finished reservation's spec is respelled, and for an
// Expired reservation that the first release marked as Stalled.
func stale(r *v1alpha1.PathReservation) bool {
	status := &r.Status
	if r.DeletionTimestamp != nil || status.Phase == v1alpha1.PhasePending || convert.Answered(r) != r.Generation {
		return false
	}
	return status.ObservedGeneration != r.Generation ||
		status.Phase == v1alpha1.PhaseExpired && meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionStalled) != nil
}

func (f *refresher) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var r v1alpha1.PathReservation
	if err := f.cache.Get(ctx, request.NamespacedName, &r); err != nil || awaitsDecision(&r) {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	status, now := r.Status, f.clock.Now()
	enforcement, until := conditions.EnforcementAt(ledger.InstantOf(now), &status, &status, f.links(ctx))
	switch {
	case stale(&r):
		status = atGeneration(status, r.Generation)
	case enforcement != conditions.StoredEnforcement(&status):
	case until != ledger.Forever:
		return ctrl.Result{RequeueAfter: until.Time().Sub(now)}, nil
	default:
		return ctrl.Result{}, nil
	}
	status = conditions.Refreshed(status, conditions.StoredActivity(&status), enforcement, ledger.InstantOf(now))
	_, err := f.api.WriteAtVersion(ctx, &r, &status)
	f.pacer.Wait(ctx)
	return ctrl.Result{}, watcher.IgnoreStale(err)
}

// atGeneration returns a status whose decision answers another generation. It has yet to be refreshed.
func atGeneration(status v1alpha1.PathReservationStatus, generation int64) v1alpha1.PathReservationStatus {
	status.ObservedGeneration, status.Conditions = generation, slices.Clone(status.Conditions)
	if status.Phase.Final() {
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionResized)
	} else if resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized); resized != nil {
		resized.ObservedGeneration = generation
	}
	return status
}
