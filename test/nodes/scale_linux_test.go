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
func (e *env) watchClasses() (_ <-chan classChange, stop func()) {
	e.T.Helper()
	var socket *nl.NetlinkSocket
	e.Must(e.nodes.Gateway().Netns().Do(func() (err error) {
		socket, err = nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_TC)
		return err
	}))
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
	return changes, socket.Close
}

func attribute(data []byte, kind uint16) []byte {
	all, _ := nl.ParseRouteAttr(data) // the kernel's own are well-formed
	return all[slices.IndexFunc(all, func(a syscall.NetlinkRouteAttr) bool { return a.Attr.Type&nl.NLA_TYPE_MASK == kind })].Value
}

const podsPerGrant, resizes = 5, 40

// TestAgentAtScale is a benchmark, which make bench-agent runs. The baseline is one grant.
func TestAgentAtScale(t *testing.T) {
	if !*atScale {
		t.Skip("make bench-agent runs this")
	}
	const grants = 1000
	e, score := startShaping(t), scorecard{t}
	e.Must(e.nodes.AddWAN(t.Context(), lineRate))
	e.followShaping("kind: Link")
	e.awaitShaped("uplink", v1alpha1.ReasonInForce)

	e.addGrants(0, 1)
	oneSinceStored, oneSinceRequest := e.timeResizes()
	onePeak := e.agentPeakMiB()
	e.restartAgent()
	e.awaitGrants(1)
	oneRestartedPeak := e.agentPeakMiB()
	e.addGrants(1, grants)
	sinceStored, sinceRequest := e.timeResizes()

	fmt.Printf("With %d grants and %d pods on one link:\n", grants, grants*podsPerGrant)
	report := func(measure string, value, baseline float64, unit string, limit float64) {
		score.row(measure, value, unit, "<", limit)
		score.baseline("with one grant", baseline, unit)
	}
	report("from a watch's news of a stored resize to the kernel, median", sinceStored[resizes/2], oneSinceStored[resizes/2], "ms", 100)
	report(fmt.Sprint("the same, slowest of ", resizes), sinceStored[resizes-1], oneSinceStored[resizes-1], "ms", 100)
	report("from the tenant's request to the kernel, slowest", sinceRequest[resizes-1], oneSinceRequest[resizes-1], "ms", 1000)
	report("the agent's peak memory, having seen them created", e.agentPeakMiB(), onePeak, "MiB", 100)
	e.restartAgent()
	e.awaitGrants(grants)
	report("the agent's peak memory, having started with them there", e.agentPeakMiB(), oneRestartedPeak, "MiB", 100)
}

// addGrants raises the number of grants. Their pods have two addresses each, and are never scheduled.
func (e *env) addGrants(from, to int) {
	e.T.Helper()
	ctx := e.T.Context()
	var creators errgroup.Group
	creators.SetLimit(16)
	for i := from; i < to; i++ {
		creators.Go(func() error { return e.Client.Create(ctx, Ask(fmt.Sprint("r", i), "100k", 1, "uplink")) })
	}
	for i := from * podsPerGrant; i < to*podsPerGrant; i++ {
		creators.Go(func() error {
			pod := impatient(podOn(1, fmt.Sprint("p", i), fmt.Sprint("r", i/podsPerGrant)))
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
	e.awaitGrants(to)
	e.Settle()
}

// awaitGrants waits until the kernel has so many grants, and all their addresses.
func (e *env) awaitGrants(count int) {
	e.T.Helper()
	e.awaitGateway("tc class show dev wan | wc -l; "+listAddresses+` | grep -cE '^(10\.100\.|fd77:)'`, fmt.Sprintf(`^%d\n%d\n$`, count+linkClasses, 2*podsPerGrant*count), true)
}

// agentPeakMiB includes what a scrape of its metrics takes.
func (e *env) agentPeakMiB() float64 {
	e.T.Helper()
	e.scrapeAgent()
	pid, err := e.agentPID()
	e.Must(err)
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	e.Must(err)
	kibibytes, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	e.Must(err)
	return kibibytes / 1024
}

// timeResizes returns how long each resize of the first grant took to reach the kernel, in ascending milliseconds.
func (e *env) timeResizes() (sinceStored, sinceRequest []float64) {
	e.T.Helper()
	stored, err := e.Client.Watch(e.T.Context(), &v1alpha1.PathReservationList{}, client.InNamespace("default"), client.MatchingFields{"metadata.name": "r0"})
	e.Must(err)
	defer stored.Stop()
	classes, stop := e.watchClasses()
	defer stop()
	for i := range resizes {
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
				sinceStored = append(sinceStored, milliseconds(max(0, class.at.Sub(decided))))
				sinceRequest = append(sinceRequest, milliseconds(class.at.Sub(asked)))
				break
			}
		}
	}
	slices.Sort(sinceStored)
	slices.Sort(sinceRequest)
	return sinceStored, sinceRequest
}
