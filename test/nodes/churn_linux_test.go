package nodes_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

// The default is an hour's worth, at one pod every ten seconds.
var churnPods = flag.Int("churn", 360, "how many pods come and go in each test of churn")

const (
	podsAtOnce = 8
	// podsPerBatch come and go well within the time that one flow may last.
	podsPerBatch = 60
	// afterChurn is how long the nodes send alone after the last pod, for a late verdict to show.
	afterChurn = 6 * time.Second
)

// A node's own traffic through a gateway looks much like that of a pod which it masquerades, all
// the more while it has a reserved pod that sends nothing.
func TestChurnBehindAGateway(t *testing.T) {
	e := startGateway(t, nodes.PTP)
	idle := podOn(1, "idle", "video")
	e.run(idle)
	e.churn([]int{1, 2}, e.from(idle))
}

// churn runs short-lived pods on some nodes, every other one with the video's grant. They and all
// the nodes send to the servers of some paths. The uplink must be shaped throughout.
func (e *env) churn(on []int, to ...traffic.Path) {
	e.awaitShaped("uplink", v1alpha1.ReasonInForce)
	defer e.watchShaped("uplink")()
	var sinks []*sink
	for _, path := range to {
		sinks = append(sinks, e.listen(path))
	}

	began := time.Now()
	var own []*traffic.Flow
	for first := 0; first < *churnPods; first += podsPerBatch {
		stop(own...)
		own = e.sendFromEachNode(to)
		lives, ctx := errgroup.WithContext(e.T.Context())
		lives.SetLimit(podsAtOnce)
		for i := first; i < min(first+podsPerBatch, *churnPods); i++ {
			pod := podOn(on[i/2%len(on)], fmt.Sprint("brief-", i), []string{"video", ""}[i%2])
			lives.Go(func() error { return e.live(ctx, pod, sinks) })
		}
		e.Must(lives.Wait())
	}
	e.T.Logf("%d pods came and went in %s.", *churnPods, time.Since(began).Round(time.Second))
	e.awaitBytes(own[0], own[0].Received()+int64(afterChurn.Seconds())*trickle/8)
}

func (e *env) sendFromEachNode(to []traffic.Path) (flows []*traffic.Flow) {
	for _, path := range to {
		for _, node := range e.nodes.Nodes {
			path.Client = node.Netns()
			flows = append(flows, e.udp(path, trickle))
		}
	}
	return flows
}

// live creates a pod that sends from its first moment to its last. It deletes the pod once that is
// reported as running and every sink has heard it, and waits until it is gone.
func (e *env) live(ctx context.Context, pod *corev1.Pod, sinks []*sink) error {
	for _, s := range sinks {
		pod.Spec.Containers[0].Args = append(pod.Spec.Containers[0].Args, "-send", s.address)
	}
	if err := e.Client.Create(ctx, pod); err != nil {
		return err
	}
	key := client.ObjectKeyFromObject(pod)
	if err := cluster.Eventually(ctx, func() error {
		for _, s := range sinks {
			if _, heard := s.senders.Load(pod.Name); !heard {
				return fmt.Errorf("%s has not heard from %s", s.address, pod.Name)
			}
		}
		if err := e.Client.Get(ctx, key, pod); err != nil || pod.Status.Phase == corev1.PodRunning {
			return err
		}
		return fmt.Errorf("%s has the status %+v", pod.Name, pod.Status)
	}); err != nil {
		return err
	}
	if err := e.Client.Delete(ctx, pod); err != nil {
		return err
	}
	return cluster.Eventually(ctx, func() error {
		if err := e.Client.Get(ctx, key, pod); !apierrors.IsNotFound(err) {
			return errors.Join(fmt.Errorf("%s is not gone", pod.Name), err)
		}
		return nil
	})
}

// sink notes the names that pods send to it.
type sink struct {
	address string
	senders sync.Map
}

func (e *env) listen(path traffic.Path) *sink {
	e.T.Helper()
	var socket *net.UDPConn
	e.Must(path.Server.Do(func() (err error) {
		socket, err = net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(path.Address)})
		return err
	}))
	e.T.Cleanup(func() { _ = socket.Close() })
	s := &sink{address: socket.LocalAddr().String()}
	go func() {
		for buffer := make([]byte, 64); ; {
			n, err := socket.Read(buffer)
			if err != nil {
				return
			}
			s.senders.Store(strings.TrimSpace(string(buffer[:n])), true)
		}
	}()
	return s
}

// watchShaped fails the test if a Link is not shaped at any time until stop is called.
func (e *env) watchShaped(name string) (stop func()) {
	t := e.T
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	changes, err := e.Client.Watch(t.Context(), &v1alpha1.LinkList{}, client.MatchingFields{"metadata.name": name})
	if err != nil {
		cancel()
		t.Fatal(err)
	}
	var watching sync.WaitGroup
	watching.Go(func() {
		defer changes.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case change := <-changes.ResultChan():
				link, ok := change.Object.(*v1alpha1.Link)
				if !ok {
					t.Errorf("the watch has ended with %+v", change)
					return
				}
				if !meta.IsStatusConditionTrue(link.Status.Conditions, v1alpha1.ConditionShaped) {
					t.Errorf("%s is not shaped: %+v", name, meta.FindStatusCondition(link.Status.Conditions, v1alpha1.ConditionShaped))
					return
				}
			}
		}
	})
	return func() {
		cancel()
		watching.Wait()
	}
}
