package fault_test

import (
	"bytes"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/open-policy-agent/cert-controller/pkg/rotator"
	admissionregistrationv1 "k8s.io/api/admissionregistration/v1"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

const (
	day  = 24 * time.Hour
	host = "wayleave-webhook.wayleave-system.svc"
)

func certSecret(e *Env) *corev1.Secret {
	e.T.Helper()
	var secret corev1.Secret
	e.Must(e.Client.Get(e.T.Context(), e.CertSecret(), &secret))
	return &secret
}

// plant stores a certificate for a host, as earlier releases issued them. If the Secret has no
// authority, it gets one that ends at the same time.
func plant(e *Env, host string, lasting time.Duration) {
	e.T.Helper()
	secret := certSecret(e)
	issuer := rotator.CertRotator{
		CAName: "wayleave-ca", DNSName: "wayleave-webhook", ExtraDNSNames: []string{host},
		ExtKeyUsages: &[]x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	begin, end := time.Now().Add(-2*day), time.Now().Add(lasting)
	authority, err := issuer.CreateCACert(begin, end)
	e.Must(err)
	if pair, err := tls.X509KeyPair(secret.Data["ca.crt"], secret.Data["ca.key"]); err == nil {
		authority = &rotator.KeyPairArtifacts{Cert: pair.Leaf, Key: pair.PrivateKey.(*rsa.PrivateKey), CertPEM: secret.Data["ca.crt"], KeyPEM: secret.Data["ca.key"]}
	}
	certificate, key, err := issuer.CreateCertPEM(authority, begin, end)
	e.Must(err)
	secret.Data = map[string][]byte{"ca.crt": authority.CertPEM, "ca.key": authority.KeyPEM, "tls.crt": certificate, "tls.key": key}
	e.Must(e.Client.Update(e.T.Context(), secret))
}

// trusted returns what the API server is told to trust.
func trusted(e *Env) []byte {
	e.T.Helper()
	var configuration admissionregistrationv1.ValidatingWebhookConfiguration
	e.Must(e.Client.Get(e.T.Context(), client.ObjectKey{Name: "wayleave-webhook"}, &configuration))
	return configuration.Webhooks[0].ClientConfig.CABundle
}

func TestStartWithAnUnusableCertificate(t *testing.T) {
	t.Parallel()
	e := Installed(t)
	for name, spoil := range map[string]func(*Env){
		"expired":                         func(e *Env) { plant(e, host, -time.Hour) },
		"restored from another namespace": func(e *Env) { plant(e, "wayleave-webhook.elsewhere.svc", 365*day) },
		"garbage": func(e *Env) {
			e.Must(e.Patch(certSecret(e), `{"stringData":{"ca.crt":"?","ca.key":"?","tls.crt":"?","tls.key":"?"}}`))
		},
	} {
		e.Run(name, func(e *Env) {
			e.Must(e.Patch(certSecret(e), `{"data":null}`))
			spoil(e)
			pod := e.StartStandby(direct(noElection))
			defer pod.Kill()
			certificate, err := pod.Certificate(e.T.Context(), host, trusted(e))
			e.Must(err)
			if time.Until(certificate.NotAfter) < 300*day {
				e.T.Errorf("the certificate ends at %s", certificate.NotAfter)
			}
			e.Must(e.WaitForWebhook(e.T.Context()))
		})
	}
}

func TestACertificateInAFolder(t *testing.T) {
	t.Parallel()
	e, dir := bypassed(t), t.TempDir()
	pod := e.Start(direct("--webhook-cert-secret=", "--webhook-cert-dir="+dir))
	e.Must(pod.WaitForLog(t.Context(), cluster.TookOver))
	e.Refused(pod.Ready(t.Context()), "[-]certificate")
	for range 2 {
		plant(e, host, day)
		data := certSecret(e).Data
		for name, content := range data {
			e.Must(os.WriteFile(filepath.Join(dir, name), content, 0o600))
		}
		pair, err := tls.X509KeyPair(data["tls.crt"], data["tls.key"])
		e.Must(err)
		e.Eventually(func() error {
			if served, err := pod.Certificate(t.Context(), host, data["ca.crt"]); err != nil || !served.Equal(pair.Leaf) {
				return errors.Join(errors.New("the folder's certificate is not served"), err)
			}
			return pod.Ready(t.Context())
		})
	}
}

func TestRotationUnderTraffic(t *testing.T) {
	t.Parallel()
	e := Running(t)
	e.StartStandby(direct())
	// rotate checks that a new connection to either pod is trusted at every moment.
	rotate := func(cause func()) {
		before := certSecret(e).Data["tls.crt"]
		askingTheWebhook(e, 1, func() {
			cause()
			e.Eventually(func() error {
				stored, renewed := certSecret(e).Data, true
				pair, err := tls.X509KeyPair(stored["tls.crt"], stored["tls.key"])
				for _, pod := range e.Pods() {
					served, distrust := pod.Certificate(t.Context(), host, trusted(e))
					e.Must(distrust)
					renewed = renewed && err == nil && served.Equal(pair.Leaf) && time.Until(served.NotAfter) > 300*day
				}
				if !renewed || bytes.Equal(before, stored["tls.crt"]) || !bytes.Equal(trusted(e), stored["ca.crt"]) {
					return errors.New("the certificate is not renewed yet")
				}
				return nil
			})
		})
	}

	authority := trusted(e)
	rotate(func() { plant(e, host, day) })
	if !bytes.Equal(authority, trusted(e)) {
		t.Error("a renewal replaced the authority")
	}
	rotate(func() { e.Must(e.Patch(certSecret(e), `{"data":null}`)) })
	if bytes.Equal(authority, trusted(e)) {
		t.Error("the authority was not replaced")
	}
	e.Must(e.WaitForWebhook(t.Context()))
}
