package nodes_test

import (
	"flag"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
)

var atScale = flag.Bool("scale", false, "measure the agent with many grants and pods")

// classChange is the kernel's notice that it has set a class.
type classChange struct {
	at             time.Time
	bytesPerSecond uint32
}

// watchClasses returns the gateway's notices. Polling a thousand classes would take about as long
// as a change, and would hold the lock that the change needs.
func (e *env) watchClasses() <-chan classChange {
	e.T.Helper()
	var socket *nl.NetlinkSocket
	e.Must(e.nodes.Gateway().Netns().Do(func() (err error) {
		socket, err = nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_TC)
		return err
	}))
	e.T.Cleanup(socket.Close)
	changes := make(chan classChange, 1<<12)
	go func() {
		defer close(changes)
		for {
			messages, _, err := socket.Receive()
			if err != nil {
				return
			}
			for _, m := range messages {
				if m.Header.Type == unix.RTM_NEWTCLASS {
					parameters := attribute(attribute(m.Data[nl.SizeofTcMsg:], nl.TCA_OPTIONS), nl.TCA_HTB_PARMS)
					changes <- classChange{time.Now(), nl.DeserializeTcHtbCopt(parameters).Rate.Rate}
				}
			}
		}
	}()
	return changes
}

func attribute(data []byte, kind uint16) []byte {
	all, _ := nl.ParseRouteAttr(data) // the kernel's own are well-formed
	return all[slices.IndexFunc(all, func(a syscall.NetlinkRouteAttr) bool { return a.Attr.Type&nl.NLA_TYPE_MASK == kind })].Value
}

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
	classes := e.watchClasses()
	var took, sinceRequest []time.Duration
	for i := range changes {
		time.Sleep(137 * time.Millisecond) // so that some meet the agent's audit
		bandwidth := fmt.Sprint(i+1, "M")
		asked := time.Now()
		e.Must(e.Patch(Ask("r0", "1", 1), `{"spec":{"bandwidth":"`+bandwidth+`"}}`))
		for event := range stored.ResultChan() {
			if event.Object.(*v1alpha1.PathReservation).Status.Grant.Bandwidth.String() == bandwidth {
				break
			}
		}
		decided := time.Now()
		for class := range classes {
			if class.bytesPerSecond == uint32(i+1)*1e6/8 {
				took, sinceRequest = append(took, max(0, class.at.Sub(decided))), append(sinceRequest, class.at.Sub(asked))
				break
			}
		}
	}
	slices.Sort(took)
	slices.Sort(sinceRequest)
	fmt.Printf("With %d grants and %d pods on one link:\n", grants, pods)
	score.row("from a watch's news of a stored resize to the kernel, median", milliseconds(took[changes/2]), "ms", "<", 100)
	score.row(fmt.Sprint("the same, slowest of ", changes), milliseconds(took[changes-1]), "ms", "<", 100)
	score.row("from the tenant's request to the kernel, slowest", milliseconds(sinceRequest[changes-1]), "ms", "<", 1000)
	e.scrapeAgent()
	peak("having seen them created")
	e.restartAgent()
	whole()
	e.scrapeAgent()
	peak("having started with them there")
}
