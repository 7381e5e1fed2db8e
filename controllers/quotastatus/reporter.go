// Package quotastatus shows how much of each ReservationQuota is in use, in its status and in metrics.
package quotastatus

import (
	"context"
	"fmt"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/watcher"
)

// reporter copies a board into the quotas' statuses.
type reporter struct {
	cache client.Reader
	api   statuses.Client
	board *board.Quotas
	pacer *pace.Pacer
}

// Setup makes a manager report what is on a board.
func Setup(mgr ctrl.Manager, api statuses.Client, board *board.Quotas, pacer *pace.Pacer, metrics prometheus.Registerer) error {
	if err := metrics.Register(collector{board}); err != nil {
		return err
	}
	return ctrl.NewControllerManagedBy(mgr).For(&v1alpha1.ReservationQuota{}).WatchesRawSource(board.Changes(0)).
		Complete(&reporter{cache: mgr.GetClient(), api: api, board: board, pacer: pacer})
}

func (r *reporter) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var object v1alpha1.ReservationQuota
	u := r.board.Get(request.NamespacedName)
	if err := r.cache.Get(ctx, request.NamespacedName, &object); err != nil || u.UID != object.UID {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	status := quotaStatus(&u, object.Status.Conditions)
	if u.Quota.MaxDuration != quota.Unset || u.Quota.MaxAdvance != quota.Unset {
		var list v1alpha1.PathReservationList
		if err := r.cache.List(ctx, &list, client.InNamespace(object.Namespace), client.UnsafeDisableDeepCopy); err != nil {
			return ctrl.Result{}, err
		}
		setWindows(&status, &u.Quota, list.Items)
	}
	if equality.Semantic.DeepEqual(status, object.Status) {
		return ctrl.Result{}, nil
	}
	err := r.api.WriteQuota(ctx, &object, &status)
	r.pacer.Wait(ctx)
	return ctrl.Result{}, watcher.IgnoreStale(err)
}

func quotaStatus(u *decider.QuotaUsage, conditions []metav1.Condition) v1alpha1.ReservationQuotaStatus {
	status := v1alpha1.ReservationQuotaStatus{
		GrantedCost: int64(u.GrantedCost), DisplacedCost: int64(u.DisplacedCost), RejectedCost: int64(u.RejectedCost),
		ObservedGeneration: u.Generation, Conditions: slices.Clone(conditions),
	}
	for _, use := range u.Links {
		entry := v1alpha1.LinkQuotaStatus{LinksInUse: int32(use.Links)}
		for _, link := range use.Fullest {
			entry.Fullest = append(entry.Fullest, v1alpha1.LinkUse{
				Link: v1alpha1.LinkName(link.Link), Bandwidth: convert.Quantity(link.Bandwidth), Guaranteed: convert.Quantity(link.Guaranteed),
			})
		}
		status.Links = append(status.Links, entry)
	}
	if fullest, ok := u.Quota.Fullest(u.Links); ok {
		status.FullestLink = fullest.String()
	}

	ready := metav1.Condition{Type: v1alpha1.ConditionReady, Status: metav1.ConditionTrue, Reason: string(v1alpha1.ReasonEnforced), ObservedGeneration: u.Generation}
	if u.Quota.Fault != "" {
		ready.Status, ready.Reason = metav1.ConditionFalse, string(v1alpha1.ReasonInvalidSelector)
		ready.Message = fmt.Sprintf("the namespace gets nothing more until this is corrected: %s", u.Quota.Fault)
	}
	meta.SetStatusCondition(&status.Conditions, ready)
	return status
}

// setWindows shows the use of the limits on time.
func setWindows(status *v1alpha1.ReservationQuotaStatus, q *quota.Quota, reservations []v1alpha1.PathReservation) {
	var (
		longest ledger.Seconds
		latest  ledger.Instant
	)
	for i := range reservations {
		if grant, ok := convert.Grant(&reservations[i].Status); ok {
			longest, latest = max(longest, grant.Window.Length()), max(latest, grant.Window.Start)
		}
	}
	if longest > 0 && q.MaxDuration != quota.Unset {
		status.LongestWindow = longest.String()
	}
	if longest > 0 && q.MaxAdvance != quota.Unset {
		status.LatestStartTime = convert.Time(latest)
	}
}
