// Package lookup finds the reservations of a pod or a run in the manager's cache.
package lookup

import (
	"context"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
)

const byRun = "run"

// Setup adds the index that Reservations needs.
func Setup(ctx context.Context, indexer client.FieldIndexer) error {
	return indexer.IndexField(ctx, &v1alpha1.PathReservation{}, byRun, func(object client.Object) []string {
		if _, claimed := binding.ClaimOf(object); !claimed {
			return nil
		}
		return []string{binding.OfReservation(object.(*v1alpha1.PathReservation)).Name}
	})
}

// Reservations returns those that serve some holders, in any phase. They are read-only.
func Reservations(ctx context.Context, cache client.Reader, holders ...binding.Holder) (all []*v1alpha1.PathReservation, _ error) {
	for _, holder := range holders {
		if !holder.IsRun() {
			r := &v1alpha1.PathReservation{}
			if err := cache.Get(ctx, client.ObjectKey(holder), r, client.UnsafeDisableDeepCopy); err == nil {
				all = append(all, r)
			} else if client.IgnoreNotFound(err) != nil {
				return nil, err
			}
			continue
		}
		var list v1alpha1.PathReservationList
		if err := cache.List(ctx, &list, client.InNamespace(holder.Namespace), client.MatchingFields{byRun: holder.Name}, client.UnsafeDisableDeepCopy); err != nil {
			return nil, err
		}
		for i := range list.Items {
			all = append(all, &list.Items[i])
		}
	}
	return all, nil
}
