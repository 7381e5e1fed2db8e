package claim

import (
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/claim/planner"
	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/internal/watcher"
)

// coalesceFor lets the steps of one change share a write.
const coalesceFor = 250 * time.Millisecond

var ownConditions = []string{v1alpha1.ConditionReady, v1alpha1.ConditionStalled, v1alpha1.ConditionActive, v1alpha1.ConditionLate}

// reporter copies a board into the claims' statuses, and writes an event for each run that has changed.
type reporter struct {
	Options
	cache client.Reader
	board *board.Board[planner.Status]
}

func addReporter(mgr ctrl.Manager, options Options, board *board.Board[planner.Status]) error {
	return ctrl.NewControllerManagedBy(mgr).For(&v1alpha1.BandwidthClaim{}).WatchesRawSource(board.Changes(coalesceFor)).
		Complete(&reporter{options, mgr.GetClient(), board})
}

func (r *reporter) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var claim v1alpha1.BandwidthClaim
	posted := r.board.Get(request.NamespacedName)
	err := r.cache.Get(ctx, request.NamespacedName, &claim)
	if apierrors.IsNotFound(err) {
		r.board.Post(request.NamespacedName, posted, true)
	}
	if err != nil || posted.UID != claim.UID {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	status := posted.BandwidthClaimStatus
	status.Conditions = slices.DeleteFunc(slices.Clone(claim.Status.Conditions), func(c metav1.Condition) bool {
		return slices.Contains(ownConditions, c.Type) && meta.FindStatusCondition(posted.Conditions, c.Type) == nil
	})
	for _, condition := range posted.Conditions {
		meta.SetStatusCondition(&status.Conditions, condition)
	}
	if equality.Semantic.DeepEqual(status, claim.Status) {
		return ctrl.Result{}, nil
	}
	if err = r.Statuses.WriteClaim(ctx, &claim, &status); err == nil {
		r.announce(&claim, &status)
	}
	r.Pacer.Wait(ctx)
	return ctrl.Result{}, watcher.IgnoreStale(err)
}

func (r *reporter) announce(claim *v1alpha1.BandwidthClaim, status *v1alpha1.BandwidthClaimStatus) {
	if meta.IsStatusConditionFalse(status.Conditions, v1alpha1.ConditionReady) {
		if status.Message != claim.Status.Message {
			r.Events.AddForClaim(claim, status.Reason, status.Message, false)
		}
		return
	}
	for _, run := range status.Runs {
		known := slices.ContainsFunc(claim.Status.Runs, func(old v1alpha1.Run) bool { return old.Name == run.Name && old.Message == run.Message })
		if !known && run.Reason != v1alpha1.ReasonPending && run.Reason != v1alpha1.ReasonEnding {
			r.Events.AddForClaim(claim, run.Reason, run.Message, !run.Late && (run.Reason == v1alpha1.ReasonGranted || run.Reason == v1alpha1.ReasonScheduled))
		}
	}
}
