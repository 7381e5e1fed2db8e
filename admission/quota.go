package admission

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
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

// checkEdit returns the limit that an edit of an admitted reservation can never fit, or nil. It looks
// only at what the edit adds, since a quota may have been lowered below the rest.
func checkEdit(quotas *quota.Book, old, r *v1alpha1.PathReservation, now ledger.Instant) *quota.Excess {
	ask, oldAsk := convert.Ask(&r.Spec), convert.Ask(&old.Spec)
	grant, _ := convert.Grant(&old.Status)
	if convert.Guaranteed(old) || ask.Cost <= max(oldAsk.Cost, ledger.Cost(old.Status.Grant.Cost)) {
		ask.Cost = 0
	}
	tenant, edit := quota.Tenant(r.Namespace), ask.Edit(grant.Window, now)
	withinGrant := edit.InPlace && ask.Bandwidth <= grant.Bandwidth && grant.Window.Covers(edit.Window)
	if withinGrant || edit.Ends || !ask.Grows(oldAsk) {
		return quotas.CheckCost(tenant, ask.Cost, now)
	}
	return quotas.CheckAsk(tenant, edit.Ask, now)
}
