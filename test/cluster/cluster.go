// Package cluster runs a real etcd and kube-apiserver on loopback, and real controller
// processes against them. The tests, the benchmarks and "make up" all use it.
//
// It needs no root, and so has no kubelet: see Installation. Package nodes adds real ones.
package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-logr/logr"
	apiruntime "k8s.io/apimachinery/pkg/runtime"
	clientgoscheme "k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// Patience is how long anything may take before it counts as never happening.
const Patience = 90 * time.Second

// Root returns a path within the repository.
func Root(path ...string) string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(append([]string{filepath.Dir(file), "..", ".."}, path...)...)
}

var toolFolders sync.Map

// Tool returns the folder of a pinned tool, building it on first use.
func Tool(ctx context.Context, name string) (string, error) {
	folder, _ := toolFolders.LoadOrStore(name, sync.OnceValues(func() (string, error) {
		command := exec.CommandContext(context.WithoutCancel(ctx), Root("hack", "tool.sh"), name)
		command.Stderr = os.Stderr
		folder, err := command.Output()
		if err != nil {
			return "", fmt.Errorf("building %s: %w", name, err)
		}
		return strings.TrimSpace(string(folder)), nil
	}))
	return folder.(func() (string, error))()
}

// build makes sure that bin/ is up to date, however the tests were started.
var build = sync.OnceValue(func() error {
	if output, err := exec.CommandContext(context.Background(), "make", "-C", Root(), "build").CombinedOutput(); err != nil {
		return fmt.Errorf("make build: %w\n%s", err, output)
	}
	return nil
})

// Cluster is a running control plane. All its data is in Dir, which Stop removes.
type Cluster struct {
	Dir string
	// Config, Client and Kubeconfig are an administrator's.
	Config     *rest.Config
	Client     client.WithWatch
	Kubeconfig string
	// Assets is the folder that holds kubectl.
	Assets string

	environment *envtest.Environment
	ports       portHolder
	cleanups    []func()
}

// Start starts a cluster with nothing installed. APIServerFlags are written name=value.
func Start(ctx context.Context, apiServerFlags ...string) (*Cluster, error) {
	return StartWith(ctx, func(server *envtest.APIServer) error {
		for _, flag := range apiServerFlags {
			name, value, _ := strings.Cut(flag, "=")
			server.Configure().Set(name, value)
		}
		return nil
	})
}

// StartWith is Start for a caller that sets the API server up itself.
func StartWith(ctx context.Context, configure func(*envtest.APIServer) error) (*Cluster, error) {
	return StartBy(ctx, func(environment *envtest.Environment) error {
		if err := configure(environment.ControlPlane.GetAPIServer()); err != nil {
			return err
		}
		_, err := environment.Start()
		return err
	})
}

// StartBy is Start for a caller that starts the prepared control plane itself.
func StartBy(ctx context.Context, start func(*envtest.Environment) error) (_ *Cluster, err error) {
	ctrllog.SetLogger(logr.Discard())
	c := &Cluster{}
	if c.Assets, err = Tool(ctx, "controlplane"); err != nil {
		return nil, err
	}
	if err := build(); err != nil {
		return nil, err
	}
	if c.Dir, err = os.MkdirTemp("", "wayleave-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.Stop())
		}
	}()

	c.environment = &envtest.Environment{
		BinaryAssetsDirectory: c.Assets, UseExistingCluster: new(false),
		ControlPlaneStartTimeout: Patience, ControlPlaneStopTimeout: Patience,
	}
	server := c.environment.ControlPlane.GetAPIServer()
	server.CertDir = c.Dir // so that its keys outlast a restart
	server.Configure().Set("advertise-address", "127.0.0.1").Set("endpoint-reconciler-type", "none").
		Set("shutdown-watch-termination-grace-period", "1s").
		Set("service-cluster-ip-range", "127.0.1.0/24") // a call of a webhook whose Service is not routed stays on this machine
	if err := c.prepareControlPlane(ctx); err != nil {
		return nil, err
	}
	if err := start(c.environment); err != nil {
		return nil, c.withLastWords(err)
	}
	c.Config = rest.CopyConfig(c.environment.Config)
	c.Config.QPS = -1
	c.Kubeconfig = filepath.Join(c.Dir, "admin.kubeconfig")
	if err := os.WriteFile(c.Kubeconfig, c.environment.KubeConfig, 0o600); err != nil {
		return nil, err
	}
	c.Client, err = NewClient(c.Config)
	return c, err
}

// NewClient returns a client that knows Wayleave's kinds.
func NewClient(config *rest.Config) (client.WithWatch, error) {
	scheme := apiruntime.NewScheme()
	if err := errors.Join(clientgoscheme.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	return client.NewWithWatch(config, client.Options{Scheme: scheme})
}

// OnStop has Stop call a function first.
func (c *Cluster) OnStop(cleanup func()) { c.cleanups = append(c.cleanups, cleanup) }

// Stop ends every process and removes the data.
func (c *Cluster) Stop() error {
	for _, cleanup := range slices.Backward(c.cleanups) {
		cleanup()
	}
	defer c.ports.release()
	return errors.Join(c.environment.Stop(), os.RemoveAll(c.Dir))
}

// RestartAPIServer stops the API server and starts it again on the same data.
func (c *Cluster) RestartAPIServer() error {
	server := c.environment.ControlPlane.GetAPIServer()
	if err := server.Stop(); err != nil {
		return err
	}
	if err := server.Start(); err != nil {
		return c.withLastWords(err)
	}
	return nil
}

// EtcdURL returns where etcd listens.
func (c *Cluster) EtcdURL() string { return c.environment.ControlPlane.Etcd.URL.String() }

// Command prepares a program to run as the administrator, with kubectl and the plugin on its PATH.
func (c *Cluster) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, program, args...)
	command.Dir = Root()
	command.Env = append(os.Environ(),
		"KUBECONFIG="+c.Kubeconfig, "KUBECACHEDIR="+filepath.Join(c.Dir, "cache"), "KUBERC=off",
		"PATH="+strings.Join([]string{Root("bin"), c.Assets, os.Getenv("PATH")}, string(os.PathListSeparator)))
	return command
}

// Kubectl runs kubectl, and returns all that it printed. The error includes that too.
func (c *Cluster) Kubectl(ctx context.Context, stdin string, args ...string) (string, error) {
	command := c.Command(ctx, filepath.Join(c.Assets, "kubectl"), args...)
	command.Stdin = strings.NewReader(stdin)
	output, err := command.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("kubectl %s: %w\n%s", strings.Join(args, " "), err, bytes.TrimSpace(output))
	}
	return string(output), err
}

// Eventually waits for a check to pass, and otherwise returns its last error. It pauses for longer
// after a slow check, which would otherwise take the CPU from what it waits for.
func Eventually(ctx context.Context, check func() error) error {
	for deadline := time.Now().Add(Patience); ; {
		began := time.Now()
		err := check()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		select {
		case <-ctx.Done():
			return errors.Join(err, ctx.Err())
		case <-time.After(min(20*time.Millisecond+time.Since(began), 250*time.Millisecond)):
		}
	}
}
