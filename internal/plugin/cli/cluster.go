package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/forecast"
)

const listPageSize = 1000

// cluster is a connection, as the user's kubeconfig and flags describe it.
type cluster struct {
	client.Client
	namespace string
}

func (a *app) connect() (*cluster, error) {
	config, err := a.kube.ToRESTConfig()
	if err != nil {
		return nil, err
	}
	config.WarningHandler = rest.NewWarningWriter(a.ErrOut, rest.WarningWriterOptions{Deduplicate: true})
	config.QPS = -1
	namespace, _, err := a.kube.ToRawKubeConfigLoader().Namespace()
	if err != nil {
		return nil, err
	}
	scheme := runtime.NewScheme()
	if err := errors.Join(v1alpha1.AddToScheme(scheme), corev1.AddToScheme(scheme), coordinationv1.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	c, err := client.New(config, client.Options{Scheme: scheme})
	if err != nil {
		return nil, err
	}
	_, err = c.RESTMapper().RESTMapping(schema.GroupKind{Group: v1alpha1.GroupVersion.Group, Kind: v1alpha1.LinkKind}, v1alpha1.GroupVersion.Version)
	if meta.IsNoMatchError(err) {
		err = fmt.Errorf("the cluster at %s does not have Wayleave installed", config.Host)
	}
	return &cluster{c, namespace}, err
}

func (c *cluster) links(ctx context.Context) ([]v1alpha1.Link, error) {
	return listAll(ctx, c, func(page *v1alpha1.LinkList) []v1alpha1.Link { return page.Items })
}

func (c *cluster) reservations(ctx context.Context, options ...client.ListOption) ([]v1alpha1.PathReservation, error) {
	return listAll(ctx, c, func(page *v1alpha1.PathReservationList) []v1alpha1.PathReservation { return page.Items }, options...)
}

// scope selects the current namespace, or all of them.
func (c *cluster) scope(allNamespaces bool) client.ListOption {
	if allNamespaces {
		return client.InNamespace("")
	}
	return client.InNamespace(c.namespace)
}

func listAll[Item, Page any, Pointer interface {
	*Page
	client.ObjectList
}](ctx context.Context, c client.Reader, items func(Pointer) []Item, options ...client.ListOption) ([]Item, error) {
	var all []Item
	for next := ""; ; {
		page := Pointer(new(Page))
		if err := c.List(ctx, page, append(options, client.Limit(listPageSize), client.Continue(next))...); err != nil {
			return nil, err
		}
		all = append(all, items(page)...)
		if next = page.GetContinue(); next == "" {
			return all, nil
		}
	}
}

// snapshot reads as much of the cluster as the user may, and says what it could not. The
// snapshot is nil if the user may not list Links.
func (c *cluster) snapshot(ctx context.Context, policy engine.Policy) (s *forecast.Snapshot, unseen []string, err error) {
	const noReservations = "reservations in other namespaces, which you may not list"
	s = &forecast.Snapshot{Now: ledger.InstantOf(time.Now()), Policy: policy}
	if s.Reservations, err = c.reservations(ctx); apierrors.IsForbidden(err) {
		s.LinksOnly, unseen = true, []string{noReservations}
	} else if err != nil {
		return nil, nil, err
	}
	if s.Links, err = c.links(ctx); apierrors.IsForbidden(err) {
		return nil, append(unseen, "Links, which you may not list"), nil
	}
	return s, unseen, err
}
