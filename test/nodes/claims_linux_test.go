package nodes_test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
)

// promptly is how soon a run must have capacity that has come free.
const promptly = 5 * time.Second

// recipe is a page of docs/recipes, which a tenant follows in a namespace of its own.
type recipe struct {
	*env
	page, namespace string
	replacer        *strings.Replacer
}

// follow returns a recipe with a hundredth of its bandwidths, and pods that run on the second node until they are told to finish.
func (e *env) follow(t *testing.T, page, namespace string, replacements ...string) *recipe {
	r := &recipe{env: &env{Env: &Env{Installation: e.Installation, T: t}, nodes: e.nodes}, page: "recipes/" + page, namespace: namespace}
	r.Do("create namespace " + namespace)
	r.Do("create rolebinding tenant --clusterrole=edit --user=tenant -n " + namespace)
	for _, name := range []string{"backup", "replica", "pull"} {
		indent := map[string]int{"backup": 10, "replica": 6, "pull": 6}[name]
		replacements = append(replacements, "registry.example.com/"+name+":v1}]",
			nodes.PauseImage+", imagePullPolicy: Never}]\n"+strings.Repeat(" ", indent)+"nodeSelector: {kubernetes.io/hostname: node-2}")
	}
	r.replacer = strings.NewReplacer(append(replacements, "8.5G", "85M", "6G", "60M", "2G", "20M", "500M", "5M")...)
	return r
}

func (r *recipe) runAs(user, heading, text string) string {
	r.T.Helper()
	return r.Shell(fmt.Sprintf("kubectl() { command kubectl \"$@\" --namespace %s %s; }\n", r.namespace, user) + r.replacer.Replace(r.Documented(r.page, heading, text)))
}

func (r *recipe) do(heading, text string) string {
	r.T.Helper()
	return r.runAs("--as tenant", heading, text)
}

func (r *recipe) claim(name string) *v1alpha1.BandwidthClaim {
	return cluster.Claim(r.namespace, name, "1", 1)
}

// awaitRunning waits until just so many pods of the namespace are running, and returns them.
func (r *recipe) awaitRunning(count int) (running []corev1.Pod) {
	r.T.Helper()
	r.Eventually(func() error {
		var pods corev1.PodList
		r.Must(r.Client.List(r.T.Context(), &pods, client.InNamespace(r.namespace)))
		if running = slices.DeleteFunc(pods.Items, func(p corev1.Pod) bool { return p.Status.Phase != corev1.PodRunning }); len(running) != count {
			return fmt.Errorf("%d pods are running, want %d", len(running), count)
		}
		return nil
	})
	return running
}

// finish has a pod succeed, and returns the time at which its reservation has let go.
func (r *recipe) finish(claim *v1alpha1.BandwidthClaim, pod *corev1.Pod) (released time.Time) {
	r.T.Helper()
	var held *v1alpha1.PathReservation
	for _, reservation := range r.ReservationsOf(claim) {
		if grant := reservation.Status.Grant; grant != nil && !grant.StartTime.After(time.Now()) {
			held = &reservation
		}
	}
	pid, err := findProcess("/pause", "HOSTNAME="+pod.Name+"\x00")
	r.Must(err)
	r.Must(syscall.Kill(pid, syscall.SIGTERM))
	finished := time.Now()
	if released = r.Await(held, v1alpha1.ReasonEnded).Spec.EndTime.Time; released.Sub(finished) > time.Minute {
		r.T.Errorf("%s finished at %s, and its bandwidth was released at %s", pod.Name, finished, released)
	}
	return released
}

func scheduledAt(pod *corev1.Pod) time.Time {
	return pod.Status.Conditions[slices.IndexFunc(pod.Status.Conditions, func(c corev1.PodCondition) bool { return c.Type == corev1.PodScheduled })].LastTransitionTime.Time
}

func TestClaims(t *testing.T) {
	e := startShared(t, 2, nodes.Line{})
	e.followShared("helm upgrade")
	e.followShared("kind: Link")
	e.Links("90M", "a--b", "c--d")
	flooder := podOn(1, "flooder", "")
	e.run(flooder)
	e.Must(e.nodes.StartKueue(t.Context()))

	// Most of the time goes on waiting for runs to end, so these overlap.
	t.Run("Jobs", func(t *testing.T) {
		t.Parallel()
		e.follow(t, "kueue.md", "jobs", "from: cloud, to: site", "from: a, to: b").jobsTakeTurns(false)
	})
	t.Run("Kueue", func(t *testing.T) {
		t.Parallel()
		e.follow(t, "kueue.md", "queued", "from: cloud, to: site", "from: c, to: d",
			"{name: $name}", "{name: $name, labels: {kueue.x-k8s.io/queue-name: batch}}").jobsTakeTurns(true)
	})
	t.Run("a Deployment", func(t *testing.T) {
		e.follow(t, "replication.md", "replication", "--start +1h --for 2h", "--start +8s --for 10s").replication()
	})
	t.Run("a CronJob", func(t *testing.T) {
		t.Parallel()
		e.follow(t, "backup.md", "backup").backup(flooder)
	})
}

func (r *recipe) backup(flooder *corev1.Pod) {
	const heading = "A nightly backup"
	r.do(heading, "kind: CronJob")
	claim := r.claim("backup")
	for night := range 2 {
		r.AwaitClaim(claim, v1alpha1.ReasonIdle, "0")
		blocker := Between(fmt.Sprint("blocker-", night), "50M", 1, "site", "cloud")
		blocker.Spec.EndTime = cluster.At(time.Now().Add(8 * time.Second).Truncate(time.Second))
		r.Decide(blocker, v1alpha1.ReasonFits)
		r.do(heading, "create job")
		pod := &r.awaitRunning(1)[0]
		if scheduledAt(pod).Before(blocker.Spec.EndTime.Time) || r.Await(blocker, v1alpha1.ReasonEnded).Status.PreemptedBy != nil {
			r.T.Errorf("the pod started at %s, and its slot at %s", scheduledAt(pod), blocker.Spec.EndTime)
		}
		held, flood := r.tcp(r.from(pod), 1), r.udp(r.from(flooder), sharedFlood)
		r.awaitSharedGrant(0.9, held, flood)
		stop(held, flood)
		r.finish(claim, pod)
		r.Do("delete job backup-now -n " + r.namespace)
	}
}

func (r *recipe) replication() {
	const heading = "A replication that comes back"
	r.do(heading, "kind: Deployment")
	claim := r.claim("replication")
	r.Do("rollout restart deployment/replica -n " + r.namespace)
	r.Do("rollout status deployment/replica --timeout=90s -n " + r.namespace)
	pods := r.awaitRunning(2)
	if made := r.ReservationsOf(claim); len(made) != 1 {
		r.T.Fatalf("after a rollout the claim has %d reservations", len(made))
	}

	path := r.from(&pods[0])
	r.goesAs(path, "uplink "+r.namespace+"/"+r.ReservationsOf(claim)[0].Name)
	before, flow := r.counters("sent_bytes")[unreserved], r.udp(path, trickle)
	r.Says(r.do(heading, "reserve launch"), "holds 20M until", "and then 5M")
	launch := r.Await(cluster.Reservation(r.namespace, "launch", "1", 1), v1alpha1.ReasonPreemptedOthers).Status.Grant
	if current := r.AwaitClaim(claim, v1alpha1.ReasonReduced, "5M").Runs[0].Current; !current.StartTime.Equal(&launch.StartTime) {
		r.T.Errorf("the launch begins at %s, and the claim has %+v", launch.StartTime, current)
	}
	if current := r.AwaitClaim(claim, v1alpha1.ReasonGranted, "20M").Runs[0].Current; current.StartTime.Sub(launch.EndTime.Time) > promptly {
		r.T.Errorf("the launch ends at %s, and the claim has %+v", launch.EndTime, current)
	}
	r.awaitBytes(flow, flow.Received()+trickle/8)
	if missed := r.counters("sent_bytes")[unreserved] - before; missed >= datagram {
		r.T.Errorf("%.0f bytes went unreserved while the claim went from one reservation to the next", missed)
	}
	flow.Stop()
	if now := r.awaitRunning(2); now[0].UID != pods[0].UID || now[1].UID != pods[1].UID || now[0].Status.ContainerStatuses[0].RestartCount > 0 {
		r.T.Error("a pod was restarted")
	}
	r.Do("delete deployment/replica bwc/replication -n " + r.namespace)
}

func (r *recipe) jobsTakeTurns(queued bool) {
	const heading = "Jobs that take turns"
	if queued {
		r.runAs("", "With Kueue", "kind: AdmissionCheck")
		defer func() {
			if r.T.Failed() {
				r.T.Log(r.Do("get clusterqueues,workloads -o yaml -n " + r.namespace))
			}
		}()
	}
	r.do(heading, "kind: BandwidthClaim")
	r.do(heading, "kind: Job")
	claim := r.claim("dataset")
	pod := &r.awaitRunning(1)[0]
	r.Eventually(func() error {
		if status := r.AwaitClaim(claim, v1alpha1.ReasonScheduled, "60M"); status.WaitingRuns != 2 || status.Runs[2].Next == nil && status.Runs[2].Current == nil {
			return fmt.Errorf("the claim has the status %+v", status)
		}
		return nil
	})
	waiting := claim.Status.Runs[slices.IndexFunc(claim.Status.Runs, func(run v1alpha1.Run) bool { return run.Current == nil })]
	r.Says(r.Do("wayleave explain "+waiting.Owner+" --as tenant -n "+r.namespace), "waits until")
	if queued {
		r.Eventually(func() error { // the other two are out of the queue, and not just between two turns in it
			if times := strings.Fields(r.Do("get workloads -o jsonpath={..requeueAt} -n " + r.namespace)); len(times) != 2 {
				return fmt.Errorf("the Workloads return to their queue at %v", times)
			}
			return nil
		})
		r.Do("wait clusterqueue/batch --for jsonpath={.status.reservingWorkloads}=1")
	}
	for range 2 {
		released := r.finish(claim, pod)
		pod = &r.awaitRunning(1)[0]
		if wait := scheduledAt(pod).Sub(released); wait < 0 || wait > promptly {
			r.T.Errorf("the capacity came free at %s, and %s started at %s", released, pod.Name, scheduledAt(pod))
		}
	}
}
