package certs

import (
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"maps"
	"time"

	certcontroller "github.com/open-policy-agent/cert-controller/pkg/rotator"
	corev1 "k8s.io/api/core/v1"
)

// The authority outlasts the certificate, so a renewal changes nothing that the API server has to trust.
const (
	certificateLife = 365 * 24 * time.Hour
	authorityLife   = 10 * certificateLife
	renewBefore     = 90 * 24 * time.Hour
	// backdate allows for clocks that differ.
	backdate = time.Hour
)

// authorityName must not change, since a stored authority of another name is replaced.
const authorityName = "wayleave-ca"

// renew gives a Secret an authority, and a certificate for a host, unless those that it has
// will do. It reports whether it changed anything.
func renew(secret *corev1.Secret, host string, now time.Time) (changed bool, err error) {
	issuer := certcontroller.CertRotator{
		CAName: authorityName, CAOrganization: "wayleave", DNSName: host,
		ExtKeyUsages: &[]x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	lasts := func(certKey, keyKey, name string) bool {
		valid, _ := certcontroller.ValidCert(secret.Data[authorityCertKey], secret.Data[certKey], secret.Data[keyKey], name, nil, now.Add(renewBefore))
		return valid
	}

	authority := storedAuthority(secret)
	if authority == nil || !lasts(authorityCertKey, authorityKeyKey, authorityName) {
		if authority, err = issuer.CreateCACert(now.Add(-backdate), now.Add(authorityLife)); err != nil {
			return false, err
		}
	} else if lasts(corev1.TLSCertKey, corev1.TLSPrivateKeyKey, host) {
		return false, nil
	}
	certificate, key, err := issuer.CreateCertPEM(authority, now.Add(-backdate), now.Add(certificateLife))
	if err != nil {
		return false, err
	}
	if secret.Data == nil {
		secret.Data = map[string][]byte{}
	}
	maps.Copy(secret.Data, map[string][]byte{
		authorityCertKey: authority.CertPEM, authorityKeyKey: authority.KeyPEM, corev1.TLSCertKey: certificate, corev1.TLSPrivateKeyKey: key,
	})
	return true, nil
}

// storedAuthority returns nil unless the Secret holds an authority that can issue.
func storedAuthority(secret *corev1.Secret) *certcontroller.KeyPairArtifacts {
	certPEM, keyPEM := secret.Data[authorityCertKey], secret.Data[authorityKeyKey]
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	key, isRSA := pair.PrivateKey.(*rsa.PrivateKey)
	if err != nil || !isRSA || !pair.Leaf.IsCA {
		return nil
	}
	return &certcontroller.KeyPairArtifacts{Cert: pair.Leaf, Key: key, CertPEM: certPEM, KeyPEM: keyPEM}
}
