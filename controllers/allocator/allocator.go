// Package allocator runs package allocation in the leader, between the caches and the agents' streams.
// It also measures the traffic of every shaped link, from the same reports.
// It shares nothing with the decision loop, and its only write publishes its address.
package allocator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/cache"

	"wayleave.dev/wayleave/controllers/internal/board"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/allocation/stream"
	"wayleave.dev/wayleave/internal/labelled"
)

// +kubebuilder:rbac:groups=authentication.k8s.io,resources=tokenreviews,verbs=create
// +kubebuilder:rbac:groups=coordination.k8s.io,resources=leases,verbs=create,namespace=system
// +kubebuilder:rbac:groups=coordination.k8s.io,resources=leases,verbs=get;update,namespace=system,resourceNames=wayleave-allocator

// shortestRound is the least time between rounds, so that urgent reports share one.
const shortestRound = 25 * time.Millisecond

// Options configures the allocator.
type Options struct {
	// Address is where it listens, and what it tells the agents to connect to. If it is empty, there is no allocator.
	Address string
	// AgentAccount is the name of the agents' service account, in the controller's namespace.
	AgentAccount string
}

type allocator struct {
	objects *objects
	server  *stream.Server
	clock   clock.WithTicker
	urgent  chan struct{}
	traffic *board.Traffic

	mutex sync.Mutex
	core  *allocation.Allocator
	meter allocation.Meter
	view  view
	// rounded is when the last round began. It is zero on a standby.
	rounded time.Time
}

// Setup adds the allocator to a manager. The nodes come from a cache that keeps their labels.
func Setup(
	ctx context.Context, mgr ctrl.Manager, nodes cache.Cache, pods *labelled.Pods, traffic *board.Traffic, namespace string, options Options, metrics prometheus.Registerer,
) error {
	if options.Address == "" {
		return nil
	}
	// A standby listens too, so that a port which is taken fails a rollout and not a takeover.
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", options.Address)
	if err != nil {
		return fmt.Errorf("serving the allocator: %w", err)
	}
	a := &allocator{
		objects: &objects{cache: mgr.GetCache(), nodes: nodes, pods: pods}, clock: clock.RealClock{}, urgent: make(chan struct{}, 1), traffic: traffic, core: allocation.New(),
	}
	a.server, err = stream.NewServer(mgr.GetConfig(), stream.ServerOptions{
		Listener: listener, Agent: types.NamespacedName{Namespace: namespace, Name: options.AgentAccount}, Report: a.report,
	})
	if err = errors.Join(err, metrics.Register(collector{a}), mgr.Add(a)); err != nil {
		listener.Close()
	}
	return err
}

// Start implements manager.Runnable. The manager calls it only in the leader.
func (a *allocator) Start(ctx context.Context) error {
	ctx = ctrl.LoggerInto(ctx, ctrl.LoggerFrom(ctx).WithName("allocator"))
	a.round() // from now on, a leader that gets no further shows in the metrics
	err := a.objects.watch(ctx)
	if err == nil {
		err = a.refresh(ctx)
	}
	if err == nil {
		group, ctx := errgroup.WithContext(ctx)
		group.Go(func() error { return a.server.Start(ctx) })
		group.Go(func() error { return a.follow(ctx) })
		group.Go(func() error { a.run(ctx); return nil })
		group.Go(func() error { a.measure(ctx); return nil })
		err = group.Wait()
	}
	if ctx.Err() != nil {
		return nil //nolint:nilerr // whatever was under way was cancelled
	}
	return err
}

// follow keeps the links up to date, apart from the rounds, which a large cache would otherwise delay.
func (a *allocator) follow(ctx context.Context) error {
	ticker := a.clock.NewTicker(allocation.Round)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C():
		}
		if a.objects.changed.Swap(false) {
			if err := a.refresh(ctx); err != nil {
				return err
			}
		}
	}
}

func (a *allocator) refresh(ctx context.Context) error {
	v, err := a.objects.view(ctx, a.clock.Now())
	if err != nil {
		return fmt.Errorf("reading the shaped links: %w", err)
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.view = v
	a.core.SetLinks(a.clock.Now(), v.shared)
	return nil
}

func (a *allocator) run(ctx context.Context) {
	ticker := a.clock.NewTicker(allocation.Round)
	defer ticker.Stop()
	for pace := rate.NewLimiter(rate.Every(shortestRound), 1); pace.Wait(ctx) == nil; {
		for node, answer := range a.round() {
			a.server.Answer(node, answer)
		}
		select {
		case <-ctx.Done():
		case <-ticker.C():
		case <-a.urgent:
		}
	}
}

func (a *allocator) round() map[allocation.NodeName]allocation.Answer {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.rounded = a.clock.Now()
	return a.core.Round(a.rounded)
}

func (a *allocator) report(from allocation.NodeName, report allocation.Report) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.meter.Report(a.clock.Now(), from, report)
	if a.core.Report(a.clock.Now(), from, report) {
		select {
		case a.urgent <- struct{}{}:
		default:
		}
	}
}
