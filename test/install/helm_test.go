// Package install_test installs Wayleave with real helm and real kubectl on a real API server.
// Package cluster stands in for the pods and the Service; test/nodes has real ones.
package install_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	appsv1 "k8s.io/api/apps/v1"
	"k8s.io/client-go/transport"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

const (
	chart = "charts/wayleave"
	// The longest name that helm allows, with a dot and a leading digit.
	release   = "9lives.of-a-release-whose-name-goes-on-and-on-and-on0"
	prefix    = "wayleave-9lives-of-a-release-whose-name-goes-o"
	namespace = "0042"

	everything = "--set=shaping.enabled=true,certManager.enabled=true,serviceMonitor.enabled=true,prometheusRule.enabled=true," +
		"dashboard.enabled=true,networkPolicy.enabled=true,rbac.everyoneReadsLinks=true,deleteFinishedAfter=24h,maxCost=1000000000"
)

func tryHelm(e *Env, args ...string) (string, error) {
	return e.TryShell("helm " + strings.Join(args, " ") + " --namespace " + namespace)
}

func helm(e *Env, args ...string) string {
	e.T.Helper()
	output, err := tryHelm(e, args...)
	e.Must(err)
	return output
}

// expect returns a cluster in which an installation is about to be made, and helm's flag for its Service.
func expect(t *testing.T, namespace, prefix string) (e *Env, portFlag string) {
	t.Helper()
	e = Bare(t)
	var err error
	e.Installation, err = e.Expect(t.Context(), namespace, prefix)
	e.Must(err)
	return e, fmt.Sprint("--set=webhook.servicePort=", e.ServicePort())
}

// startPod starts the first pod of a chart that has been installed.
func startPod(e *Env) *cluster.Pod {
	e.T.Helper()
	e.Must(e.Route(e.T.Context()))
	pod := e.StartLeader(cluster.PodOptions{})
	e.Must(e.WaitForWebhook(e.T.Context()))
	return pod
}

func TestChartUnderAwkwardNames(t *testing.T) {
	t.Parallel()
	e, port := expect(t, namespace, prefix)
	e.Says(helm(e, "install", release, chart, "--create-namespace", port, "--set=maxCost=100"), "deployment/"+prefix+"-controller")
	leader := startPod(e)
	e.Links("10G", "l")
	victim := e.Decide(Ask("victim", "8G", 7, "l"), v1alpha1.ReasonFits)
	e.Decide(Ask("dear", "8G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
	e.Await(victim, v1alpha1.ReasonPreempted)
	e.Refused(e.Client.Create(t.Context(), Ask("capped", "1G", 101, "l")), "limit of 100")
	e.EventuallyRefused(func() error {
		padded := Ask("padded", "1G", 1, "l")
		padded.Annotations = map[string]string{"padding": strings.Repeat("x", 40_000)}
		return e.Client.Create(t.Context(), padded, client.DryRunAll)
	}, "may take 32768")
	e.Run("permissions", func(e *Env) { checkPermissions(e, true) })
	e.Run("priority and fairness", checkFlowSchema)
	e.Run("metrics", func(e *Env) { checkMetrics(e, leader) })
	e.Run("a second installation", checkSecondInstallation)
	if strings.Contains(leader.Log(), "forbidden") {
		t.Errorf("the controller lacks a permission:\n%s", leader.Log())
	}
}

func TestClaimsTurnedOff(t *testing.T) {
	t.Parallel()
	e, port := expect(t, namespace, prefix)
	helm(e, "install", release, chart, "--create-namespace", port, "--set=claims.enabled=false")
	leader := startPod(e)
	checkPermissions(e, false)
	e.Links("10G", "l")
	claim := cluster.Claim("default", "ignored", "1G", 1, "l")
	pod := cluster.PodOf(claim, "free")
	e.Create(claim, pod)
	e.Decide(Ask("r", "10G", 1, "l"), v1alpha1.ReasonFits)
	if len(pod.Spec.SchedulingGates) > 0 || len(e.ReservationsOf(claim)) > 0 || strings.Contains(leader.Log(), "forbidden") {
		t.Errorf("the pod has the gates %v, and the controller says:\n%s", pod.Spec.SchedulingGates, leader.Log())
	}
}

func checkPermissions(e *Env, claims bool) {
	controller := "--as=system:serviceaccount:" + namespace + ":" + prefix + "-controller"
	for question, want := range map[string]bool{
		controller + " patch pres --subresource=status":              true,
		controller + " patch pres":                                   claims,
		controller + " list pods -A":                                 claims,
		controller + " patch pods -A":                                claims,
		controller + " patch bwc":                                    false,
		controller + " list nodes":                                   false,
		controller + " delete pres":                                  claims,
		controller + " list secrets -n " + namespace:                 false,
		controller + " update validatingwebhookconfigurations/other": false,
	} {
		if got := e.Try("auth can-i "+question) == nil; got != want {
			e.T.Errorf("%s: got %t, want %t", question, got, want)
		}
	}
}

func checkMetrics(e *Env, pod *cluster.Pod) {
	scrape := func(account string) (string, error) {
		config, err := e.TokenConfig(e.T.Context(), "default", account)
		e.Must(err)
		selfSigned := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}
		scraper := &http.Client{Transport: transport.NewBearerAuthRoundTripper(config.BearerToken, selfSigned)}
		return cluster.Get(e.T.Context(), scraper, "https://"+pod.MetricsAddress+"/metrics")
	}
	e.Do("create serviceaccount stranger")
	e.Do("create serviceaccount scraper")
	e.Do("create clusterrolebinding scraper --serviceaccount=default:scraper --clusterrole=" + prefix + "-metrics-reader")
	_, err := scrape("stranger")
	e.Refused(err, "403")
	e.AwaitLink("l", func(s *v1alpha1.LinkStatus) bool { return s.RejectedCost == 7 })
	e.Create(cluster.ShapedLink("shaped", "1M", "2M", "wan"))
	e.AwaitLink("shaped", func(*v1alpha1.LinkStatus) bool { return true })
	metrics, err := scrape("scraper")
	e.Must(err)
	e.Says(metrics, `wayleave_decisions_total{outcome="Rejected",reason="Preempted"} 1`, "wayleave_rejected_cost_total 7",
		"wayleave_decision_duration_seconds_count 2", `wayleave_link_reserved_bits_per_second{link="l"} 8e+09`, "wayleave_backlog 0",
		`wayleave_link_shaped{link="shaped"} 0`, `wayleave_reserved_bit_seconds_total{link="l",reservation_namespace="default"}`)

	e.Quotas(cluster.Quota("default", 100, "10G", ""))
	e.Decide(Ask("over", "1G", 1, "l"), v1alpha1.ReasonQuotaExceeded)
	e.Refused(e.Client.Create(e.T.Context(), cluster.Guaranteed(Ask("firm", "1G", 1, "l"))), "guarantees")
	metrics, err = scrape("scraper")
	e.Must(err)
	const share, limit = `quota="share",reservation_namespace="default"} `, `{limit="totalCost",reservation_namespace="default"} 1`
	e.Says(metrics, `wayleave_quota_cost{kind="granted",`+share+"100", "wayleave_quota_link_use_ratio{"+share+"0.8",
		"wayleave_quota_refusals_total"+limit, `wayleave_quota_denials_total{limit="guaranteed",reservation_namespace="default"} 1`)

	// Whatever the dashboard, the alerts and the docs name must exist, and the docs must name all.
	docs, err := os.ReadFile(cluster.Root("docs", "metrics.md"))
	e.Must(err)
	rendered := helm(e, "template", release, chart, everything, "--set=crds.install=false")
	for _, name := range regexp.MustCompile(`wayleave_\w+`).FindAllString(rendered+string(docs), -1) {
		// test/nodes checks the agent's, and TestAllocator the allocator's.
		if !strings.HasPrefix(name, "wayleave_shaped_") && !strings.HasPrefix(name, "wayleave_allocator_") && !regexp.MustCompile(`\b`+name+`\b`).MatchString(metrics) {
			e.T.Errorf("there is no metric %s", name)
		}
	}
	for _, match := range regexp.MustCompile(`# TYPE (wayleave_\w+)`).FindAllStringSubmatch(metrics, -1) {
		e.Says(string(docs), match[1])
	}
}

// renderDeployment returns the chart's Deployment with some values, as the API server would store it.
func renderDeployment(e *Env, values ...string) *appsv1.Deployment {
	e.T.Helper()
	rendered := helm(e, append([]string{"template", release, chart, "--show-only=templates/deployment.yaml"}, values...)...)
	var deployment appsv1.Deployment
	for document := range strings.SplitSeq(rendered, "---\n") {
		if strings.Contains(document, "\nkind: Deployment\n") {
			e.Must(yaml.Unmarshal([]byte(document), &deployment))
		}
	}
	deployment.Namespace = "default"
	e.Must(e.Client.Create(e.T.Context(), &deployment, client.DryRunAll))
	return &deployment
}

func TestKustomizeAgreesWithTheChart(t *testing.T) {
	t.Parallel()
	e := Installed(t)
	var installed appsv1.Deployment
	e.Must(e.Client.Get(t.Context(), client.ObjectKey{Namespace: e.Namespace, Name: e.Prefix + "-controller"}, &installed))
	// Only names and labels may differ.
	spec := func(deployment *appsv1.Deployment) appsv1.DeploymentSpec {
		s, pod := &deployment.Spec, &deployment.Spec.Template.Spec
		s.Selector, s.Template.Labels, pod.ServiceAccountName, pod.DeprecatedServiceAccount, pod.Containers[0].Args = nil, nil, "", "", nil
		for i := range pod.TopologySpreadConstraints {
			pod.TopologySpreadConstraints[i].LabelSelector = nil
		}
		return *s
	}
	if diff := cmp.Diff(spec(renderDeployment(e)), spec(&installed)); diff != "" {
		t.Error(diff)
	}
	e.StartLeader(cluster.PodOptions{})
	e.Must(e.WaitForWebhook(t.Context()))
	e.Run("priority and fairness", checkFlowSchema)
	e.Run("a second installation", checkSecondInstallation)
}

func TestChartRendering(t *testing.T) {
	t.Parallel()
	e := Bare(t)
	for _, values := range []string{"--set=replicas=2", everything} {
		helm(e, "lint", "--strict", chart, values)
		rendered := helm(e, "template", release, chart, values)
		if rendered != helm(e, "template", release, chart, values) {
			t.Error("two renderings differ")
		}
		if secret := regexp.MustCompile(`caBundle|tls\.key|PRIVATE KEY`).FindString(rendered); secret != "" {
			t.Errorf("the rendering holds %s", secret)
		}
	}
	// An upgrade with --reuse-values has none of the values that a later chart added.
	helm(e, "template", release, chart, "--set=shaping=null")
	if diff := cmp.Diff(renderDeployment(e).Spec, renderDeployment(e, "--set=webhook.port=null,metricsPort=null,probePort=null,hostNetwork=null").Spec); diff != "" {
		t.Error(diff)
	}

	pod := renderDeployment(e, "--set=hostNetwork=true,webhook.port=10260,metricsPort=10261,probePort=10262").Spec.Template.Spec
	e.Says(fmt.Sprint(pod.HostNetwork, pod.Containers[0].Args, pod.Containers[0].Ports), "true", "{webhook 0 10260", "{metrics 0 10261", "{probes 0 10262",
		"--webhook-bind-address=:10260", "--metrics-bind-address=:10261", "--health-probe-bind-address=:10262")

	_, err := tryHelm(e, "template", release, chart, "--set=polcy=paper")
	e.Refused(err, "polcy")

	// The optional objects are valid too, as far as the API server knows their kinds.
	e.Do("create namespace " + namespace)
	output, _ := e.Kubectl(t.Context(), helm(e, "template", release, chart, everything), "apply", "--server-side", "--dry-run=server", "-f", "-")
	e.Says(output, "networkpolicy.networking.k8s.io/", "configmap/", `kind "Certificate"`, `kind "ServiceMonitor"`, `kind "PodMonitor"`, "daemonset.apps/", `kind "PrometheusRule"`)
	if strings.Contains(output, "Error from server") || strings.Contains(output, "error:") {
		t.Error(output)
	}
}
