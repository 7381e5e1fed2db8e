package cluster

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"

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
	return fmt.Errorf("%w\n%s", failure, EndOfLog(filepath.Join(c.Dir, controlPlaneLog)))
}

// EndOfLog returns the last of what a process printed to a file, under a heading.
func EndOfLog(path string) string {
	log, _ := os.ReadFile(path)
	return fmt.Sprintf("The end of %s:\n%s\n", filepath.Base(path), log[max(0, len(log)-3000):])
}
