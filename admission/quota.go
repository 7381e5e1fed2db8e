package admission

import (
	"context"
	"maps"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

var quotaDenials = prometheus.NewCounterVec(prometheus.CounterOpts{
	Name: "wayleave_quota_denials_total", Help: "Requests that the webhook denied because they can never fit a quota, by namespace and limit.",
}, []string{"reservation_namespace", "limit"})

func countDenial(ctx context.Context, namespace string, excess *quota.Excess) {
	if request, err := admission.RequestFromContext(ctx); err == nil && !ptr.Deref(request.DryRun, false) {
		quotaDenials.WithLabelValues(namespace, string(excess.Limit)).Inc()
	}
}

func (v *view) setQuota(object *v1alpha1.ReservationQuota) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	if v.quotaObjects[object.Namespace] == nil {
		v.quotaObjects[object.Namespace] = map[types.UID]*v1alpha1.ReservationQuota{}
	}
	old := v.quotaObjects[object.Namespace][object.UID]
	if v.quotaObjects[object.Namespace][object.UID] = object; old == nil || old.Generation != object.Generation {
		v.applyQuotas(object.Namespace)
	}
}

func (v *view) removeQuota(object *v1alpha1.ReservationQuota) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	if delete(v.quotaObjects[object.Namespace], object.UID); len(v.quotaObjects[object.Namespace]) == 0 {
		delete(v.quotaObjects, object.Namespace)
	}
	v.applyQuotas(object.Namespace)
}

func (v *view) applyQuotas(namespace string) {
	tenant := quota.Tenant(namespace)
	quotas := convert.Quotas(slices.Collect(maps.Values(v.quotaObjects[namespace]))...)
	v.quotas.Set(map[quota.Tenant][]quota.Quota{tenant: quotas[tenant]}, nil)
}

// checkEdit returns the limit that an edit of an admitted reservation can never fit, or nil. It looks
// only at what the edit adds, since a quota may have been lowered below the rest.
func checkEdit(quotas *quota.Book, old, r *v1alpha1.PathReservation, now ledger.Instant) *quota.Excess {
	ask, oldAsk := convert.Ask(&r.Spec), convert.Ask(&old.Spec)
	grant, _ := convert.Grant(&old.Status)
	if ask.Cost <= max(oldAsk.Cost, ledger.Cost(old.Status.Grant.Cost)) {
		ask.Cost = 0
	}
	tenant, edited := quota.Tenant(r.Namespace), ask.AsOf(now)
	if opened := grant.Window.Start <= now; ask.Keeps(grant.Window.Start, opened) {
		inPlace := ask.At(grant.Window.Start)
		if !inPlace.Grows(ledger.Ask{Bandwidth: grant.Bandwidth, Window: grant.Window}) {
			return quotas.CheckCost(tenant, ask.Cost, now)
		}
		if opened {
			edited = inPlace
		}
	}
	if !ask.Grows(oldAsk) || edited.Window.From(now).Empty() {
		return quotas.CheckCost(tenant, ask.Cost, now)
	}
	return quotas.CheckAsk(tenant, edited, now)
}
