package harness

import (
	"context"
	"errors"
	"log"
	"os"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"wayleave.dev/wayleave/pkg/wayleavetest"
	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/history"
)

// Bare returns a new cluster with nothing installed.
func Bare(t *testing.T) *Env {
	t.Helper()
	c, err := cluster.Start(t.Context(), history.KeepAll)
	if err != nil {
		t.Fatal(err)
	}
	return On(t, c)
}

// On takes charge of a cluster that was started with history.KeepAll.
func On(t *testing.T, c *cluster.Cluster) *Env {
	return newEnv(t, &cluster.Installation{Cluster: c}, c.Stop)
}

func newEnv(t *testing.T, installation *cluster.Installation, release func() error) *Env {
	e := &Env{Installation: installation, T: t, Settings: history.Defaults}
	t.Cleanup(func() {
		e.check()
		if err := release(); err != nil {
			t.Error(err)
		}
	})
	return e
}

// InProcess returns a cluster on which package wayleavetest runs the controller and the webhook.
// It has no pod to stop or to restart.
func InProcess(t *testing.T, options ...wayleavetest.Option) *Env {
	t.Helper()
	var wayleave *wayleavetest.Environment
	c, err := cluster.StartBy(t.Context(), func(prepared *envtest.Environment) (err error) {
		flag, value, _ := strings.Cut(history.KeepAll, "=")
		prepared.ControlPlane.GetAPIServer().Configure().Set(flag, value)
		var started *envtest.Environment
		wayleave, err = wayleavetest.New(t.Context(), append(options, wayleavetest.WithEnvtest(func(own *envtest.Environment) {
			*own, started = *prepared, own
		}))...)
		*prepared = *started
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return newEnv(t, &cluster.Installation{Cluster: c}, func() error {
		if t.Failed() {
			t.Logf("The end of the controller's log:\n%s", endOf(wayleave.Log()))
		}
		return errors.Join(wayleave.Stop(), c.Stop())
	})
}

// reusable is a cluster with config/default applied.
type reusable struct {
	*cluster.Installation
	installedAt int64
}

// idle holds the clusters that tests have finished with. It is nil except under Main.
var idle chan reusable

// Main is a TestMain under which Installed and Running reuse the clusters of earlier tests.
func Main(m *testing.M) {
	idle = make(chan reusable, 64)
	m.Run()
	var stopping errgroup.Group
	for len(idle) > 0 {
		stopping.Go((<-idle).Stop)
	}
	if err := stopping.Wait(); err != nil {
		log.Fatal(err)
	}
}

// Installed returns a cluster that holds config/default and nothing else, and has no pod yet.
func Installed(t *testing.T) *Env {
	t.Helper()
	r, began, err := takeCluster(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	e := newEnv(t, r.Installation, func() error {
		r.KillPods()
		if t.Failed() { // it may have left the control plane in any state
			return r.Stop()
		}
		select {
		case idle <- r:
			return nil
		default:
			return r.Stop()
		}
	})
	e.began = began
	e.Must(os.RemoveAll(e.ShellDir()))
	return e
}

// takeCluster rewinds an idle cluster, or else starts one. It also returns etcd's revision.
func takeCluster(ctx context.Context) (r reusable, revision int64, err error) {
	var c *cluster.Cluster
	select {
	case r = <-idle:
		c, err = r.Cluster, r.Rewind(ctx, r.installedAt)
	default:
		if c, err = cluster.Start(ctx, history.KeepAll); err != nil {
			return r, 0, err
		}
		r.Installation, err = c.Install(ctx)
	}
	if err == nil {
		revision, err = c.Revision(ctx)
	}
	if err != nil {
		return r, 0, errors.Join(err, c.Stop())
	}
	if r.installedAt == 0 {
		r.installedAt = revision
	}
	return r, revision, nil
}

// Running is Installed with one pod, whose webhook answers.
func Running(t *testing.T, args ...string) *Env {
	t.Helper()
	e := Installed(t)
	e.StartLeader(cluster.PodOptions{Args: args})
	e.Must(e.WaitForWebhook(t.Context()))
	return e
}
