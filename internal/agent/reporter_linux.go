package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"
	"sync"

	"github.com/go-logr/logr"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/watcher"
)

// mostMessageBytes is the schema's limit.
const mostMessageBytes = 1024

// reporter keeps the node's entry in each Link's status.agents, beside the work on the kernel.
// The controller sums those up, and removes them.
type reporter struct {
	log    logr.Logger
	client client.Client
	node   string

	mutex   sync.Mutex
	reports map[types.UID]v1alpha1.AgentReport
	lastErr string
	enqueue func(link string)
}

func addReporter(mgr ctrl.Manager, node string) (*reporter, error) {
	r := &reporter{log: mgr.GetLogger(), client: mgr.GetClient(), node: node, enqueue: func(string) {}}
	changes := source.Func(func(_ context.Context, queue workqueue.TypedRateLimitingInterface[ctrl.Request]) error {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		r.enqueue = func(link string) { queue.Add(ctrl.Request{NamespacedName: client.ObjectKey{Name: link}}) }
		return nil
	})
	return r, ctrl.NewControllerManagedBy(mgr).Named("reporter").For(&v1alpha1.Link{}).WatchesRawSource(changes).Complete(r)
}

// update takes in the result of applying some Links. An error counts against all of them.
func (r *reporter) update(links []*v1alpha1.Link, err error, problemOf func(*v1alpha1.Link) *plan.Problem) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if text := fmt.Sprint(err); text != r.lastErr {
		if r.lastErr = text; err != nil {
			r.log.Error(err, "Cannot apply the plan")
		}
	}
	reports := make(map[types.UID]v1alpha1.AgentReport, len(links))
	for _, link := range links {
		problem := problemOf(link)
		if problem == nil && err != nil {
			problem = plan.NewProblem(v1alpha1.ReasonKernelError, "%v", err)
		}
		report := v1alpha1.AgentReport{Node: r.node, ObservedGeneration: link.Generation, Reason: v1alpha1.ReasonInForce}
		if problem != nil {
			report.Reason, report.Message = problem.Reason, strings.ToValidUTF8(problem.Message[:min(len(problem.Message), mostMessageBytes)], "")
		}
		if reports[link.UID] = report; report != r.reports[link.UID] {
			r.log.Info("Applied", "link", link.Name, "generation", link.Generation, "result", report.Reason, "cause", report.Message)
			r.enqueue(link.Name)
		}
	}
	r.reports = reports
}

func (r *reporter) Reconcile(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
	var link v1alpha1.Link
	if err := r.client.Get(ctx, request.NamespacedName, &link); err != nil {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	r.mutex.Lock()
	report, selected := r.reports[link.UID]
	r.mutex.Unlock()
	if !selected || report.ObservedGeneration != link.Generation || slices.Contains(link.Status.Agents, report) {
		return ctrl.Result{}, nil
	}

	// The version keeps a report off a Link that has been recreated.
	target := &v1alpha1.Link{ObjectMeta: metav1.ObjectMeta{Name: link.Name, ResourceVersion: link.ResourceVersion}}
	body, _ := json.Marshal(struct {
		metav1.TypeMeta
		Metadata metav1.ObjectMeta                 `json:"metadata"`
		Status   map[string][]v1alpha1.AgentReport `json:"status"`
	}{
		metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.LinkKind},
		target.ObjectMeta, map[string][]v1alpha1.AgentReport{"agents": {report}},
	})
	// A node's name may be too long for a field manager's.
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(r.node))
	owner := client.FieldOwner(fmt.Sprintf("wayleave-agent-%x", hash.Sum64()))
	err := r.client.Status().Patch(ctx, target, client.RawPatch(types.ApplyPatchType, body), owner, client.ForceOwnership)
	return ctrl.Result{}, watcher.IgnoreStale(err)
}
