package certs

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/certwatcher"
)

// Mounted serves the certificate in a folder, and follows its changes. Unlike the webhook
// server's own loader it lets the folder start out empty.
type Mounted struct {
	dir     string
	watcher atomic.Pointer[certwatcher.CertWatcher]
}

// NewMounted returns a Source that serves tls.crt and tls.key from dir.
func NewMounted(dir string) *Mounted { return &Mounted{dir: dir} }

// NeedLeaderElection implements manager.LeaderElectionRunnable.
func (*Mounted) NeedLeaderElection() bool { return false }

// Start implements manager.Runnable.
func (m *Mounted) Start(ctx context.Context) error {
	err := wait.PollUntilContextCancel(ctx, 100*time.Millisecond, true, func(context.Context) (bool, error) {
		watcher, err := certwatcher.New(filepath.Join(m.dir, "tls.crt"), filepath.Join(m.dir, "tls.key"))
		if err == nil {
			m.watcher.Store(watcher)
		}
		return err == nil, nil
	})
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return m.watcher.Load().Start(ctx)
}

// Setup implements Source.
func (m *Mounted) Setup(mgr ctrl.Manager) error { return errors.Join(mgr.Add(m), addReadiness(mgr, m)) }

// Certificate implements Source.
func (m *Mounted) Certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	watcher := m.watcher.Load()
	if watcher == nil {
		return nil, fmt.Errorf("no certificate is mounted at %s yet", m.dir)
	}
	return watcher.GetCertificate(hello)
}
