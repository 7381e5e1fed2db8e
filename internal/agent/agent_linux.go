package agent

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/metrics"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/kernel"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/verify"
	"wayleave.dev/wayleave/internal/allocation/stream"
	"wayleave.dev/wayleave/internal/convert"
)

// auditEvery is how often the kernel is read back, which finds a new interface or a flushed table.
const auditEvery = 2 * time.Second

// Options says where an agent runs.
type Options struct {
	Node string
	// Namespace is that of the agent's Pod, and the controller's.
	Namespace, Pod string
	// DaemonSet, if it is named, is the one whose end has the agent clean up as it stops.
	DaemonSet string
}

// Agent keeps a node's kernel as the objects want it.
type Agent struct {
	Options
	mgr       ctrl.Manager
	clock     clock.WithTicker
	reporter  *reporter
	allocator *stream.Client

	nodes        store[*corev1.Node]
	links        store[*v1alpha1.Link]
	reservations store[*v1alpha1.PathReservation]
	// The pods belong to the goroutine that applies plans.
	ownPods, otherPods *podWatch
	changed            signal
	// shaped holds the Links that select the node. It is nil until the first plan.
	shaped  atomic.Pointer[sets.Set[v1alpha1.LinkName]]
	applied atomic.Bool
	// daemonSet is the last version that the watch delivered.
	daemonSet atomic.Pointer[appsv1.DaemonSet]

	mutex    sync.Mutex
	kernel   kernel.Kernel
	plan     plan.Plan
	gauges   map[v1alpha1.InterfaceName]*gauge
	verifier verify.Verifier
	share    share
}

// Setup adds an agent to a manager whose cache uses CacheOptions.
func Setup(ctx context.Context, mgr ctrl.Manager, options Options) (*Agent, error) {
	a := &Agent{Options: options, mgr: mgr, clock: clock.RealClock{}, changed: make(signal, 1)}
	var err error
	if a.reporter, err = addReporter(mgr, options); err != nil {
		return nil, err
	}
	if a.allocator, err = stream.NewClient(mgr.GetConfig(), stream.ClientOptions{Namespace: options.Namespace}); err != nil {
		return nil, err
	}
	objects := mgr.GetCache()
	return a, errors.Join(
		a.nodes.watch(ctx, objects, a.changed, &corev1.Node{}, func(old, node *corev1.Node) bool { return !reflect.DeepEqual(old.Labels, node.Labels) }),
		a.links.watch(ctx, objects, a.changed, &v1alpha1.Link{}, func(old, link *v1alpha1.Link) bool {
			return (old.UID != link.UID || old.Generation != link.Generation) && (old.Spec.Shaping != nil || link.Spec.Shaping != nil)
		}),
		a.reservations.watch(ctx, objects, a.changed, &v1alpha1.PathReservation{}, func(old, r *v1alpha1.PathReservation) bool {
			return (a.crosses(old) || a.crosses(r)) && (!reflect.DeepEqual(old.Status, r.Status) || !reflect.DeepEqual(old.Labels, r.Labels))
		}),
		a.watchDaemonSet(ctx), metrics.Registry.Register(newMeter(a)), mgr.AddReadyzCheck("agent", a.ready), mgr.Add(a), mgr.Add(a.allocator),
	)
}

func (a *Agent) crosses(r *v1alpha1.PathReservation) bool {
	shaped := a.shaped.Load()
	return r.Status.Grant != nil && (shaped == nil || slices.ContainsFunc(convert.HeldLinks(r.Status.Grant), shaped.Has))
}

// Start implements manager.Runnable. The manager calls it once the cache is whole, so the rules
// that an earlier agent left are never replaced from a part of the objects.
func (a *Agent) Start(ctx context.Context) (err error) {
	if a.ownPods, err = a.watchPods(ctx, fields.OneTermEqualSelector(nodeField, a.Node)); err != nil {
		return err
	}
	findings := make(chan kernel.Finding)
	go a.audit(ctx, findings)
	go a.runRounds(ctx)
	for found := (*kernel.Finding)(nil); ctx.Err() == nil; {
		if err := a.apply(ctx, found); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-a.changed:
			found = nil
		case finding := <-findings:
			found = &finding
		}
	}
	return nil
}

// audit inspects the kernel now and then, without holding up changes.
func (a *Agent) audit(ctx context.Context, findings chan<- kernel.Finding) {
	ticker := a.clock.NewTicker(auditEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C():
		}
		a.mutex.Lock()
		inspect := a.kernel.Inspection()
		a.mutex.Unlock()
		select {
		case <-ctx.Done():
		case findings <- inspect():
		}
	}
}

// apply puts the objects in force. With a finding, it also repairs the kernel and verifies the counters.
func (a *Agent) apply(ctx context.Context, found *kernel.Finding) error {
	nodes := a.nodes.list(nil)
	if len(nodes) == 0 {
		return nil // a Node that is being registered again still has its traffic
	}
	objects := plan.Objects{Now: a.clock.Now(), Node: a.Node, Network: &a.kernel}
	objects.Links = a.links.list(func(link *v1alpha1.Link) bool { return convert.Selects(link, nodes[0].Labels) })
	shaped := sets.New[v1alpha1.LinkName]()
	for _, link := range objects.Links {
		shaped.Insert(v1alpha1.LinkName(link.Name))
	}
	pods, ok, err := a.labelledPods(ctx, slices.ContainsFunc(objects.Links, func(link *v1alpha1.Link) bool { return !convert.Shared(link) }))
	if !ok {
		return err
	}
	if a.shaped.Store(&shaped); len(shaped) > 0 {
		objects.Reservations, objects.Pods = a.reservations.list(a.crosses), pods
	}

	a.mutex.Lock()
	defer a.mutex.Unlock()
	if found != nil {
		a.kernel.Invalidate(*found)
	}
	a.plan = plan.Make(objects, a.plan)
	problems, err := a.kernel.Apply(a.plan.Allocated(a.share.answer, a.hasHeadStart))
	if a.verifier.Track(objects.Links, a.Node, objects.Now); found != nil {
		a.verify(objects.Links, *found)
	}
	a.reporter.update(objects.Links, err, func(link *v1alpha1.Link) *plan.Problem {
		name := v1alpha1.LinkName(link.Name)
		return cmp.Or(problems[a.plan.InterfaceOf(name)], a.plan.Problems[name], a.verifier.Problem(link, objects.Now), a.allocationProblem(link))
	})
	a.applied.Store(true)
	return nil
}

// verify holds the counters against the plan that is in force, for some Links.
func (a *Agent) verify(links []*v1alpha1.Link, found kernel.Finding) {
	byName := make(map[v1alpha1.LinkName]*v1alpha1.Link, len(links))
	for _, link := range links {
		byName[v1alpha1.LinkName(link.Name)] = link
	}
	for _, i := range a.plan.Interfaces {
		classes := a.sample(i.Name).Classes
		for l := range i.Links {
			if reading, ok := a.kernel.Reading(found, &i, &i.Links[l], classes); ok {
				a.verifier.Observe(byName[i.Links[l].Name], reading, a.clock.Now())
			}
		}
	}
}

// HasApplied reports whether the agent has put any plan in force.
func (a *Agent) HasApplied() bool { return a.applied.Load() }

// ready is what lets the controller believe the agent's reports, so it fails while the agent
// could not hear of a change, or report one.
func (a *Agent) ready(request *http.Request) error {
	if !a.applied.Load() {
		return errors.New("nothing is applied yet; the Node " + a.Node + " must exist")
	}
	if err := a.reporter.stuck(a.clock.Now()); err != nil {
		return err
	}
	return a.mgr.GetAPIReader().List(request.Context(), &v1alpha1.LinkList{}, client.MatchingFields{"metadata.name": "-"})
}
