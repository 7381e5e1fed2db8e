package nodes_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
)

const (
	namespace = "wayleave-system"
	// The names that the docs give to the image that is installed, and to the one after it.
	installedImage = "registry.example.com/wayleave-controller:v0.1.0"
	upgradedImage  = "registry.example.com/wayleave-controller:v0.2.0"
)

// inputs is the folder in which hack/test-nodes.sh has put the images and the release's chart.
var inputs = os.Getenv("WAYLEAVE_NODES_INPUTS")

func TestMain(m *testing.M) {
	if inputs == "" {
		fmt.Println("Skipped: make test-nodes runs these.")
		return
	}
	os.Exit(nodes.Sandbox(m.Run))
}

type env struct {
	*Env
	nodes *nodes.Cluster
	made  int
}

// start returns a cluster with nothing installed. Builds holds "current" or "release", by image.
func start(t *testing.T, builds map[string]string) *env {
	t.Helper()
	return startWith(t, builds, nodes.Options{})
}

func startWith(t *testing.T, builds map[string]string, options nodes.Options) *env {
	t.Helper()
	images := map[string]string{nodes.PauseImage: filepath.Join(inputs, "pause.tar")}
	for name, build := range builds {
		images[name] = filepath.Join(inputs, build+".tar")
	}
	c, err := nodes.Start(t.Context(), images, options)
	if err != nil {
		t.Fatal(err)
	}
	e := &env{Env: On(t, c.Cluster), nodes: c}
	e.Namespace, e.Prefix = namespace, "wayleave"
	t.Cleanup(func() {
		if !t.Failed() {
			return
		}
		ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 20*time.Second)
		defer cancel()
		for _, command := range []string{
			"get pods -o wide", "events --types=Warning", "logs -l app.kubernetes.io/name=wayleave-agent --prefix --tail=25", "logs -l app.kubernetes.io/name=wayleave --prefix --tail=10",
		} {
			output, _ := e.Kubectl(ctx, "", strings.Fields(command+" -n "+namespace)...)
			t.Log(output)
		}
		t.Log(c.Logs())
	})
	return e
}

// check runs a subtest, and reports whether it passed.
func (e *env) check(name string, test func()) bool {
	outer := e.T
	defer func() { e.T = outer }()
	return outer.Run(name, func(t *testing.T) {
		e.T = t
		test()
	})
}

// step runs a subtest that the later ones depend on.
func (e *env) step(name string, test func()) {
	if !e.check(name, test) {
		e.T.FailNow()
	}
}

func (e *env) pods() []corev1.Pod {
	e.T.Helper()
	var pods corev1.PodList
	e.Must(e.Client.List(e.T.Context(), &pods, client.InNamespace(namespace)))
	return pods.Items
}

// awaitPods waits until there are just so many pods, all of them ready and of one image.
func (e *env) awaitPods(count int, image string) {
	e.T.Helper()
	e.Eventually(func() error {
		pods := e.pods()
		for _, pod := range pods {
			if statuses := pod.Status.ContainerStatuses; pod.DeletionTimestamp != nil || len(statuses) == 0 || !statuses[0].Ready || pod.Spec.Containers[0].Image != image {
				return fmt.Errorf("%s, of %s, has the status %+v", pod.Name, pod.Spec.Containers[0].Image, pod.Status)
			}
		}
		if len(pods) != count {
			return fmt.Errorf("there are %d pods, want %d", len(pods), count)
		}
		return nil
	})
}

// untroubled fails the test if a pod has crashed, or lacked a permission.
func (e *env) untroubled() {
	e.T.Helper()
	for _, pod := range e.pods() {
		log := e.Do("logs -n " + namespace + " " + pod.Name)
		if restarts := pod.Status.ContainerStatuses[0].RestartCount; restarts > 0 || strings.Contains(log, "forbidden") {
			e.T.Errorf("%s has restarted %d times, and logs:\n%s", pod.Name, restarts, log)
		}
	}
}

func (e *env) leader() (leader corev1.Pod) {
	e.T.Helper()
	e.Eventually(func() error {
		var lease coordinationv1.Lease
		if err := e.Client.Get(e.T.Context(), client.ObjectKey{Namespace: namespace, Name: "wayleave-leader"}, &lease); err != nil {
			return err
		}
		name, _, _ := strings.Cut(*lease.Spec.HolderIdentity, "_")
		return e.Client.Get(e.T.Context(), client.ObjectKey{Namespace: namespace, Name: name}, &leader)
	})
	return leader
}

func (e *env) rollout(image string) {
	e.underLoad(func() {
		e.Do("rollout restart deployment/wayleave-controller -n " + namespace)
		e.Do("rollout status deployment/wayleave-controller --timeout=90s -n " + namespace)
		e.awaitPods(2, image)
	})
	e.untroubled()
}
