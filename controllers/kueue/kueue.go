// Package kueue is an admission check for Kueue. It gives each Workload that names a BandwidthClaim a run of
// its own, and lets the Workload start once that run has bandwidth.
package kueue

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	toolscache "k8s.io/client-go/tools/cache"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/cluster"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/claim"
	"wayleave.dev/wayleave/controllers/claim/planner"
	"wayleave.dev/wayleave/controllers/internal/lookup"
	"wayleave.dev/wayleave/controllers/internal/statuses"
	"wayleave.dev/wayleave/controllers/kueue/kueueapi"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/watcher"
)

// +kubebuilder:rbac:groups=kueue.x-k8s.io,resources=admissionchecks;workloads,verbs=list;watch,roleName=claims
// +kubebuilder:rbac:groups=kueue.x-k8s.io,resources=admissionchecks/status;workloads/status,verbs=patch,roleName=claims

const (
	// ControllerName marks the AdmissionChecks that this package answers.
	ControllerName = "wayleave.dev/bandwidth"
	// lookEvery is how soon it notices that Kueue has been installed.
	lookEvery = 10 * time.Second
	byRun     = "run"
	byCheck   = "check"
)

type checker struct {
	mgr    ctrl.Manager
	claims *claim.Controller
	clock  clock.PassiveClock
	// kueue has a scheme of its own, so that its partial types cannot clash with Kueue's.
	kueue cluster.Cluster
}

// Setup has a manager's leader answer the checks from the time that Kueue's CRDs exist.
func Setup(mgr ctrl.Manager, claims *claim.Controller) error {
	claims.Update(func(p *planner.Planner) { p.SetWorkloadsKnown(false) })
	c := &checker{mgr: mgr, claims: claims, clock: clock.RealClock{}}
	return mgr.Add(manager.RunnableFunc(func(ctx context.Context) error {
		err := wait.PollUntilContextCancel(ctx, lookEvery, true, c.installed)
		if err == nil {
			err = c.start(ctx)
		}
		if ctx.Err() != nil {
			return nil //nolint:nilerr // whatever was under way was cancelled
		}
		return err
	}))
}

func (c *checker) installed(context.Context) (bool, error) {
	for _, kind := range []string{"Workload", "AdmissionCheck"} {
		if _, err := c.mgr.GetRESTMapper().RESTMapping(kueueapi.GroupVersion.WithKind(kind).GroupKind(), kueueapi.GroupVersion.Version); err != nil {
			c.claims.Update(func(p *planner.Planner) { p.SetWorkloadsKnown(meta.IsNoMatchError(err)) })
			return false, nil //nolint:nilerr // it looks again
		}
	}
	return true, nil
}

// start fills the cache before it adds the controllers, which would end the process if that took long.
func (c *checker) start(ctx context.Context) (err error) {
	if c.kueue, err = cluster.New(c.mgr.GetConfig(), func(o *cluster.Options) {
		o.HTTPClient, o.Scheme, o.Cache.DefaultTransform = c.mgr.GetHTTPClient(), kueueapi.NewScheme(), slim
	}); err != nil {
		return err
	}
	objects := c.kueue.GetCache()
	_, checksErr := objects.GetInformer(ctx, &kueueapi.AdmissionCheck{})
	if err := errors.Join(checksErr, index(ctx, objects), c.mgr.Add(c.kueue)); err != nil || !objects.WaitForCacheSync(ctx) {
		return err
	}
	workloads, err := objects.GetInformer(ctx, &kueueapi.Workload{})
	if err != nil {
		return err
	}
	members, err := workloads.AddEventHandler(claim.Handler(c.claims, func(p *planner.Planner, w *kueueapi.Workload) { c.enrol(ctx, p, w) },
		func(p *planner.Planner, w *kueueapi.Workload) { p.RemoveMember(w.UID) }))
	if err != nil || !toolscache.WaitForCacheSync(ctx.Done(), members.HasSynced) {
		return err
	}
	c.claims.Update(func(p *planner.Planner) { p.SetWorkloadsKnown(true) })
	c.mgr.GetLogger().Info("Answering Kueue's admission checks", "controllerName", ControllerName)
	return errors.Join(
		ctrl.NewControllerManagedBy(c.mgr).Named("kueue-checks").
			WatchesRawSource(source.Kind[client.Object](objects, &kueueapi.AdmissionCheck{}, &handler.EnqueueRequestForObject{})).Complete(reconcile.Func(c.activate)),
		ctrl.NewControllerManagedBy(c.mgr).Named("kueue-workloads").
			WatchesRawSource(source.Kind[client.Object](objects, &kueueapi.Workload{}, &handler.EnqueueRequestForObject{})).
			WatchesRawSource(source.Kind[client.Object](objects, &kueueapi.AdmissionCheck{}, c.workloadsBy(byCheck, client.Object.GetName))).
			Watches(&v1alpha1.PathReservation{}, c.workloadsBy(byRun, func(r client.Object) string { return string(binding.LabelledRun(r)) })).Complete(c),
	)
}

func slim(object any) (any, error) {
	if w, ok := object.(*kueueapi.Workload); ok {
		w.Labels, w.Annotations, w.ManagedFields = binding.Labels(w), nil, nil
		for i := range w.Spec.PodSets {
			template := &w.Spec.PodSets[i].Template
			template.ObjectMeta = metav1.ObjectMeta{Labels: binding.Labels(template)}
		}
	}
	return object, nil
}

func index(ctx context.Context, objects cache.Cache) error {
	return errors.Join(
		objects.IndexField(ctx, &kueueapi.Workload{}, byRun, func(w client.Object) []string { return []string{string(planner.WorkloadRun(w.GetUID()))} }),
		objects.IndexField(ctx, &kueueapi.Workload{}, byCheck, func(w client.Object) (names []string) {
			for _, check := range w.(*kueueapi.Workload).Status.AdmissionChecks {
				names = append(names, check.Name)
			}
			return names
		}),
	)
}

func (c *checker) workloadsBy(index string, key func(client.Object) string) handler.EventHandler {
	return handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, object client.Object) (requests []ctrl.Request) {
		var list kueueapi.WorkloadList
		if err := c.kueue.GetCache().List(ctx, &list, client.MatchingFields{index: key(object)}, client.UnsafeDisableDeepCopy); err != nil {
			ctrl.LoggerFrom(ctx).Error(err, "Cannot list the Workloads")
		}
		for i := range list.Items {
			requests = append(requests, ctrl.Request{NamespacedName: client.ObjectKeyFromObject(&list.Items[i])})
		}
		return requests
	})
}

// ours returns a Workload once for each of its checks that this package answers.
func (c *checker) ours(ctx context.Context, w *kueueapi.Workload) (all []workload) {
	for i, state := range w.Status.AdmissionChecks {
		var check kueueapi.AdmissionCheck
		if c.kueue.GetCache().Get(ctx, client.ObjectKey{Name: state.Name}, &check, client.UnsafeDisableDeepCopy) == nil && check.Spec.ControllerName == ControllerName {
			all = append(all, workload{w, &w.Status.AdmissionChecks[i]})
		}
	}
	return all
}

func (c *checker) enrol(ctx context.Context, p *planner.Planner, w *kueueapi.Workload) {
	for _, checked := range c.ours(ctx, w) {
		if m, ok := checked.member(); ok {
			p.SetMember(m)
			return
		}
	}
	p.RemoveMember(w.UID)
}

// activate sets the condition without which Kueue would stop every ClusterQueue that has the check.
func (c *checker) activate(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var check kueueapi.AdmissionCheck
	err := c.kueue.GetCache().Get(ctx, request.NamespacedName, &check)
	if err != nil || check.Spec.ControllerName != ControllerName || meta.IsStatusConditionTrue(check.Status.Conditions, kueueapi.CheckActive) {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	patch := &kueueapi.AdmissionCheck{ObjectMeta: metav1.ObjectMeta{Name: check.Name, ResourceVersion: check.ResourceVersion}}
	meta.SetStatusCondition(&patch.Status.Conditions, metav1.Condition{
		Type: kueueapi.CheckActive, Status: metav1.ConditionTrue, Reason: kueueapi.CheckActive, Message: "Wayleave answers this check", ObservedGeneration: check.Generation,
	})
	return ctrl.Result{}, c.apply(ctx, "AdmissionCheck", patch)
}

// Reconcile answers for one Workload. It writes one check at a time, and the watch brings the next turn.
func (c *checker) Reconcile(ctx context.Context, request ctrl.Request) (result ctrl.Result, _ error) {
	var object kueueapi.Workload
	if err := c.kueue.GetCache().Get(ctx, request.NamespacedName, &object); err != nil {
		return result, client.IgnoreNotFound(err)
	}
	for _, w := range c.ours(ctx, &object) {
		reservations, err := lookup.Reservations(ctx, c.mgr.GetCache(), w.holder())
		if err != nil {
			return result, err
		}
		switch a := w.decide(reservations, c.clock.Now()); {
		case a.state != nil:
			return result, c.apply(ctx, "Workload", &kueueapi.Workload{
				ObjectMeta: metav1.ObjectMeta{Namespace: w.Namespace, Name: w.Name, ResourceVersion: w.ResourceVersion},
				Status:     kueueapi.WorkloadStatus{AdmissionChecks: []kueueapi.CheckState{*a.state}},
			})
		case a.wake:
			// Kueue has no other way to end a Retry early. Removing the time, unlike setting it, leaves the field to Kueue.
			patch := fmt.Appendf(nil, `{"metadata":{"resourceVersion":%q},"status":{"requeueState":{"requeueAt":null}}}`, w.ResourceVersion)
			return result, watcher.IgnoreStale(c.kueue.GetClient().Status().Patch(ctx, &object, client.RawPatch(types.MergePatchType, patch), client.FieldOwner(statuses.Manager)))
		default:
			result.RequeueAfter = max(result.RequeueAfter, a.recheckAfter)
		}
	}
	return result, nil
}

// apply sets only the fields of the status that an object has.
func (c *checker) apply(ctx context.Context, kind string, object client.Object) error {
	object.GetObjectKind().SetGroupVersionKind(kueueapi.GroupVersion.WithKind(kind))
	patch, err := json.Marshal(object)
	if err != nil {
		return err
	}
	// An apply removes what its manager set before and now leaves out, so each check has a manager of its own.
	owner := statuses.Manager
	if w, ok := object.(*kueueapi.Workload); ok {
		owner = fmt.Sprintf("%s-%.100s", owner, w.Status.AdmissionChecks[0].Name)
	}
	return watcher.IgnoreStale(c.kueue.GetClient().Status().Patch(ctx, object, client.RawPatch(types.ApplyPatchType, patch), client.FieldOwner(owner), client.ForceOwnership))
}
