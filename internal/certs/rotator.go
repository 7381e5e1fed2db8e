package certs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	admissionregistrationv1 "k8s.io/api/admissionregistration/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/cluster"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/source"
)

// +kubebuilder:rbac:groups="",resources=secrets,verbs=get;list;watch;update,namespace=system,resourceNames=wayleave-webhook-cert,roleName=cert-secret
// +kubebuilder:rbac:groups=admissionregistration.k8s.io,resources=mutatingwebhookconfigurations;validatingwebhookconfigurations,verbs=get;list;watch;update,resourceNames=wayleave-webhook,roleName=cert-injector

const (
	checkEvery = 12 * time.Hour
	// handover is how long the API server goes on trusting an authority that has been replaced,
	// so that every replica has the new one first.
	handover = 3 * time.Second
)

// Rotation names the objects that a self-issued certificate involves.
type Rotation struct {
	// Service, in the Secret's namespace, is what the certificate is for.
	Service string
	// WebhookConfiguration is the name of the validating and the mutating configuration, which are told to trust the authority.
	WebhookConfiguration string
}

// configurations returns an empty object of each kind.
func configurations() []client.Object {
	return []client.Object{&admissionregistrationv1.ValidatingWebhookConfiguration{}, &admissionregistrationv1.MutatingWebhookConfiguration{}}
}

func bundles(configuration client.Object) (all []*[]byte) {
	switch c := configuration.(type) {
	case *admissionregistrationv1.ValidatingWebhookConfiguration:
		for i := range c.Webhooks {
			all = append(all, &c.Webhooks[i].ClientConfig.CABundle)
		}
	case *admissionregistrationv1.MutatingWebhookConfiguration:
		for i := range c.Webhooks {
			all = append(all, &c.Webhooks[i].ClientConfig.CABundle)
		}
	}
	return all
}

// rotator keeps the Secret valid and trusted, on every replica. The loop that comes with
// cert-controller does not serve: it exits unless the Secret is also mounted.
type rotator struct {
	Rotation
	client client.Client
	live   client.Reader
	secret types.NamespacedName

	// trusted is set once no webhook has lacked the Secret's authority.
	trusted atomic.Bool
	// authority is the last one seen, and since is when it first was.
	authority []byte
	since     time.Time
}

func addRotator(mgr ctrl.Manager, objects cluster.Cluster, secret types.NamespacedName, rotation Rotation) error {
	r := &rotator{Rotation: rotation, client: client.WithFieldOwner(objects.GetClient(), "wayleave-certs"), live: objects.GetAPIReader(), secret: secret}
	enqueue := handler.EnqueueRequestsFromMapFunc(func(context.Context, client.Object) []ctrl.Request {
		return []ctrl.Request{{NamespacedName: secret}}
	})
	b := ctrl.NewControllerManagedBy(mgr).Named("cert-rotator").WithOptions(controller.Options{NeedLeaderElection: new(false)})
	for _, kind := range append(configurations(), &corev1.Secret{}) {
		b.WatchesRawSource(source.Kind(objects.GetCache(), kind, enqueue))
	}
	return errors.Join(mgr.AddReadyzCheck("certificate-trusted", r.ready), b.Complete(r))
}

func (r *rotator) ready(*http.Request) error {
	if !r.trusted.Load() {
		return fmt.Errorf("the webhook configuration %s does not trust the certificate yet", r.WebhookConfiguration)
	}
	return nil
}

func (r *rotator) Reconcile(ctx context.Context, _ ctrl.Request) (ctrl.Result, error) {
	var secret corev1.Secret
	if err := r.client.Get(ctx, r.secret, &secret); err != nil {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	switch changed, err := renew(&secret, fmt.Sprintf("%s.%s.svc", r.Service, r.secret.Namespace), time.Now()); {
	case err != nil:
		return ctrl.Result{}, err
	case changed:
		ctrl.LoggerFrom(ctx).Info("Issuing a certificate")
		return ctrl.Result{}, r.update(ctx, &secret)
	}
	if authority := secret.Data[authorityCertKey]; !bytes.Equal(authority, r.authority) {
		r.authority, r.since = authority, time.Now()
	}
	return r.inject(ctx)
}

// inject makes the webhooks trust the authority.
func (r *rotator) inject(ctx context.Context) (ctrl.Result, error) {
	var stale client.Object
	replacing := false
	for _, configuration := range configurations() {
		if err := r.client.Get(ctx, client.ObjectKey{Name: r.WebhookConfiguration}, configuration); client.IgnoreNotFound(err) != nil {
			return ctrl.Result{}, err
		}
		for _, bundle := range bundles(configuration) {
			if !bytes.Equal(*bundle, r.authority) {
				stale, replacing, *bundle = configuration, replacing || len(*bundle) > 0, r.authority
			}
		}
	}
	if stale == nil {
		r.trusted.Store(true)
		return ctrl.Result{RequeueAfter: checkEvery}, nil
	}
	if left := handover - time.Since(r.since); left > 0 && replacing && r.trusted.Load() {
		return ctrl.Result{RequeueAfter: left}, nil
	}
	// If this replica's watch of the Secret lags, it would put a replaced authority back.
	var secret corev1.Secret
	if err := r.live.Get(ctx, r.secret, &secret); err != nil || !bytes.Equal(secret.Data[authorityCertKey], r.authority) {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	return ctrl.Result{}, r.update(ctx, stale)
}

// update leaves what follows to the watch, which brings this version or that of a faster replica.
func (r *rotator) update(ctx context.Context, object client.Object) error {
	if err := r.client.Update(ctx, object); !apierrors.IsConflict(err) {
		return err
	}
	return nil
}
