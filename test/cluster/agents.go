package cluster

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	authenticationv1 "k8s.io/api/authentication/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// SharedLink builds a Link that the nodes with the label role=gateway share.
func SharedLink(name, capacity, lineRate string) *v1alpha1.Link {
	link := ShapedLink(name, capacity, lineRate, "", "192.0.2.0/24")
	link.Spec.Shaping.Mode = v1alpha1.ShapingShared
	return link
}

// AddNode creates a Node with the label role=gateway, and an agent's pod on it, which nothing runs.
func (i *Installation) AddNode(ctx context.Context, name string) (agent *corev1.Pod, err error) {
	node := &corev1.Node{ObjectMeta: metav1.ObjectMeta{Name: name, Labels: map[string]string{"role": "gateway"}}}
	agent = LabelledPod(i.Namespace, "agent-"+name, "")
	agent.Labels = map[string]string{"app.kubernetes.io/name": "wayleave-agent"}
	agent.Spec.NodeName, agent.Spec.ServiceAccountName = name, i.Prefix+"-agent"
	return agent, errors.Join(i.Client.Create(ctx, node), i.Client.Create(ctx, agent))
}

// ProjectToken returns a file with a token that is bound to a pod, as a kubelet would project it.
func (c *Cluster) ProjectToken(ctx context.Context, pod *corev1.Pod, audiences ...string) (string, error) {
	account := &corev1.ServiceAccount{ObjectMeta: metav1.ObjectMeta{Namespace: pod.Namespace, Name: pod.Spec.ServiceAccountName}}
	request := &authenticationv1.TokenRequest{Spec: authenticationv1.TokenRequestSpec{
		Audiences: audiences, BoundObjectRef: &authenticationv1.BoundObjectReference{APIVersion: "v1", Kind: "Pod", Name: pod.Name},
	}}
	dir, err := os.MkdirTemp(c.Dir, "token-")
	if err = errors.Join(err, c.Client.SubResource("token").Create(ctx, account, request)); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "token")
	return path, os.WriteFile(path, []byte(request.Status.Token), 0o600)
}
