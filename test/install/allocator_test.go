package install_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	appsv1 "k8s.io/api/apps/v1"
	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/transport"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/allocation/stream"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

var video = allocation.ClassOf("default", "video")

func TestAllocator(t *testing.T) {
	t.Parallel()
	e, port := expect(t, namespace, prefix)
	helm(e, "install", release, chart, "--create-namespace", port, "--set=shaping.enabled=true,networkPolicy.enabled=true")
	leader := startPod(e)
	e.Says(e.Do("get networkpolicy -n "+namespace+" -o jsonpath={..port}"), "allocator")
	var agents appsv1.DaemonSet
	e.Must(e.Client.Get(t.Context(), client.ObjectKey{Namespace: namespace, Name: prefix + "-agent"}, &agents))
	spec := agents.Spec.Template.Spec
	projected := spec.Volumes[0].Projected.Sources[0].ServiceAccountToken
	if path := spec.Containers[0].VolumeMounts[0].MountPath + "/" + projected.Path; path != stream.DefaultTokenFile {
		t.Errorf("the token is mounted at %s", path)
	}

	e.Create(cluster.SharedLink("uplink", "90M", "100M"), cluster.ShapedLink("gateway", "90M", "100M", "wan"))
	e.Decide(Ask("video", "60M", 1, "uplink"), v1alpha1.ReasonFits)
	encoder := cluster.LabelledPod("default", "encoder", "video")
	encoder.Spec.NodeName = "a"
	e.Create(encoder)
	pods := map[string]*corev1.Pod{}
	for _, node := range []string{"a", "b"} {
		var err error
		pods[node], err = e.AddNode(t.Context(), node)
		e.Must(err)
	}
	a, b := connect(e, pods["a"], projected.Audience), connect(e, pods["b"], projected.Audience)
	// Both report the grant's class, but only a has its pod.
	divided := func() error {
		a.step()
		b.step()
		if a.rates.Classes[video] < 60*ledger.Mbps || b.rates.Classes[video] > 0 || b.rates.Total < 15*ledger.Mbps || a.rates.Total+b.rates.Total > 100*ledger.Mbps {
			return fmt.Errorf("a has %s, and b has %s", a, b)
		}
		return nil
	}
	e.Eventually(divided)

	e.Run("top shows what is sent", func(e *Env) {
		e.Eventually(func() error {
			_ = divided() // which keeps them reporting
			var link v1alpha1.Link
			e.Must(e.Client.Get(e.T.Context(), client.ObjectKey{Name: "uplink"}, &link))
			if traffic := link.Status.Traffic; traffic == nil || len(traffic.Senders) != 1 || traffic.Senders[0].Rate.Value() < 60e6 {
				return fmt.Errorf("the traffic is %+v", traffic)
			}
			return nil
		})
		if top := e.Do("wayleave top uplink"); !regexp.MustCompile(`video +60M +[\d.]+M +1 `).MatchString(top) {
			e.T.Errorf("got:\n%s", top)
		}
	})
	e.Run("tokens", func(e *Env) { testAllocatorTokens(e, pods["a"]) })
	e.Run("metrics", func(e *Env) { testAllocatorMetrics(e, leader) })
	e.Run("another key", func(e *Env) {
		lease := &coordinationv1.Lease{}
		lease.Namespace, lease.Name = namespace, stream.LeaseName
		e.Eventually(func() error {
			e.Must(e.Patch(lease, `{"metadata":{"annotations":{"wayleave.dev/public-key":"other"}}}`))
			return a.fails("key is not the one")
		})
		e.Eventually(a.Err) // the leader puts the Lease right
	})
	e.Run("a change of leader", func(e *Env) {
		e.StartStandby(cluster.PodOptions{})
		leader.Signal(syscall.SIGTERM)
		<-leader.Done()
		e.Eventually(divided)
		before := max(a.rates.Number, b.rates.Number)
		e.Must(e.Client.Delete(e.T.Context(), encoder, client.GracePeriodSeconds(0))) // which only the new leader can see
		e.Eventually(func() error {
			a.step()
			if b.step(); a.rates.Classes[video] > 0 || min(a.rates.Number, b.rates.Number) <= before {
				return fmt.Errorf("a has %s, and b has %s", a, b)
			}
			return nil
		})
	})
	for _, pod := range e.Pods() {
		if strings.Contains(pod.Log(), "forbidden") {
			t.Errorf("the controller lacks a permission:\n%s", pod.Log())
		}
	}
}

// flooder is an agent whose node would send all that it can in the class video.
type flooder struct {
	*stream.Client
	e     *Env
	rates allocation.Rates
}

func (f *flooder) String() string {
	return fmt.Sprintf("the rates %+v and the error %v", f.rates, f.Err())
}

// connect starts a client that has the agent's rights, and a token that is bound to a pod.
func connect(e *Env, pod *corev1.Pod, audiences ...string) *flooder {
	e.T.Helper()
	ctx, stop := context.WithCancel(e.T.Context())
	var running sync.WaitGroup
	e.T.Cleanup(func() { stop(); running.Wait() })
	token, err := e.ProjectToken(ctx, pod, audiences...)
	e.Must(err)
	config, err := e.TokenConfig(ctx, namespace, prefix+"-agent")
	e.Must(err)
	f := &flooder{e: e}
	f.Client, err = stream.NewClient(config, stream.ClientOptions{Namespace: namespace, TokenFile: token})
	e.Must(err)
	running.Go(func() { _ = f.Start(ctx) })
	f.step()
	return f
}

// step puts the latest answer in force, and reports.
func (f *flooder) step() {
	select {
	case answer := <-f.Answers():
		if f.rates = answer["uplink"]; len(answer) > 1 {
			f.e.T.Errorf("a link that is not Shared has rates: %v", answer)
		}
	default:
	}
	usage := map[allocation.Class]allocation.Usage{video: {Sent: f.rates.Total, HeldBack: true}}
	f.Report(allocation.Report{"uplink": {InForce: f.rates, Classes: usage}, "gateway": {Classes: usage}})
}

func (f *flooder) fails(text string) error {
	if err := f.Err(); err == nil || !strings.Contains(err.Error(), text) {
		return fmt.Errorf("got the error %v, want %q", err, text) //nolint:errorlint // it may be nil
	}
	return nil
}

func testAllocatorTokens(e *Env, agent *corev1.Pod) {
	pod := func(namespace, name, account, node string) *corev1.Pod {
		pod := cluster.LabelledPod(namespace, name, "")
		pod.Spec.ServiceAccountName, pod.Spec.NodeName = account, node
		e.Create(pod)
		return pod
	}
	e.Do("create serviceaccount " + prefix + "-agent")
	for name, tc := range map[string]struct {
		pod       *corev1.Pod
		audiences []string
		want      string
	}{
		"another account":           {pod(namespace, "other", prefix+"-controller", "a"), []string{stream.Audience}, "and not of"},
		"another namespace":         {pod("default", "namesake", prefix+"-agent", "a"), []string{stream.Audience}, "and not of"},
		"no node":                   {pod(namespace, "unscheduled", prefix+"-agent", ""), []string{stream.Audience}, "names no node"},
		"another audience":          {agent, []string{"example.com"}, "not valid for the audience"},
		"the API server's audience": {agent, nil, "not valid for the audience"},
	} {
		e.Run(name, func(e *Env) {
			refused := connect(e, tc.pod, tc.audiences...)
			e.Eventually(func() error {
				if len(refused.Answers()) > 0 {
					e.T.Fatal("it was answered")
				}
				return refused.fails(tc.want)
			})
		})
	}
}

// testAllocatorMetrics checks that the docs and the dashboard name the metrics that there are.
func testAllocatorMetrics(e *Env, leader *cluster.Pod) {
	e.Do("create serviceaccount scraper")
	e.Do("create clusterrolebinding scraper --serviceaccount=default:scraper --clusterrole=" + prefix + "-metrics-reader")
	account, err := e.TokenConfig(e.T.Context(), "default", "scraper")
	e.Must(err)
	scraper := &http.Client{Transport: transport.NewBearerAuthRoundTripper(account.BearerToken, &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}})}
	var scraped string
	e.Eventually(func() (err error) {
		scraped, err = cluster.Get(e.T.Context(), scraper, "https://"+leader.MetricsAddress+"/metrics")
		return err
	})
	names := func(text string) sets.Set[string] {
		return sets.New(regexp.MustCompile(`wayleave_allocator_\w+`).FindAllString(text, -1)...)
	}
	for _, path := range []string{"docs/metrics.md", "charts/wayleave/dashboards/wayleave.json"} {
		text, err := os.ReadFile(cluster.Root(path))
		e.Must(err)
		if diff := cmp.Diff(names(scraped), names(string(text))); diff != "" {
			e.T.Errorf("%s:\n%s", path, diff)
		}
	}
}
