package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const registry = "/registry/"

func (c *Cluster) withEtcd(use func(*clientv3.Client) error) error {
	etcd, err := clientv3.New(clientv3.Config{Endpoints: []string{c.EtcdURL()}, Logger: zap.NewNop()})
	if err != nil {
		return err
	}
	defer etcd.Close()
	return use(etcd)
}

// Revision returns etcd's present revision.
func (c *Cluster) Revision(ctx context.Context) (revision int64, err error) {
	err = c.withEtcd(func(etcd *clientv3.Client) error {
		response, err := etcd.Get(ctx, registry)
		if err == nil {
			revision = response.Header.Revision
		}
		return err
	})
	return revision, err
}

// Rewind returns every object to what it was at a revision just after Install. No pod may be
// running, and etcd must not be compacted. It writes to etcd itself, so no finalizer, webhook or
// terminating namespace is in its way, and the API server learns of it through its watches.
func (i *Installation) Rewind(ctx context.Context, revision int64) error {
	if err := i.withEtcd(func(etcd *clientv3.Client) error { return restore(ctx, etcd, revision) }); err != nil {
		return err
	}
	return Eventually(ctx, func() error { return i.rewound(ctx) })
}

func restore(ctx context.Context, etcd *clientv3.Client, revision int64) error {
	then, err := etcd.Get(ctx, registry, clientv3.WithPrefix(), clientv3.WithRev(revision))
	if err != nil {
		return err
	}
	now, err := etcd.Get(ctx, registry, clientv3.WithPrefix())
	if err != nil {
		return err
	}
	present := map[string]string{}
	for _, pair := range now.Kvs {
		present[string(pair.Key)] = string(pair.Value)
	}
	// Each change is a request of its own, because the API server expects one change for each revision.
	for _, pair := range then.Kvs {
		key, value := string(pair.Key), string(pair.Value)
		if present[key] != value {
			if _, err := etcd.Put(ctx, key, value); err != nil {
				return err
			}
		}
		delete(present, key)
	}
	for key := range present {
		if _, err := etcd.Delete(ctx, key); err != nil {
			return err
		}
	}
	return nil
}

// rewound checks that the API server's caches and its admission have caught up with etcd.
func (i *Installation) rewound(ctx context.Context) error {
	for _, kind := range []string{v1alpha1.LinkKind, v1alpha1.PathReservationKind, v1alpha1.ReservationQuotaKind} {
		var cached metav1.PartialObjectMetadataList
		cached.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(kind + "List"))
		if err := i.Client.List(ctx, &cached, &client.ListOptions{Raw: &metav1.ListOptions{ResourceVersion: "0"}}); err != nil || len(cached.Items) > 0 {
			return errors.Join(fmt.Errorf("%d of the kind %s are left", len(cached.Items), kind), err)
		}
	}
	for want, err := range map[string]error{"failed calling webhook": i.probeWebhook(ctx), "may take": i.probeMetadataLimit(ctx)} {
		if err == nil || !strings.Contains(err.Error(), want) {
			return errors.Join(fmt.Errorf("want a refusal that says %q", want), err)
		}
	}
	return nil
}
