package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/tools/clientcmd"
	"k8s.io/klog/v2"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// onlyCacheVariable names a kubeconfig. If it is set, this program is the baseline for memory.
const onlyCacheVariable = "BENCH_SCALE_ONLY_CACHE"

func peakMiB(pid int) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib float64
	_, err = fmt.Sscan(rest, &kib)
	return kib / 1024, err
}

// reportMemory prints a process's peak beside that of a new one that only caches the same objects,
// and collects its garbage at least as often as the controller.
func (r rig) reportMemory(ctx context.Context, of string, pid int) error {
	peak, peakErr := peakMiB(pid)
	self, err := os.Executable()
	if err = errors.Join(err, peakErr); err != nil {
		return err
	}
	command := exec.CommandContext(ctx, self)
	command.Env, command.Stderr = append(os.Environ(), "GOGC=10", onlyCacheVariable+"="+r.Kubeconfig), os.Stderr
	output, err := command.Output()
	if err != nil {
		return fmt.Errorf("running the bare cache: %w", err)
	}
	baseline, err := strconv.ParseFloat(string(output), 64)
	if err != nil {
		return err
	}
	fmt.Printf("peak memory of %s: %.0f MiB against a bare cache's %.0f MiB: ratio %.2f\n", of, peak, baseline, peak/baseline)
	return nil
}

// onlyCache fills controller-runtime's own cache, without managedFields, and prints this process's peak in MiB.
func onlyCache(ctx context.Context, kubeconfig string) error {
	ctrllog.SetLogger(klog.NewKlogr())
	scheme := runtime.NewScheme()
	config, err := clientcmd.BuildConfigFromFlags("", kubeconfig)
	if err = errors.Join(err, v1alpha1.AddToScheme(scheme)); err != nil {
		return err
	}
	objects, err := cache.New(config, cache.Options{Scheme: scheme, DefaultTransform: cache.TransformStripManagedFields()})
	if err != nil {
		return err
	}
	for _, kind := range []client.Object{&v1alpha1.Link{}, &v1alpha1.PathReservation{}} {
		if _, err := objects.GetInformer(ctx, kind); err != nil {
			return err
		}
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	ended := make(chan error, 1)
	go func() {
		defer stop()
		ended <- objects.Start(ctx)
	}()
	if !objects.WaitForCacheSync(ctx) {
		return errors.Join(ctx.Err(), <-ended)
	}
	peak, err := peakMiB(os.Getpid())
	fmt.Print(peak)
	return err
}
