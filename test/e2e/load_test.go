package e2e_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sync/errgroup"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// In these tests, the harness's check of the history does most of the asserting.

func restart(e *Env, whileDown func()) {
	pod := e.Pods()[0]
	pod.Signal(syscall.SIGTERM)
	<-pod.Done()
	whileDown()
	e.StartLeader(cluster.PodOptions{})
}

// This test runs alone, since its requests would time out beside others.
func TestParallelArrivals(t *testing.T) {
	e := Running(t)
	e.Links("40G", MeshLinks...)
	var group errgroup.Group
	for seed := range uint64(200) {
		group.Go(e.NewTraffic(seed).Create)
	}
	e.Must(group.Wait())
	all := e.Settle()
	if len(all) != 200 || Count(all, v1alpha1.ReasonPreempted) == 0 || Count(all, v1alpha1.ReasonFits) == 0 {
		t.Errorf("%d were decided, and %d preempted", len(all), Count(all, v1alpha1.ReasonPreempted))
	}
}

func TestRestartChangesNoDecision(t *testing.T) {
	t.Parallel()
	e := Running(t)
	e.Links("10G", "l", "m")
	for i := range 30 {
		e.Create(Ask(fmt.Sprint("before", i), "1G", int64(10+i%7), []v1alpha1.LinkName{"l", "m"}[i%2]))
	}
	before := e.Settle()
	e.Must(e.RemoveWebhook(t.Context()))
	restart(e, func() {
		for i := range 30 {
			e.Create(Ask(fmt.Sprint("backlog", i), "1G", 1, "l", "m"))
		}
	})
	for name, r := range e.Settle() {
		if old := before[name]; old != nil && old.ResourceVersion != r.ResourceVersion {
			t.Errorf("%s was written again:\n%s", name, cmp.Diff(old.Status, r.Status))
		} else if old == nil && r.Status.Reason != v1alpha1.ReasonInsufficientCapacity {
			t.Errorf("%s is %s", name, r.Status.Reason)
		}
	}
}

func TestAnExtensionOutlastsADowntime(t *testing.T) {
	t.Parallel()
	// With no connection from the API server to wait for, the pod stops before the reservation ends.
	e := Installed(t)
	e.Must(e.RemoveWebhook(t.Context()))
	e.StartLeader(cluster.PodOptions{})
	e.Links("1G", "l")
	r, end := Ask("r", "1G", 1, "l"), time.Now().Add(4*time.Second)
	r.Spec.EndTime = cluster.At(end)
	e.Decide(r, v1alpha1.ReasonFits)
	restart(e, func() {
		e.Must(e.Patch(r, `{"spec":{"endTime":null}}`))
		<-time.After(time.Until(end))
	})
	if e.Await(r, v1alpha1.ReasonResized); r.Status.Grant.EndTime != nil {
		t.Errorf("it still ends at %s", r.Status.Grant.EndTime)
	}
}

// One change at a time, so that the history's check for needless rejections is exact.
func TestRandomChangesAgreeWithBruteForce(t *testing.T) {
	t.Parallel()
	e := Running(t)
	e.Must(e.RemoveWebhook(t.Context()))
	e.Links("8G", MeshLinks...)
	traffic, random := e.NewTraffic(1), rand.New(rand.NewPCG(1, 1))
	for step := range 300 {
		switch name := MeshLinks[random.IntN(len(MeshLinks))]; {
		case step%60 == 59:
			restart(e, func() {})
		case step%45 == 44:
			e.Delete(cluster.Link(name, "0"))
			e.Eventually(func() error {
				if left := holders(e.Settle(), name); left > 0 {
					return fmt.Errorf("%d still hold %s", left, name)
				}
				return nil
			})
			e.Links("8G", name)
		case step%20 == 19:
			e.Must(e.Patch(cluster.Link(name, "0"), fmt.Sprintf(`{"spec":{"capacity":"%dG"}}`, random.IntN(10))))
			e.AwaitLink(name, func(*v1alpha1.LinkStatus) bool { return true })
		default:
			if err := traffic.Step(); !apierrors.IsInvalid(err) {
				e.Must(err)
			}
		}
		e.Settle()
	}
	all := e.Settle()
	for _, name := range MeshLinks {
		e.AwaitLink(name, func(s *v1alpha1.LinkStatus) bool { return int(s.Holders) == holders(all, name) })
	}
}

func holders(all map[string]*v1alpha1.PathReservation, link string) (count int) {
	for _, r := range all {
		if r.Status.Grant != nil && slices.Contains(r.Status.Grant.Path, v1alpha1.LinkName(link)) {
			count++
		}
	}
	return count
}

// The default policy's prices go by the pace of arrivals, which a real cluster does not keep to the second.
// The paper's goes by their order and the seed alone.
func TestTheControllerDecidesAsTheSimulatorDoes(t *testing.T) {
	t.Parallel()
	e := Running(t, "--seed=7", "--policy=paper")
	e.Settings.Wasteful = true
	manifests := e.Do("wayleave generate --kind fill --nodes 6 --reservations 300 --seed 3")
	// The Links go first, and the controller must have them all, since their number enters the marks.
	firstReservation := strings.Index(manifests, "apiVersion: wayleave.dev/v1alpha1\nkind: PathReservation")
	_, err := e.Kubectl(t.Context(), manifests[:firstReservation], "create", "-f", "-")
	e.Must(err)
	e.Do("wait --for=condition=Ready links --all")
	_, err = e.Kubectl(t.Context(), manifests[firstReservation:], "create", "-f", "-")
	e.Must(err)

	output, err := e.Kubectl(t.Context(), manifests, "wayleave", "simulate", "-f", "-", "--seed", "7", "--policy", "paper", "-o", "jsonl")
	e.Must(err)
	want, got := map[string]string{}, map[string]string{}
	for line := range strings.Lines(output) {
		var decision struct {
			Reservation string   `json:"reservation"`
			Reason      string   `json:"reason"`
			Preempted   []string `json:"preempted"`
		}
		e.Must(json.Unmarshal([]byte(line), &decision))
		want[decision.Reservation] = decision.Reason
		for _, victim := range decision.Preempted {
			want[victim] = "Preempted by " + decision.Reservation
		}
	}
	all := e.Settle()
	for name, r := range all {
		if got["default/"+name] = string(r.Status.Reason); r.Status.PreemptedBy != nil {
			got["default/"+name] += " by default/" + r.Status.PreemptedBy.Name
		}
	}
	if diff := cmp.Diff(want, got); diff != "" || Count(all, v1alpha1.ReasonPreempted) < 5 {
		t.Errorf("%d were preempted; the simulator against the controller:\n%s", Count(all, v1alpha1.ReasonPreempted), diff)
	}
}

func TestAFloodDoesNotHoldUpOtherTenants(t *testing.T) {
	t.Parallel()
	e := Installed(t)
	e.Must(e.RemoveWebhook(t.Context()))
	e.Do("create namespace flood")
	e.Create(cluster.Link("l", "1P"))
	var group errgroup.Group
	group.SetLimit(16)
	for i := range 1200 {
		group.Go(func() error {
			return e.Client.Create(t.Context(), cluster.Reservation("flood", fmt.Sprint("r", i), "1G", 1, "l"))
		})
	}
	e.Must(group.Wait())
	e.Create(Ask("last", "1G", 1, "l"))
	e.StartLeader(cluster.PodOptions{})

	if later := writtenAfter(e.Settle(), "last"); later < 600 {
		t.Errorf("only %d of the flood were decided after the other tenant's reservation", later)
	}
}
