// Package certs issues, renews and serves the webhook's certificate.
package certs

import (
	"fmt"
	"net/http"
	"path"
	"time"

	"github.com/open-policy-agent/cert-controller/pkg/rotator"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	ctrl "sigs.k8s.io/controller-runtime"
)

// +kubebuilder:rbac:groups="",resources=secrets,verbs=get;list;watch;update,namespace=system,resourceNames=wayleave-webhook-cert,roleName=cert-secret
// +kubebuilder:rbac:groups=admissionregistration.k8s.io,resources=validatingwebhookconfigurations,verbs=get;list;watch;update,resourceNames=wayleave-webhook,roleName=cert-injector

// Rotation names the objects that a self-issued certificate involves.
type Rotation struct {
	// Secret stores the authority and the certificate. It must exist, and be mounted at Dir.
	Secret types.NamespacedName
	Dir    string
	// Service, in the Secret's namespace, is what the certificate is for.
	Service string
	// WebhookConfiguration is told to trust the authority.
	WebhookConfiguration string
}

// Rotate has every replica keep the certificate valid. The authority lasts ten years and
// the certificate one, so a renewal changes nothing that the API server has to trust.
func Rotate(mgr ctrl.Manager, r Rotation) error {
	const year = 365 * 24 * time.Hour
	host := fmt.Sprintf("%s.%s.svc", r.Service, r.Secret.Namespace)
	config := rest.CopyConfig(mgr.GetConfig())
	config.Wrap(func(next http.RoundTripper) http.RoundTripper {
		return byName{next, map[string]string{"secrets": r.Secret.Name, "validatingwebhookconfigurations": r.WebhookConfiguration}}
	})
	return rotator.AddRotator(withConfig{mgr, config}, &rotator.CertRotator{
		SecretKey:          r.Secret,
		CertDir:            r.Dir,
		CAName:             "wayleave-ca",
		CAOrganization:     "wayleave",
		DNSName:            "wayleave-webhook", // the common name, which may not be as long as a host's
		ExtraDNSNames:      []string{host},
		Webhooks:           []rotator.WebhookInfo{{Name: r.WebhookConfiguration, Type: rotator.Validating}},
		CaCertDuration:     10 * year,
		ServerCertDuration: year,
		IsReady:            make(chan struct{}),
		FieldOwner:         "wayleave-certs",
	})
}

type withConfig struct {
	ctrl.Manager
	config *rest.Config
}

func (m withConfig) GetConfig() *rest.Config { return m.config }

// byName narrows the rotator's lists and watches to the one object of each resource that
// it needs. RBAC can then name those objects, where it would otherwise have to grant every
// Secret in the namespace.
type byName struct {
	next  http.RoundTripper
	names map[string]string
}

func (t byName) RoundTrip(request *http.Request) (*http.Response, error) {
	if name, ok := t.names[path.Base(request.URL.Path)]; ok {
		request = request.Clone(request.Context())
		query := request.URL.Query()
		query.Set("fieldSelector", "metadata.name="+name)
		request.URL.RawQuery = query.Encode()
	}
	return t.next.RoundTrip(request)
}
