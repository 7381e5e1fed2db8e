package linkstatus

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"regexp"
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/cluster"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
)

// +kubebuilder:rbac:groups="",resources=nodes;pods,verbs=list;watch,roleName=shaping

var nodeKind = corev1.SchemeGroupVersion.WithKind("Node")

// Fleet knows the nodes' labels, and what their agents report. It reads the readiness of the agents'
// pods too, so that the agents need no heartbeat.
type Fleet struct{ cache cache.Cache }

// NewFleet makes a manager watch the nodes, and the agents in a namespace.
func NewFleet(mgr ctrl.Manager, namespace string) (*Fleet, error) {
	objects, err := cluster.New(mgr.GetConfig(), func(o *cluster.Options) {
		o.HTTPClient, o.Cache.DefaultTransform = mgr.GetHTTPClient(), cache.TransformStripManagedFields()
		o.Cache.ByObject = map[client.Object]cache.ByObject{&corev1.Pod{}: {Namespaces: map[string]cache.Config{
			namespace: {LabelSelector: labels.SelectorFromSet(labels.Set{"app.kubernetes.io/name": "wayleave-agent"})},
		}}}
	})
	if err != nil {
		return nil, err
	}
	return &Fleet{objects.GetCache()}, mgr.Add(objects)
}

// Cache returns the cache that holds the nodes' metadata.
func (f *Fleet) Cache() cache.Cache { return f.cache }

// notify makes a controller reconcile every Link with shaping whenever the fleet changes.
func (f *Fleet) notify(controller *builder.Builder, links client.Reader) {
	shaped := handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, _ client.Object) (requests []ctrl.Request) {
		var list v1alpha1.LinkList
		if err := links.List(ctx, &list, client.UnsafeDisableDeepCopy); err != nil {
			ctrl.LoggerFrom(ctx).Error(err, "Cannot list the Links")
		}
		for i := range list.Items {
			if link := &list.Items[i]; link.Spec.Shaping != nil {
				requests = append(requests, ctrl.Request{NamespacedName: client.ObjectKeyFromObject(link)})
			}
		}
		return requests
	})
	node := &metav1.PartialObjectMetadata{}
	node.SetGroupVersionKind(nodeKind)
	controller.WatchesRawSource(source.Kind[client.Object](f.cache, node, shaped, predicate.LabelChangedPredicate{})).
		WatchesRawSource(source.Kind[client.Object](f.cache, &corev1.Pod{}, shaped))
}

// selected returns the nodes that a Link selects, in order of name.
func (f *Fleet) selected(ctx context.Context, link *v1alpha1.Link) (selected []selectedNode, err error) {
	if f == nil || link.Spec.Shaping == nil {
		return nil, nil
	}
	var (
		nodes  metav1.PartialObjectMetadataList
		agents corev1.PodList
	)
	nodes.SetGroupVersionKind(nodeKind.GroupVersion().WithKind("NodeList"))
	if err := errors.Join(f.cache.List(ctx, &nodes, client.UnsafeDisableDeepCopy), f.cache.List(ctx, &agents, client.UnsafeDisableDeepCopy)); err != nil {
		return nil, err
	}
	byNode := map[string]selectedNode{}
	for i := range agents.Items {
		if pod := &agents.Items[i]; pod.DeletionTimestamp == nil && !byNode[pod.Spec.NodeName].agentReady {
			byNode[pod.Spec.NodeName] = selectedNode{agentReady: isReady(pod), report: reportOn(link, pod)}
		}
	}
	for i := range nodes.Items {
		if node := &nodes.Items[i]; convert.Selects(link, node.Labels) {
			found := byNode[node.Name]
			found.name = node.Name
			selected = append(selected, found)
		}
	}
	slices.SortFunc(selected, func(a, b selectedNode) int { return cmp.Compare(a.name, b.name) })
	return selected, nil
}

func isReady(pod *corev1.Pod) bool {
	return slices.ContainsFunc(pod.Status.Conditions, func(c corev1.PodCondition) bool { return c.Type == corev1.PodReady && c.Status == corev1.ConditionTrue })
}

// validReason is the schema's rule. An agent's report that broke it would keep the Link's status from being written.
var validReason = regexp.MustCompile(`^[A-Za-z]{1,32}$`)

// reportOn returns what an agent's pod says of a Link, or the zero value.
func reportOn(link *v1alpha1.Link, pod *corev1.Pod) v1alpha1.AgentReport {
	var reports convert.AgentReports
	_ = json.Unmarshal([]byte(pod.Annotations[convert.ReportsAnnotation]), &reports) // what cannot be read is no report
	report := reports[link.UID]
	if report.Node = pod.Spec.NodeName; !validReason.MatchString(string(report.Reason)) || len(report.Message) > convert.MostReportBytes {
		return v1alpha1.AgentReport{}
	}
	return report
}
