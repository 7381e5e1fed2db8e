// Command wayleave-agent makes the packets of one node obey the grants.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"

	"go.uber.org/zap/zapcore"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"
	"sigs.k8s.io/controller-runtime/pkg/metrics/filters"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent"
	"wayleave.dev/wayleave/internal/agent/kernel"
	"wayleave.dev/wayleave/internal/version"
)

type options struct {
	agent                        agent.Options
	logging                      zap.Options
	metricsAddress, probeAddress string
	clean, version               bool
}

func (o *options) bind(flags *flag.FlagSet) {
	flags.StringVar(&o.agent.Node, "node", "", "name of the Node that the agent runs on")
	flags.StringVar(&o.agent.Pod, "pod", "", "name of the agent's own pod, on which it reports")
	flags.StringVar(&o.agent.DaemonSet, "daemonset", "", "DaemonSet whose end has the agent clean up as it stops (default: it never does)")
	flags.StringVar(&o.agent.Namespace, "namespace", "", "namespace of the pod, the DaemonSet and the controller")
	flags.StringVar(&o.metricsAddress, "metrics-bind-address", "127.0.0.1:9843", "address of the authenticated metrics, or 0 for none")
	flags.StringVar(&o.probeAddress, "health-probe-bind-address", "127.0.0.1:9844", "address of /healthz and /readyz, or 0 for none")
	flags.BoolVar(&o.clean, "clean", false, "remove what any agent has set up on this node, and exit")
	flags.BoolVar(&o.version, "version", false, "print the version and exit")
	o.logging.StacktraceLevel = zapcore.PanicLevel
	o.logging.BindFlags(flags)
}

func main() {
	var o options
	o.bind(flag.CommandLine)
	flag.Parse()
	log := zap.New(zap.UseFlagOptions(&o.logging))
	ctrl.SetLogger(log)
	klog.SetLogger(log)

	var err error
	switch {
	case flag.NArg() > 0:
		err = fmt.Errorf("%q is not a flag; see --help", flag.Arg(0))
	case o.version:
		fmt.Println(version.Version)
	case o.clean:
		err = new(kernel.Kernel).Clean()
	default:
		log.Info("Starting", "version", version.Version, "node", o.agent.Node)
		err = run(ctrl.SetupSignalHandler(), &o)
	}
	if err != nil {
		log.Error(err, "Exiting")
		os.Exit(1)
	}
}

func run(ctx context.Context, o *options) error {
	if o.agent.Node == "" || o.agent.Pod == "" || o.agent.Namespace == "" {
		return errors.New("set --node, --pod and --namespace")
	}
	// A gateway may be a small machine.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
	config, err := ctrl.GetConfig()
	if err != nil {
		return err
	}
	scheme := runtime.NewScheme()
	if err := errors.Join(corev1.AddToScheme(scheme), appsv1.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return err
	}
	mgr, err := ctrl.NewManager(config, ctrl.Options{
		Scheme:         scheme,
		MapperProvider: agent.RESTMapper,
		Cache:          agent.CacheOptions(o.agent),
		Metrics: metricsserver.Options{
			BindAddress: o.metricsAddress, SecureServing: true, FilterProvider: filters.WithAuthenticationAndAuthorization,
		},
		HealthProbeBindAddress: o.probeAddress,
	})
	if err != nil {
		return err
	}
	a, err := agent.Setup(ctx, mgr, o.agent)
	if err = errors.Join(err, mgr.AddHealthzCheck("ping", healthz.Ping)); err != nil {
		return err
	}
	stopped := make(chan error, 1)
	go func() { stopped <- mgr.Start(ctx) }()
	select {
	case err = <-stopped:
	case <-ctx.Done():
		if !a.HasApplied() { // a manager does not stop while it waits for its cache
			return nil
		}
		err = <-stopped
	}
	return errors.Join(err, a.Leave())
}
