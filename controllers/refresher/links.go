package refresher

import (
	"context"

	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// byLink indexes reservations by the links that they hold.
const byLink = "link"

// watchLinks makes a controller reconcile the holders of each Link whose shaping changes.
func (f *refresher) watchLinks(ctx context.Context, indexer client.FieldIndexer, controller *builder.Builder) error {
	controller.Watches(&v1alpha1.Link{}, handler.EnqueueRequestsFromMapFunc(f.holdersOf), builder.WithPredicates(predicate.Funcs{UpdateFunc: faultChanged}))
	return indexer.IndexField(ctx, &v1alpha1.PathReservation{}, byLink, func(r client.Object) []string {
		grant, _ := convert.Grant(&r.(*v1alpha1.PathReservation).Status)
		return convert.Path[string](grant.Path)
	})
}

// faultChanged is false for most updates, since a Link's status changes with every admission.
func faultChanged(update event.UpdateEvent) bool {
	before, _ := conditions.ShapingFaultOf(update.ObjectOld.(*v1alpha1.Link))
	after, _ := conditions.ShapingFaultOf(update.ObjectNew.(*v1alpha1.Link))
	return before.Reason != after.Reason || before.GraceEnd != after.GraceEnd
}

func (f *refresher) holdersOf(ctx context.Context, link client.Object) (requests []ctrl.Request) {
	var holders v1alpha1.PathReservationList
	if err := f.cache.List(ctx, &holders, client.MatchingFields{byLink: link.GetName()}, client.UnsafeDisableDeepCopy); err != nil {
		ctrl.LoggerFrom(ctx).Error(err, "Cannot list a Link's holders")
	}
	for i := range holders.Items {
		requests = append(requests, ctrl.Request{NamespacedName: client.ObjectKeyFromObject(&holders.Items[i])})
	}
	return requests
}

// links returns the cached Links, which are read-only, or nil if shaping is off.
func (f *refresher) links(ctx context.Context) conditions.Links {
	if !f.shaping {
		return nil
	}
	return func(name ledger.LinkName) *v1alpha1.Link {
		var link v1alpha1.Link
		if f.cache.Get(ctx, client.ObjectKey{Name: string(name)}, &link, client.UnsafeDisableDeepCopy) != nil {
			return nil // a cache that has synced fails only for an object that it lacks
		}
		return &link
	}
}
