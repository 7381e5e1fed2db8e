package controllers

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// coalesceFor is how long a change of a link's usage waits for more, to share one write.
const coalesceFor = 250 * time.Millisecond

// linkReporter copies the usage board into the Links' statuses.
type linkReporter struct {
	cache client.Reader
	api   statusClient
	board *usageBoard
	pacer *pacer
}

func (r *linkReporter) setup(mgr ctrl.Manager) error {
	usageChanges := source.Func(func(_ context.Context, queue workqueue.TypedRateLimitingInterface[ctrl.Request]) error {
		r.board.subscribe(func(name ledger.LinkName) {
			queue.AddAfter(ctrl.Request{NamespacedName: client.ObjectKey{Name: string(name)}}, coalesceFor)
		})
		return nil
	})
	return ctrl.NewControllerManagedBy(mgr).For(&v1alpha1.Link{}).WatchesRawSource(usageChanges).Complete(r)
}

func (r *linkReporter) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var link v1alpha1.Link
	if err := r.cache.Get(ctx, request.NamespacedName, &link); err != nil {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	u, known := r.board.get(ledger.LinkName(link.Name))
	if !known || u.uid != link.UID {
		return ctrl.Result{}, nil
	}
	status := linkStatus(u, link.Status.Conditions)
	if equality.Semantic.DeepEqual(status, link.Status) {
		return ctrl.Result{}, nil
	}
	err := r.api.writeLink(ctx, &link, status)
	if apierrors.IsConflict(err) || apierrors.IsNotFound(err) {
		err = nil // the watch brings the newer version, and with it another turn
	}
	r.pacer.wait(ctx)
	return ctrl.Result{}, err
}

func linkStatus(u usage, conditions []metav1.Condition) v1alpha1.LinkStatus {
	// Three digits are as many as a price means, and more would cause more writes.
	price, _ := strconv.ParseFloat(strconv.FormatFloat(u.price, 'g', 3, 64), 64)
	status := v1alpha1.LinkStatus{
		Reserved:           new(convert.Quantity(u.reserved)),
		Available:          new(convert.Quantity(max(0, u.capacity-u.reserved))),
		PeakReserved:       new(convert.Quantity(u.peak)),
		Holders:            int32(u.holders),
		Price:              strconv.FormatFloat(price, 'g', -1, 64),
		RejectedCost:       int64(u.rejectedCost),
		ObservedGeneration: u.generation,
		Conditions:         slices.Clone(conditions),
	}
	ready := metav1.Condition{
		Type: v1alpha1.ConditionReady, Status: metav1.ConditionTrue, Reason: string(v1alpha1.ReasonInService),
		ObservedGeneration: u.generation,
	}
	switch {
	case u.peak > u.capacity:
		ready.Status, ready.Reason = metav1.ConditionFalse, string(v1alpha1.ReasonOverbooked)
		ready.Message = fmt.Sprintf("%s is granted, and reservations are being moved or rejected to fit %s", u.peak, u.capacity)
	case u.capacity == 0:
		ready.Reason = string(v1alpha1.ReasonDown)
	}
	meta.SetStatusCondition(&status.Conditions, ready)
	return status
}
