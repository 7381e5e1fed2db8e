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

	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"
	"sigs.k8s.io/controller-runtime/pkg/metrics"
	"sigs.k8s.io/controller-runtime/pkg/metrics/filters"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"
	"sigs.k8s.io/controller-runtime/pkg/webhook"

	"wayleave.dev/wayleave/internal/version"
	"wayleave.dev/wayleave/internal/wiring"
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

	log.Info("Starting", "version", version.Version, "policy", o.replica.Policy)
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

	o.replica.Metrics = metrics.Registry
	mgr, err := wiring.NewManager(ctx, config, ctrl.Options{
		Metrics: metricsserver.Options{
			BindAddress: o.metricsAddress, SecureServing: true, FilterProvider: filters.WithAuthenticationAndAuthorization,
		},
		WebhookServer:          server,
		HealthProbeBindAddress: o.probeAddress,
		PprofBindAddress:       o.pprofAddress,

		LeaderElection:                o.leaderElect,
		LeaderElectionID:              "wayleave-leader",
		LeaderElectionNamespace:       o.replica.Namespace,
		LeaderElectionReleaseOnCancel: true,
		LeaseDuration:                 &o.leaseDuration,
		RenewDeadline:                 new(o.leaseDuration * 2 / 3),
		// This is also how often a standby looks for a released lease.
		RetryPeriod: new(min(time.Second/2, o.leaseDuration/6)),
	}, o.replica)
	if err != nil {
		return err
	}
	if err := errors.Join(mgr.AddHealthzCheck("ping", healthz.Ping), mgr.AddReadyzCheck("ping", healthz.Ping)); err != nil {
		return err
	}
	if server != nil {
		if err := certificate.Setup(mgr); err != nil {
			return err
		}
	}
	return mgr.Start(running)
}
