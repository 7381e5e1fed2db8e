// Package linkstatus shows how much of each Link is in use, in its status and in metrics.
package linkstatus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/metrics"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/watcher"
)

// coalesceFor is how long a change of a link's usage waits for more, to share one write.
const coalesceFor = 250 * time.Millisecond

// reporter copies the usage board into the Links' statuses.
type reporter struct {
	cache client.Reader
	api   statuses.Client
	board *Board
	pacer *pace.Pacer
	fleet *Fleet
}

// Setup makes a manager report what is on a board. The fleet is nil unless shaping is enabled.
func Setup(mgr ctrl.Manager, api statuses.Client, board *Board, fleet *Fleet, pacer *pace.Pacer) error {
	if err := errors.Join(metrics.Registry.Register(collector{board}), metrics.Registry.Register(shapedGauge)); err != nil {
		return err
	}
	r := &reporter{cache: mgr.GetClient(), api: api, board: board, pacer: pacer, fleet: fleet}
	usageChanges := source.Func(func(_ context.Context, queue workqueue.TypedRateLimitingInterface[ctrl.Request]) error {
		r.board.subscribe(func(name ledger.LinkName) {
			queue.AddAfter(ctrl.Request{NamespacedName: client.ObjectKey{Name: string(name)}}, coalesceFor)
		})
		return nil
	})
	controller := ctrl.NewControllerManagedBy(mgr).For(&v1alpha1.Link{}).WatchesRawSource(usageChanges)
	if fleet != nil {
		fleet.notify(controller, r.cache)
	}
	return controller.Complete(r)
}

func (r *reporter) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var link v1alpha1.Link
	if err := r.cache.Get(ctx, request.NamespacedName, &link); err != nil {
		shapedGauge.DeleteLabelValues(request.Name)
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	u, known := r.board.get(ledger.LinkName(link.Name))
	if !known || u.UID != link.UID {
		return ctrl.Result{}, nil
	}
	nodes, err := r.fleet.selected(ctx, &link)
	if err != nil {
		return ctrl.Result{}, err
	}
	status := linkStatus(u, link.Status.Conditions)
	setShaped(&status, &link, r.fleet != nil, nodes)
	noteShaped(link.Name, &status)
	if equality.Semantic.DeepEqual(status, link.Status) {
		return ctrl.Result{}, nil
	}
	err = r.api.WriteLink(ctx, &link, &status)
	r.pacer.Wait(ctx)
	return ctrl.Result{}, watcher.IgnoreStale(err)
}

func linkStatus(u decider.Usage, conditions []metav1.Condition) v1alpha1.LinkStatus {
	// Three digits are as many as a price means, and more would cause more writes.
	price, _ := strconv.ParseFloat(strconv.FormatFloat(u.Price, 'g', 3, 64), 64)
	status := v1alpha1.LinkStatus{
		Reserved:           new(convert.Quantity(u.Reserved)),
		Available:          new(convert.Quantity(max(0, u.Capacity-u.Reserved))),
		PeakReserved:       new(convert.Quantity(u.Peak)),
		Holders:            int32(u.Holders),
		Price:              strconv.FormatFloat(price, 'g', -1, 64),
		RejectedCost:       int64(u.RejectedCost),
		ObservedGeneration: u.Generation,
		Conditions:         slices.Clone(conditions),
	}
	ready := metav1.Condition{
		Type: v1alpha1.ConditionReady, Status: metav1.ConditionTrue, Reason: string(v1alpha1.ReasonInService),
		ObservedGeneration: u.Generation,
	}
	switch {
	case u.Peak > u.Capacity:
		ready.Status, ready.Reason = metav1.ConditionFalse, string(v1alpha1.ReasonOverbooked)
		ready.Message = fmt.Sprintf("%s is granted, and reservations are being moved or rejected to fit %s", u.Peak, u.Capacity)
	case u.Capacity == 0:
		ready.Reason = string(v1alpha1.ReasonDown)
	}
	meta.SetStatusCondition(&status.Conditions, ready)
	return status
}
