// Package install_test installs Wayleave with real helm and real kubectl on a real API server.
//
// There is no kubelet: package cluster stands in for the pods, the Secret's mount and the
// Service's routing. There is no controller-manager either, so nothing aggregates roles.
package install_test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/transport"
	"sigs.k8s.io/controller-runtime/pkg/client"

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

	everything = "--set=certManager.enabled=true,serviceMonitor.enabled=true,prometheusRule.enabled=true," +
		"dashboard.enabled=true,networkPolicy.enabled=true,rbac.everyoneReadsLinks=true,deleteFinishedAfter=24h,maxCost=1000000000"
)

func tryHelm(e *Env, args ...string) (string, error) {
	folder, err := cluster.Tool(e.T.Context(), "helm")
	e.Must(err)
	command := e.Command(e.T.Context(), filepath.Join(folder, "helm"), append(args, "--namespace", namespace)...)
	command.Env = append(command.Env, "HELM_CACHE_HOME="+e.Dir, "HELM_CONFIG_HOME="+e.Dir, "HELM_DATA_HOME="+e.Dir)
	output, err := command.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("helm %s: %w\n%s", args[0], err, output)
	}
	return string(output), err
}

func helm(e *Env, args ...string) string {
	e.T.Helper()
	output, err := tryHelm(e, args...)
	e.Must(err)
	return output
}

func TestInstallUpgradeUninstallReinstall(t *testing.T) {
	e := Bare(t)
	var err error
	e.Installation, err = e.Expect(t.Context(), namespace, prefix)
	e.Must(err)
	port := fmt.Sprint("--set=webhook.servicePort=", e.ServicePort())
	startPods := func() *cluster.Pod {
		e.Must(e.Route(t.Context()))
		leader := e.StartLeader(cluster.PodOptions{})
		e.StartStandby(cluster.PodOptions{})
		e.Must(e.WaitForWebhook(t.Context()))
		return leader
	}
	stopPods := func() {
		for _, pod := range e.Pods() {
			if strings.Contains(pod.Log(), "forbidden") {
				t.Errorf("the controller lacks a permission:\n%s", pod.Log())
			}
			pod.Signal(syscall.SIGTERM)
			<-pod.Done()
		}
	}

	e.Says(helm(e, "install", release, chart, "--create-namespace", port), "deployment/"+prefix+"-controller")
	leader := startPods()
	e.Links("10G", "l")
	victim := e.Decide(Ask("victim", "8G", 7, "l"), v1alpha1.ReasonFits)
	e.Decide(Ask("dear", "8G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
	e.Await(victim, v1alpha1.ReasonPreempted)
	e.Refused(e.Client.Create(t.Context(), Ask("wide", "11G", 1, "l")), "can never fit")
	e.Eventually(func() error {
		padded := Ask("padded", "1G", 1, "l")
		padded.Annotations = map[string]string{"padding": strings.Repeat("x", 40_000)}
		if err := e.Client.Create(t.Context(), padded, client.DryRunAll); err == nil || !strings.Contains(err.Error(), "may take 32768") {
			return errors.Join(errors.New("the limit on metadata is not enforced"), err)
		}
		return nil
	})
	e.Run("restricted", checkRestricted)
	e.Run("permissions", checkPermissions)
	e.Run("metrics", func(e *Env) { checkMetrics(e, leader) })

	before := e.Settle()
	unchanged := func(after string) {
		if diff := cmp.Diff(before, e.Settle()); diff != "" {
			t.Fatalf("after %s:\n%s", after, diff)
		}
	}
	newer := filepath.Join(t.TempDir(), "chart")
	e.Must(os.CopyFS(newer, os.DirFS(cluster.Root(chart))))
	crd := filepath.Join(newer, "generated", "wayleave.dev_links.yaml")
	text, err := os.ReadFile(crd)
	e.Must(err)
	e.Must(os.WriteFile(crd, []byte(strings.Replace(string(text), "- lnk", "- newer", 1)), 0o600))
	helm(e, "upgrade", release, newer, port, "--set=maxCost=50,deleteFinishedAfter=24h")
	e.Must(e.WaitForWebhook(t.Context())) // the certificate and its trust have survived
	e.Says(e.Do("get crd links.wayleave.dev -o jsonpath={.spec.names.shortNames}"), "newer")
	stopPods()
	startPods()
	e.Refused(e.Client.Create(t.Context(), Ask("capped", "1G", 51, "l")), "limit of 50")
	unchanged("the upgrade")

	stopPods()
	helm(e, "uninstall", release)
	unchanged("the uninstall")
	helm(e, "install", release, chart, port)
	startPods()
	unchanged("the reinstall")
	e.Decide(Ask("still-counted", "8G", 1, "l"), v1alpha1.ReasonInsufficientCapacity)
	stopPods()
}

func checkRestricted(e *Env) {
	ctx := e.T.Context()
	e.Do("label --overwrite namespace " + e.Namespace + " pod-security.kubernetes.io/enforce=restricted")
	var deployment appsv1.Deployment
	e.Must(e.Client.Get(ctx, client.ObjectKey{Namespace: e.Namespace, Name: e.Prefix + "-controller"}, &deployment))
	pod := corev1.Pod{Spec: deployment.Spec.Template.Spec}
	pod.Namespace, pod.Name = e.Namespace, "probe"
	e.Eventually(func() error {
		lax := pod.DeepCopy()
		lax.Spec.SecurityContext = nil
		if err := e.Client.Create(ctx, lax, client.DryRunAll); err == nil || !strings.Contains(err.Error(), "restricted") {
			return errors.Join(errors.New("the level is not enforced"), err)
		}
		return nil
	})
	e.Must(e.Client.Create(ctx, &pod, client.DryRunAll))
}

func checkPermissions(e *Env) {
	// Bind what the controller-manager would aggregate into admin.
	roles := strings.FieldsSeq(e.Do("get clusterroles -l rbac.authorization.k8s.io/aggregate-to-admin=true,app.kubernetes.io/name=wayleave -o jsonpath={..name}"))
	for role := range roles {
		e.Do("create clusterrolebinding " + role + " --user=tenant --clusterrole=" + role)
	}
	controller := "--as=system:serviceaccount:" + namespace + ":" + prefix + "-controller"
	for question, want := range map[string]bool{
		"--as=tenant create pres":                                    true,
		"--as=tenant list links":                                     true,
		"--as=tenant patch pres --subresource=status":                false,
		"--as=tenant patch links":                                    false,
		controller + " patch pres":                                   false,
		controller + " delete pres":                                  false,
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
	metrics, err := scrape("scraper")
	e.Must(err)
	e.Says(metrics, `wayleave_decisions_total{outcome="Rejected",reason="Preempted"} 1`, "wayleave_rejected_cost_total 7",
		"wayleave_decision_duration_seconds_count 2", `wayleave_link_reserved_bits_per_second{link="l"} 8e+09`, "wayleave_backlog 0")

	// Whatever the dashboard, the alerts and the docs name must exist, and the docs must name all.
	docs, err := os.ReadFile(cluster.Root("docs", "metrics.md"))
	e.Must(err)
	rendered := helm(e, "template", release, chart, everything, "--set=crds.install=false")
	e.Says(metrics, regexp.MustCompile(`wayleave_\w+`).FindAllString(rendered+string(docs), -1)...)
	for _, match := range regexp.MustCompile(`# TYPE (wayleave_\w+)`).FindAllStringSubmatch(metrics, -1) {
		e.Says(string(docs), match[1])
	}
}

func TestKustomize(t *testing.T) { checkRestricted(Installed(t)) }

func TestChartRendering(t *testing.T) {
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
	_, err := tryHelm(e, "template", release, chart, "--set=polcy=paper")
	e.Refused(err, "polcy")

	// The optional objects are valid too, as far as the API server knows their kinds.
	e.Do("create namespace " + namespace)
	output, _ := e.Kubectl(t.Context(), helm(e, "template", release, chart, everything), "apply", "--server-side", "--dry-run=server", "-f", "-")
	e.Says(output, "networkpolicy.networking.k8s.io/", "configmap/", `kind "Certificate"`, `kind "ServiceMonitor"`, `kind "PrometheusRule"`)
	if strings.Contains(output, "Error from server") || strings.Contains(output, "error:") {
		t.Error(output)
	}
}
