package cluster

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"sigs.k8s.io/controller-runtime/pkg/envtest"
)

const controlPlaneLog = "control-plane.log"

// prepareControlPlane gives etcd and the API server their addresses and a log. Left to itself,
// envtest discards what they print, and tries the same port again when it has been taken.
func (c *Cluster) prepareControlPlane(ctx context.Context) error {
	etcdAddress, err := c.ReserveAddress(ctx)
	if err != nil {
		return err
	}
	serverAddress, err := c.ReserveAddress(ctx)
	if err != nil {
		return err
	}
	log, err := os.Create(filepath.Join(c.Dir, controlPlaneLog))
	if err != nil {
		return err
	}
	c.OnStop(func() { _ = log.Close() })

	etcd := &envtest.Etcd{URL: &url.URL{Scheme: "http", Host: etcdAddress.String()}, DataDir: filepath.Join(c.Dir, "etcd"), Err: log}
	etcd.Configure().Set("listen-peer-urls", "http://127.0.0.1:0")
	etcd.Configure().Set("log-level", "fatal") // a clean stop logs errors
	c.environment.ControlPlane.Etcd = etcd
	server := c.environment.ControlPlane.GetAPIServer()
	server.Address, server.Port, server.Err = serverAddress.Addr().String(), strconv.Itoa(int(serverAddress.Port())), log
	return nil
}

// withLastWords adds the end of the control plane's log to a failure to start it.
func (c *Cluster) withLastWords(failure error) error {
	const most = 20
	log, err := os.ReadFile(filepath.Join(c.Dir, controlPlaneLog))
	if err != nil {
		return errors.Join(failure, err)
	}
	lines := strings.SplitAfter(string(log), "\n")
	return fmt.Errorf("%w\n%s", failure, strings.Join(lines[max(0, len(lines)-most):], ""))
}
