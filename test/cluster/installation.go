package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	admissionregistrationv1 "k8s.io/api/admissionregistration/v1"
	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// Installation stands in for a node: it runs the Deployment's pods as local processes, which a
// test can freeze or put behind a proxy, and routes the webhook's Service to those that are ready.
type Installation struct {
	*Cluster
	Namespace, Prefix string

	listener net.Listener
	mutex    sync.Mutex
	pods     []*Pod
}

// Expect prepares for an installation whose names start with prefix. Its webhooks must be
// given ServicePort, and then Route be called.
func (c *Cluster) Expect(ctx context.Context, namespace, prefix string) (*Installation, error) {
	i := &Installation{Cluster: c, Namespace: namespace, Prefix: prefix}
	var err error
	if i.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0"); err != nil {
		return nil, err
	}
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { i.serve(background) })
	c.OnStop(func() {
		i.KillPods()
		stop()
		_ = i.listener.Close()
		running.Wait()
	})
	return i, nil
}

// Install applies config/default, and starts no pod.
func (c *Cluster) Install(ctx context.Context) (*Installation, error) {
	i, err := c.Expect(ctx, "wayleave-system", "wayleave")
	if err != nil {
		return nil, err
	}
	if _, err := c.Kubectl(ctx, "", "apply", "--server-side", "-k", "config/default"); err != nil {
		return nil, err
	}
	if err := i.setWebhookPort(ctx, int32(i.ServicePort())); err != nil {
		return nil, err
	}
	return i, i.Route(ctx)
}

// RouteStraightTo has the API server connect to one pod from now on, as it does to a real Service's
// endpoint. Otherwise each request and its answer pass through this process.
func (i *Installation) RouteStraightTo(ctx context.Context, pod *Pod) error {
	address, err := netip.ParseAddrPort(pod.WebhookAddress)
	if err != nil {
		return err
	}
	return i.setWebhookPort(ctx, int32(address.Port()))
}

func (i *Installation) setWebhookPort(ctx context.Context, port int32) error {
	var (
		validating admissionregistrationv1.ValidatingWebhookConfiguration
		mutating   admissionregistrationv1.MutatingWebhookConfiguration
	)
	key := client.ObjectKey{Name: i.Prefix + "-webhook"}
	if err := errors.Join(i.Client.Get(ctx, key, &validating), i.Client.Get(ctx, key, &mutating)); err != nil {
		return err
	}
	for _, webhook := range validating.Webhooks {
		webhook.ClientConfig.Service.Port = &port
	}
	for _, webhook := range mutating.Webhooks {
		webhook.ClientConfig.Service.Port = &port
	}
	return errors.Join(i.Client.Update(ctx, &validating), i.Client.Update(ctx, &mutating))
}

// ServicePort returns the port on loopback that stands in for the webhook's Service.
func (i *Installation) ServicePort() int { return i.listener.Addr().(*net.TCPAddr).Port }

// Route points the webhook's Service at loopback, and waits for the CRDs to be served.
func (i *Installation) Route(ctx context.Context) error {
	service := &corev1.Service{}
	service.Namespace, service.Name = i.Namespace, i.Prefix+"-webhook"
	patch := `{"spec":{"type":"ExternalName","externalName":"127.0.0.1","clusterIP":"","clusterIPs":null}}`
	if err := i.Client.Patch(ctx, service, client.RawPatch(types.MergePatchType, []byte(patch))); err != nil {
		return err
	}
	return Eventually(ctx, func() error {
		_, err := i.Kubectl(ctx, "", "get", "links,pathreservations,reservationquotas,bandwidthclaims")
		return err
	})
}

// RemoveWebhook deletes the webhook's configurations, so that the API server bypasses it.
func (i *Installation) RemoveWebhook(ctx context.Context) error {
	if _, err := i.Kubectl(ctx, "", "delete", "mutatingwebhookconfiguration,validatingwebhookconfiguration", i.Prefix+"-webhook"); err != nil {
		return err
	}
	return Eventually(ctx, func() error { return i.probeWebhook(ctx) })
}

// RemoveMetadataLimit lets reservations be stored as they could be before there was a limit.
func (i *Installation) RemoveMetadataLimit(ctx context.Context) error {
	if _, err := i.Kubectl(ctx, "", "delete", "--ignore-not-found", "validatingadmissionpolicybinding", i.Prefix+"-metadata-limit"); err != nil {
		return err
	}
	return Eventually(ctx, func() error { return i.probeMetadataLimit(ctx) })
}

// probeMetadataLimit makes a dry run that the limit on metadata would refuse.
func (i *Installation) probeMetadataLimit(ctx context.Context) error {
	probe := Reservation("default", "probe", "1k", 1, "probe")
	probe.Annotations = map[string]string{"padding": strings.Repeat("x", 100_000)}
	return i.Client.Create(ctx, probe, client.DryRunAll)
}

// HoldLease keeps every pod a standby until the function that it returns is called.
func (i *Installation) HoldLease(ctx context.Context) (release func() error, err error) {
	lease := &coordinationv1.Lease{}
	lease.Namespace, lease.Name = i.Namespace, "wayleave-leader"
	if err := client.IgnoreNotFound(i.Client.Delete(ctx, lease)); err != nil {
		return nil, err
	}
	lease.Spec.HolderIdentity, lease.Spec.LeaseDurationSeconds = new("nobody"), new(int32(24*3600))
	return func() error { return i.Client.Delete(ctx, lease) }, i.Client.Create(ctx, lease)
}

// CertSecret returns the name of the certificate's Secret.
func (i *Installation) CertSecret() client.ObjectKey {
	return client.ObjectKey{Namespace: i.Namespace, Name: i.Prefix + "-webhook-cert"}
}

// Pods returns the pods that are running.
func (i *Installation) Pods() []*Pod {
	i.mutex.Lock()
	defer i.mutex.Unlock()
	i.pods = slices.DeleteFunc(i.pods, (*Pod).Exited)
	return slices.Clone(i.pods)
}

// KillPods ends every pod.
func (i *Installation) KillPods() {
	for _, pod := range i.Pods() {
		pod.Kill()
	}
}

func (i *Installation) serve(ctx context.Context) {
	for {
		connection, err := i.listener.Accept()
		if err != nil {
			return
		}
		go i.forward(ctx, connection)
	}
}

func (i *Installation) forward(ctx context.Context, connection net.Conn) {
	defer connection.Close()
	pod, backend := i.dialReady(ctx)
	if pod == nil {
		return
	}
	defer backend.Close()
	done := make(chan struct{}, 2)
	for _, ends := range [][2]net.Conn{{connection, backend}, {backend, connection}} {
		go func() {
			_, _ = io.Copy(ends[0], ends[1])
			done <- struct{}{}
		}()
	}
	select {
	case <-done:
	case <-pod.frozen: // a node would take it out of the Service
	}
}

// dialReady connects to a pod that is ready, or returns nil. It connects before it asks, since
// a pod here has no preStop hook to keep it listening in between.
func (i *Installation) dialReady(ctx context.Context) (*Pod, net.Conn) {
	pods := i.Pods()
	rand.Shuffle(len(pods), func(a, b int) { pods[a], pods[b] = pods[b], pods[a] })
	for _, pod := range pods {
		backend, err := new(net.Dialer).DialContext(ctx, "tcp", pod.WebhookAddress)
		if err != nil {
			continue
		}
		if pod.Ready(ctx) == nil {
			return pod, backend
		}
		_ = backend.Close()
	}
	return nil, nil
}

// WaitForWebhook returns once the API server gets answers from the webhook.
func (i *Installation) WaitForWebhook(ctx context.Context) error {
	return Eventually(ctx, func() error {
		switch err := i.probeWebhook(ctx); {
		case err == nil:
			return errors.New("the webhook is not consulted")
		case !strings.Contains(err.Error(), "already passed"):
			return fmt.Errorf("the webhook does not answer: %w", err)
		}
		return nil
	})
}

// probeWebhook makes a dry run that only the webhook would refuse.
func (i *Installation) probeWebhook(ctx context.Context) error {
	probe := Reservation("default", "probe", "1k", 1, "probe")
	probe.Spec.EndTime = At(time.Unix(1, 0))
	return i.Client.Create(ctx, probe, client.DryRunAll)
}
