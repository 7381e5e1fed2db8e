package nodes_test

import (
	"flag"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
)

var atScale = flag.Bool("scale", false, "measure the agent with many grants and pods")

// TestAgentAtScale is a benchmark, which make bench-agent runs. Its pods have two addresses each,
// and are never scheduled.
func TestAgentAtScale(t *testing.T) {
	if !*atScale {
		t.Skip("make bench-agent runs this")
	}
	const grants, pods, changes = 1000, 5000, 40
	e, ctx, score := startShaping(t), t.Context(), scorecard{t}
	e.Must(e.nodes.AddWAN(ctx, lineRate))
	e.followShaping("kind: Link")
	e.awaitShaped("uplink", v1alpha1.ReasonInForce)

	var creators errgroup.Group
	creators.SetLimit(16)
	for i := range grants {
		creators.Go(func() error { return e.Client.Create(ctx, Ask(fmt.Sprint("r", i), "100k", 1, "uplink")) })
	}
	for i := range pods {
		creators.Go(func() error {
			pod := impatient(podOn(1, fmt.Sprint("p", i), fmt.Sprint("r", i%grants)))
			pod.Spec.SchedulerName = "none"
			if err := e.Client.Create(ctx, pod); err != nil {
				return err
			}
			pod.Status.PodIP = netip.AddrFrom4([4]byte{10, 100, byte(i >> 8), byte(i)}).String()
			pod.Status.PodIPs = []corev1.PodIP{{IP: pod.Status.PodIP}, {IP: fmt.Sprintf("fd77::%x", i+1)}}
			return e.Client.Status().Update(ctx, pod)
		})
	}
	e.Must(creators.Wait())
	whole := func() {
		e.awaitGateway("tc class show dev wan | wc -l; "+listAddresses+" | wc -l", fmt.Sprintf(`^%d\n%d\n$`, grants+linkClasses, 2*pods), true)
	}
	peak := func(when string) {
		pid, err := e.agentPID()
		e.Must(err)
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		e.Must(err)
		kibibytes, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
		e.Must(err)
		score.row("the agent's peak memory, "+when, kibibytes/1024, "MiB", "<", 100)
	}
	whole()

	e.Settle()
	stored, err := e.Client.Watch(ctx, &v1alpha1.PathReservationList{}, client.InNamespace("default"), client.MatchingFields{"metadata.name": "r0"})
	e.Must(err)
	defer stored.Stop()
	var took []time.Duration
	for i := range changes {
		time.Sleep(137 * time.Millisecond) // so that some meet the agent's audit
		bandwidth := fmt.Sprint(i+1, "M")
		e.Must(e.Patch(Ask("r0", "1", 1), `{"spec":{"bandwidth":"`+bandwidth+`"}}`))
		for event := range stored.ResultChan() {
			if event.Object.(*v1alpha1.PathReservation).Status.Grant.Bandwidth.String() == bandwidth {
				break
			}
		}
		took = append(took, e.untilClass(float64(i+1), func() {}))
	}
	slices.Sort(took)
	fmt.Printf("With %d grants and %d pods on one link:\n", grants, pods)
	score.row("from a watch's news of a stored resize to the kernel, median", milliseconds(took[changes/2]), "ms", "<", 100)
	score.row(fmt.Sprint("the same, slowest of ", changes), milliseconds(took[changes-1]), "ms", "<", 100)
	e.scrapeAgent()
	peak("having seen them created")
	e.restartAgent()
	whole()
	e.scrapeAgent()
	peak("having started with them there")
}
