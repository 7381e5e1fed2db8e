package fault_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func TestRivalClaimsSettle(t *testing.T) {
	t.Parallel()
	e := Running(t, noElection)
	e.Links("10G", "l")
	var claims []*v1alpha1.BandwidthClaim
	var pods []*corev1.Pod
	for i, cost := range []int64{1, 10, 100, 100} {
		namespace := fmt.Sprint("team-", i%2)
		if i < 2 {
			e.Do("create namespace " + namespace)
		}
		claims = append(claims, cluster.Claim(namespace, fmt.Sprint("claim-", i), "7G", cost, "l"))
		pods = append(pods, cluster.PodOf(claims[i], claims[i].Name))
		e.Create(pods[i])
	}
	e.KillPods()

	// From here on the webhook is configured, and down. Each leader is killed as it books, and every reply is lost.
	p, random := newProxy(e), rand.New(rand.NewPCG(*seed, 1))
	var leader atomic.Pointer[cluster.Pod]
	p.interceptBookings(func(w *write) {
		w.send()
		w.reply = hangUp
		if doomed := leader.Swap(nil); doomed != nil {
			doomed.Kill()
		}
	})
	for _, claim := range claims {
		e.Create(claim)
		doomed := e.Start(p.pod(noWebhook, noElection, "--delete-finished-after=1s"))
		leader.Store(doomed)
		receive(e, doomed.Done())
		survivor := e.StartLeader(p.pod(noWebhook, noElection, "--delete-finished-after=1s"))
		<-time.After(time.Duration(random.IntN(500)) * time.Millisecond)
		survivor.Kill()
	}
	e.StartLeader(p.pod(noWebhook, noElection, "--delete-finished-after=1s"))
	e.AwaitClaim(claims[2], v1alpha1.ReasonGranted, "7G")
	e.AwaitGated(pods[2], false)
	for _, i := range []int{0, 1, 3} {
		e.AwaitClaim(claims[i], v1alpha1.ReasonInsufficientCapacity, "0")
	}
	// They come back by cost, and preempt nobody.
	for i, next := range []int{3, 1, 0} {
		e.Delete(claims[[]int{2, 3, 1}[i]])
		e.AwaitClaim(claims[next], v1alpha1.ReasonGranted, "7G")
	}

	competed, preemptors := map[string]sets.Set[types.UID]{}, sets.New[types.UID]()
	for _, event := range e.History() {
		if r := event.Reservation; r != nil && r.Spec.PreemptionPolicy == v1alpha1.PreemptionPolicyPreempt {
			competed[r.Labels[v1alpha1.ClaimLabel]] = sets.New(r.UID).Union(competed[r.Labels[v1alpha1.ClaimLabel]])
		}
		if r := event.Reservation; r != nil && r.Status.PreemptedBy != nil {
			preemptors.Insert(r.Status.PreemptedBy.UID)
		}
	}
	for _, claim := range claims {
		if competed[claim.Name].Len() != 1 {
			t.Errorf("%s has competed %d times", claim.Name, competed[claim.Name].Len())
		}
	}
	if preemptors.Len() == 0 || preemptors.Len() > 2 {
		t.Errorf("%d reservations have preempted others", preemptors.Len())
	}
}

// This takes both cores for a while, so it runs alone.
func TestAThousandWaitingClaimsAreQuiet(t *testing.T) {
	const count, quietFor = 1000, 3 * time.Second
	e := bypassed(t)
	e.Create(cluster.Link("l", "10G"))
	var creating errgroup.Group
	creating.SetLimit(8)
	for i := range count + 1 {
		claim := cluster.Claim(fmt.Sprint("team-", i%4), fmt.Sprint("claim-", i), "10G", 1, "l")
		if i < 4 {
			e.Do("create namespace " + claim.Namespace)
		}
		// Half of them have a slot, in a queue that is three weeks long. The rest have none, but for one.
		if i%2 == 0 {
			claim.Spec.Duration = &metav1.Duration{Duration: time.Hour}
		}
		pod := cluster.PodOf(claim, claim.Name)
		pod.Spec.SchedulingGates = []corev1.PodSchedulingGate{{Name: v1alpha1.ReservationGate}}
		claim.Spec.Cost, claim.Spec.PreemptionPolicy = int64(2-i%2), v1alpha1.PreemptionPolicyNever
		creating.Go(func() error {
			return errors.Join(e.Client.Create(t.Context(), claim), e.Client.Create(t.Context(), pod))
		})
	}
	e.Must(creating.Wait())

	p := newProxy(e)
	e.StartLeader(p.pod(noWebhook, noElection))
	// settled returns the count of the controller's writes, once every claim has a status and that has stopped growing.
	settled := func() (writes int64) {
		for deadline := time.Now().Add(3 * cluster.Patience); writes != p.writes.Load() || writes < count; <-time.After(quietFor) {
			if writes = p.writes.Load(); time.Now().After(deadline) {
				t.Fatalf("the controller goes on writing, and has made %d writes", writes)
			}
		}
		return writes
	}
	before := settled()
	first := strings.Fields(e.Do(`get bwc -A -o jsonpath={range.items[?(@.status.activeRuns==1)]}{.metadata.namespace}{"\t"}{.metadata.name}{end}`))
	if waiting := strings.Count(e.Do("get bwc -A -o jsonpath={.items[*].status.waitingRuns}"), "1"); waiting != count || len(first) != 2 {
		t.Fatalf("%d claims wait, and these are active: %q", waiting, first)
	}

	// The run outlasts its pod by 30 s, in which every claim is planned again.
	holder := cluster.Claim(first[0], first[1], "1", 1)
	e.Delete(cluster.PodOf(holder, holder.Name))
	e.AwaitClaim(holder, v1alpha1.ReasonIdle, "0")
	writes := settled() - before
	if t.Logf("One slot coming free took %d writes.", writes); writes > 100 {
		t.Error("that is a storm")
	}
	if active := strings.Count(e.Do("get bwc -A -o jsonpath={.items[*].status.activeRuns}"), "1"); active != 1 {
		t.Errorf("%d claims are active", active)
	}
}
