// Package wayleavetest runs Wayleave for the tests of other programs.
//
// Each environment has an etcd and a kube-apiserver of its own, from the folder that
// KUBEBUILDER_ASSETS names. Wayleave's manifests are installed there, and its controllers and
// webhooks run in the test's process. Any number of environments may run at once.
package wayleavetest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/client-go/rest"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"
	"sigs.k8s.io/controller-runtime/pkg/webhook"

	"wayleave.dev/wayleave/controllers"
	"wayleave.dev/wayleave/internal/wiring"
)

// timeout limits each stage of starting and stopping. It allows for a busy machine.
const timeout = 2 * time.Minute

// controllerUser is the controller's ServiceAccount, by which the webhook knows its status writes.
var controllerUser = envtest.User{
	Name:   "system:serviceaccount:" + controllers.DefaultNamespace + ":wayleave-controller",
	Groups: []string{"system:serviceaccounts", "system:serviceaccounts:" + controllers.DefaultNamespace},
}

// Environment is an API server on which Wayleave runs.
type Environment struct {
	// Config is an administrator's.
	Config *rest.Config
	// Client is an administrator's, and has no cache. Its scheme has Kubernetes' kinds and Wayleave's.
	Client client.WithWatch

	log      logBuffer
	cleanups []func() error
}

// Start returns a new environment once its webhooks answer and its controller decides. The
// environment stops when the test ends, and shows the controller's log if the test has failed.
func Start(t testing.TB, options ...Option) *Environment {
	t.Helper()
	e, err := New(t.Context(), options...)
	if err != nil {
		t.Fatalf("starting Wayleave: %v", err)
	}
	t.Cleanup(func() {
		if err := e.Stop(); err != nil {
			t.Errorf("stopping Wayleave: %v", err)
		}
		if t.Failed() {
			t.Logf("Wayleave's log:\n%s", e.Log())
		}
	})
	return e
}

// New is Start for a TestMain, whose tests share one environment. The context covers only the
// start, and the caller must call Stop.
func New(ctx context.Context, options ...Option) (*Environment, error) {
	s := settings{controlPlane: &envtest.Environment{
		UseExistingCluster: new(false), ControlPlaneStartTimeout: timeout, ControlPlaneStopTimeout: timeout,
	}}
	for _, option := range options {
		option(&s)
	}
	if os.Getenv("KUBEBUILDER_ASSETS") == "" && s.controlPlane.BinaryAssetsDirectory == "" {
		return nil, errors.New("set KUBEBUILDER_ASSETS to a folder that has etcd and kube-apiserver, such as the one that `setup-envtest use -p path` prints")
	}
	// Without a global logger, controller-runtime prints a stack trace. One that is already set stays.
	ctrl.SetLogger(logr.Discard())

	e := &Environment{}
	if err := e.start(ctx, &s); err != nil {
		return nil, fmt.Errorf("%w\n%s", errors.Join(err, e.Stop()), e.Log())
	}
	return e, nil
}

// Stop ends the controller and the control plane, and removes their data.
func (e *Environment) Stop() (err error) {
	for _, cleanup := range slices.Backward(e.cleanups) {
		err = errors.Join(err, cleanup())
	}
	e.cleanups = nil
	return err
}

// Log returns what the controller has logged so far, which includes each decision.
func (e *Environment) Log() string { return e.log.String() }

func (e *Environment) start(ctx context.Context, s *settings) error {
	manifests, err := render(s.replica.Shaping)
	if err != nil {
		return fmt.Errorf("rendering the manifests: %w", err)
	}
	if err := e.startControlPlane(s.controlPlane); err != nil {
		return fmt.Errorf("starting the control plane from KUBEBUILDER_ASSETS: %w", err)
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if err := e.install(ctx, manifests); err != nil {
		return err
	}
	if err := e.createQuotas(ctx, s.quotas); err != nil {
		return err
	}
	hooks := &manifests.webhooks
	e.cleanups = append(e.cleanups, hooks.Cleanup)
	if err := hooks.PrepWithoutInstalling(); err != nil {
		return fmt.Errorf("issuing the webhook's certificate: %w", err)
	}
	// If the controller exits, there is nothing left to wait for.
	if err := e.startController(ctx, s, hooks, cancel); err != nil {
		return fmt.Errorf("starting the controller: %w", err)
	}
	if err := hooks.Install(e.Config); err != nil {
		return fmt.Errorf("installing the webhooks: %w", err)
	}
	return e.awaitReady(ctx)
}

func (e *Environment) startControlPlane(controlPlane *envtest.Environment) error {
	scheme, err := wiring.NewScheme()
	if err != nil {
		return err
	}
	e.Config, err = controlPlane.Start()
	// A start that fails after the control plane is up leaves that running.
	if controlPlane.Config != nil {
		e.cleanups = append(e.cleanups, controlPlane.Stop)
	}
	if err != nil {
		return err
	}
	e.Client, err = client.NewWithWatch(e.Config, client.Options{Scheme: scheme})
	return err
}

func (e *Environment) startController(ctx context.Context, s *settings, hooks *envtest.WebhookInstallOptions, exited func()) error {
	user, err := s.controlPlane.AddUser(controllerUser, &rest.Config{QPS: -1})
	if err != nil {
		return err
	}
	mgr, err := wiring.NewManager(ctx, user.Config(), ctrl.Options{
		Logger:        logr.FromSlogHandler(slog.NewTextHandler(&e.log, &slog.HandlerOptions{Level: slog.Level(-1)})),
		Metrics:       metricsserver.Options{BindAddress: "0"},
		WebhookServer: webhook.NewServer(webhook.Options{Host: hooks.LocalServingHost, Port: hooks.LocalServingPort, CertDir: hooks.LocalServingCertDir}),
	}, s.replica)
	if err != nil {
		return err
	}
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	result := make(chan error, 1)
	go func() {
		defer exited()
		result <- mgr.Start(running)
	}()
	e.cleanups = append(e.cleanups, func() error {
		stop()
		return <-result
	})
	return nil
}

// logBuffer stands in for the test's own log, which must not be written to once the test has ended.
type logBuffer struct {
	mutex sync.Mutex
	text  strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.String()
}
