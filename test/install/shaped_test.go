package install_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func agentOn(e *Env, node string) *corev1.Pod {
	e.T.Helper()
	pod := &corev1.Pod{}
	e.Must(e.Client.Get(e.T.Context(), client.ObjectKey{Namespace: namespace, Name: "agent-" + node}, pod))
	return pod
}

func setReady(e *Env, agent *corev1.Pod, ready corev1.ConditionStatus) {
	e.T.Helper()
	patch := fmt.Appendf(nil, `{"status":{"conditions":[{"type":"Ready","status":%q}]}}`, ready)
	e.Must(e.Client.Status().Patch(e.T.Context(), agent, client.RawPatch(types.MergePatchType, patch)))
}

// reportAs has a client write what the agent on a node would.
func reportAs(e *Env, writer client.Client, node string, link *v1alpha1.Link, reason v1alpha1.Reason) error {
	pod, reports := agentOn(e, node), convert.AgentReports{}
	before := pod.DeepCopy()
	if text := pod.Annotations[convert.ReportsAnnotation]; text != "" {
		e.Must(json.Unmarshal([]byte(text), &reports))
	}
	reports[link.UID] = v1alpha1.AgentReport{Node: "forged", ObservedGeneration: link.Generation, Reason: reason, Message: "why"}
	text, err := json.Marshal(reports)
	e.Must(err)
	metav1.SetMetaDataAnnotation(&pod.ObjectMeta, convert.ReportsAnnotation, string(text))
	return writer.Status().Patch(e.T.Context(), pod, client.MergeFrom(before))
}

// awaitShaped refreshes a Link until Shaped has some reason, and a message with some texts.
func awaitShaped(e *Env, link *v1alpha1.Link, reason v1alpha1.Reason, texts ...string) {
	e.T.Helper()
	e.Eventually(func() error {
		e.Must(e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(link), link))
		c := meta.FindStatusCondition(link.Status.Conditions, v1alpha1.ConditionShaped)
		ok := c != nil && c.Reason == string(reason) && (c.Status == metav1.ConditionTrue) == (reason == v1alpha1.ReasonInForce)
		for _, text := range texts {
			ok = ok && strings.Contains(c.Message, text)
		}
		if !ok {
			return fmt.Errorf("link %s has %v, want %s with %q", link.Name, c, reason, texts)
		}
		return nil
	})
}

func wantNamed(e *Env, link *v1alpha1.Link, want string) {
	e.T.Helper()
	got := fmt.Sprint(link.Status.ShapedNodes, " of ", link.Status.SelectedNodes, ":")
	for _, report := range link.Status.Agents {
		got += " " + report.Node
	}
	if got != want {
		e.T.Errorf("the status has %q, want %q", got, want)
	}
}

// testShapedCondition writes what the agents and their kubelets would.
func testShapedCondition(e *Env) {
	ctx, link := e.T.Context(), cluster.ShapedLink("shaped", "190M", "200M", "wan")
	withToken := func(token string) client.Client {
		config := rest.AnonymousClientConfig(e.Config)
		config.BearerToken = strings.TrimSpace(token)
		c, err := client.New(config, client.Options{Scheme: e.Client.Scheme()})
		e.Must(err)
		return c
	}
	agents := map[string]client.Client{}
	report := func(node string, reason v1alpha1.Reason) { e.Must(reportAs(e, agents[node], node, link, reason)) }
	e.Create(link)
	awaitShaped(e, link, v1alpha1.ReasonNoNodeSelected)
	for _, name := range []string{"a", "b"} {
		agent, err := e.AddNode(ctx, name)
		e.Must(err)
		path, err := e.ProjectToken(ctx, agent)
		e.Must(err)
		token, err := os.ReadFile(path)
		e.Must(err)
		agents[name] = withToken(string(token))
		awaitShaped(e, link, v1alpha1.ReasonAgentNotReady, "ready on "+name)
		setReady(e, agent, corev1.ConditionTrue)
		awaitShaped(e, link, v1alpha1.ReasonApplying, "agent on "+name)
		report(name, v1alpha1.ReasonInForce)
		awaitShaped(e, link, v1alpha1.ReasonInForce, name)
	}
	wantNamed(e, link, "2 of 2: a b")
	e.Must(e.Patch(link, `{"spec":{"capacity":"180M"}}`))
	awaitShaped(e, link, v1alpha1.ReasonApplying, "agent on a")
	report("b", v1alpha1.ReasonForeignQdisc)
	awaitShaped(e, link, v1alpha1.ReasonForeignQdisc, "on b, why; 2 of the 2 nodes")
	report("a", v1alpha1.ReasonInForce)
	report("b", "no word")
	awaitShaped(e, link, v1alpha1.ReasonApplying, "agent on b")
	if last := link.Status.Agents[1]; last.Reason != v1alpha1.ReasonForeignQdisc {
		e.T.Errorf("the last report of b is lost: %v", last)
	}

	e.Refused(reportAs(e, agents["a"], "b", link, v1alpha1.ReasonInForce), "only on the pod that its token is bound to")
	e.Refused(reportAs(e, withToken(e.Do("create token "+prefix+"-agent -n "+namespace)), "b", link, v1alpha1.ReasonInForce), "only on the pod that its token is bound to")
	for _, patch := range []string{`{"status":{"podIP":"127.0.0.9"}}`, `{"metadata":{"labels":{"a":"b"}}}`, `{"metadata":{"annotations":{"a":"b"}}}`} {
		e.Refused(agents["a"].Status().Patch(ctx, agentOn(e, "a"), client.RawPatch(types.MergePatchType, []byte(patch))), "may write only the annotation")
	}

	e.Do("label node b role-")
	awaitShaped(e, link, v1alpha1.ReasonInForce, "shaped on a")
	wantNamed(e, link, "1 of 1: a")

	var many []string
	for i := range 70 {
		many = append(many, fmt.Sprintf("n%02d", i))
		agent, err := e.AddNode(ctx, many[i])
		e.Must(err)
		setReady(e, agent, corev1.ConditionTrue)
		agents[many[i]] = e.Client
		report(many[i], v1alpha1.ReasonInForce)
	}
	awaitShaped(e, link, v1alpha1.ReasonInForce, "shaped on 71 nodes")
	wantNamed(e, link, "71 of 71:")
	for _, name := range many[60:] {
		report(name, v1alpha1.ReasonKernelError)
	}
	awaitShaped(e, link, v1alpha1.ReasonKernelError, "on n60, why; 10 of the 71 nodes")
	wantNamed(e, link, "61 of 71: "+strings.Join(many[60:68], " "))
}
