package stream

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	coordinationclient "k8s.io/client-go/kubernetes/typed/coordination/v1"
	toolscache "k8s.io/client-go/tools/cache"
)

// LeaseName is that of the Lease, in the controller's namespace, in which the leader publishes its endpoint.
const LeaseName = "wayleave-allocator"

const (
	addressAnnotation = "wayleave.dev/address"
	keyAnnotation     = "wayleave.dev/public-key"
)

// endpoint is where an allocator listens, and the public key by which it is known. Each process
// makes its own key and never stores it, so there is nothing to issue, renew or keep secret.
type endpoint struct{ address, key string }

func endpointOf(lease *coordinationv1.Lease) endpoint {
	return endpoint{lease.Annotations[addressAnnotation], lease.Annotations[keyAnnotation]}
}

func keyOf(certificate *x509.Certificate) string {
	return base64.StdEncoding.EncodeToString(certificate.RawSubjectPublicKeyInfo)
}

// newCertificate returns a certificate that serves only to carry a new key.
func newCertificate() (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{NotBefore: time.Now(), NotAfter: time.Now().AddDate(10, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}, err
}

// tlsConfig trusts the endpoint's key and no other.
func (e endpoint) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		// This skips the chain, the name and the dates. The server must still prove that it holds the key.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if keyOf(state.PeerCertificates[0]) != e.key {
				return errors.New("the server's key is not the one in the Lease " + LeaseName)
			}
			return nil
		},
	}
}

// publish writes the endpoint to the Lease, unless it is there.
func (e endpoint) publish(ctx context.Context, leases coordinationclient.LeaseInterface) error {
	lease, err := leases.Get(ctx, LeaseName, metav1.GetOptions{})
	missing := apierrors.IsNotFound(err)
	if missing {
		lease = &coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Name: LeaseName}}
	} else if err != nil || endpointOf(lease) == e {
		return err
	}
	metav1.SetMetaDataAnnotation(&lease.ObjectMeta, addressAnnotation, e.address)
	metav1.SetMetaDataAnnotation(&lease.ObjectMeta, keyAnnotation, e.key)
	if missing {
		_, err = leases.Create(ctx, lease, metav1.CreateOptions{})
	} else {
		_, err = leases.Update(ctx, lease, metav1.UpdateOptions{})
	}
	return err
}

// watchEndpoint calls found with each version of the Lease, until the context ends.
func watchEndpoint(ctx context.Context, leases coordinationclient.LeaseInterface, found func(endpoint)) {
	named := fields.OneTermEqualSelector("metadata.name", LeaseName).String()
	note := func(lease any) { found(endpointOf(lease.(*coordinationv1.Lease))) }
	_, informer := toolscache.NewInformerWithOptions(toolscache.InformerOptions{
		ListerWatcher: &toolscache.ListWatch{
			ListWithContextFunc: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
				options.FieldSelector = named
				return leases.List(ctx, options)
			},
			WatchFuncWithContext: func(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
				options.FieldSelector = named
				return leases.Watch(ctx, options)
			},
		},
		ObjectType: &coordinationv1.Lease{},
		Handler:    toolscache.ResourceEventHandlerFuncs{AddFunc: note, UpdateFunc: func(_, lease any) { note(lease) }},
	})
	informer.RunWithContext(ctx)
}
