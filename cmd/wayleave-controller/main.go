// Command wayleave-controller decides bandwidth reservations and serves the webhook.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"time"

	"k8s.io/apimachinery/pkg/runtime"
	clientgoscheme "k8s.io/client-go/kubernetes/scheme"
	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"
	"sigs.k8s.io/controller-runtime/pkg/metrics/filters"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"
	"sigs.k8s.io/controller-runtime/pkg/webhook"

	"wayleave.dev/wayleave/admission"
	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/version"
)

// The metrics server asks the API server who is scraping, and whether they may.
// +kubebuilder:rbac:groups=authentication.k8s.io,resources=tokenreviews,verbs=create
// +kubebuilder:rbac:groups=authorization.k8s.io,resources=subjectaccessreviews,verbs=create
// Leader election reports changes of leader.
// +kubebuilder:rbac:groups="",resources=events,verbs=create;patch,namespace=system

// gcPercent is the default of GOGC. Most of the heap is long-lived reservations, so Go's own default
// of 100 would nearly double the controller's memory.
const gcPercent = 30

func main() {
	var o options
	o.bind(flag.CommandLine)
	flag.Parse()
	if o.version {
		fmt.Println(version.Version)
		return
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	log := zap.New(zap.UseFlagOptions(&o.logging))
	ctrl.SetLogger(log)
	klog.SetLogger(log)

	log.Info("Starting", "version", version.Version, "policy", o.controllers.Engine.Policy)
	if err := run(ctrl.SetupSignalHandler(), &o); err != nil {
		log.Error(err, "Exiting")
		os.Exit(1)
	}
}

func run(ctx context.Context, o *options) error {
	if err := o.validate(); err != nil {
		return err
	}
	config, err := ctrl.GetConfig()
	if err != nil {
		return err
	}
	scheme := runtime.NewScheme()
	if err := errors.Join(clientgoscheme.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return err
	}
	certificate := o.certificate()
	var server webhook.Server
	running := ctx
	if o.webhookAddress != off {
		draining, err := newWebhookServer(o.webhookAddress, certificate)
		if err != nil {
			return err
		}
		server, running = draining, draining.drainAfter(ctx)
	}

	mgr, err := ctrl.NewManager(config, ctrl.Options{
		Scheme: scheme,
		Cache:  controllers.CacheOptions(),
		Metrics: metricsserver.Options{
			BindAddress: o.metricsAddress, SecureServing: true, FilterProvider: filters.WithAuthenticationAndAuthorization,
		},
		WebhookServer:          server,
		HealthProbeBindAddress: o.probeAddress,
		PprofBindAddress:       o.pprofAddress,

		LeaderElection:                o.leaderElect,
		LeaderElectionID:              "wayleave-leader",
		LeaderElectionNamespace:       o.controllers.Namespace,
		LeaderElectionReleaseOnCancel: true,
		LeaseDuration:                 &o.leaseDuration,
		RenewDeadline:                 new(o.leaseDuration * 2 / 3),
		// This is also how often a standby looks for a released lease.
		RetryPeriod: new(min(time.Second/2, o.leaseDuration/6)),
	})
	if err != nil {
		return err
	}
	if err := errors.Join(mgr.AddHealthzCheck("ping", healthz.Ping), mgr.AddReadyzCheck("ping", healthz.Ping)); err != nil {
		return err
	}
	if err := controllers.Setup(ctx, mgr, o.controllers); err != nil {
		return err
	}
	if server != nil {
		var options []admission.Option
		if o.controllers.Engine.RequireQuota {
			options = append(options, admission.RequireQuota)
		}
		if err := errors.Join(certificate.Setup(mgr), admission.Setup(ctx, mgr, ledger.Cost(o.maxCost), options...)); err != nil {
			return err
		}
		if o.controllers.Shaping {
			admission.SetupGating(mgr)
		}
	}
	return mgr.Start(running)
}
