package wayleavetest

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"sync"

	corev1 "k8s.io/api/core/v1"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/api/resource"
	"sigs.k8s.io/kustomize/kyaml/filesys"
	"sigs.k8s.io/yaml"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/config"
)

// manifests is an installation, sorted by how envtest installs it.
type manifests struct {
	crds     []*apiextensionsv1.CustomResourceDefinition
	webhooks envtest.WebhookInstallOptions
	others   []*unstructured.Unstructured
}

// kustomizing guards kustomize, which keeps its OpenAPI schema in global variables.
var kustomizing sync.Mutex

// render builds what `kubectl apply -k` would install from config/default or config/shaping.
func render(shaping bool) (*manifests, error) {
	files := filesys.MakeFsInMemory()
	if err := fs.WalkDir(config.Manifests, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := config.Manifests.ReadFile(path)
		if err != nil {
			return err
		}
		return files.WriteFile("/"+path, text)
	}); err != nil {
		return nil, err
	}
	folder := "/default"
	if shaping {
		folder = "/shaping"
	}

	kustomizing.Lock()
	defer kustomizing.Unlock()
	// This order puts the namespace before its contents.
	options := krusty.MakeDefaultOptions()
	options.Reorder = krusty.ReorderOptionLegacy
	rendered, err := krusty.MakeKustomizer(options).Run(files, folder)
	if err != nil {
		return nil, err
	}
	m := &manifests{}
	for _, r := range rendered.Resources() {
		switch r.GetKind() {
		case "CustomResourceDefinition":
			err = appendDecoded(&m.crds, r)
		case "MutatingWebhookConfiguration":
			err = appendDecoded(&m.webhooks.MutatingWebhooks, r)
		case "ValidatingWebhookConfiguration":
			err = appendDecoded(&m.webhooks.ValidatingWebhooks, r)
		default:
			err = appendDecoded(&m.others, r)
		}
		if err != nil {
			return nil, err
		}
	}
	return m, nil
}

func appendDecoded[T any](objects *[]*T, r *resource.Resource) error {
	text, err := r.AsYAML()
	if err != nil {
		return err
	}
	object := new(T)
	*objects = append(*objects, object)
	return yaml.Unmarshal(text, object)
}

// install creates everything but the webhook configurations. The Deployment gets no pods, since
// envtest has no controller manager.
func (e *Environment) install(ctx context.Context, m *manifests) error {
	for _, object := range m.others {
		if err := e.Client.Create(ctx, object); err != nil {
			return fmt.Errorf("creating the %s %s: %w", object.GetKind(), object.GetName(), err)
		}
	}
	if _, err := envtest.InstallCRDs(e.Config, envtest.CRDInstallOptions{CRDs: m.crds, MaxTime: timeout}); err != nil {
		return fmt.Errorf("installing the CRDs: %w", err)
	}
	return nil
}

func (e *Environment) createQuotas(ctx context.Context, quotas []*v1alpha1.ReservationQuota) error {
	for _, quota := range quotas {
		quota = quota.DeepCopy()
		quota.Namespace = cmp.Or(quota.Namespace, metav1.NamespaceDefault)
		namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: quota.Namespace}}
		if err := client.IgnoreAlreadyExists(e.Client.Create(ctx, namespace)); err != nil {
			return fmt.Errorf("creating the namespace %s: %w", namespace.Name, err)
		}
		if err := e.Client.Create(ctx, quota); err != nil {
			return fmt.Errorf("creating the quota %s: %w", client.ObjectKeyFromObject(quota), err)
		}
	}
	return nil
}
