// Package certs issues, renews and serves the webhook's certificate.
package certs

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"time"

	ctrl "sigs.k8s.io/controller-runtime"
)

// Source provides the webhook's certificate. It may start out with none, as on a first install.
type Source interface {
	// Certificate is a tls.Config's GetCertificate.
	Certificate(*tls.ClientHelloInfo) (*tls.Certificate, error)
	// Setup makes a manager keep the certificate up to date, and be unready without a valid one.
	Setup(ctrl.Manager) error
}

func addReadiness(mgr ctrl.Manager, source Source) error {
	return mgr.AddReadyzCheck("certificate", func(*http.Request) error {
		certificate, err := source.Certificate(nil)
		if err == nil && time.Now().After(certificate.Leaf.NotAfter) {
			err = fmt.Errorf("the certificate expired at %s", certificate.Leaf.NotAfter.Format(time.RFC3339))
		}
		return err
	})
}
