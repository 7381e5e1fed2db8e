package certs

import (
	"crypto/tls"
	"fmt"
	"path/filepath"
	"sync/atomic"

	ctrl "sigs.k8s.io/controller-runtime"
)

// Mounted serves the certificate in a folder, which may start out empty. It reads the files for each
// handshake. Those are rare, because the API server keeps its connections open.
type Mounted struct {
	dir  string
	last atomic.Pointer[tls.Certificate]
}

// NewMounted returns a Source that serves tls.crt and tls.key from dir.
func NewMounted(dir string) *Mounted { return &Mounted{dir: dir} }

// Setup implements Source.
func (m *Mounted) Setup(mgr ctrl.Manager) error { return addReadiness(mgr, m) }

// Certificate implements Source. While the files are unusable, as when only one has been replaced, the last certificate stays.
func (m *Mounted) Certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	certificate, err := tls.LoadX509KeyPair(filepath.Join(m.dir, "tls.crt"), filepath.Join(m.dir, "tls.key"))
	if err == nil {
		m.last.Store(&certificate)
	}
	if last := m.last.Load(); last != nil {
		return last, nil
	}
	return nil, fmt.Errorf("no certificate is mounted at %s yet: %w", m.dir, err)
}
