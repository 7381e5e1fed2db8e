// Package sweeper deletes reservations some time after they were rejected or expired.
package sweeper

import (
	"context"
	"time"

	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/claim/planner"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/internal/convert"
)

// +kubebuilder:rbac:groups=wayleave.dev,resources=pathreservations,verbs=delete,roleName=sweeper

type sweeper struct {
	client client.Client
	clock  clock.PassiveClock
	after  time.Duration
	pacer  *pace.Pacer
}

// Setup adds the sweeper to a manager.
func Setup(mgr ctrl.Manager, after time.Duration, pacer *pace.Pacer) error {
	s := &sweeper{client: mgr.GetClient(), clock: clock.RealClock{}, after: after, pacer: pacer}
	finished := predicate.NewPredicateFuncs(func(object client.Object) bool {
		r, ok := object.(*v1alpha1.PathReservation)
		return ok && due(r)
	})
	return ctrl.NewControllerManagedBy(mgr).Named("sweeper").For(&v1alpha1.PathReservation{}, builder.WithPredicates(finished)).Complete(s)
}

// due leaves out a claim's reservations. The claim keeps only a few, and needs those to know that a run has competed.
func due(r *v1alpha1.PathReservation) bool { return r.Status.Phase.Final() && !planner.Manages(r) }

func (s *sweeper) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var r v1alpha1.PathReservation
	if err := s.client.Get(ctx, request.NamespacedName, &r); err != nil || !due(&r) || r.DeletionTimestamp != nil {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	if left := s.after - s.clock.Since(convert.FinishedAt(&r).Time); left > 0 {
		return ctrl.Result{RequeueAfter: left}, nil
	}
	s.pacer.Wait(ctx)
	// The precondition protects a new reservation of the same name.
	return ctrl.Result{}, client.IgnoreNotFound(s.client.Delete(ctx, &r, client.Preconditions{UID: &r.UID}))
}
