package agent

import (
	"context"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/internal/watcher"
)

// lastLook is how long an agent that is stopping waits for the API server.
const lastLook = 2 * time.Second

// watchDaemonSet keeps a watch open, which outlasts the agent's permissions. An uninstall takes
// those away before the agent is told to stop.
func (a *Agent) watchDaemonSet(ctx context.Context) error {
	if a.DaemonSet == "" {
		return nil
	}
	informer, err := a.mgr.GetCache().GetInformer(ctx, &appsv1.DaemonSet{})
	if err != nil {
		return err
	}
	_, err = informer.AddEventHandler(watcher.Handler[*appsv1.DaemonSet]{
		Stored: a.daemonSet.Store,
		Deleted: func(*appsv1.DaemonSet) {
			a.daemonSet.Store(&appsv1.DaemonSet{ObjectMeta: metav1.ObjectMeta{DeletionTimestamp: new(metav1.NewTime(a.clock.Now()))}})
		},
	})
	return err
}

// Leave is called once the manager has stopped. It cleans the node if no agent is to follow. In
// any doubt the rules stay, as they must through a restart or an outage of the API server.
func (a *Agent) Leave() error {
	if a.DaemonSet == "" || !a.applied.Load() || a.isFollowed() {
		return nil
	}
	a.mgr.GetLogger().Info("Cleaning up, since no agent is to follow on this node")
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return a.kernel.Clean()
}

func (a *Agent) isFollowed() bool {
	ctx, cancel := context.WithTimeout(context.Background(), lastLook)
	defer cancel()
	// A namespace that is deleted loses its pods first, and gets no new ones.
	if home := new(corev1.Namespace); a.mgr.GetAPIReader().Get(ctx, client.ObjectKey{Name: a.Namespace}, home) == nil && home.DeletionTimestamp != nil {
		return false
	}
	set := &appsv1.DaemonSet{}
	// Unauthorized proves nothing: the token of a pod that is deleted by force ends at once.
	if err := a.mgr.GetAPIReader().Get(ctx, client.ObjectKey{Namespace: a.Namespace, Name: a.DaemonSet}, set); apierrors.IsNotFound(err) {
		return false
	} else if err != nil {
		if set = a.daemonSet.Load(); set == nil {
			return true
		}
	}
	// The watch on the Node may not yet have delivered the very change that has stopped the agent.
	nodes, live := a.nodes.list(nil), &corev1.NodeList{}
	if a.mgr.GetAPIReader().List(ctx, live, client.MatchingFields{"metadata.name": a.Node}) == nil && len(live.Items) > 0 {
		nodes = []*corev1.Node{&live.Items[0]}
	}
	return set.DeletionTimestamp == nil && (len(nodes) == 0 || labels.SelectorFromSet(set.Spec.Template.Spec.NodeSelector).Matches(labels.Set(nodes[0].Labels)))
}
