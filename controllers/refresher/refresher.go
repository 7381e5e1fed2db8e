// Package refresher brings a status up to date where its decision stands, so that tools which
// judge health by conditions and observedGeneration get it right. It changes no decision.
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
	cache client.Reader
	api   statuses.Client
	clock clock.PassiveClock
	pacer *pace.Pacer
}

// Setup adds the refresher to a manager.
func Setup(mgr ctrl.Manager, api statuses.Client, pacer *pace.Pacer) error {
	wanted := predicate.NewPredicateFuncs(func(object client.Object) bool {
		r, ok := object.(*v1alpha1.PathReservation)
		return ok && stale(r)
	})
	return ctrl.NewControllerManagedBy(mgr).Named("refresher").For(&v1alpha1.PathReservation{}, builder.WithPredicates(wanted)).
		Complete(&refresher{cache: mgr.GetClient(), api: api, clock: clock.RealClock{}, pacer: pacer})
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
	if err := f.cache.Get(ctx, request.NamespacedName, &r); err != nil || !stale(&r) {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	status := r.Status
	status.ObservedGeneration, status.Conditions = r.Generation, slices.Clone(status.Conditions)
	if status.Phase.Final() {
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionResized)
	} else if resized := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionResized); resized != nil {
		resized.ObservedGeneration = r.Generation
	}
	status = conditions.Refreshed(status, conditions.StoredActivity(&status), ledger.InstantOf(f.clock.Now()))
	_, err := f.api.WriteAtVersion(ctx, &r, &status)
	f.pacer.Wait(ctx)
	return ctrl.Result{}, watcher.IgnoreStale(err)
}
