package nodes_test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	corev1 "k8s.io/api/core/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

// The classes of the worked example.
const (
	video      = "uplink default/video"
	unreserved = "uplink unreserved"
)

// shaping is the worked example, with a second pod of the reservation and one that has none.
type shaping struct {
	*env
	encoder, local, stranger traffic.Path
	// pristine is the gateway as it is with nothing shaped.
	pristine string
}

// These steps go by counters and by what the kernel holds. TestTraffic measures rates.
func TestShaping(t *testing.T) {
	s := &shaping{env: startShaping(t)}
	s.step("the worked example", s.example)
	s.step("whose traffic is it", s.classification)
	s.step("the status has what another node's pod sends", s.measured)
	s.step("a flood starves nobody", s.fairness)
	s.step("both directions", s.bothDirections)
	s.step("sharing an interface", s.sharing)
	s.step("extreme rates", s.extremeRates)
	s.step("someone else's qdisc", s.foreignQdisc)
	s.step("changes behind the agent's back", s.repairs)
	s.step("an address is reused", s.reuse)
	s.step("the node's own traffic", s.nodeTraffic)
	s.step("the agent is down", s.agentDown)
	s.step("the API server is out of reach", s.apiDown)
	s.step("a preemption", s.preemption)
	s.step("putting it back", s.puttingItBack)
}

func (s *shaping) example() {
	s.Must(s.nodes.AddWAN(s.T.Context(), lineRate))
	s.pristine = s.untouched()
	s.followShaping("kind: Link")
	s.followShaping("kind: Pod")
	encoder, local, stranger := podOn(1, "encoder", ""), podOn(2, "local", "video"), podOn(1, "stranger", "")
	s.run(local, stranger)
	s.AwaitPodEvent(encoder, "WaitingForReservation", "not found")
	s.Says(s.Do("get pod encoder"), "SchedulingGated")
	s.followShaping("kind: PathReservation")
	s.encoder, s.local, s.stranger = s.from(encoder), s.from(local), s.from(stranger)
	s.Says(s.followShaping("explain"), "encoder is Running", "local is Running on node-2")
	s.untroubled()

	// Whatever the dashboard and the docs name must exist, and the docs must name all.
	names := func(text string) map[string]bool {
		all := map[string]bool{}
		for _, name := range regexp.MustCompile(`wayleave_shaped_\w+`).FindAllString(text, -1) {
			all[name] = true
		}
		return all
	}
	for _, path := range []string{"docs/metrics.md", "charts/wayleave/dashboards/wayleave.json"} {
		text, err := os.ReadFile(cluster.Root(path))
		s.Must(err)
		if diff := cmp.Diff(names(s.scrapeAgent()), names(string(text))); diff != "" {
			s.T.Errorf("%s:\n%s", path, diff)
		}
	}
}

func (s *shaping) measured() {
	defer s.udp(s.encoder, trickle).Stop()
	s.Eventually(func() error {
		if top := s.Do("wayleave top uplink"); !regexp.MustCompile(`video +120M +[\d.]+M `).MatchString(top) {
			return fmt.Errorf("got:\n%s", top)
		}
		return nil
	})
}

// classNumber returns the priority that names the class with some rate.
func (s *shaping) classNumber(rate string) int {
	match := regexp.MustCompile(`class htb 5761:(\w+) .* rate ` + rate).FindStringSubmatch(s.onGateway("tc class show dev wan"))
	minor, err := strconv.ParseInt(match[1], 16, 32)
	s.Must(err)
	return 0x5761<<16 | int(minor)
}

func (s *shaping) classification() {
	ctx := s.T.Context()
	s.Do("create namespace other")
	borrower, host := impatient(podOn(1, "borrower", "video")), podOn(2, "host", "video")
	borrower.Namespace, host.Spec.HostNetwork = "other", true
	s.run(borrower, host)

	s.goesAs(s.encoder, video)
	s.goesAs(s.local, video)
	s.goesAs(s.stranger, unreserved)
	s.goesAs(s.from(borrower), unreserved)
	s.goesAs(s.from(host), "uplink node")
	if seen := s.flowing(traffic.TCP(ctx, s.encoder, traffic.Bulk{Connections: 1})).Source; seen.String() != nodes.GatewayWANIP {
		s.T.Errorf("the remote sees %s, so there is no source NAT to test", seen)
	}

	overIPv6 := func(p traffic.Path) traffic.Path {
		p.Address = nodes.RemoteIPv6
		return p
	}
	s.goesAs(overIPv6(s.encoder), video)
	s.goesAs(overIPv6(s.stranger), unreserved)

	// A tenant can make the kubelet stream, so that is not the node's own traffic.
	if got := s.fromPort(10250); got != unreserved {
		s.T.Errorf("what the kubelet serves went as %q", got)
	}
	s.answers()

	for _, priority := range []int{s.classNumber("120Mbit"), 0x5761 << 16, 6} {
		pod, node := s.stranger, s.from(host)
		pod.Priority, pod.TrafficClass, node.Priority = priority, 46<<2, priority
		s.goesAs(pod, unreserved)
		s.goesAs(node, "uplink node")
	}

	// A node's UDP may be a tunnel for pods, so it is not the node's own. Its socket holds it back
	// before anything is dropped.
	for metric, path := range map[string]traffic.Path{"borrowed_bytes": s.from(host), "dropped_packets": s.stranger} {
		before, least := s.counters(metric)[unreserved], map[string]float64{"borrowed_bytes": 1 << 20, "dropped_packets": 1}[metric]
		flood := s.flowing(traffic.UDP(ctx, path, traffic.Stream{Rate: 2 * lineRate, Size: 1472}))
		s.Eventually(func() error {
			if got := s.counters(metric)[unreserved] - before; got < least {
				return fmt.Errorf("the flood has brought %g %s", got, metric)
			}
			return nil
		})
		flood.Stop()
	}
}

// Whoever can reach a node can make it answer, so its answers stay out of the class of its own requests.
func (s *shaping) answers() {
	before := s.counters("sent_bytes")
	s.Must(nodes.Remote.Do(func() error {
		for range 500 {
			if _, err := new(net.Dialer).DialContext(s.T.Context(), "tcp", nodes.GatewayWANIP+":40000"); !errors.Is(err, syscall.ECONNREFUSED) {
				return fmt.Errorf("a closed port has answered with %w", err)
			}
		}
		return nil
	}))
	if after := s.counters("sent_bytes"); after["uplink node"]-before["uplink node"] > 5000 || after[unreserved]-before[unreserved] < 500*50 {
		s.T.Errorf("resets have taken the counts from %v to %v", before, after)
	}

	served := traffic.Path{Client: nodes.Remote, Server: s.nodes.Gateway().Netns(), Address: nodes.GatewayWANIP, Port: 8080}
	if got := s.transfer(served, true); got != unreserved {
		s.T.Errorf("what the node serves went as %q", got)
	}
}

// An unreserved pod's TCP shares the link with another's flood, and the node competes with them as an equal.
func (s *shaping) fairness() {
	const tableHandle = "nft -a list table inet wayleave | grep '^table'"
	table := s.onGateway(tableHandle)
	polite := podOn(1, "polite", "")
	s.run(polite)
	path := s.from(polite)
	before := s.counters("dropped_packets")[unreserved]
	flood := s.flowing(traffic.UDP(s.T.Context(), s.stranger, traffic.Stream{Rate: 2 * lineRate, Size: 1472}))
	defer flood.Stop()
	s.Eventually(func() error {
		if s.counters("dropped_packets")[unreserved] == before {
			return errors.New("the link is not flooded")
		}
		return nil
	})
	const size = 20 << 20
	s.awaitBytes(s.flowing(traffic.TCP(s.T.Context(), path, traffic.Bulk{Connections: 1, Bytes: size})), size)
	s.awaitGateway("tc -s class show dev wan | grep -A1 'class htb .* parent 5761:1.. ' | grep -cE 'Sent [0-9]{8}'", `^[2-9]\n`, true)
	gateway := s.nodes.Gateway().Netns()
	for download, own := range map[bool]traffic.Path{
		false: {Client: gateway, Server: nodes.Remote, Address: nodes.RemoteIP},
		true:  {Client: nodes.Remote, Server: gateway, Address: nodes.GatewayWANIP, Port: 8080},
	} {
		const size = 4 << 20
		flooded, flow := flood.Received(), s.flowing(traffic.TCP(s.T.Context(), own, traffic.Bulk{Connections: 1, Bytes: size, Download: download}))
		if s.awaitBytes(flow, size); flood.Received()-flooded > 30*size {
			s.T.Errorf("while the node sent %d bytes, the flood sent %d", size, flood.Received()-flooded)
		}
		flow.Stop()
	}
	if now := s.onGateway(tableHandle); now != table {
		s.T.Errorf("an audit has replaced a table that was in order: %s became %s", table, now)
	}
}

// fromPort returns the class in which the gateway answers the remote from a port that is already served.
func (s *shaping) fromPort(port int) (class string) {
	s.onGateway(fmt.Sprintf("nft add table ip probe; nft add chain ip probe in '{ type nat hook prerouting priority dstnat; }'; nft add rule ip probe in iifname wan tcp dport 443 dnat to %s:%d", s.nodes.Gateway().IP(), port))
	defer s.onGateway("nft delete table ip probe")
	before := s.counters("sent_bytes")
	s.Must(nodes.Remote.Do(func() error {
		connection, err := new(net.Dialer).DialContext(s.T.Context(), "tcp", nodes.GatewayWANIP+":443")
		if err != nil {
			return err
		}
		defer connection.Close()
		secure := tls.Client(connection, &tls.Config{InsecureSkipVerify: true})
		if _, err = io.WriteString(secure, "GET /metrics HTTP/1.0\r\n\r\n"); err == nil {
			_, err = io.CopyN(io.Discard, secure, 20_000)
		}
		return err
	}))
	for name, sent := range s.counters("sent_bytes") {
		if sent-before[name] >= 20_000 {
			class += name
		}
	}
	return class
}

func (s *shaping) bothDirections() {
	link := s.shapedLink("downlink", "90M", "100M", "eth0", "10.99.0.0/16", "fd99::/64")
	viewer := podOn(1, "viewer", "download")
	s.run(viewer)
	download := s.Decide(Ask("download", "50M", 1, "downlink"), v1alpha1.ReasonFits)
	s.awaitShaped("downlink", v1alpha1.ReasonInForce)
	path := s.from(viewer)
	for _, path.Address = range []string{nodes.RemoteIP, nodes.RemoteIPv6} {
		s.Eventually(func() error {
			if got := s.transfer(path, true); got != "downlink default/download" {
				return fmt.Errorf("the download went as %q", got)
			}
			return nil
		})
	}
	s.goesAs(path, unreserved)
	if got := s.transfer(s.encoder, true); got != "downlink unreserved" {
		s.T.Errorf("a download went as %q, though only the uplink is reserved", got)
	}
	s.Delete(download)
	s.Delete(link)
	s.awaitGateway("tc qdisc show dev eth0", "htb", false)
}

func (s *shaping) sharing() {
	rival := s.shapedLink("rival", "9M", "10M", "wan", "10.99.0.0/24")
	s.Says(s.awaitShaped("rival", v1alpha1.ReasonPeersOverlap), "uplink")
	s.Must(s.Patch(cluster.Link("uplink", "0"), `{"spec":{"shaping":{"peers":["fd99::/64"],"interface":null}}}`))
	s.awaitShaped("rival", v1alpha1.ReasonInForce)
	s.awaitShaped("uplink", v1alpha1.ReasonInForce)
	overIPv6 := s.encoder
	overIPv6.Address = nodes.RemoteIPv6
	s.goesAs(overIPv6, video)
	s.goesAs(s.encoder, "rival unreserved")

	// What crosses no link is not shaped, and cannot ask to be.
	s.Delete(rival)
	s.goesAs(s.encoder, "")
	s.awaitGateway("tc -s class show dev wan classid 5761:201", `(?s)parent 5761:80 .*Sent \d{7}`, true)
	s.goesAs(traffic.Path{Client: s.nodes.Gateway().Netns(), Server: nodes.Remote, Address: nodes.RemoteIP, Priority: s.classNumber("120Mbit")}, "")
	s.Must(s.Patch(cluster.Link("uplink", "0"), `{"spec":{"shaping":{"peers":null,"interface":"wan"}}}`))
	s.goesAs(s.encoder, video)
	s.awaitGateway("tc class show dev wan | wc -l", fmt.Sprintf(`^%d\n`, linkClasses+1), true)
}

func (s *shaping) extremeRates() {
	// The smallest grant still passes the largest packets, by borrowing.
	tiny := podOn(1, "tiny", "tiny")
	s.run(tiny)
	s.onGateway("ip link set wan txqueuelen 0") // the kernel has raised it, with the first qdisc
	s.Decide(Ask("tiny", "1k", 1, "uplink"), v1alpha1.ReasonFits)
	s.goesAs(s.from(tiny), "uplink default/tiny")
	s.Says(s.onGateway("ip -d link show wan"), "gso_max_size 65536")

	s.onGateway("ip link add fast up type veth peer fast-peer")
	s.shapedLink("fast", "380G", "400G", "fast")
	// The second is 2^32 bytes a second, which is zero in 32 bits.
	for name, bandwidth := range map[string]string{"wide": "100G", "wrapping": "34359738368"} {
		s.Decide(Ask(name, bandwidth, 1, "fast"), v1alpha1.ReasonFits)
	}
	s.awaitGateway("tc class show dev fast", "rate 100Gbit", true)
	s.awaitGateway("tc class show dev fast", "rate 34359Mbit", true)
	classes := regexp.MustCompile(`rate (\d+)([KMG]?)bit .* burst (\d+)([KM]?)b `).FindAllStringSubmatch(s.onGateway("tc class show dev fast; tc class show dev wan"), -1)
	for _, m := range classes {
		rate, _ := strconv.ParseFloat(m[1], 64)
		burst, _ := strconv.ParseFloat(m[3], 64)
		rate *= map[string]float64{"": 1, "K": 1e3, "M": 1e6, "G": 1e9}[m[2]]
		burst *= map[string]float64{"": 1, "K": 1 << 10, "M": 1 << 20}[m[4]]
		if seconds := 8 * burst / rate; seconds > 0.01 || seconds < 0.001 && rate > 1e4 {
			s.T.Errorf("the burst lasts %g s in %s", seconds, m[0])
		}
	}
	if want := 2 * (linkClasses + 2); len(classes) != want {
		s.T.Errorf("found %d classes, want %d", len(classes), want)
	}
}

func (s *shaping) foreignQdisc() {
	s.onGateway("ip link add theirs up type veth peer theirs-peer; tc qdisc add dev theirs clsact")
	for i, qdisc := range []string{"tbf rate 1mbit burst 10k latency 10ms", "handle 1: htb"} {
		s.onGateway("tc qdisc add dev theirs root " + qdisc)
		before := s.onGateway("tc qdisc show dev theirs")
		link := s.shapedLink("theirs", "9M", "10M", "theirs")
		s.Says(s.awaitShaped("theirs", v1alpha1.ReasonForeignQdisc), "node-2", "left alone")
		if after := s.onGateway("tc qdisc show dev theirs"); after != before {
			s.T.Errorf("the qdisc was\n%sand is\n%s", before, after)
		}
		if s.onGateway("tc qdisc delete dev theirs root"); i == 1 {
			s.awaitShaped("theirs", v1alpha1.ReasonInForce)
		}
		s.Delete(link)
		s.awaitGateway("tc qdisc show dev theirs", `^qdisc noqueue .*\nqdisc clsact .*\n$`, true)
	}

	s.onGateway("ip link add span up type bridge; ip link set theirs master span")
	port := s.shapedLink("port", "9M", "10M", "theirs")
	s.Says(s.awaitShaped("port", v1alpha1.ReasonInterfaceUnusable), "name span in its place")
	s.Must(s.Patch(port, `{"spec":{"shaping":{"nodeSelector":{"kubernetes.io/hostname":"nowhere"}}}}`))
	s.awaitShaped("port", v1alpha1.ReasonNoNodeSelected)
	s.Delete(port)
}

func (s *shaping) repairs() {
	s.onGateway("ip link delete wan")
	s.Says(s.awaitShaped("uplink", v1alpha1.ReasonInterfaceNotFound), "no interface wan")
	s.Says(s.Do("wayleave explain video"), "uplink: on node-2, there is no interface wan")
	s.awaitShaped("fast", v1alpha1.ReasonInForce)
	s.Must(s.nodes.PlugWAN(s.T.Context()))
	s.awaitShaped("uplink", v1alpha1.ReasonInForce)
	s.goesAs(s.encoder, video)

	// The class of the rest, with one under it, has another parent.
	rest := regexp.MustCompile(`class htb 5761:200 parent (\S+)`).FindStringSubmatch(s.onGateway("tc class show dev wan"))[1]
	misplaced := strings.ReplaceAll(`tc -batch - <<END
qdisc delete dev wan root
qdisc add dev wan root handle 5761: htb
class add dev wan parent 5761: classid REST htb rate 1gbit quantum 1500
class add dev wan parent REST classid 5761:200 htb rate 1gbit quantum 1500
END`, "REST", rest)
	for _, damage := range []string{"nft delete table inet wayleave", "nft flush table inet wayleave", "tc qdisc delete dev wan root", misplaced} {
		s.onGateway(damage)
		s.goesAs(s.encoder, video)
	}
}

func (s *shaping) reuse() {
	first := podOn(1, "first", "video")
	first.Finalizers = []string{"example.com/keep"}
	s.run(first)
	s.goesAs(s.from(first), video)
	address, leases := netip.MustParseAddr(first.Status.PodIP), s.nodes.Nodes[0].Path("/var/lib/cni/networks/pods/")
	s.Delete(first)
	s.Eventually(func() error {
		if _, err := os.Stat(leases + address.String()); err == nil {
			return errors.New("the address is still in use")
		}
		return nil
	})
	s.Must(os.WriteFile(leases+"last_reserved_ip.0", []byte(address.Prev().String()), 0o600))

	second := podOn(1, "second", "")
	s.run(second)
	if path := s.from(second); second.Status.PodIP != address.String() {
		s.T.Fatalf("the second pod has %s, and not %s", second.Status.PodIP, address)
	} else if got := s.transfer(path, false); got != unreserved {
		s.T.Errorf("its traffic went as %q", got)
	}
}

func (s *shaping) nodeTraffic() {
	ctx := s.T.Context()
	link := s.shapedLink("nic", "9500k", "10M", "eth0")
	holder, flooder := podOn(2, "nic-holder", "nic"), podOn(2, "nic-flooder", "")
	s.run(holder, flooder)
	booking := s.Decide(Ask("nic", "9500k", 1, "nic"), v1alpha1.ReasonFits)
	s.awaitShaped("nic", v1alpha1.ReasonInForce)
	var floods []*traffic.Flow
	for _, pod := range []*corev1.Pod{holder, flooder} {
		path := traffic.Path{Client: s.from(pod).Client, Server: s.nodes.Nodes[0].Netns(), Address: s.nodes.Nodes[0].IP()}
		floods = append(floods, s.flowing(traffic.UDP(ctx, path, traffic.Stream{Rate: 40_000_000, Size: 1400})))
	}
	s.Eventually(func() error {
		if dropped := s.counters("dropped_packets"); dropped["nic unreserved"] == 0 || dropped["nic default/nic"] == 0 {
			return fmt.Errorf("the link is not flooded: %v", dropped)
		}
		return nil
	})

	// The kubelet starts a pod and reports on it, and the agent hears of a change and reports on that.
	// Both neighbours are in use. Flushing all would fail if an idle one went meanwhile.
	for _, neighbour := range []string{nodes.ControlPlaneIP, s.nodes.Nodes[0].IP()} {
		s.onGateway("ip neighbour delete " + neighbour + " dev eth0")
	}
	newcomer := podOn(2, "nic-newcomer", "")
	s.run(newcomer)
	s.from(newcomer)
	s.Must(s.Patch(link, `{"spec":{"shaping":{"lineRate":"10001k"}}}`))
	s.awaitShaped("nic", v1alpha1.ReasonInForce)
	if dropped, sent := s.counters("dropped_packets")["nic node"], s.counters("sent_bytes")["nic node"]; dropped > 0 || sent < 5000 {
		s.T.Errorf("the node has sent %g bytes, and lost %g packets", sent, dropped)
	}
	s.awaitGateway("tc -s qdisc show dev eth0", "direct_packets_stat [1-9]", true) // ARP
	for _, flood := range floods {
		flood.Stop()
	}
	s.Delete(booking)
	s.Delete(link)
	s.awaitGateway("tc qdisc show dev eth0", "htb", false)
}

const listAddresses = `nft list table inet wayleave | grep -oE '[0-9a-f.:]+ : [0-9a-f:]+' | sort`

// rules describes what the agent has put in force on wan.
func (s *shaping) rules() string {
	return s.onGateway("tc class show dev wan | sort; " + listAddresses)
}

func (s *shaping) agentDown() {
	doomed := podOn(1, "doomed", "tiny")
	s.run(doomed)
	s.goesAs(s.from(doomed), "uplink default/tiny")
	before, sent := s.rules(), s.counters("sent_bytes")[video]
	s.Says(before, doomed.Status.PodIP+" ", "rate 1Kbit")

	s.stopAgent()
	s.awaitShaped("uplink", v1alpha1.ReasonAgentNotReady)
	s.Do("delete pod doomed")
	s.Delete(Ask("wide", "1", 1))
	s.Delete(Ask("wrapping", "1", 1))
	s.Delete(cluster.Link("fast", "0"))
	s.awaitBytes(s.flowing(traffic.TCP(s.T.Context(), s.encoder, traffic.Bulk{Connections: 1, Bytes: 1 << 20})), 1<<20)
	if diff := cmp.Diff(before, s.rules()); diff != "" {
		s.T.Errorf("the rules did not stay:\n%s", diff)
	}

	s.startAgent()
	if after := s.rules(); strings.Contains(after, doomed.Status.PodIP+" ") || strings.Contains(s.onGateway("tc qdisc show dev fast"), "htb") {
		s.T.Errorf("what was deleted meanwhile has left rules:\n%s", after)
	}
	if grown := s.counters("sent_bytes")[video] - sent; grown < 1<<20 {
		s.T.Errorf("the class has sent %g bytes since, so it was not used or not kept", grown)
	}
}

func (s *shaping) apiDown() {
	before, gateway := s.rules(), s.nodes.Gateway()
	pid, err := s.agentPID()
	s.Must(err)
	s.Must(gateway.Disconnect(s.T.Context()))
	for range 2 { // the second is stopped while it waits for the API server
		s.Must(syscall.Kill(pid, syscall.SIGTERM))
		s.Eventually(func() error {
			now, err := s.agentPID()
			if err != nil || now == pid {
				return errors.New("the kubelet has not started another agent")
			}
			pid = now
			return nil
		})
		s.awaitGateway("ss -Htln sport = :9844", "LISTEN", true) // by then it handles the signal
	}
	s.awaitBytes(s.flowing(traffic.TCP(s.T.Context(), s.local, traffic.Bulk{Connections: 1, Bytes: 1 << 20})), 1<<20)
	if diff := cmp.Diff(before, s.rules()); diff != "" {
		s.T.Errorf("the rules did not stay:\n%s", diff)
	}
	waiting, err := s.agentPID()
	s.Must(err)
	s.Must(gateway.Connect(s.T.Context()))
	s.goesAs(s.encoder, video)
	if now, _ := s.agentPID(); now != waiting {
		s.T.Error("the agent did not wait for the API server")
	}
	s.Do("wait pods --all --for=condition=Ready --timeout=90s -n " + namespace)
	s.Must(s.WaitForWebhook(s.T.Context()))
}

func (s *shaping) preemption() {
	s.Must(s.Patch(Ask("video", "1", 1), `{"spec":{"bandwidth":"130M"}}`))
	s.awaitGateway("tc class show dev wan", "rate 130Mbit", true)
	s.Decide(Ask("dearer", "150M", 1_000_000, "uplink"), v1alpha1.ReasonPreemptedOthers)
	s.goesAs(s.encoder, unreserved)
	s.awaitGateway("tc class show dev wan", "rate 130Mbit", false)
	s.AwaitPodEvent(podOn(1, "encoder", ""), "ReservationLost", "Preempted")
	s.Says(s.Do("get pod encoder"), "Running")

	later := Ask("later", "20M", 1, "uplink")
	later.Spec.StartTime, later.Spec.EndTime = cluster.At(time.Now().Add(time.Hour)), cluster.At(time.Now().Add(2*time.Hour))
	s.Decide(later, v1alpha1.ReasonFits)
	s.Decide(Ask("sooner", "5M", 1, "uplink"), v1alpha1.ReasonFits)
	s.awaitGateway("tc class show dev wan", "rate 5Mbit", true)
	s.awaitGateway("tc class show dev wan", "rate 20Mbit", false)
}

func (s *shaping) awaitPristine() {
	s.T.Helper()
	s.Eventually(func() error {
		if diff := cmp.Diff(s.pristine, s.untouched()); diff != "" {
			return errors.New("the gateway is not as it was:\n" + diff)
		}
		return nil
	})
}

func (s *shaping) puttingItBack() {
	shaped := func() {
		s.T.Helper()
		s.awaitGateway("tc qdisc show dev wan; nft list tables", "(?s)htb.*wayleave", true)
		s.awaitShaped("uplink", v1alpha1.ReasonInForce)
	}
	s.Must(s.Patch(cluster.Link("uplink", "0"), `{"spec":{"shaping":null}}`))
	s.awaitPristine()
	s.AwaitLink("uplink", func(status *v1alpha1.LinkStatus) bool { return len(status.Agents) == 0 && len(status.Conditions) == 1 })
	s.followShaping("kind: Link")
	shaped()

	s.Do("label node node-2 wayleave.dev/gateway-")
	s.awaitPristine()
	s.Do("label node node-2 wayleave.dev/gateway=true")
	shaped()

	s.Shell(s.Documented("shaping.md", "Turning it off", "helm upgrade"))
	s.awaitPristine()
	s.followShaping("helm upgrade")
	shaped()

	s.stopAgent()
	s.Do("taint node node-2 example.com/closed:NoExecute")
	s.Shell(strings.ReplaceAll(s.Documented("shaping.md", "Turning it off", "--clean"), "gateway-1", "node-2"))
	s.awaitPristine()
	s.Do("taint node node-2 example.com/closed-")
	s.startAgent()
	shaped()

	s.Shell(s.Documented("operations.md", "Uninstall", "helm uninstall"))
	s.awaitPristine()

	s.install()
	s.followShaping("helm upgrade")
	shaped()
	s.Do("delete --wait=false namespace " + namespace)
	s.awaitPristine()
}
