// Command local-cluster runs Wayleave on a real API server on loopback, for "make up" and
// "make demo".
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	"wayleave.dev/wayleave/test/cluster"
)

func main() {
	scripts := map[string]script{"up": up, "demo": demo}
	if len(os.Args) != 2 || scripts[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "usage: local-cluster up|demo")
		os.Exit(2)
	}
	if err := run(scripts[os.Args[1]]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

type script func(context.Context, *cluster.Cluster, *cluster.Pod) error

func run(script script) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	ctx, orphaned := context.WithCancel(ctx)
	defer orphaned()
	// A make that is killed outright passes no signal on.
	parent := os.Getppid()
	go wait.UntilWithContext(ctx, func(context.Context) {
		if os.Getppid() != parent {
			orphaned()
		}
	}, time.Second)

	fmt.Println("Starting etcd, kube-apiserver and the controller on loopback...")
	c, err := cluster.Start(ctx)
	if err != nil {
		return err
	}
	defer func() {
		err = errors.Join(err, c.Stop())
		fmt.Println("Stopped, and removed the cluster's data.")
	}()
	installation, err := c.Install(ctx)
	if err != nil {
		return err
	}
	pod, err := installation.StartPod(ctx, cluster.PodOptions{})
	if err == nil {
		err = pod.WaitUntilReady(ctx)
	}
	if err != nil {
		return err
	}
	if err := errors.Join(pod.WaitForLog(ctx, cluster.TookOver), installation.WaitForWebhook(ctx)); err != nil {
		return err
	}
	return script(ctx, c, pod)
}

func up(ctx context.Context, c *cluster.Cluster, pod *cluster.Pod) error {
	kubectl, kubeconfig := cluster.Root("bin", "kubectl"), cluster.Root("bin", "kubeconfig")
	content, err := os.ReadFile(c.Kubeconfig)
	if err != nil {
		return err
	}
	_ = os.Remove(kubectl)
	// The kubeconfig appears last and whole, so a script may wait for it.
	err = errors.Join(os.Symlink(filepath.Join(c.Assets, "kubectl"), kubectl), os.WriteFile(kubeconfig+".new", content, 0o600))
	if err = errors.Join(err, os.Rename(kubeconfig+".new", kubeconfig)); err != nil {
		return err
	}
	defer os.Remove(kubeconfig)

	fmt.Printf("Ready. In another terminal:\n\n  export KUBECONFIG=%q PATH=%q\n\nThe controller logs to %s. Press Ctrl-C to stop.\n",
		kubeconfig, cluster.Root("bin")+":$PATH", pod.LogFile)
	select {
	case <-ctx.Done():
		return nil
	case <-pod.Done():
		return fmt.Errorf("the controller exited:\n%s", pod.Log())
	}
}
