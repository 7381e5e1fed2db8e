package admission

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
	toolscache "k8s.io/client-go/tools/cache"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/cache"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/watcher"
)

// secondLook is how long a refusal waits before it is checked again. The view trails the
// API server by a moment, and one kubectl command may free room and then ask for it.
const secondLook = 100 * time.Millisecond

// mostSlotLooks keeps a search for a slot, which all other requests wait for, to about a millisecond. One that
// needs more is left to the leader.
const mostSlotLooks = 1 << 12

var errNotSynced = errors.New("the webhook is still reading the cluster's Links, quotas and reservations; try again in a moment")

// view is a ledger of the stored Links and grants, kept up to date by the informers.
type view struct {
	clock        clock.Clock
	synced       []toolscache.InformerSynced
	requireQuota bool

	mutex  sync.Mutex
	ledger *ledger.Ledger
	// held is the version whose grant the ledger holds, for each reservation with one.
	held map[types.UID]*v1alpha1.PathReservation
	// quotas has the limits and none of the use, so it refuses only what can never fit them.
	quotas       *quota.Book
	quotaObjects map[string]map[types.UID]*v1alpha1.ReservationQuota // by namespace
}

func newView(ctx context.Context, informers cache.Informers, clock clock.Clock, requireQuota bool) (*view, error) {
	v := &view{clock: clock, requireQuota: requireQuota, ledger: ledger.New(), held: map[types.UID]*v1alpha1.PathReservation{}}
	v.ledger.LimitSlotLooks(mostSlotLooks)
	v.quotas, v.quotaObjects = quota.NewBook(v.ledger, requireQuota), map[string]map[types.UID]*v1alpha1.ReservationQuota{}
	quotas, err := informers.GetInformer(ctx, &v1alpha1.ReservationQuota{})
	if err != nil {
		return nil, err
	}
	links, err := informers.GetInformer(ctx, &v1alpha1.Link{})
	if err != nil {
		return nil, err
	}
	reservations, err := informers.GetInformer(ctx, &v1alpha1.PathReservation{})
	if err != nil {
		return nil, err
	}
	for informer, handler := range map[cache.Informer]toolscache.ResourceEventHandler{
		links:        watcher.Handler[*v1alpha1.Link]{Stored: v.setLink, Deleted: v.removeLink},
		quotas:       watcher.Handler[*v1alpha1.ReservationQuota]{Stored: v.setQuota, Deleted: v.removeQuota},
		reservations: watcher.Handler[*v1alpha1.PathReservation]{Stored: v.setReservation, Deleted: v.removeReservation},
	} {
		registration, err := informer.AddEventHandler(handler)
		if err != nil {
			return nil, err
		}
		v.synced = append(v.synced, registration.HasSynced)
	}
	return v, nil
}

func (v *view) setLink(link *v1alpha1.Link) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	v.ledger.SetLink(convert.LinkSpec(link))
}

func (v *view) removeLink(link *v1alpha1.Link) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	v.ledger.RemoveLink(ledger.LinkName(link.Name))
}

func (v *view) setReservation(r *v1alpha1.PathReservation) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	v.release(r.UID)
	if grant, ok := convert.Holding(&r.Spec, &r.Status); ok && v.ledger.Hold(grant) {
		v.held[r.UID] = r
	}
}

func (v *view) removeReservation(r *v1alpha1.PathReservation) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	v.release(r.UID)
}

func (v *view) release(uid types.UID) {
	v.ledger.Release(v.entered(uid))
	delete(v.held, uid)
}

// entered returns what the ledger holds for a reservation, which may trail what is stored. The caller has the mutex.
func (v *view) entered(uid types.UID) (grant ledger.Grant) {
	if r := v.held[uid]; r != nil {
		grant, _ = convert.Holding(&r.Spec, &r.Status)
	}
	return grant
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
		before := v.ledger.SlotLooks()
		if obstacle := rule(v.ledger, ledger.InstantOf(v.clock.Now())); v.ledger.SlotLooks()-before <= mostSlotLooks {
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
