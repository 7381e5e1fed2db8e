// Package wiring assembles one replica of Wayleave, for the controller's command and for package wayleavetest.
package wiring

import (
	"context"
	"errors"

	"k8s.io/apimachinery/pkg/runtime"
	clientgoscheme "k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
	ctrl "sigs.k8s.io/controller-runtime"

	"wayleave.dev/wayleave/admission"
	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers"
)

// Options configures a replica.
type Options = controllers.Options

// NewScheme returns a scheme with Kubernetes' kinds and Wayleave's.
func NewScheme() (*runtime.Scheme, error) {
	scheme := runtime.NewScheme()
	return scheme, errors.Join(clientgoscheme.AddToScheme(scheme), v1alpha1.AddToScheme(scheme))
}

// NewManager returns a manager with the controllers, and with the webhooks if base has a webhook
// server. It sets the scheme and the cache itself.
func NewManager(ctx context.Context, config *rest.Config, base ctrl.Options, options Options) (ctrl.Manager, error) {
	scheme, err := NewScheme()
	if err != nil {
		return nil, err
	}
	base.Scheme, base.Cache = scheme, controllers.CacheOptions()
	mgr, err := ctrl.NewManager(config, base)
	if err != nil {
		return nil, err
	}
	if err := controllers.Setup(ctx, mgr, options); err != nil {
		return nil, err
	}
	if base.WebhookServer == nil {
		return mgr, nil
	}
	admission.SetupGating(mgr, !options.DisableClaims)
	return mgr, admission.Setup(ctx, mgr, admission.Options{MaxCost: options.MaxCost, RequireQuota: options.RequireQuota, Metrics: options.Metrics})
}
