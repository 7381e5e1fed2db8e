package fault_test

import (
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/open-policy-agent/cert-controller/pkg/rotator"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/history"
)

func TestWebhookDown(t *testing.T) {
	e := Running(t)
	holders := fill(e, "l")
	e.Must(e.Patch(holders[0], `{"metadata":{"finalizers":["example.com/teardown"]}}`))
	e.Pods()[0].Kill()

	e.Refused(e.Client.Create(t.Context(), Ask("new", "1G", 100, "l")), "failed calling webhook")
	e.Delete(holders[0])
	e.Must(e.Patch(holders[0], `{"metadata":{"finalizers":null}}`))
	e.Delete(holders[1])
	e.Must(e.Patch(holders[2], `{"metadata":{"labels":{"a":"b"}}}`))
	e.Delete(cluster.Link("l", "0"))

	// The controller's own writes do not need the webhook either.
	e.StartLeader(direct(noWebhook, noElection))
	for _, r := range holders[2:] {
		e.Await(r, v1alpha1.ReasonLinkRemoved)
	}
}

func TestForgedGrantsAreRepaired(t *testing.T) {
	e := bypassed(t)
	e.Broken = history.ErrOverbooked // by the forger
	e.StartLeader(direct(noWebhook))
	e.Links("1G", "l")
	honest := e.Decide(Ask("honest", "1G", 100, "l"), v1alpha1.ReasonFits)
	for _, tc := range []struct {
		name, grant string
		want        v1alpha1.Reason
	}{
		{"too-much", `"path":["l"],"bandwidth":"1G"`, v1alpha1.ReasonCapacityReduced},
		{"absurd", `"path":["l"],"bandwidth":"9999E"`, v1alpha1.ReasonCapacityReduced},
		{"twice", `"path":["l","l"],"bandwidth":"1k"`, v1alpha1.ReasonInvalidGrant},
		{"nothing", `"path":["l"],"bandwidth":-1`, v1alpha1.ReasonInvalidGrant},
	} {
		forged := e.Decide(Ask(tc.name, "1G", 1, "nowhere"), v1alpha1.ReasonLinkNotFound)
		e.Do("patch pres " + tc.name + ` --subresource=status --type=merge -p {"status":{"phase":"Admitted","grant":{` +
			tc.grant + `,"cost":1,"startTime":"2020-01-01T00:00:00Z"}}}`)
		e.Await(forged, tc.want)
	}
	e.Await(honest, v1alpha1.ReasonFits)
}

// plant stores a certificate that ends at some time, under the Secret's authority if it has one.
func plant(e *Env, end time.Time) {
	e.T.Helper()
	var secret corev1.Secret
	e.Must(e.Client.Get(e.T.Context(), e.CertSecret(), &secret))
	issuer := rotator.CertRotator{
		CAName: "planted", DNSName: "wayleave-webhook", ExtraDNSNames: []string{"wayleave-webhook.wayleave-system.svc"},
		ExtKeyUsages: &[]x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	begin := time.Now().Add(-48 * time.Hour)
	authority, err := issuer.CreateCACert(begin, end)
	e.Must(err)
	if pair, err := tls.X509KeyPair(secret.Data["ca.crt"], secret.Data["ca.key"]); err == nil {
		authority = &rotator.KeyPairArtifacts{Cert: pair.Leaf, Key: pair.PrivateKey.(*rsa.PrivateKey), CertPEM: secret.Data["ca.crt"], KeyPEM: secret.Data["ca.key"]}
	}
	certificate, key, err := issuer.CreateCertPEM(authority, begin, end)
	e.Must(err)
	secret.Data = map[string][]byte{"ca.crt": authority.CertPEM, "ca.key": authority.KeyPEM, "tls.crt": certificate, "tls.key": key}
	e.Must(e.Client.Update(e.T.Context(), &secret))
}

// served returns the certificate that a pod presents.
func served(e *Env, pod *cluster.Pod) *x509.Certificate {
	e.T.Helper()
	connection, err := (&tls.Dialer{Config: &tls.Config{InsecureSkipVerify: true}}).DialContext(e.T.Context(), "tcp", pod.WebhookAddress)
	e.Must(err)
	defer connection.Close()
	return connection.(*tls.Conn).ConnectionState().PeerCertificates[0]
}

func TestStartWithAnExpiredCertificate(t *testing.T) {
	e := Installed(t)
	plant(e, time.Now().Add(-time.Hour))
	pod := e.StartLeader(direct())
	e.Must(e.WaitForWebhook(t.Context()))
	if end := served(e, pod).NotAfter; time.Until(end) < 300*24*time.Hour {
		t.Errorf("the certificate ends at %s", end)
	}
}

func TestRotationUnderTraffic(t *testing.T) {
	e := Running(t)
	pods := []*cluster.Pod{e.Pods()[0], e.StartStandby(direct())}
	e.Links("1P", "l")
	before := served(e, pods[0])

	plant(e, time.Now().Add(24*time.Hour))
	requests := 0
	e.Eventually(func() error {
		requests++
		e.Must(e.Client.Create(t.Context(), Ask(fmt.Sprint("r", requests), "1G", 1, "l"), client.DryRunAll))
		for _, pod := range pods {
			if now := served(e, pod); now.Equal(before) || time.Until(now.NotAfter) < 300*24*time.Hour {
				return errors.New("the certificate is not renewed yet")
			}
		}
		return nil
	})

	// Dropping the connections makes the API server check the renewed certificate.
	e.StartStandby(direct())
	for _, pod := range pods {
		pod.Kill()
	}
	e.Must(e.WaitForWebhook(t.Context()))
}
