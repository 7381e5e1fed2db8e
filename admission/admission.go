// Package admission is the validating webhook. It refuses what can be known at once to be
// hopeless or harmful, and lets everything else through to compete: refusing whatever does
// not fit now would mean that nothing is ever preempted.
//
// No promise rests on it. With the webhook down or bypassed, the controller still never
// overbooks a link.
//
// The package is exported for the controller's own command, and is not a stable API.
package admission

import (
	"context"
	"fmt"
	"strings"

	"github.com/go-logr/logr"
	"github.com/prometheus/client_golang/prometheus"
	authenticationv1 "k8s.io/api/authentication/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// The match conditions keep the webhook out of everything that must work while it is down:
// metadata edits, the removal of finalizers, and the controller's own writes. A typed client
// reformats quantities and times, so while a deletion is pending those are compared by value.
// Deleting a Link needs the webhook unless preemption is allowed, because its status may not show its latest grants.
//
// +kubebuilder:webhookconfiguration:mutating=false,name=webhook
// +kubebuilder:webhook:name=reservations.wayleave.dev,path=/validate-wayleave-dev-v1alpha1-pathreservation,mutating=false,failurePolicy=fail,sideEffects=None,timeoutSeconds=5,groups=wayleave.dev,versions=v1alpha1,resources=pathreservations,verbs=create;update,admissionReviewVersions=v1,serviceName=webhook,patch=`{"matchConditions":[{"name":"not-the-controller","expression":"request.userInfo.username != 'system:serviceaccount:wayleave-system:wayleave-controller'"},{"name":"new-or-edited","expression":"oldObject == null || object.spec != oldObject.spec && (!has(oldObject.metadata.deletionTimestamp) || object.spec.cost != oldObject.spec.cost || quantity(string(object.spec.bandwidth)).compareTo(quantity(string(oldObject.spec.bandwidth))) != 0 || object.spec.?endTime.optMap(t, int(timestamp(t))) != oldObject.spec.?endTime.optMap(t, int(timestamp(t))) || object.spec.?startTime.optMap(t, int(timestamp(t))) != oldObject.spec.?startTime.optMap(t, int(timestamp(t))) || object.spec.?duration.optMap(d, duration(d)) != oldObject.spec.?duration.optMap(d, duration(d)))"}]}`
// +kubebuilder:webhook:name=reservation-status.wayleave.dev,path=/validate-wayleave-dev-v1alpha1-pathreservation,mutating=false,failurePolicy=fail,sideEffects=None,timeoutSeconds=5,groups=wayleave.dev,versions=v1alpha1,resources=pathreservations/status,verbs=update,admissionReviewVersions=v1,serviceName=webhook,patch=`{"matchConditions":[{"name":"not-the-controller","expression":"request.userInfo.username != 'system:serviceaccount:wayleave-system:wayleave-controller'"}]}`
// +kubebuilder:webhook:name=link-edits.wayleave.dev,path=/validate-wayleave-dev-v1alpha1-link,mutating=false,failurePolicy=fail,sideEffects=None,timeoutSeconds=5,groups=wayleave.dev,versions=v1alpha1,resources=links,verbs=update,admissionReviewVersions=v1,serviceName=webhook,patch=`{"matchConditions":[{"name":"edited","expression":"object.spec != oldObject.spec && (!has(oldObject.metadata.deletionTimestamp) || quantity(string(object.spec.capacity)).compareTo(quantity(string(oldObject.spec.capacity))) != 0)"}]}`
// +kubebuilder:webhook:name=links.wayleave.dev,path=/validate-wayleave-dev-v1alpha1-link,mutating=false,failurePolicy=ignore,sideEffects=None,timeoutSeconds=5,groups=wayleave.dev,versions=v1alpha1,resources=links,verbs=create,admissionReviewVersions=v1,serviceName=webhook
// +kubebuilder:webhook:name=link-deletions.wayleave.dev,path=/validate-wayleave-dev-v1alpha1-link,mutating=false,failurePolicy=fail,sideEffects=None,timeoutSeconds=5,groups=wayleave.dev,versions=v1alpha1,resources=links,verbs=delete,admissionReviewVersions=v1,serviceName=webhook,patch=`{"matchConditions":[{"name":"preemption-not-allowed","expression":"oldObject.metadata.?annotations[?'wayleave.dev/allow-preemption'] != optional.of('true') || oldObject.metadata.?annotations[?'wayleave.dev/allow-preemption-used'].hasValue()"}]}`

// +kubebuilder:rbac:groups="",resources=namespaces,verbs=get;list;watch

// Options configures the webhook.
type Options struct {
	// MaxCost caps costs in namespaces that have no cap of their own, unless it is zero.
	MaxCost int64
	// RequireQuota refuses the reservations of a namespace that has no quota.
	RequireQuota bool
	// Metrics is where the metrics are registered. If it is nil, they are not exported.
	Metrics prometheus.Registerer
}

// Setup adds the webhook to a manager. It runs on every replica.
func Setup(ctx context.Context, mgr ctrl.Manager, options Options) error {
	// Every authenticated user may ask who it is.
	var self authenticationv1.SelfSubjectReview
	if err := mgr.GetClient().Create(ctx, &self); err != nil {
		return fmt.Errorf("finding out the controller's own user name: %w", err)
	}
	view, err := newView(ctx, mgr.GetCache(), clock.RealClock{}, options.RequireQuota)
	if err != nil {
		return err
	}
	if _, err := mgr.GetCache().GetInformer(ctx, namespaceMetadata()); err != nil {
		return err
	}
	if options.Metrics != nil {
		if err := options.Metrics.Register(quotaDenials); err != nil {
			return err
		}
	}
	if err := mgr.AddReadyzCheck("webhook-view", view.ready); err != nil {
		return err
	}
	if err := mgr.AddReadyzCheck("webhook", mgr.GetWebhookServer().StartedChecker()); err != nil {
		return err
	}

	mgr.GetWebhookServer().Register(consentPath, &admission.Webhook{Handler: admission.HandlerFunc(spendConsent), LogConstructor: plainLog})
	if err := ctrl.NewWebhookManagedBy(mgr, &v1alpha1.Link{}).WithLogConstructor(plainLog).WithValidator(linkValidator{view}).Complete(); err != nil {
		return err
	}
	return ctrl.NewWebhookManagedBy(mgr, &v1alpha1.PathReservation{}).WithLogConstructor(plainLog).WithValidator(&reservationValidator{
		view: view, cache: mgr.GetClient(), live: mgr.GetAPIReader(), maxCost: ledger.Cost(options.MaxCost), controller: self.Status.UserInfo.Username,
	}).Complete()
}

// plainLog avoids building a logger for each request, since only a failure would use it.
func plainLog(log logr.Logger, _ *admission.Request) logr.Logger { return log }

// binaryUnitWarning points out a quantity in powers of 1024, which networks do not use.
func binaryUnitWarning(field string, q resource.Quantity) admission.Warnings {
	if q.Format != resource.BinarySI {
		return nil
	}
	warning := fmt.Sprintf("%s: %s is %s bit/s, since a suffix with i counts in powers of 1024", field, &q, convert.Bandwidth(q))
	if decimal, ok := strings.CutSuffix(q.String(), "i"); ok {
		warning += fmt.Sprintf("; did you mean %s?", strings.Replace(decimal, "K", "k", 1))
	}
	return admission.Warnings{warning}
}
