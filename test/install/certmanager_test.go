package install_test

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/util/keyutil"
	"sigs.k8s.io/yaml"

	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// certManagerObject holds the fields of a Certificate or an Issuer that the stand-in follows.
type certManagerObject struct {
	metav1.TypeMeta
	Metadata metav1.ObjectMeta
	Spec     struct {
		SecretName, CommonName string
		DNSNames               []string
		IsCA                   bool
		PrivateKey             struct{ RotationPolicy string }
		IssuerRef              struct{ Name string }
		CA                     struct{ SecretName string }
	}
}

type issued struct {
	certificate, authority *x509.Certificate
	key                    *ecdsa.PrivateKey
}

// certManager stands in for cert-manager. Like the real one before 1.19, it has the API server
// trust only the authority that a Secret names now.
type certManager struct {
	*Env
	certificates, issuers map[string]*certManagerObject
	secrets               map[string]issued
}

func (m *certManager) issue(name string) issued {
	spec := m.certificates[name].Spec
	key := m.secrets[spec.SecretName].key
	if key == nil || spec.PrivateKey.RotationPolicy != "Never" {
		var err error
		key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		m.Must(err)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: spec.CommonName}, DNSNames: spec.DNSNames, IsCA: spec.IsCA, BasicConstraintsValid: true,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	signer := m.secrets[m.issuers[spec.IssuerRef.Name].Spec.CA.SecretName] // empty if it is self-signed
	der, err := x509.CreateCertificate(rand.Reader, template, cmp.Or(signer.certificate, template), key.Public(), cmp.Or(signer.key, key))
	m.Must(err)
	certificate, err := x509.ParseCertificate(der)
	m.Must(err)
	m.secrets[spec.SecretName] = issued{certificate, cmp.Or(signer.certificate, certificate), key}
	return m.secrets[spec.SecretName]
}

func certificatePEM(c *x509.Certificate) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw})
}

func TestCertManagersRenewalsLeaveNoGap(t *testing.T) {
	t.Parallel()
	e, port := expect(t, namespace, prefix)
	m := &certManager{e, map[string]*certManagerObject{}, map[string]*certManagerObject{}, map[string]issued{}}
	var rest []string
	var served string
	for document := range strings.SplitSeq(helm(e, "template", release, chart, port, "--set=certManager.enabled=true"), "---\n") {
		var object certManagerObject
		e.Must(yaml.Unmarshal([]byte(document), &object))
		switch object.Kind {
		case "Certificate":
			m.certificates[object.Metadata.Name] = &object
		case "Issuer":
			m.issuers[object.Metadata.Name] = &object
		default:
			rest = append(rest, document)
			served = cmp.Or(served, strings.TrimPrefix(object.Metadata.Annotations["cert-manager.io/inject-ca-from"], namespace+"/"))
		}
	}
	e.Do("create namespace " + namespace)
	_, err := e.Kubectl(t.Context(), strings.Join(rest, "---\n"), "apply", "--server-side", "-f", "-")
	e.Must(err)
	e.Must(e.Route(t.Context()))
	pod := e.Start(cluster.PodOptions{})

	secret := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: m.certificates[served].Spec.SecretName}}
	e.Create(secret)
	var before issued
	for round := range 3 {
		for name := range m.certificates {
			if name != served && round != 1 {
				m.issue(name)
			}
		}
		now := m.issue(served)
		valid := func(authority *x509.Certificate) (*x509.Certificate, error) {
			return pod.Certificate(t.Context(), prefix+"-webhook."+namespace+".svc", certificatePEM(authority))
		}
		if round > 0 { // the API server hears first
			_, err := valid(now.authority)
			e.Must(err)
		}
		key, err := keyutil.MarshalPrivateKeyToPEM(now.key)
		e.Must(err)
		secret.Data = map[string][]byte{"tls.crt": certificatePEM(now.certificate), "tls.key": key, "ca.crt": certificatePEM(now.authority)}
		e.Must(e.Client.Update(t.Context(), secret))
		e.Eventually(func() error {
			if certificate, err := valid(now.authority); err != nil || !certificate.Equal(now.certificate) {
				return errors.Join(errors.New("the pod does not serve the new certificate"), err)
			}
			return nil
		})
		if round > 0 { // the pod hears first
			_, err := valid(before.authority)
			e.Must(err)
		}
		before = now
	}
	e.Must(pod.WaitUntilReady(t.Context()))
}
