// Package linkstatus shows how much of each Link is in use, in its status and in metrics.
package linkstatus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/controllers/internal/pace"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/watcher"
)

const (
	// coalesceFor delays the write of a link's usage, so that several changes share it.
	coalesceFor = 250 * time.Millisecond
	// longestWait caps the wait for an outage to begin or end, in case the wall clock jumps.
	longestWait = 10 * time.Minute
	// perWatcher keeps a Link's writes apart by this much for each node that it selects, since every agent
	// watches them. While a thousand agents report on a new spec, it is written every two seconds.
	perWatcher = 2 * time.Millisecond
)

// reporter copies the usage board into the Links' statuses.
type reporter struct {
	cache   client.Reader
	api     statuses.Client
	clock   clock.PassiveClock
	board   *board.Links
	traffic *board.Traffic
	pacer   *pace.Pacer
	fleet   *Fleet
	shaped  shapedGauge
	// written holds when each Link's status was last written.
	written map[string]time.Time
}

// Setup makes a manager report what is on two boards. The fleet is nil unless shaping is enabled.
func Setup(mgr ctrl.Manager, api statuses.Client, board *board.Links, traffic *board.Traffic, fleet *Fleet, pacer *pace.Pacer, metrics prometheus.Registerer) error {
	shaped := newShapedGauge()
	if err := errors.Join(metrics.Register(collector{board, clock.RealClock{}}), metrics.Register(shaped)); err != nil {
		return err
	}
	r := &reporter{cache: mgr.GetClient(), api: api, clock: clock.RealClock{}, board: board, traffic: traffic, pacer: pacer, fleet: fleet, shaped: shaped, written: map[string]time.Time{}}
	controller := ctrl.NewControllerManagedBy(mgr).For(&v1alpha1.Link{}).WatchesRawSource(board.Changes(coalesceFor)).WatchesRawSource(traffic.Changes(coalesceFor))
	if fleet != nil {
		fleet.notify(controller, r.cache)
	}
	return controller.Complete(r)
}

func (r *reporter) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var link v1alpha1.Link
	if err := r.cache.Get(ctx, request.NamespacedName, &link); err != nil {
		r.shaped.DeleteLabelValues(request.Name)
		delete(r.written, request.Name)
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	u := r.board.Get(request.NamespacedName)
	if u.UID != link.UID {
		return ctrl.Result{}, nil
	}
	nodes, err := r.fleet.selected(ctx, &link)
	if err != nil {
		return ctrl.Result{}, err
	}
	now, result := ledger.InstantOf(r.clock.Now()), ctrl.Result{}
	if next := u.Outages.NextChange(now); next != ledger.Forever {
		result.RequeueAfter = min(next.Time().Sub(r.clock.Now()), longestWait) + time.Millisecond
	}
	status := linkStatus(u, link.Status.Conditions, now)
	status.Traffic = trafficToShow(&link, r.traffic.Get(request.NamespacedName))
	setShaped(&status, &link, r.fleet != nil, nodes)
	r.shaped.set(link.Name, &status)
	if equality.Semantic.DeepEqual(status, link.Status) {
		return result, nil
	}
	if wait := time.Duration(len(nodes))*perWatcher - r.clock.Since(r.written[link.Name]); wait > 0 {
		return ctrl.Result{RequeueAfter: wait}, nil
	}
	r.written[link.Name] = r.clock.Now()
	err = r.api.WriteLink(ctx, &link, &status)
	r.pacer.Wait(ctx)
	if err := watcher.IgnoreStale(err); err != nil {
		return ctrl.Result{}, err
	}
	return result, nil
}

func linkStatus(u decider.Usage, conditions []metav1.Condition, now ledger.Instant) v1alpha1.LinkStatus {
	// A price is an estimate, so more than three digits would only cause more writes.
	price, _ := strconv.ParseFloat(strconv.FormatFloat(u.Price, 'g', 3, 64), 64)
	status := v1alpha1.LinkStatus{
		Reserved:           new(convert.Quantity(u.Reserved)),
		Available:          new(convert.Quantity(max(0, u.Capacity-u.Reserved))),
		PeakReserved:       new(convert.Quantity(u.Peak)),
		Timeline:           convert.Timeline(u.Profile),
		RequireQuota:       u.RequireQuota,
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
	if outage, found := u.Outages.Next(now); found && outage.Contains(now) {
		if status.Available = new(convert.Quantity(0)); ready.Status == metav1.ConditionTrue {
			ready.Reason, ready.Message = string(v1alpha1.ReasonLinkOutage), ledger.DescribeOutage(u.Name, outage, now)
		}
	}
	meta.SetStatusCondition(&status.Conditions, ready)
	setGuarantees(&status, u)
	return status
}

func setGuarantees(status *v1alpha1.LinkStatus, u decider.Usage) {
	if u.Guaranteed > 0 || u.Promised > 0 {
		status.Guaranteed, status.Promised = new(convert.Quantity(u.Guaranteed)), new(convert.Quantity(u.Promised))
	}
	if u.Promised <= u.Capacity {
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionOverpromised)
		return
	}
	meta.SetStatusCondition(&status.Conditions, metav1.Condition{
		Type: v1alpha1.ConditionOverpromised, Status: metav1.ConditionTrue, Reason: string(v1alpha1.ReasonGuaranteesAboveCapacity), ObservedGeneration: u.Generation,
		Message: fmt.Sprintf("the quotas guarantee %s of its %s, so a namespace may not get its share", u.Promised, u.Capacity),
	})
}
