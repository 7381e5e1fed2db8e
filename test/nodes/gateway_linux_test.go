package nodes_test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/client-go/transport"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

const (
	lineRate = 200_000_000
	// linkClasses is how many classes a link has besides its grants.
	linkClasses = 5 + plan.Lanes
)

// startShaping returns a cluster on which the docs' first two steps have turned shaping on.
func startShaping(t *testing.T) *env {
	t.Helper()
	e := start(t, map[string]string{installedImage: "current"})
	e.install()
	e.followShaping("helm upgrade")
	e.awaitInstalled(1)
	return e
}

// installShaping installs the chart with an agent on every node, and the controller on the first.
func (e *env) installShaping() {
	e.T.Helper()
	const on = `--set shaping.enabled=true,'nodeSelector.kubernetes\.io/hostname=node-1'`
	e.Shell(strings.Replace(e.Documented("operations.md", "Install", "helm install"), "--wait", "--wait "+on, 1))
	e.Must(e.WaitForWebhook(e.T.Context()))
	e.awaitInstalled(len(e.nodes.Nodes))
}

func (e *env) awaitInstalled(agents int) {
	e.T.Helper()
	e.awaitPods(2+agents, installedImage)
	e.Do("create serviceaccount scraper")
	e.Do("create clusterrolebinding scraper --serviceaccount=default:scraper --clusterrole=wayleave-metrics-reader")
}

// startGateway returns a cluster with the worked example's Link and reservation, and no pod.
func startGateway(t *testing.T, cni nodes.CNI) *env {
	t.Helper()
	e := startWith(t, map[string]string{installedImage: "current"}, nodes.Options{CNI: cni})
	e.Must(e.nodes.AddWAN(t.Context(), lineRate))
	e.installShaping()
	e.followShaping("kind: Link")
	e.followShaping("kind: PathReservation")
	return e
}

// followShaping runs a step of the worked example, on this cluster's gateway and with its image.
func (e *env) followShaping(text string) string {
	e.T.Helper()
	// The controller and the example's pod stay off the gateway, which tests flood and cut off.
	return e.Shell(strings.NewReplacer(
		"gateway-1", e.nodes.Gateway().Name,
		"registry.example.com/encoder:v1}]", nodes.PauseImage+", imagePullPolicy: Never}]\n  nodeSelector: {kubernetes.io/hostname: node-1}",
		"--set shaping.enabled", `--set 'nodeSelector.kubernetes\.io/hostname=node-1' --set shaping.enabled`,
	).Replace(e.Documented("recipes/enforcing.md", "A link through one node", text)))
}

// onGateway runs a command in the gateway's network.
func (e *env) onGateway(command string) string {
	e.T.Helper()
	output, err := e.nodes.Gateway().Netns().Run(e.T.Context(), "", "sh", "-ec", command)
	e.Must(err)
	return output
}

// untouched describes all of the gateway's that is not Wayleave's to keep. kube-proxy's rules
// change by themselves.
func (e *env) untouched() string {
	return e.onGateway("for name in eth0 wan; do tc qdisc show dev $name; tc filter show dev $name; done; nft list tables | sort; nft list table ip nat")
}

func (e *env) shapedLink(name, capacity, lineRate string, on v1alpha1.InterfaceName, peers ...v1alpha1.CIDR) *v1alpha1.Link {
	e.T.Helper()
	link := cluster.ShapedLink(name, capacity, lineRate, on, peers...)
	link.Spec.Shaping.NodeSelector = map[string]v1alpha1.LabelValue{corev1.LabelHostname: v1alpha1.LabelValue(e.nodes.Gateway().Name)}
	e.Create(link)
	return link
}

// awaitShaped waits for a Link's Shaped condition to give some reason, and returns its message.
func (e *env) awaitShaped(name string, reason v1alpha1.Reason) (message string) {
	e.T.Helper()
	e.AwaitLink(name, func(s *v1alpha1.LinkStatus) bool {
		shaped := meta.FindStatusCondition(s.Conditions, v1alpha1.ConditionShaped)
		if shaped == nil || shaped.Reason != string(reason) || shaped.ObservedGeneration != s.ObservedGeneration {
			return false
		}
		message = shaped.Message
		return meta.IsStatusConditionTrue(s.Conditions, v1alpha1.ConditionShaped) == (reason == v1alpha1.ReasonInForce)
	})
	return message
}

// podOn builds a pod for some node, counted from 1. Reservation may be empty.
func podOn(node int, name, reservation string) *corev1.Pod {
	pod := cluster.LabelledPod("default", name, reservation)
	pod.Spec.NodeSelector = map[string]string{corev1.LabelHostname: fmt.Sprint("node-", node)}
	pod.Spec.Containers[0].Image = nodes.PauseImage
	return pod
}

func impatient(pod *corev1.Pod) *corev1.Pod {
	pod.Annotations = map[string]string{v1alpha1.WaitAnnotation: "false"}
	return pod
}

// run creates pods.
func (e *env) run(pods ...*corev1.Pod) {
	e.T.Helper()
	for _, pod := range pods {
		e.Eventually(func() error { return e.Client.Create(e.T.Context(), pod) }) // a new namespace lacks its ServiceAccount
	}
}

// from waits for a pod to run, and returns the path from it to the remote.
func (e *env) from(pod *corev1.Pod) traffic.Path {
	e.T.Helper()
	e.Eventually(func() error {
		if e.Must(e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(pod), pod)); pod.Status.Phase != corev1.PodRunning {
			return fmt.Errorf("%s has the status %+v", pod.Name, pod.Status)
		}
		return nil
	})
	netns, err := e.nodes.PodNetns(pod)
	e.Must(err)
	return traffic.Path{Client: netns, Server: nodes.Remote, Address: nodes.RemoteIP}
}

// between waits for two pods to run, and returns the path from one to the other.
func (e *env) between(client, server *corev1.Pod) traffic.Path {
	e.T.Helper()
	path := e.from(client)
	path.Server = e.from(server).Client
	path.Address = server.Status.PodIP
	return path
}

// flowing takes the result of starting a flow, which ends with the test at the latest.
func (e *env) flowing(flow *traffic.Flow, err error) *traffic.Flow {
	e.T.Helper()
	e.Must(err)
	e.T.Cleanup(flow.Stop)
	return flow
}

func (e *env) tcp(path traffic.Path, connections int) *traffic.Flow {
	e.T.Helper()
	return e.flowing(traffic.TCP(e.T.Context(), path, traffic.Bulk{Connections: connections, Bytes: endless}))
}

func (e *env) udp(path traffic.Path, rate int64) *traffic.Flow {
	e.T.Helper()
	return e.flowing(traffic.UDP(e.T.Context(), path, traffic.Stream{Rate: rate, Size: datagram}))
}

func (e *env) scrapeAgent() string {
	e.T.Helper()
	account, err := e.TokenConfig(e.T.Context(), "default", "scraper")
	e.Must(err)
	selfSigned := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}
	var metrics string
	e.Eventually(func() error {
		metrics, err = cluster.Get(e.T.Context(), &http.Client{Transport: transport.NewBearerAuthRoundTripper(account.BearerToken, selfSigned)},
			"https://"+e.nodes.Gateway().IP()+":9843/metrics")
		return err
	})
	return metrics
}

// counters returns a metric of the gateway's agent, by "link class" or "link namespace/reservation".
func (e *env) counters(metric string) map[string]float64 {
	e.T.Helper()
	values := map[string]float64{}
	sample := regexp.MustCompile(`wayleave_shaped_` + metric + `_total\{class="(\w+)",link="(.*?)",reservation="(.*?)",reservation_namespace="(.*?)"\} (.*)`)
	for _, m := range sample.FindAllStringSubmatch(e.scrapeAgent(), -1) {
		if m[1] == "reserved" {
			m[1] = m[4] + "/" + m[3]
		}
		value, err := strconv.ParseFloat(m[5], 64)
		e.Must(err)
		values[m[2]+" "+m[1]] = value
	}
	return values
}

// transfer sends a megabyte, and returns the classes that carried a good part of it.
func (e *env) transfer(path traffic.Path, download bool) (classes string) {
	e.T.Helper()
	const size = 1 << 20
	before := e.counters("sent_bytes")
	flow := e.flowing(traffic.TCP(e.T.Context(), path, traffic.Bulk{Connections: 1, Bytes: size, Download: download}))
	defer flow.Stop()
	e.awaitBytes(flow, size)
	for class, sent := range e.counters("sent_bytes") {
		if sent-before[class] > size/4 {
			classes += class
		}
	}
	return classes
}

func (e *env) awaitBytes(flow *traffic.Flow, size int64) {
	e.T.Helper()
	e.Eventually(func() error {
		if got := flow.Received(); got < size {
			return fmt.Errorf("%d of %d bytes have arrived", got, size)
		}
		return nil
	})
}

// goesAs waits until what is uploaded over a path is counted in some class, or with "" in none.
func (e *env) goesAs(path traffic.Path, class string) {
	e.T.Helper()
	e.Eventually(func() error {
		if got := e.transfer(path, false); got != class {
			return fmt.Errorf("the traffic went as %q, want %q", got, class)
		}
		return nil
	})
}

// awaitGateway waits until what a command prints on the gateway matches a pattern, or does not.
func (e *env) awaitGateway(command, pattern string, matches bool) {
	e.T.Helper()
	e.Eventually(func() error {
		if output := e.onGateway(command); regexp.MustCompile(pattern).MatchString(output) != matches {
			return fmt.Errorf("want a match of %q to be %t in:\n%s", pattern, matches, output)
		}
		return nil
	})
}

// agentPID returns the process of the gateway's agent, or an error if none runs.
func (e *env) agentPID() (int, error) {
	return findProcess("/wayleave-agent\x00--node="+e.nodes.Gateway().Name+"\x00", "")
}

// findProcess returns one of the sandbox's, by the start of its command line and a part of its environment.
func findProcess(command, environment string) (int, error) {
	folders, _ := filepath.Glob("/proc/[0-9]*")
	for _, folder := range folders {
		line, _ := os.ReadFile(folder + "/cmdline")
		if variables, _ := os.ReadFile(folder + "/environ"); strings.HasPrefix(string(line), command) && strings.Contains(string(variables), environment) {
			return strconv.Atoi(filepath.Base(folder))
		}
	}
	return 0, fmt.Errorf("no process has the command %q and the environment %q", command, environment)
}

// stopAgent stops those of all nodes.
func (e *env) stopAgent() {
	e.Do(`patch daemonset/wayleave-agent -p {"spec":{"updateStrategy":{"rollingUpdate":{"maxUnavailable":"100%"}}}} -n ` + namespace)
	e.Do("set image daemonset/wayleave-agent agent=localhost/pause:latest -n " + namespace) // which has no agent to start
	e.Eventually(func() error {
		if _, err := findProcess("/wayleave-agent\x00", ""); err == nil {
			return errors.New("an agent still runs")
		}
		return nil
	})
}

func (e *env) startAgent() {
	e.Do("set image daemonset/wayleave-agent agent=" + installedImage + " -n " + namespace)
	e.awaitShaped("uplink", v1alpha1.ReasonInForce)
}

// restartAgent returns once a new agent is ready.
func (e *env) restartAgent() {
	e.T.Helper()
	e.Do("rollout restart daemonset/wayleave-agent -n " + namespace)
	e.Do("rollout status daemonset/wayleave-agent --timeout=90s -n " + namespace)
}
