package admission

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	toolscache "k8s.io/client-go/tools/cache"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/watcher"
)

// secondLook is how long a refusal waits before it is checked again. The view trails the
// API server by a moment, and one kubectl command may free capacity and then ask for it.
const secondLook = 100 * time.Millisecond

// maxSlotSteps keeps a search for a slot, which all other requests wait for, to about a millisecond. One that
// needs more is left to the leader.
const maxSlotSteps = 1 << 12

var errNotSynced = errors.New("the webhook is still reading the cluster's Links, quotas and reservations; try again in a moment")

// view is an inventory that the informers keep up to date.
type view struct {
	clock  clock.Clock
	synced []toolscache.InformerSynced

	mutex sync.Mutex
	// stored counts no use against the quotas, so it refuses only what can never fit them.
	stored *inventory.Inventory
}

func newView(ctx context.Context, informers cache.Informers, clock clock.Clock, requireQuota bool) (*view, error) {
	v := &view{clock: clock, stored: inventory.New(inventory.Config{RequireQuota: requireQuota, LimitsOnly: true})}
	v.stored.Ledger.LimitSteps(maxSlotSteps)
	err := errors.Join(
		watch(ctx, v, informers, &v1alpha1.Link{},
			func(link *v1alpha1.Link) { v.stored.SetLink(link) }, func(link *v1alpha1.Link) { v.stored.RemoveLink(link) }),
		watch(ctx, v, informers, &v1alpha1.ReservationQuota{},
			func(q *v1alpha1.ReservationQuota) { v.stored.SetQuota(q) }, func(q *v1alpha1.ReservationQuota) { v.stored.RemoveQuota(q) }),
		watch(ctx, v, informers, &v1alpha1.PathReservation{}, v.stored.SetReservation, v.stored.RemoveReservation),
	)
	return v, err
}

// watch passes the events of one kind to a view, under its mutex.
func watch[Object client.Object](ctx context.Context, v *view, informers cache.Informers, kind Object, stored, deleted func(Object)) error {
	locked := func(handle func(Object)) func(Object) {
		return func(object Object) {
			v.mutex.Lock()
			defer v.mutex.Unlock()
			handle(object)
		}
	}
	informer, err := informers.GetInformer(ctx, kind)
	if err != nil {
		return err
	}
	registration, err := informer.AddEventHandler(watcher.Handler[Object]{Stored: locked(stored), Deleted: locked(deleted)})
	if err == nil {
		v.synced = append(v.synced, registration.HasSynced)
	}
	return err
}

// entered returns what the ledger holds for a reservation, which may trail what is stored. The caller has the mutex.
func (v *view) entered(r *v1alpha1.PathReservation) ledger.Grant {
	if h, held := v.stored.Held(r); held {
		return h.Grants[0]
	}
	return ledger.Grant{}
}

func (v *view) ready(*http.Request) error {
	for _, synced := range v.synced {
		if !synced() {
			return errNotSynced
		}
	}
	return nil
}

// check returns the obstacle that a rule finds in the ledger, if any.
func (v *view) check(rule func(*ledger.Ledger, ledger.Instant) *ledger.Obstacle) (*ledger.Obstacle, error) {
	if err := v.ready(nil); err != nil {
		return nil, err
	}
	look := func() *ledger.Obstacle {
		v.mutex.Lock()
		defer v.mutex.Unlock()
		before := v.stored.Ledger.Strides()
		if obstacle := rule(v.stored.Ledger, ledger.InstantOf(v.clock.Now())); v.stored.Ledger.Strides() == before {
			return obstacle
		}
		return nil
	}
	obstacle := look()
	if obstacle != nil && !obstacle.Temporary() {
		v.clock.Sleep(secondLook)
		obstacle = look()
	}
	return obstacle, nil
}
