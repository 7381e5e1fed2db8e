package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/convert"
)

// reporter keeps the agent's reports on its own pod, beside the work on the kernel. The controller
// sums them up in each Link's status.
type reporter struct {
	log     logr.Logger
	client  client.Client
	node    string
	pod     *corev1.Pod
	changed chan event.GenericEvent

	mutex sync.Mutex
	// reports is nil until the first update.
	reports convert.AgentReports
	lastErr string
	// writeErr is why the reports have not been written since failingSince.
	writeErr     error
	failingSince time.Time
}

func addReporter(mgr ctrl.Manager, options Options) (*reporter, error) {
	r := &reporter{
		log: mgr.GetLogger(), client: mgr.GetClient(), node: options.Node, changed: make(chan event.GenericEvent, 1),
		pod: &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: options.Namespace, Name: options.Pod}},
	}
	retry := workqueue.NewTypedItemExponentialFailureRateLimiter[ctrl.Request](roundEvery, auditEvery)
	return r, ctrl.NewControllerManagedBy(mgr).Named("reporter").WithOptions(controller.Options{RateLimiter: retry}).
		WatchesRawSource(source.Channel(r.changed, &handler.EnqueueRequestForObject{})).Complete(r)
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
	reports := make(convert.AgentReports, len(links))
	for _, link := range links {
		problem := problemOf(link)
		if err != nil && (problem == nil || problem.Reason == v1alpha1.ReasonApplying) {
			problem = plan.NewProblem(v1alpha1.ReasonKernelError, "%v", err)
		}
		report := v1alpha1.AgentReport{Node: r.node, ObservedGeneration: link.Generation, Reason: v1alpha1.ReasonInForce}
		if problem != nil {
			report.Reason, report.Message = problem.Reason, strings.ToValidUTF8(problem.Message[:min(len(problem.Message), convert.MostReportBytes)], "")
		}
		if reports[link.UID] = report; report != r.reports[link.UID] {
			r.log.Info("Applied", "link", link.Name, "generation", link.Generation, "result", report.Reason, "cause", report.Message)
		}
	}
	if r.reports == nil || !maps.Equal(reports, r.reports) {
		select {
		case r.changed <- event.GenericEvent{Object: r.pod}:
		default:
		}
	}
	r.reports = reports
}

func (r *reporter) Reconcile(ctx context.Context, _ ctrl.Request) (ctrl.Result, error) {
	r.mutex.Lock()
	reports, _ := json.Marshal(r.reports) // these types cannot fail to marshal
	r.mutex.Unlock()
	patch, _ := json.Marshal(map[string]metav1.ObjectMeta{"metadata": {Annotations: map[string]string{convert.ReportsAnnotation: string(reports)}}})
	err := r.client.Status().Patch(ctx, r.pod.DeepCopy(), client.RawPatch(types.MergePatchType, patch))
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.writeErr == nil {
		r.failingSince = time.Now()
	}
	r.writeErr = err
	return ctrl.Result{}, err
}

// stuck returns an error if the reports on the pod have been out of date for more than a moment.
func (r *reporter) stuck(now time.Time) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.writeErr == nil || now.Sub(r.failingSince) < 2*auditEvery {
		return nil
	}
	return fmt.Errorf("cannot write the reports: %w", r.writeErr)
}
