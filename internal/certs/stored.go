package certs

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"sync"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/types"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/cluster"

	"wayleave.dev/wayleave/internal/watcher"
)

// +kubebuilder:rbac:groups="",resources=secrets,verbs=get;list;watch,namespace=system,resourceNames=wayleave-webhook-tls,roleName=cert-reader

// The Secret's keys for the authority.
const (
	authorityCertKey = "ca.crt"
	authorityKeyKey  = "ca.key"
)

// mostBridges is how many replacements of the authority a client may be behind.
const mostBridges = 3

// Stored serves the certificate in a Secret. It watches that through the API, since a kubelet
// takes a minute or more to refresh a mount.
type Stored struct {
	secret   types.NamespacedName
	rotation *Rotation

	mutex              sync.Mutex
	serving, authority *tls.Certificate
	// bridges holds each recent authority as signed by the one before it, newest first. With
	// them in the chain, the API server accepts the certificate whichever of those it trusts.
	bridges [][]byte
}

// NewStored returns a Source that reads a Secret. With a rotation, it also fills the Secret.
func NewStored(secret types.NamespacedName, rotation *Rotation) *Stored {
	return &Stored{secret: secret, rotation: rotation}
}

// Setup implements Source.
func (s *Stored) Setup(mgr ctrl.Manager) error {
	// Watching by name lets RBAC name the objects, and grant no other Secret.
	named := func(name string) fields.Selector { return fields.OneTermEqualSelector("metadata.name", name) }
	watched := map[client.Object]cache.ByObject{
		&corev1.Secret{}: {Namespaces: map[string]cache.Config{s.secret.Namespace: {FieldSelector: named(s.secret.Name)}}},
	}
	if s.rotation != nil {
		for _, configuration := range configurations() {
			watched[configuration] = cache.ByObject{Field: named(s.rotation.WebhookConfiguration)}
		}
	}
	objects, err := cluster.New(mgr.GetConfig(), func(o *cluster.Options) { o.HTTPClient, o.Cache.ByObject = mgr.GetHTTPClient(), watched })
	if err != nil {
		return err
	}
	secrets, err := objects.GetCache().GetInformer(context.Background(), &corev1.Secret{})
	if err != nil {
		return err
	}
	log := mgr.GetLogger().WithName("certs").WithValues("secret", s.secret)
	if _, err := secrets.AddEventHandler(watcher.Handler[*corev1.Secret]{
		Stored:  func(secret *corev1.Secret) { s.load(log, secret) },
		Deleted: func(*corev1.Secret) { log.Info("The Secret is gone, so the certificate cannot be renewed") },
	}); err != nil {
		return err
	}
	if err := mgr.Add(objects); err != nil {
		return err
	}
	if s.rotation != nil {
		if err := addRotator(mgr, objects, s.secret, *s.rotation); err != nil {
			return err
		}
	}
	return addReadiness(mgr, s)
}

// load serves a Secret's certificate. If that is unusable, the last one stays.
func (s *Stored) load(log logr.Logger, secret *corev1.Secret) {
	if len(secret.Data) == 0 {
		return
	}
	serving, err := tls.X509KeyPair(secret.Data[corev1.TLSCertKey], secret.Data[corev1.TLSPrivateKeyKey])
	if err != nil {
		log.Error(err, "Cannot use the Secret's certificate")
		return
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if authority, err := tls.X509KeyPair(secret.Data[authorityCertKey], secret.Data[authorityKeyKey]); err == nil {
		if err := s.bridgeTo(&authority); err != nil {
			log.Error(err, "Cannot sign the new authority with the old one")
		}
	}
	serving.Certificate = append(serving.Certificate, s.bridges...)
	s.serving = &serving
}

func (s *Stored) bridgeTo(authority *tls.Certificate) error {
	previous := s.authority
	if s.authority = authority; previous == nil || previous.Leaf.Equal(authority.Leaf) {
		return nil
	}
	template := *authority.Leaf
	template.SignatureAlgorithm = x509.UnknownSignatureAlgorithm // whichever suits the signer
	bridge, err := x509.CreateCertificate(rand.Reader, &template, previous.Leaf, template.PublicKey, previous.PrivateKey)
	if err == nil {
		s.bridges = append([][]byte{bridge}, s.bridges[:min(len(s.bridges), mostBridges-1)]...)
	}
	return err
}

// Certificate implements Source.
func (s *Stored) Certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.serving == nil {
		return nil, fmt.Errorf("the Secret %s is missing, or holds no certificate yet", s.secret)
	}
	return s.serving, nil
}
