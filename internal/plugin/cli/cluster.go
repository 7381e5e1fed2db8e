package cli

import (
	"context"
	"errors"
	"fmt"
	"sort"
	"strings"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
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
	if err := errors.Join(v1alpha1.AddToScheme(scheme), corev1.AddToScheme(scheme), batchv1.AddToScheme(scheme), coordinationv1.AddToScheme(scheme)); err != nil {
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

// quotas returns none from a cluster whose release has no such kind.
func (c *cluster) quotas(ctx context.Context, options ...client.ListOption) ([]v1alpha1.ReservationQuota, error) {
	quotas, err := listAll(ctx, c, func(page *v1alpha1.ReservationQuotaList) []v1alpha1.ReservationQuota { return page.Items }, options...)
	if meta.IsNoMatchError(err) {
		return nil, nil
	}
	return quotas, err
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

// listWidest lists all namespaces or, if that is forbidden, one. It reports whether it was all.
func listWidest[Item any](
	ctx context.Context, list func(context.Context, ...client.ListOption) ([]Item, error), namespace string,
) (items []Item, all bool, err error) {
	if items, err = list(ctx); !apierrors.IsForbidden(err) {
		return items, true, err
	}
	items, err = list(ctx, client.InNamespace(namespace))
	return items, false, err
}

// snapshot reads as much of the cluster as the user may, for a request in some namespace, and says
// what it could not. It has no Links if the user may not list them.
func (c *cluster) snapshot(ctx context.Context, namespace string, ask ledger.Ask, policy engine.Policy) (s *forecast.Snapshot, unseen []string, err error) {
	s = &forecast.Snapshot{Now: ledger.InstantOf(time.Now()), Policy: policy, Tenant: quota.Tenant(namespace)}
	var all bool
	if s.Reservations, all, err = listWidest(ctx, c.reservations, namespace); err != nil && !apierrors.IsForbidden(err) {
		return nil, nil, err
	}
	if !all {
		unseen = append(unseen, "reservations in other namespaces, which you may not list")
	}
	if s.Quotas, _, err = listWidest(ctx, c.quotas, namespace); apierrors.IsForbidden(err) {
		unseen = append(unseen, "the namespace's quotas, which you may not list")
	} else if err != nil {
		return nil, nil, err
	}
	if s.Links, err = c.links(ctx); apierrors.IsForbidden(err) {
		unseen = append(unseen, hiddenLinks)
	} else if err != nil {
		return nil, nil, err
	}
	if !all {
		s.HideOthers(ask)
	}
	return s, unseen, nil
}

const hiddenLinks = "Links, which you may not list"

var errNeedsLinks = errors.New("a forecast needs permission to list Links; an administrator can give it with the ClusterRole wayleave-link-viewer")

// costCap returns the cap on the costs in a reservation's namespace, or zero. Only the webhook knows it, so this asks
// with dry runs, of which one is enough if there is no cap.
func (c *cluster) costCap(ctx context.Context, like *v1alpha1.PathReservation) ledger.Cost {
	capped := func(cost int) bool {
		probe := &v1alpha1.PathReservation{ObjectMeta: metav1.ObjectMeta{Namespace: like.Namespace, GenerateName: "explain-"}, Spec: like.Spec}
		// The webhook looks at the cap first, and then refuses this window at once.
		probe.Spec.Cost, probe.Spec.StartTime, probe.Spec.Duration, probe.Spec.EndTime = int64(cost), nil, nil, convert.Time(1)
		probe.Spec.Bandwidth = convert.Quantity(ledger.Kbps)
		err := c.Create(ctx, probe, client.DryRunAll)
		return err != nil && strings.Contains(err.Error(), "max-cost")
	}
	if !capped(int(ledger.MaxCost)) {
		return 0
	}
	return ledger.Cost(sort.Search(int(ledger.MaxCost), func(less int) bool { return capped(less + 1) }))
}
